#include <algorithm>
#include <filesystem>

#include "host/cli/kernel_options.hpp"
#include "kernfold/soe.hpp"

namespace kernfold::cli {
namespace {

constexpr Index part_size = 1 << 17;  // Values read at a time.

io::NumberArray next_part(io::ArrayReader& reader) {
  io::NumberArray part = require_real(reader.read(part_size));
  if (part.shape.rank() < 1 || part.shape.rank() > 2) {
    io::fail(part.path, "has shape {}; expected (steps) or (steps, channels)",
             to_string(part.shape));
  }
  return part;
}

/// Replaces rows of the signal by those of the convolution.
void convolve_in_place(const Executor& executor, soe::Convolution<double>& convolution,
                       const View<double>& rows) {
  const Array<double> sigma(executor, rows);
  Array<double> out(executor, rows.shape());
  convolution.advance(sigma, out);
  copy(executor, out, rows);
  executor.synchronize();
}

class Convolve final : public Command {
 public:
  Convolve() : Command("convolve", "Convolve signals with a kernel over their whole history") {}

  std::vector<Option> options() override {
    return kernel_.with(
        {{"signal", "Row k is time k dt, from 0; a column is a channel", &signal_},
         {"--t-max", "How far to fit; by default the signal is first read through to find its end",
          &t_max_, false},
         {"-o,--output", "The convolution, in the signal's shape", &output_}});
  }

  Report run(const Executor& executor) override {
    io::ArrayWriter file(output_);
    const soe::Kernel kernel = kernel_.kernel();
    const soe::FitOptions& fit = kernel_.fit;
    const double t_max = t_max_                ? *t_max_
                         : kernel_.needs_fit() ? static_cast<double>(count_steps()) * fit.dt
                                               : 0;

    io::ArrayReader reader(signal_);
    io::NumberArray part = next_part(reader);
    const Index channels = part.shape.rank() == 2 ? part.shape[1] : 1;
    soe::Convolution<double> convolution(executor, kernel,
                                         {.dt = fit.dt,
                                          .t_max = t_max,
                                          .channels = channels,
                                          .tolerance = fit.tolerance,
                                          .absolute = fit.absolute,
                                          .progress = fit.progress});
    if (part.real.empty()) return write_result(file, {}, part.shape);
    convolution.start(Array<double>(executor, host_view(part.real.data(), channels)));
    std::fill_n(part.real.data(), channels, 0.0);
    for (Index done = 1; !part.real.empty(); done = 0, part = next_part(reader)) {
      convolve_in_place(
          executor, convolution,
          host_view(part.real.data() + done * channels, part.shape[0] - done, channels));
      file.write({part.real.data(), part.shape, Space::host});
      if (t_max > 0) show_progress(convolution.time() / t_max);
    }
    return finish(file);
  }

 private:
  [[nodiscard]] Index count_steps() const {
    io::ArrayReader reader(signal_);
    if (!std::filesystem::is_regular_file(signal_))
      io::fail(signal_, "cannot be read twice; give --t-max");
    Index rows = 0;
    for (auto part = next_part(reader); !part.real.empty(); part = next_part(reader))
      rows += part.shape[0];
    return std::max<Index>(rows - 1, 1);
  }

  KernelOptions kernel_;
  std::string signal_;
  std::optional<double> t_max_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> convolve_command() { return std::make_unique<Convolve>(); }

}  // namespace kernfold::cli
