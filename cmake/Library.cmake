# The shared library, kernfold::kernfold.

function(kernfold_export_only target map)
  if(NOT KERNFOLD_SANITIZE) # The sanitizers' runtime is the program's.
    target_link_options(${target} PRIVATE LINKER:--no-undefined LINKER:--version-script=${map})
    set_target_properties(${target} PROPERTIES LINK_DEPENDS ${map})
  endif()
  set_target_properties(${target} PROPERTIES
    CXX_VISIBILITY_PRESET hidden CUDA_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
endfunction()

# Packs are arrays of vectors, which need a length known at compile time; SSSE3 adds nothing.
set(KERNFOLD_DISABLED_SIMD "(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)"
    CACHE STRING "Highway targets that are not built")

add_library(kernfold SHARED
  host/core/capacity.cpp
  host/core/executor.cpp
  host/core/files.cpp
  host/core/host_state.cpp
  host/core/memory.cpp
  host/core/refinement.cpp
  host/core/shape.cpp
  host/core/team.cpp
  host/core/validate.cpp
  host/kifmm/angle_plan.cpp
  host/kifmm/arguments.cpp
  host/kifmm/coils.cpp
  host/kifmm/fmm/lists.cpp
  host/kifmm/fmm/modal_sum.cpp
  host/kifmm/fmm/operators.cpp
  host/kifmm/fmm/schedule.cpp
  host/kifmm/fmm/tree.cpp
  host/kifmm/green.cpp
  host/kifmm/nystrom/curve.cpp
  host/kifmm/nystrom/double_layer.cpp
  host/kifmm/nystrom/gaps.cpp
  host/kifmm/nystrom/near_weights.cpp
  host/kifmm/nystrom/panels.cpp
  host/kifmm/nystrom/preconditioner.cpp
  host/kifmm/nystrom/refinement.cpp
  host/kifmm/nystrom/single_layer.cpp
  host/kifmm/nystrom/sound_soft.cpp
  host/kifmm/revolved.cpp
  host/kifmm/sum.cpp
  host/kifmm/surface.cpp
  host/kifmm/translations.cpp
  host/linalg/krylov.cpp
  host/linalg/separable.cpp
  host/linalg/tikhonov.cpp
  host/pfft/clusters.cpp
  host/pfft/geometry.cpp
  host/pfft/grid/grid.cpp
  host/pfft/grid/layout.cpp
  host/pfft/grid/near_field.cpp
  host/pfft/grid/preconditioner.cpp
  host/pfft/grid/projection.cpp
  host/pfft/integrator.cpp
  host/pfft/kernels.cpp
  host/pfft/operator.cpp
  host/pfft/solvers/adapt.cpp
  host/pfft/solvers/capacitance.cpp
  host/pfft/solvers/contact.cpp
  host/pfft/solvers/contributions.cpp
  host/pfft/solvers/curved.cpp
  host/pfft/solvers/drag.cpp
  host/pfft/solvers/faces.cpp
  host/pfft/solvers/faceted.cpp
  host/pfft/solvers/facets.cpp
  host/pfft/solvers/media.cpp
  host/pfft/solvers/outputs.cpp
  host/pfft/solvers/refine.cpp
  host/pfft/solvers/shadows.cpp
  host/pfft/solvers/solution.cpp
  host/pfft/solvers/surface.cpp
  host/pfft/solvers/system.cpp
  host/pfft/solvers/trials.cpp
  host/pfft/tree/inverse.cpp
  host/pfft/tree/matrix.cpp
  host/pfft/tree/pressure.cpp
  host/pfft/tree/rules.cpp
  host/quadrature/generalized_gaussian.cpp
  host/quadrature/legendre.cpp
  host/soe/abrupt.cpp
  host/soe/bands.cpp
  host/soe/cancellation.cpp
  host/soe/checkpoint.cpp
  host/soe/convolution.cpp
  host/soe/density.cpp
  host/soe/fit.cpp
  host/soe/fitter.cpp
  host/soe/function.cpp
  host/soe/grading.cpp
  host/soe/kernel.cpp
  host/soe/laplace.cpp
  host/soe/memory.cpp
  host/soe/model.cpp
  host/soe/noise.cpp
  host/soe/poles.cpp
  host/soe/pursuit.cpp
  host/soe/record.cpp
  host/soe/ringing.cpp
  host/soe/scheme.cpp
  host/soe/spectrum.cpp
  host/toeplitz/convolver.cpp
  host/toeplitz/dense.cpp
  host/toeplitz/dft.cpp
  host/toeplitz/distributed.cpp
  host/toeplitz/form.cpp
  host/toeplitz/fused_convolver.cpp
  host/toeplitz/generators.cpp
  host/toeplitz/operator.cpp
  host/toeplitz/preconditioner.cpp
  host/toeplitz/shared_convolver.cpp
  host/toeplitz/solver.cpp
  host/toeplitz/symbol.cpp
  host/vie/band_limited.cpp
  host/vie/band_symbol.cpp
  host/vie/body.cpp
  host/vie/checked_integrals.cpp
  host/vie/circulant.cpp
  host/vie/cover.cpp
  host/vie/error_model.cpp
  host/vie/excitation.cpp
  host/vie/extrapolation.cpp
  host/vie/far_field.cpp
  host/vie/geometry.cpp
  host/vie/grid.cpp
  host/vie/integrals.cpp
  host/vie/interfaces.cpp
  host/vie/ladder.cpp
  host/vie/layers.cpp
  host/vie/mesh.cpp
  host/vie/mueller.cpp
  host/vie/near_field.cpp
  host/vie/observer.cpp
  host/vie/outputs.cpp
  host/vie/parts.cpp
  host/vie/product.cpp
  host/vie/rays.cpp
  host/vie/resolution.cpp
  host/vie/rooftops.cpp
  host/vie/rules.cpp
  host/vie/scatter.cpp
  host/vie/shells.cpp
  host/vie/slab.cpp
  host/vie/scatterer.cpp
  host/vie/stencils.cpp
  host/vie/symmetry.cpp
  kernels/core/fft/tree.cpp
  kernels/core/interrupts.cpp
  kernels/core/parallel.cpp
  kernels/core/targets_cpu.cpp
  kernels/pfft/panel_integrals/cpu.cpp
  kernels/pfft/panel_integrals/reference.cpp
  kernels/toeplitz/inverse/cpu.cpp
  kernels/toeplitz/inverse/reference.cpp
  kernels/toeplitz/product/cuts.cpp)
add_library(kernfold::kernfold ALIAS kernfold)

foreach(operation core/fft kifmm/angles kifmm/coils kifmm/green kifmm/passes linalg/tikhonov
                  linalg/vectors pfft/tree soe/recurrence toeplitz/form toeplitz/product vie/fields)
  target_sources(kernfold PRIVATE kernels/${operation}/reference.cpp kernels/${operation}/cpu.cpp)
endforeach()
# Without this GCC spills in the middle of their recurrences and tiles. It slows the convolution.
set_source_files_properties(
  kernels/pfft/panel_integrals/cpu.cpp kernels/pfft/tree/cpu.cpp
  kernels/kifmm/green/cpu.cpp kernels/kifmm/passes/cpu.cpp kernels/toeplitz/form/cpu.cpp kernels/vie/fields/cpu.cpp
  PROPERTIES COMPILE_OPTIONS "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")
get_target_property(simd_sources kernfold SOURCES)
list(FILTER simd_sources INCLUDE REGEX "cpu\\.cpp$")
if(KERNFOLD_NATIVE)
  set_property(SOURCE ${simd_sources} APPEND PROPERTY
    COMPILE_OPTIONS -march=native -mtune=generic -DHWY_COMPILE_ONLY_STATIC)
endif()
if(KERNFOLD_SANITIZE)
  # This one check keeps SIMD vectors out of registers, which doubles the time. ASan sees each access.
  set_property(SOURCE ${simd_sources} APPEND PROPERTY COMPILE_OPTIONS -fno-sanitize=pointer-overflow)
endif()
if(KERNFOLD_WITH_CUDA)
  target_sources(kernfold PRIVATE
    host/core/cuda_allocators.cpp host/core/cuda_loader.cpp host/core/cuda_staging.cpp host/core/cuda_state.cpp
    kernels/core/fft/cufft.cpp)
  # The first group has all that use CUB or Thrust, whose headers take longest.
  kernfold_cuda_group(kernfold with_cub
    kernels/kifmm/angles/cuda.cu kernels/kifmm/coils/cuda.cu kernels/kifmm/layers/cuda.cu
    kernels/kifmm/green/cuda.cu kernels/kifmm/passes/sort_cuda.cu
    kernels/linalg/vectors/cuda.cu kernels/toeplitz/form/cuda.cu)
  kernfold_cuda_group(kernfold plain
    kernels/core/strided_cuda.cu kernels/kifmm/passes/cuda.cu kernels/linalg/tikhonov/cuda.cu
    kernels/pfft/tree/cuda.cu kernels/soe/recurrence/cuda.cu kernels/toeplitz/product/cuda.cu
    kernels/vie/band_limited/cuda.cu kernels/vie/fields/cuda.cu)
  # cuda_loader.cpp opens these at run time, so they give only their folder and what it lacks.
  target_link_libraries(kernfold PRIVATE CUDA::cudart CUDA::cufft ${CMAKE_DL_LIBS})
  target_link_options(kernfold PRIVATE LINKER:--as-needed)
  set_source_files_properties(host/core/cuda_loader.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
else()
  target_sources(kernfold PRIVATE host/core/no_cuda.cpp)
endif()

target_include_directories(kernfold
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_features(kernfold PUBLIC cxx_std_20)
target_compile_definitions(kernfold PRIVATE
  KERNFOLD_VERSION="${PROJECT_VERSION}"
  KERNFOLD_WITH_CUDA=$<BOOL:${KERNFOLD_WITH_CUDA}>
  "HWY_DISABLED_TARGETS=${KERNFOLD_DISABLED_SIMD}")
# std::complex products need no recovery from NaN, and sqrt no errno.
target_compile_options(kernfold PRIVATE
  $<$<COMPILE_LANGUAGE:CXX>:-fno-math-errno>
  $<$<COMPILE_LANG_AND_ID:CXX,GNU>:-fcx-limited-range>)
target_link_libraries(kernfold PRIVATE
  OpenMP::OpenMP_CXX hwy::hwy fmt::fmt Eigen3::Eigen ZLIB::ZLIB)
# Eigen would otherwise start threads, and round differently with their number.
target_compile_definitions(kernfold PRIVATE EIGEN_DONT_PARALLELIZE)
if(KERNFOLD_FUZZ_FLAG)
  set_source_files_properties(host/soe/checkpoint.cpp PROPERTIES COMPILE_OPTIONS ${KERNFOLD_FUZZ_FLAG})
endif()
kernfold_group_by_folder(kernfold)

kernfold_export_only(kernfold ${PROJECT_SOURCE_DIR}/cmake/exports.map)
if(NOT SKBUILD) # A wheel cannot hold the links that versions need.
  # Option structs grow from one minor version to the next, so programs must then be rebuilt.
  set_target_properties(kernfold PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()
# CUDA's libraries are rarely where the loader looks.
set_target_properties(kernfold PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
