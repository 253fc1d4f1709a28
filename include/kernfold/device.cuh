// For CUDA kernels of your own: a channel's history convolution, and the modal kernel g_n.
#pragma once

#include "kernfold/detail/stepper.cuh"
#include "kernfold/kifmm/green.hpp"
#include "kernfold/soe/convolution.hpp"

namespace kernfold::soe {

/// One thread's view of one channel, during the step that Convolution::device_step began. It gives
/// the bits of the host's `history`, `commit` and `step`.
///
/// Commit a channel at most once in a step, and make no other call on it after that. A channel that
/// you leave out keeps its history, as if no time had passed.
///
/// The first `held` states are read once, into registers, and any others are read by each call. A
/// real term has one state and a conjugate pair has two. `held` must be even.
template <class T, int held = 16>
class Channel {
 public:
  /// `channel` is from 0 up to the plan's number of channels.
  __device__ __forceinline__ Channel(const DeviceStep<T>& step, Index channel) {
    const kernels::soe::Step& all = step.detail;
    const Index slot = all.slots == 0 ? -1 : all.slot == nullptr ? channel : all.slot[channel];
    if (slot < 0) return;
    const kernels::soe::Band band = all.band_of(slot);
    stepper_ = {all, band, slot - band.first_slot};
  }

  /// At the end of the step, the convolution will be this plus `coefficient()` times the sample.
  [[nodiscard]] __device__ __forceinline__ T history() const { return run(0, false); }
  /// The weight of the new sample.
  [[nodiscard]] __device__ T coefficient() const {
    return stepper_.exists() ? static_cast<T>(stepper_.coefficient()) : 0;
  }
  /// Takes the step with this sample, and returns the convolution at its end.
  __device__ __forceinline__ T commit(T sigma) const { return run(sigma, true); }

 private:
  __device__ __forceinline__ T run(T sigma, bool commits) const {
    return stepper_.exists() ? static_cast<T>(stepper_.step(sigma, commits)) : 0;
  }

  kernels::soe::Stepper<held> stepper_;
};

}  // namespace kernfold::soe

namespace kernfold::kifmm {

/// Writes g_n of the rings (r, z) and (r', z') to `values[n stride]`, for each of the plan's modes.
/// Rings that coincide give infinity. A negative radius, or a value that is not finite, gives NaN
/// and returns false.
template <class T>
__device__ bool ring_modes(const DeviceModes<T>& modes, std::type_identity_t<T> r,
                           std::type_identity_t<T> z, std::type_identity_t<T> r_source,
                           std::type_identity_t<T> z_source, T* values, Index stride = 1) {
  const T pair[] = {r, z, r_source, z_source};
  return kernels::kifmm::modes_of_pair(modes.detail, pair, values, stride);
}

}  // namespace kernfold::kifmm
