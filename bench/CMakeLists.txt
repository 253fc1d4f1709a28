find_package(benchmark CONFIG REQUIRED)
find_library(LAPACKE_LIBRARY lapacke REQUIRED)
find_library(OPENBLAS_LIBRARY openblas REQUIRED)
include(${PROJECT_SOURCE_DIR}/cmake/Fftw.cmake)
find_library(FFTW_fftw3_omp fftw3_omp REQUIRED)

add_executable(kernfold_bench bench.cpp kifmm.cpp linalg.cpp machine.cpp products.cpp soe.cpp
  tiled_loop.cpp toeplitz.cpp vie.cpp)
target_include_directories(kernfold_bench PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_definitions(kernfold_bench PRIVATE
  "HWY_DISABLED_TARGETS=${KERNFOLD_DISABLED_SIMD}" KERNFOLD_WITH_CUDA=0)
target_link_libraries(kernfold_bench PRIVATE
  kernfold::kernfold benchmark::benchmark hwy::hwy OpenMP::OpenMP_CXX
  ${FFTW_fftw3_omp} ${FFTW_fftw3} ${OPENBLAS_LIBRARY} ${LAPACKE_LIBRARY})
kernfold_group_by_folder(kernfold_bench)
set_source_files_properties(machine.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON) # As a cpu.cpp.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-mprefer-vector-width=512 KERNFOLD_HAS_WIDE_VECTORS)
set_source_files_properties(tiled_loop.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS
  "-O3;-march=native;-ffp-contract=fast;$<$<BOOL:${KERNFOLD_HAS_WIDE_VECTORS}>:-mprefer-vector-width=512>")

if(TARGET kernfold_mpi)
  add_executable(kernfold_ranks ranks.cpp)
  target_link_libraries(kernfold_ranks PRIVATE kernfold_mpi)
endif()
