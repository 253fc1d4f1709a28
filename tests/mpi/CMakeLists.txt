add_executable(kernfold_mpi_tests main.cpp operator_test.cpp solvers_test.cpp)
target_link_libraries(kernfold_mpi_tests PRIVATE kernfold_test_support kernfold_mpi)
if(KERNFOLD_WITH_CUDA)
  target_sources(kernfold_mpi_tests PRIVATE device_aware.cpp)
  target_link_libraries(kernfold_mpi_tests PRIVATE CUDA::cudart)
endif()

# Open MPI must be told that ranks may outnumber cores, and that the user may be root.
set(environment OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
  OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none
  OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 PTXSIM_DEVICES=2
  PYTHONPATH=${PROJECT_BINARY_DIR}/python KERNFOLD_MPIRUN=${MPIEXEC_EXECUTABLE} KERNFOLD_BIN=$<TARGET_FILE_DIR:kernfold_mpi_cli>)
function(kernfold_mpi_test name)
  add_test(NAME mpi.${name} COMMAND ${ARGN})
  # A rank that waits must not have its core taken by another test.
  set_tests_properties(mpi.${name} PROPERTIES ENVIRONMENT "${environment}" TIMEOUT 900 PROCESSORS 2)
endfunction()

foreach(ranks 1 2 3 4 5)
  kernfold_mpi_test(${ranks}_ranks ${MPIEXEC_EXECUTABLE} -n ${ranks} $<TARGET_FILE:kernfold_mpi_tests>)
endforeach()
add_executable(on_ranks ${PROJECT_SOURCE_DIR}/examples/on_ranks.cpp)
target_link_libraries(on_ranks PRIVATE kernfold::mpi)
kernfold_mpi_test(example ${MPIEXEC_EXECUTABLE} -n 3 $<TARGET_FILE:on_ranks>)
if(KERNFOLD_PYTHON)
  set(pytest ${Python_EXECUTABLE} -m pytest -q -p no:cacheprovider)
  kernfold_mpi_test(command ${pytest} ${CMAKE_CURRENT_SOURCE_DIR}/test_command.py)
  kernfold_mpi_test(python ${MPIEXEC_EXECUTABLE} -n 3 ${pytest} ${CMAKE_CURRENT_SOURCE_DIR}/test_python.py)
  kernfold_mpi_test(python_example ${MPIEXEC_EXECUTABLE} -n 2 ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/examples/on_ranks.py)
endif()
