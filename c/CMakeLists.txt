# The C interface, kernfold::c. It is a library of its own because its SONAME never has to change: its
# structs carry their sizes, so an old program runs with a newer kernfold behind it.

add_library(kernfold_c SHARED boundary.cpp core.cpp kifmm.cpp linalg.cpp soe.cpp toeplitz.cpp)
add_library(kernfold::c ALIAS kernfold_c)
target_include_directories(kernfold_c
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(kernfold_c PRIVATE kernfold)
target_compile_definitions(kernfold_c PRIVATE KERNFOLD_VERSION="${PROJECT_VERSION}")
target_compile_options(kernfold_c PRIVATE $<$<CONFIG:Release>:-O1>) # It only passes arguments on.
kernfold_group_by_folder(kernfold_c)
kernfold_export_only(kernfold_c ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(kernfold_c PROPERTIES
  EXPORT_NAME c INSTALL_RPATH $ORIGIN VERSION 1.${PROJECT_VERSION} SOVERSION 1)

# A compiled module suits only its own compiler, so the Fortran one is installed as source.
file(GLOB templates ${PROJECT_SOURCE_DIR}/fortran/*)
add_custom_command(OUTPUT kernfold.f90
  COMMAND ${CMAKE_COMMAND} -D OUTPUT=kernfold.f90 -P ${PROJECT_SOURCE_DIR}/fortran/module.cmake
  DEPENDS ${templates} ${PROJECT_SOURCE_DIR}/include/kernfold/kernfold.h)
add_custom_target(kernfold_fortran_source DEPENDS kernfold.f90)
add_dependencies(kernfold_c kernfold_fortran_source)
