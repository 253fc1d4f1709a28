#include "tools/ptxsim/fft_plan.hpp"

#include <fftw3.h>

#include <cstring>

#include "tools/ptxsim/fault.hpp"
#include "tools/ptxsim/global_memory.hpp"

namespace ptxsim {
namespace {

constexpr const char* action = "a cuFFT transform";

/// The address of each real number on one side of the batch, in packed order.
std::vector<std::uint64_t> addresses(const FftPlan& plan, FftPlan::Layout layout, bool real,
                                     std::uint64_t base, bool in_place) {
  FftPlan::Sizes extents = plan.n;
  const long long half = extents.back() / 2 + 1;
  if (!real && (plan.real_in() || plan.real_out())) extents.back() = half;
  if (plan.in.embed.empty() || plan.out.embed.empty()) {
    layout = {extents, 1, 1};
    if (real && in_place) layout.embed.back() = 2 * half;
    for (const long long extent : layout.embed) layout.distance *= extent;
  }

  std::vector<long long> offsets{0};
  for (std::size_t axis = 0; axis < extents.size(); ++axis) {
    if (axis > 0 && layout.embed[axis] < extents[axis])
      fail("a cuFFT plan embeds {} entries in {}", extents[axis], layout.embed[axis]);
    std::vector<long long> longer;
    for (const long long offset : offsets) {
      for (long long i = 0; i < extents[axis]; ++i)
        longer.push_back(offset * layout.embed[axis] + i);
    }
    offsets = longer;
  }
  const long long parts = real ? 1 : 2;
  std::vector<std::uint64_t> all;
  for (long long item = 0; item < plan.batch; ++item) {
    for (const long long offset : offsets) {
      const long long element = item * layout.distance + offset * layout.stride;
      for (long long part = 0; part < parts; ++part)
        all.push_back(base + (element * parts + part) * plan.real_bytes());
    }
  }
  return all;
}

void transform(const FftPlan& plan, std::vector<double>& in, std::vector<double>& out, int sign) {
  const std::vector<int> n(plan.n.begin(), plan.n.end());
  const auto rank = static_cast<int>(n.size());
  const auto batch = static_cast<int>(plan.batch);
  const auto in_size = static_cast<int>(in.size() / plan.batch);
  const auto out_size = static_cast<int>(out.size() / plan.batch);
  auto* const complex_in = reinterpret_cast<fftw_complex*>(in.data());
  auto* const complex_out = reinterpret_cast<fftw_complex*>(out.data());
  fftw_make_planner_thread_safe();
  fftw_plan made =
      plan.real_in() ? fftw_plan_many_dft_r2c(rank, n.data(), batch, in.data(), nullptr, 1, in_size,
                                              complex_out, nullptr, 1, out_size / 2, FFTW_ESTIMATE)
      : plan.real_out()
          ? fftw_plan_many_dft_c2r(rank, n.data(), batch, complex_in, nullptr, 1, in_size / 2,
                                   out.data(), nullptr, 1, out_size, FFTW_ESTIMATE)
          : fftw_plan_many_dft(rank, n.data(), batch, complex_in, nullptr, 1, in_size / 2,
                               complex_out, nullptr, 1, out_size / 2, sign, FFTW_ESTIMATE);
  fftw_execute(made);
  fftw_destroy_plan(made);
}

template <class Real>
void run_in(const FftPlan& plan, std::uint64_t input, std::uint64_t output, int sign) {
  GlobalMemory& memory = global_memory();
  const auto sources = addresses(plan, plan.in, plan.real_in(), input, input == output);
  const auto targets = addresses(plan, plan.out, plan.real_out(), output, input == output);
  std::vector<double> in;
  for (const std::uint64_t address : sources) {
    Real value;
    std::memcpy(&value, memory.must_read(action, address, sizeof value), sizeof value);
    in.push_back(value);
  }
  if (plan.real_out()) {
    for (const std::uint64_t address : sources) memory.poison(action, address, sizeof(Real));
  }
  std::vector<double> out(targets.size());
  transform(plan, in, out, sign);
  for (std::size_t i = 0; i < out.size(); ++i) {
    const auto value = static_cast<Real>(out[i]);
    std::memcpy(memory.must_write(action, targets[i], sizeof value), &value, sizeof value);
  }
}

}  // namespace

void FftPlan::run(std::uint64_t input, std::uint64_t output, int sign) const {
  (real_bytes() == 4 ? run_in<float> : run_in<double>)(*this, input, output, sign);
}

}  // namespace ptxsim
