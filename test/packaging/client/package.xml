<?xml version="1.0"?>
<package format="3">
  <name>client</name>
  <version>0.0.0</version>
  <description>A user's C++ package, which test_installation.py builds.</description>
  <maintainer email="test@example.invalid">test</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>

  <depend>cmz_safe_control_interfaces</depend>
  <depend>rcl</depend>
  <depend>rcl_action</depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
