include(${PROJECT_SOURCE_DIR}/cmake/Fftw.cmake)

# The tests' own loops are short, and optimising them further would double the build.
add_compile_options($<$<COMPILE_LANGUAGE:CXX>:$<IF:$<BOOL:${KERNFOLD_SANITIZE}>,-O0,-O1>>)

add_library(kernfold_test_support STATIC support/support.cpp)
target_link_libraries(kernfold_test_support PUBLIC kernfold_io GTest::gtest nlohmann_json::nlohmann_json)
target_compile_definitions(kernfold_test_support PUBLIC KERNFOLD_SANITIZE=$<BOOL:${KERNFOLD_SANITIZE}>)
# The tests find their data from their own place, so that the GPU kit can carry them anywhere.
file(MAKE_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/../share)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/../share/tests SYMBOLIC)

add_executable(kernfold_tests
  c/interface_test.cpp
  cli/cli_test.cpp
  cli/fit_test.cpp
  cli/formats_test.cpp
  cli/materials_test.cpp
  cli/mesh_files_test.cpp
  cli/meshes_test.cpp
  cli/outputs_test.cpp
  cli/rings_test.cpp
  cli/scatter_test.cpp
  cli/signals_test.cpp
  cli/tables_test.cpp
  core/core_test.cpp
  core/process_test.cpp
  core/traps_test.cpp
  fuzz/corpus_test.cpp
  fuzz/parsers.cpp
  kifmm/coils_test.cpp
  kifmm/green_test.cpp
  kifmm/kernels_test.cpp
  kifmm/layers_test.cpp
  kifmm/revolved_test.cpp
  kifmm/solver_test.cpp
  kifmm/sum_test.cpp
  kifmm/translations_test.cpp
  kifmm/waves_test.cpp
  linalg/krylov_test.cpp
  linalg/plans_test.cpp
  linalg/tikhonov_test.cpp
  pfft/accuracy_test.cpp
  pfft/models_test.cpp
  pfft/operator_test.cpp
  pfft/solvers_test.cpp
  quadrature/quadrature_test.cpp
  soe/checkpoint_test.cpp
  soe/convolution_test.cpp
  soe/fit_test.cpp
  soe/fractional_test.cpp
  soe/materials_test.cpp
  soe/measured_test.cpp
  soe/solver_test.cpp
  soe/spectrum_test.cpp
  toeplitz/beta_test.cpp
  toeplitz/form_test.cpp
  toeplitz/operator_test.cpp
  toeplitz/solver_test.cpp
  vie/accuracy_test.cpp vie/bodies_test.cpp
  vie/integrals_test.cpp
  vie/methods_test.cpp
  vie/outputs_test.cpp
  vie/scatterer_test.cpp)
target_link_libraries(kernfold_tests PRIVATE
  kernfold_test_support kernfold::c GTest::gtest_main ZLIB::ZLIB OpenMP::OpenMP_CXX)
if(KERNFOLD_WITH_CUDA)
  add_library(kernfold_test_jobs STATIC cuda/jobs.cpp cuda/workloads.cpp)
  target_link_libraries(kernfold_test_jobs PUBLIC kernfold_test_support CUDA::cudart)
  target_sources(kernfold_tests PRIVATE
    cuda/device_test.cpp cuda/large_test.cpp cuda/memory_test.cpp cuda/streams_test.cpp cuda/user_kernels.cu)
  target_link_libraries(kernfold_tests PRIVATE kernfold_test_jobs)
endif()
add_dependencies(kernfold_tests kernfold_cli)
kernfold_group_by_folder(kernfold_tests)

# The transforms are not public, so their tests link the library's objects.
add_executable(kernfold_fft_tests core/fft_test.cpp support/support.cpp $<TARGET_OBJECTS:kernfold>)
foreach(property INCLUDE_DIRECTORIES COMPILE_DEFINITIONS)
  set_property(TARGET kernfold_fft_tests PROPERTY ${property}
    $<TARGET_PROPERTY:kernfold,${property}> $<TARGET_PROPERTY:kernfold_test_support,${property}>)
endforeach()
get_target_property(libraries kernfold LINK_LIBRARIES)
target_link_libraries(kernfold_fft_tests PRIVATE ${libraries} kernfold_fftw GTest::gtest_main)

if(KERNFOLD_FUZZ_FLAG)
  add_executable(kernfold_fuzz fuzz/parsers.cpp)
  target_link_libraries(kernfold_fuzz PRIVATE kernfold_test_support ZLIB::ZLIB)
  target_link_options(kernfold_fuzz PRIVATE -fsanitize=fuzzer)
endif()

include(GoogleTest)
gtest_discover_tests(kernfold_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)
gtest_discover_tests(kernfold_fft_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)

# What scripts/build compiles for, given the cards that it finds and an nvcc that knows 75 to 90.
function(kernfold_architectures_test cards expected)
  add_test(NAME "build.architectures.${cards}"
    COMMAND ${PROJECT_SOURCE_DIR}/scripts/cuda-architectures "${cards}" "sm_75 sm_80 sm_86 sm_90")
  set_tests_properties("build.architectures.${cards}" PROPERTIES PASS_REGULAR_EXPRESSION "(^|\n)${expected}\n")
endfunction()
kernfold_architectures_test(8.6 "80-virtual.86-real")
kernfold_architectures_test(12.0 "80-virtual.90-virtual")
kernfold_architectures_test(6.1 "80")

if(KERNFOLD_INSTALL AND NOT KERNFOLD_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  add_test(NAME installed.c_and_fortran COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/c/installed ${PROJECT_BINARY_DIR})
  set_tests_properties(installed.c_and_fortran PROPERTIES SKIP_RETURN_CODE 77)
endif()
if(TARGET kernfold_mpi)
  add_subdirectory(mpi)
endif()

# With no device in sight, and none required, this test would be skipped.
add_test(NAME cuda.required COMMAND ${CMAKE_COMMAND} -E env --unset=LD_PRELOAD CUDA_VISIBLE_DEVICES= KERNFOLD_REQUIRE_GPU=1
  $<TARGET_FILE:kernfold_tests> --gtest_filter=Memory.*/cuda)
set_tests_properties(cuda.required PROPERTIES PASS_REGULAR_EXPRESSION "FAILED TEST" FAIL_REGULAR_EXPRESSION SKIPPED)

if(NOT KERNFOLD_WITH_CUDA)
  return()
endif()

# A test that needs the simulator itself, and so has it even on a machine with a GPU.
function(kernfold_simulated_test name target environment)
  add_test(NAME ${name} COMMAND ${target} ${ARGN})
  # By its bare name, since LD_PRELOAD cannot hold a path with a space in it.
  set_tests_properties(${name} PROPERTIES
    ENVIRONMENT "LD_PRELOAD=$<TARGET_FILE_NAME:ptxsim>;${environment}"
    ENVIRONMENT_MODIFICATION "LD_LIBRARY_PATH=path_list_prepend:$<TARGET_FILE_DIR:ptxsim>")
endfunction()

add_subdirectory(../tools/ptxsim ${PROJECT_BINARY_DIR}/tools/ptxsim)

add_executable(kernfold_promises cuda/machines_test.cpp cuda/promises_test.cpp cuda/solves_test.cpp)
kernfold_group_by_folder(kernfold_promises)
add_dependencies(kernfold_promises kernfold_cli)
target_link_libraries(kernfold_promises PRIVATE kernfold_test_jobs GTest::gtest_main)
kernfold_simulated_test(cuda.promises kernfold_promises
  "PTXSIM_DEVICES=2;NVTX_INJECTION64_PATH=$<TARGET_FILE:ptxsim>")

add_executable(kernfold_sharing cuda/sharing_test.cpp)
target_link_libraries(kernfold_sharing PRIVATE kernfold_test_jobs GTest::gtest_main)
kernfold_simulated_test(cuda.sharing kernfold_sharing "")

# scripts/test-long checks sm_80 and sm_120 too.
add_test(NAME cuda.local_memory COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/cuda/local_memory.py
  ${CUDAToolkit_BIN_DIR}/ptxas $<TARGET_FILE:kernfold> 90)

kernfold_simulated_test(cuda.open_driver kernfold_tests "PTXSIM_DRIVER=open"
  --gtest_filter=DeviceMemory.*:Memory.*/cuda)

kernfold_simulated_test(cuda.smallest_device kernfold_tests "PTXSIM_DEVICE=smallest"
  --gtest_filter=*/cuda:-*KnownAccuracy*:Fractional.Graded*:Solvers*:RingSums.Takes*:SingleLayers*:Layers*:Scatterers*:ScatteringMethods*:Scatter*Accuracy*)

add_executable(kernfold_counts cuda/counts.cpp)
target_link_libraries(kernfold_counts PRIVATE kernfold_test_jobs)

# The jobs that take longest to model are left to scripts/test-long.
function(kernfold_counts_test name)
  kernfold_simulated_test(cuda.counts.${name} kernfold_counts PTXSIM_LOG=/dev/null
    counts_${name}.json ${ARGN})
endfunction()
kernfold_counts_test(forms "n = 10" "n = 16" "n = 32")
kernfold_counts_test(convolutions "1000000 x 1" "7000 x" "55296 x" "1000 materials")
kernfold_counts_test(products "product, 32")
kernfold_counts_test(rings "ring kernel" "1500 rings" "128 rings")
