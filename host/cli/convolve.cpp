#include <algorithm>

#include "host/cli/command.hpp"
#include "kernfold/soe.hpp"

namespace kernfold::cli {
namespace {

soe::Kernel read_terms(const std::string& path) {
  const io::NumberArray table = read_rows(path, {"rate", "weight"});
  std::vector<double> rates;
  std::vector<double> weights;
  for (Index i = 0; i < table.shape.size(); i += 2) {
    if (table.real[i] < 0) io::fail(table.locate(i), "the rate {} is negative", table.real[i]);
    rates.push_back(table.real[i]);
    weights.push_back(table.real[i + 1]);
  }
  return soe::terms(rates, weights);
}

class Convolve final : public Command {
 public:
  Convolve() : Command("convolve", "Convolve signals with a kernel over their whole history") {}

  std::vector<Option> options() override {
    return {
        {"signal", "Row k is time k dt, from 0; a column is a channel", &signal_},
        {"--dt", "The time step", &dt_},
        {"--kernel", "The kind of kernel", &kernel_, true, {"terms"}},
        {"--terms", "Rows (rate, weight) of K(t) = sum weight exp(-rate t)", &terms_},
        {"--tol", "The tolerance of a fitted kernel; given terms are exact", &tolerance_, false},
        {"-o,--output", "The convolution, in the signal's shape", &output_}};
  }

  Report run(const Executor& executor) override {
    if (tolerance_ && !(*tolerance_ > 0 && *tolerance_ < 1)) {
      io::fail("--tol", "{} is not between 0 and 1", *tolerance_);
    }
    io::OutputFile file(output_);
    const soe::Kernel kernel = read_terms(terms_);
    io::NumberArray signal = read_real(signal_);
    const Shape& shape = signal.shape;
    if (shape.rank() < 1 || shape.rank() > 2) {
      io::fail(signal_, "has shape {}; expected (steps) or (steps, channels)", to_string(shape));
    }
    const Index channels = shape.rank() == 2 ? shape[1] : 1;
    soe::Convolution<double> convolution(executor, kernel, {.dt = dt_, .channels = channels});
    if (shape.size() > 0)
      convolve_in_place(executor, convolution, signal.real.data(), shape[0], channels);
    return write_result(file, signal.real, shape);
  }

 private:
  static void convolve_in_place(const Executor& executor, soe::Convolution<double>& convolution,
                                double* rows, Index count, Index channels) {
    convolution.start(Array<double>(executor, host_view(rows, channels)));
    std::fill_n(rows, channels, 0.0);

    const Index block = std::min(count, std::max<Index>(128, (Index{4} << 20) / channels));
    Array<double> sigma(executor, {block, channels});
    Array<double> out(executor, {block, channels});
    for (Index row = 1; row < count; row += block) {
      const View<double> part =
          host_view(rows + row * channels, std::min(block, count - row), channels);
      const View<double> in(sigma.data(), part.shape(), executor.space());
      const View<double> result(out.data(), part.shape(), executor.space());
      copy(executor, part, in);
      convolution.advance(in, result);
      copy(executor, result, part);
      executor.synchronize();
      show_progress(row + block, count);
    }
  }

  std::string signal_;
  double dt_ = 0;
  std::string kernel_;
  std::string terms_;
  std::optional<double> tolerance_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> convolve_command() { return std::make_unique<Convolve>(); }

}  // namespace kernfold::cli
