cmake_minimum_required(VERSION 3.21)
project(cmz_safe_control_interfaces)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB definitions CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${definitions} DEPENDENCIES builtin_interfaces std_msgs)

# The generator would export the paths of Python's and numpy's headers, and pip deletes its numpy.
set(python_target ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${python_target})
  get_target_property(paths ${python_target} INTERFACE_INCLUDE_DIRECTORIES)
  if(paths)
    set_target_properties(${python_target} PROPERTIES
      INTERFACE_INCLUDE_DIRECTORIES "$<BUILD_INTERFACE:${paths}>")
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# Last, because the generators import more targets while they run.
include(cmake/prune_include_paths.cmake)
