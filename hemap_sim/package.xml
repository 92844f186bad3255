<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>hemap_sim</name>
  <version>0.1.0</version>
  <description>A simulated inspection robot, its ROS bridge, and benchmarks</description>
  <maintainer email="maintainers@hemap.invalid">HEMaP maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>apriltag_msgs</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>hemap_common</exec_depend>
  <exec_depend>hemap_estimation</exec_depend>
  <exec_depend>hemap_interfaces</exec_depend>
  <exec_depend>hemap_planner</exec_depend>
  <exec_depend>hemap_site</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>

  <test_depend>python3-pytest</test_depend>

  <!-- Python libraries come from pyproject.toml through pip: Ubuntu 22.04's are too old. -->

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
