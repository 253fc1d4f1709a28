// The band-limited method's jobs, which host code runs with for_each_entry.
#include "kernels/core/each.cuh"
#include "kernels/vie/band_limited/circulant.hpp"
#include "kernels/vie/band_limited/parts.hpp"
#include "kernels/vie/band_limited/sampling.hpp"
#include "kernels/vie/band_limited/symbol.hpp"
#include "kernels/vie/band_limited/system.hpp"

namespace kernfold::kernels {

template void for_each_on_device(const Context&, const vie::TraceSurfaces<0>&);
template void for_each_on_device(const Context&, const vie::TraceSurfaces<1>&);
template void for_each_on_device(const Context&, const vie::TraceSurfaces<2>&);
template void for_each_on_device(const Context&, const vie::MeasureCells&);
template void for_each_on_device(const Context&, const vie::MakeCutCells&);
template void for_each_on_device(const Context&, const vie::MakeTensorCells&);
template void for_each_on_device(const Context&, const vie::SumLines&);
template void for_each_on_device(const Context&, const vie::GatherDipoles&);
template void for_each_on_device(const Context&, const vie::AddSources&);
template void for_each_on_device(const Context&, const vie::BandSymbol&);
template void for_each_on_device(const Context&, const vie::MirroredTransform&);
template void for_each_on_device(const Context&, const vie::InvertSpectrum&);
template void for_each_on_device(const Context&, const vie::AroundCirculant<float, false>&);
template void for_each_on_device(const Context&, const vie::AroundCirculant<float, true>&);
template void for_each_on_device(const Context&, const vie::AroundCirculant<double, false>&);
template void for_each_on_device(const Context&, const vie::AroundCirculant<double, true>&);

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define KERNFOLD_INSTANTIATE(Medium)                                                              \
  template void for_each_on_device(const Context&, const vie::Currents<Medium, float, float>&);   \
  template void for_each_on_device(const Context&, const vie::Currents<Medium, float, double>&);  \
  template void for_each_on_device(const Context&, const vie::Currents<Medium, double, float>&);  \
  template void for_each_on_device(const Context&, const vie::Currents<Medium, double, double>&); \
  template void for_each_on_device(const Context&, const vie::Balance<Medium, float>&);           \
  template void for_each_on_device(const Context&, const vie::Balance<Medium, double>&);          \
  template void for_each_on_device(const Context&, const vie::SampleLosses<Medium, float>&);      \
  template void for_each_on_device(const Context&, const vie::SampleLosses<Medium, double>&);     \
  template void for_each_on_device(const Context&, const vie::RefineSamples<Medium, float>&);     \
  template void for_each_on_device(const Context&, const vie::RefineSamples<Medium, double>&);
// NOLINTEND(bugprone-macro-parentheses)

KERNFOLD_INSTANTIATE(vie::CutCells)
KERNFOLD_INSTANTIATE(vie::TensorCells)

#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::kernels
