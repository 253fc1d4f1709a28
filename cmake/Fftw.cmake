# FFTW, which is under the GPL. Only tests, the simulator and benchmarks may link it.

include_guard(GLOBAL)
find_path(FFTW_INCLUDE_DIR fftw3.h REQUIRED)
add_library(kernfold_fftw INTERFACE)
target_include_directories(kernfold_fftw SYSTEM INTERFACE ${FFTW_INCLUDE_DIR})
foreach(name fftw3_threads fftw3)
  find_library(FFTW_${name} ${name} REQUIRED)
  target_link_libraries(kernfold_fftw INTERFACE ${FFTW_${name}})
endforeach()
