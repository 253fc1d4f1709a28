# The module kernfold._core. pip installs it beside the library; other builds leave an importable
# package in python/ of the build folder.

execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_core NB_SUPPRESS_WARNINGS NOMINSIZE
  src/kifmm.cpp src/linalg.cpp src/materials.cpp src/meshes.cpp src/module.cpp src/numpy.cpp src/pfft.cpp src/soe.cpp
  src/team.cpp src/toeplitz.cpp src/turns.cpp src/vie.cpp)
target_include_directories(_core PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(_core PRIVATE kernfold::kernfold kernfold_io Python::NumPy)
target_compile_options(_core PRIVATE -O1) # It only passes arguments on.
kernfold_group_by_folder(_core)
set_target_properties(nanobind-static PROPERTIES UNITY_BUILD OFF COMPILE_OPTIONS "-w;-O1")

if(SKBUILD)
  set_target_properties(_core PROPERTIES INSTALL_RPATH $ORIGIN)
  set_target_properties(kernfold PROPERTIES INSTALL_RPATH $ORIGIN/../nvidia/cu13/lib) # The cuda extra.
  install(TARGETS _core kernfold LIBRARY DESTINATION kernfold)
  if(TARGET kernfold_cli)
    set_target_properties(kernfold_cli PROPERTIES INSTALL_RPATH $ORIGIN/..)
    install(TARGETS kernfold_cli RUNTIME DESTINATION kernfold/bin)
    install(PROGRAMS command.py DESTINATION ${SKBUILD_SCRIPTS_DIR} RENAME kernfold)
  endif()
  return()
endif()

set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY kernfold)
file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} kernfold/*.py)
file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/kernfold)
foreach(module ${modules})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${module} ${CMAKE_CURRENT_BINARY_DIR}/${module} SYMBOLIC)
endforeach()

if(KERNFOLD_TESTS)
  add_test(NAME python COMMAND ${Python_EXECUTABLE} -m pytest -q -p no:cacheprovider ${CMAKE_CURRENT_SOURCE_DIR}/tests)
  add_test(NAME example.python COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/examples/tour/tour.py)
  add_test(NAME example.python_tutorial COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/examples/tutorial.py)
  add_test(NAME survey.fields COMMAND ${Python_EXECUTABLE} -B ${PROJECT_SOURCE_DIR}/scripts/field_survey.py 8)
  set_tests_properties(python example.python example.python_tutorial survey.fields
    PROPERTIES ENVIRONMENT "PYTHONPATH=${CMAKE_CURRENT_BINARY_DIR};PTXSIM_DEVICES=2")
endif()
