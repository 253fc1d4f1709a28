# The simulator, which is preloaded in front of the CUDA runtime. It is never installed.

execute_process(
  COMMAND ${CMAKE_NM} --dynamic --defined-only ${CUDA_cudart_LIBRARY} ${CUDA_cufft_LIBRARY}
  OUTPUT_VARIABLE symbols COMMAND_ERROR_IS_FATAL ANY)
string(REGEX MATCHALL " T _*cu(da|fft)[A-Za-z0-9_]+" symbols "${symbols}")
list(REMOVE_DUPLICATES symbols)
list(TRANSFORM symbols REPLACE " T (.+)" "UNKNOWN(\\1)")
list(JOIN symbols "\n" unknown_calls)
configure_file(unknown_calls.cpp.in unknown_calls.cpp)

set(interpreter grid.cpp ops_control.cpp ops_float.cpp ops_integer.cpp ops_memory.cpp ops_move.cpp
    races.cpp shared_memory.cpp)
set(model model/fusion.cpp model/price.cpp model/ptxas.cpp model/timer.cpp model/traffic.cpp)
set(runtime api_cufft.cpp api_device.cpp api_driver.cpp api_launch.cpp api_memory.cpp api_modules.cpp
    api_nvtx.cpp api_streams.cpp compile.cpp fault.cpp fft_plan.cpp global_memory.cpp layout.cpp queue.cpp
    machine.cpp runtime.cpp syntax.cpp)
add_library(ptxsim SHARED ${interpreter} ${model} ${runtime} ${CMAKE_CURRENT_BINARY_DIR}/unknown_calls.cpp)
target_include_directories(ptxsim PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(ptxsim SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
target_compile_definitions(ptxsim PRIVATE PTXSIM_PTXAS="${CUDAToolkit_BIN_DIR}/ptxas")
target_link_libraries(ptxsim PRIVATE fmt::fmt kernfold_fftw)
target_link_options(ptxsim PRIVATE LINKER:--no-undefined LINKER:-Bsymbolic-functions)
# It stands in front of the real runtime, which a program may look for among its libraries.
target_link_libraries(ptxsim PRIVATE -Wl,--push-state,--no-as-needed CUDA::cudart -Wl,--pop-state)
kernfold_group_by_folder(ptxsim)
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/unknown_calls.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# Unlike the library, this runs only where it is built, so it may use all of that machine's SIMD.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-march=native KERNFOLD_HAS_NATIVE)
target_compile_options(ptxsim PRIVATE -O2 -ffp-contract=off -fno-math-errno -fno-semantic-interposition
  $<$<BOOL:${KERNFOLD_HAS_NATIVE}>:-march=native>)

# Its own tests.
add_library(ptxsim_hopper_tests OBJECT proof/hopper_test.cu)
add_executable(ptxsim_tests
  proof/algorithms_test.cu proof/cufft_test.cpp proof/faults_test.cu proof/instructions_test.cu
  proof/model_test.cu proof/tile_test.cu)
target_include_directories(ptxsim_tests PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(ptxsim_tests PRIVATE KERNFOLD_WITH_CUDA=1)
target_link_libraries(ptxsim_tests PRIVATE GTest::gtest_main CUDA::cudart CUDA::cufft)
target_include_directories(ptxsim_hopper_tests PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(ptxsim_hopper_tests PRIVATE KERNFOLD_WITH_CUDA=1)
target_link_libraries(ptxsim_hopper_tests PRIVATE GTest::gtest)
target_link_libraries(ptxsim_tests PRIVATE ptxsim_hopper_tests)
set_target_properties(ptxsim_hopper_tests PROPERTIES UNITY_BUILD OFF CUDA_ARCHITECTURES 90-virtual)
target_compile_options(ptxsim_tests PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-O1>)
# GCC raises this inside CUB, though it is a system header.
set_source_files_properties(proof/algorithms_test.cu PROPERTIES
  COMPILE_OPTIONS -Xcompiler=-Wno-maybe-uninitialized)
set_target_properties(ptxsim_tests PROPERTIES UNITY_BUILD OFF CUDA_ARCHITECTURES 80-virtual)
kernfold_simulated_test(simulator ptxsim_tests "PTXSIM_DEVICES=2")
kernfold_simulated_test(simulator.l40 ptxsim_tests "PTXSIM_DEVICE=l40" --gtest_filter=Model.Predicts*)
kernfold_simulated_test(simulator.gh200 ptxsim_tests "PTXSIM_DEVICE=gh200"
  --gtest_filter=Model.Predicts*:Model.Starts*)
