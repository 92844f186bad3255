cmake_minimum_required(VERSION 3.16)
project(hemap_interfaces)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(nav_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)

# An error code has the same number in every interface that lists it.
rosidl_generate_interfaces(${PROJECT_NAME}
  action/Inspect.action
  action/NextRegion.action
  action/PickWaypoint.action
  action/TakeLook.action
  action/WayHome.action
  msg/DetectorStatus.msg
  msg/Entropy.msg
  msg/Finding.msg
  msg/FindingArray.msg
  msg/GuardStatus.msg
  msg/InspectionNode.msg
  msg/MissionStatus.msg
  msg/Passage.msg
  msg/Place.msg
  msg/Progress.msg
  msg/RegionGraph.msg
  msg/TagFit.msg
  msg/Truth.msg
  srv/AcceptBaseline.srv
  srv/CheckFinished.srv
  srv/CheckPath.srv
  srv/CloseRun.srv
  srv/OpenRun.srv
  srv/Pause.srv
  srv/ReportUnreachable.srv
  srv/SetRecording.srv
  srv/StartPlan.srv
  DEPENDENCIES action_msgs geometry_msgs nav_msgs sensor_msgs std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
