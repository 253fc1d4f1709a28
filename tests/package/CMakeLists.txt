# An application outside the project. scripts/test-packages copies it beside three of the examples.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES CXX)

if(KERNFOLD_URL)
  # [fetch]
  include(FetchContent)
  FetchContent_Declare(kernfold GIT_REPOSITORY ${KERNFOLD_URL} GIT_TAG ${KERNFOLD_TAG})
  FetchContent_MakeAvailable(kernfold)
  # [fetch]
else()
  # [find]
  find_package(kernfold 0.1 REQUIRED)
  # [find]
endif()

# [link]
add_executable(relaxation relaxation.cpp)
target_link_libraries(relaxation PRIVATE kernfold::kernfold)
# [link]

if(WITH_MPI)
  # [mpi]
  find_package(kernfold 0.2 REQUIRED COMPONENTS mpi)
  add_executable(on_ranks on_ranks.cpp)
  target_link_libraries(on_ranks PRIVATE kernfold::mpi)
  # [mpi]
endif()

if(WITH_CUDA)
  # The shared runtime and plain PTX, which the simulator needs.
  set(CMAKE_CUDA_RUNTIME_LIBRARY Shared)
  set(CMAKE_CUDA_ARCHITECTURES 80)
  enable_language(CUDA)
  add_executable(cuda_stream cuda_stream.cu)
  target_link_libraries(cuda_stream PRIVATE kernfold::kernfold)
  target_compile_options(cuda_stream PRIVATE --no-compress)
  if(CMAKE_VERSION VERSION_LESS 3.25.2) # It does not know nvcc's flag for C++20.
    target_compile_options(cuda_stream PRIVATE -std=c++20)
  endif()
endif()
