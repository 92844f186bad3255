<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>hemap_site</name>
  <version>0.1.0</version>
  <description>The model of a confined space</description>
  <maintainer email="maintainers@hemap.invalid">HEMaP maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>hemap_common</exec_depend>

  <test_depend>python3-pytest</test_depend>

  <!-- Python libraries come from pyproject.toml through pip: Ubuntu 22.04's are too old. -->

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
