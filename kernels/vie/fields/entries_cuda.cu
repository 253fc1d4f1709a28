#include "kernels/core/each.cuh"
#include "kernels/vie/fields/fields.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::kernels {

template void for_each_on_device(const Context&, const vie::Unfold&);
template void for_each_on_device(const Context&, const vie::KeepSpectrum<float>&);
template void for_each_on_device(const Context&, const vie::KeepSpectrum<double>&);
template void for_each_on_device(const Context&, const vie::Expand<float, float>&);
template void for_each_on_device(const Context&, const vie::Expand<float, double>&);
template void for_each_on_device(const Context&, const vie::Expand<double, double>&);
template void for_each_on_device(const Context&, const vie::Collect<float, float>&);
template void for_each_on_device(const Context&, const vie::Collect<float, double>&);
template void for_each_on_device(const Context&, const vie::Collect<double, double>&);
template void for_each_on_device(const Context&, const vie::SwapAxes<float, double>&);
template void for_each_on_device(const Context&, const vie::SwapAxes<double, float>&);
template void for_each_on_device(const Context&, const vie::SwapAxes<double, double>&);
template void for_each_on_device(const Context&, const vie::Guess<float>&);
template void for_each_on_device(const Context&, const vie::Guess<double>&);
template void for_each_on_device(const Context&, const vie::Narrow<float>&);
template void for_each_on_device(const Context&, const vie::Narrow<double>&);
template void for_each_on_device(const Context&, const vie::SourceMoments&);
template void for_each_on_device(const Context&, const vie::CellField<float>&);
template void for_each_on_device(const Context&, const vie::CellField<double>&);
template void for_each_on_device(const Context&, const vie::PointField&);
template void for_each_on_device(const Context&, const vie::PhasedSum&);
template void for_each_on_device(const Context&, const vie::FarField&);
template void for_each_on_device(const Context&, const vie::Losses&);

}  // namespace kernfold::kernels
