cmake_minimum_required(VERSION 3.21)
project(client C CXX)

find_package(ament_cmake REQUIRED)
find_package(cmz_safe_control_interfaces REQUIRED)
find_package(rcl REQUIRED)
find_package(rcl_action REQUIRED)

add_executable(client client.cpp)
target_compile_features(client PRIVATE cxx_std_17)
target_link_libraries(client ${cmz_safe_control_interfaces_TARGETS} rcl::rcl rcl_action::rcl_action)
install(TARGETS client DESTINATION lib/${PROJECT_NAME})

ament_package()

# Only the ROS wheels need the rest: they name paths on the machine that built them, and their
# rcl uses Python's library without linking it.
find_package(Python3 REQUIRED COMPONENTS Interpreter Development)
target_link_libraries(client -Wl,--no-as-needed Python3::Python)
include(../cmz_safe_control/interfaces/cmake/prune_include_paths.cmake)
if(TARGET fastrtps)
  get_target_property(libraries fastrtps INTERFACE_LINK_LIBRARIES)
  list(FILTER libraries EXCLUDE REGEX "^/usr/lib64/")
  set_target_properties(fastrtps PROPERTIES INTERFACE_LINK_LIBRARIES "${libraries}")
endif()
