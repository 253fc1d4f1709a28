// One cuFFT plan's transform, done by FFTW in double on checked copies of the device's data.
#pragma once

#include <cufft.h>

#include <cstdint>
#include <vector>

namespace ptxsim {

struct FftPlan {
  using Sizes = std::vector<long long>;

  /// One side's advanced layout. With no `embed`, cuFFT ignores the stride and the distance.
  struct Layout {
    Sizes embed;
    long long stride;
    long long distance;
  };

  cufftType type;
  Sizes n;
  long long batch;
  Layout in;
  Layout out;

  [[nodiscard]] bool real_in() const { return type == CUFFT_R2C || type == CUFFT_D2Z; }
  [[nodiscard]] bool real_out() const { return type == CUFFT_C2R || type == CUFFT_Z2D; }
  [[nodiscard]] unsigned real_bytes() const {
    return type == CUFFT_C2C || type == CUFFT_R2C || type == CUFFT_C2R ? 4 : 8;
  }
  /// Of the data on either side, near enough.
  [[nodiscard]] double bytes() const {
    auto size = static_cast<double>(batch * real_bytes() * (real_in() || real_out() ? 1 : 2));
    for (const long long length : n) size *= static_cast<double>(length);
    return size;
  }

  /// Unnormalised, with `sign` -1 forward. A transform to real data leaves its input uninitialised.
  void run(std::uint64_t input, std::uint64_t output, int sign) const;
};

}  // namespace ptxsim
