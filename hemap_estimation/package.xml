<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>hemap_estimation</name>
  <version>0.1.0</version>
  <description>Tag SLAM, and Bayesian detection of objects that are not in the model</description>
  <maintainer email="maintainers@hemap.invalid">HEMaP maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>apriltag_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>hemap_common</exec_depend>
  <exec_depend>hemap_interfaces</exec_depend>
  <exec_depend>hemap_site</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <test_depend>python3-pytest</test_depend>

  <!-- Python libraries come from pyproject.toml through pip: Ubuntu 22.04's are too old. -->

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
