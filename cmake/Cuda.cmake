# Finds the CUDA toolkit, and sets KERNFOLD_WITH_CUDA.

set(KERNFOLD_WITH_CUDA OFF)
if(KERNFOLD_CUDA)
  include(CheckLanguage)
  check_language(CUDA)
  if(CMAKE_CUDA_COMPILER)
    set(KERNFOLD_WITH_CUDA ON)
  elseif(NOT KERNFOLD_CUDA STREQUAL "AUTO")
    message(FATAL_ERROR "KERNFOLD_CUDA is ${KERNFOLD_CUDA}, but nvcc was not found")
  endif()
endif()
message(STATUS "kernfold: cuda back end ${KERNFOLD_WITH_CUDA}")
if(NOT KERNFOLD_WITH_CUDA)
  return()
endif()

if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
  # Other devices compile the newest PTX below them, and the tests' simulator reads that of 80.
  set(architectures 75-real 80 86-real 89-real 90)
  execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --list-gpu-code OUTPUT_VARIABLE known)
  foreach(recent 100 120)
    if(known MATCHES "sm_${recent}\n")
      list(APPEND architectures ${recent}-real)
    endif()
  endforeach()
  set(CMAKE_CUDA_ARCHITECTURES "${architectures}" CACHE STRING "CUDA architectures")
endif()
# One runtime for the library and the application, so that they agree on the current device.
set(CMAKE_CUDA_RUNTIME_LIBRARY Shared)
enable_language(CUDA)
find_package(CUDAToolkit 12 REQUIRED)

set(CMAKE_CUDA_STANDARD 20)
if(CMAKE_VERSION VERSION_LESS 3.25.2) # It does not know nvcc's flag for that standard.
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
endif()
add_compile_options($<$<COMPILE_LANGUAGE:CUDA>:--expt-relaxed-constexpr>)
if(CMAKE_CUDA_COMPILER_VERSION VERSION_GREATER_EQUAL 12.8) # Plain PTX can be read back.
  add_compile_options($<$<COMPILE_LANGUAGE:CUDA>:--compress-mode=none>)
else()
  add_compile_options($<$<COMPILE_LANGUAGE:CUDA>:--no-compress>)
endif()
