# Each example checks its own answer, and is a test.

function(kernfold_example name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE kernfold::kernfold)
  kernfold_group_by_folder(${name})
  add_test(NAME example.${name} COMMAND ${name})
  set_tests_properties(example.${name} PROPERTIES SKIP_RETURN_CODE 77)
endfunction()

kernfold_example(kernfold_demo demo/cube.cpp demo/half_integral.cpp demo/main.cpp demo/rings.cpp)
kernfold_example(coil coil.cpp)
kernfold_example(fractional_relaxation fractional_relaxation.cpp)
kernfold_example(inclusion inclusion.cpp)
kernfold_example(muscle_reflection muscle_reflection.cpp)
kernfold_example(relaxation relaxation.cpp)
kernfold_example(sphere_scattering sphere_scattering.cpp)
kernfold_example(tour tour/kifmm.cpp tour/linalg.cpp tour/main.cpp tour/pfft.cpp tour/soe.cpp
  tour/toeplitz.cpp tour/vie.cpp)
if(KERNFOLD_WITH_CUDA)
  kernfold_example(cuda_stream cuda_stream.cu)
endif()
