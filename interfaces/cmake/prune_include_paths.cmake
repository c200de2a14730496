# CMake refuses an imported target whose include path is missing, and the ROS wheels name paths
# on the machine that built them. With an ordinary ROS installation this changes nothing.
get_directory_property(imported IMPORTED_TARGETS)
foreach(target IN LISTS imported)
  get_target_property(paths ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(paths AND target MATCHES "rosidl_generator_py$")
    foreach(path IN LISTS paths)
      if(NOT IS_DIRECTORY "${path}")
        list(REMOVE_ITEM paths "${path}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${paths}")
  endif()
endforeach()
