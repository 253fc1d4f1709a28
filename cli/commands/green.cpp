#include <cmath>

#include "cli/command.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::cli {
namespace {

class Green final : public Command {
 public:
  Green()
      : Command(
            "green",
            "Evaluate the modes of the Laplace or the Helmholtz kernel between pairs of rings") {}

  std::vector<Option> options() override {
    return {
        {"--pairs", "A table with one row (r, z, r', z') per pair of rings", &pairs_},
        {"--modes", "How many azimuthal modes to evaluate, starting with mode 0", &modes_},
        {"--wavenumber",
         "The k of exp(i k R) / (4 pi R), as a real and an optional imaginary part. The results "
         "are then complex",
         &wavenumber_, false},
        {"--gradients",
         "Write the derivatives in r and z to this file, in the shape (pairs, modes, 2)",
         &gradients_, false},
        {"-o,--output", "The file for the result, which has one row of modes per pair", &output_}};
  }

  [[nodiscard]] std::vector<std::string> table_paths() const override { return {pairs_}; }

  Report run() override {
    require_positive("--modes", modes_);
    if (wavenumber_.empty()) return evaluate<double>({});
    return evaluate<std::complex<double>>({complex_of("--wavenumber", wavenumber_)});
  }

 private:
  template <class T>
  Report evaluate(const kifmm::Kernel& kernel) {
    io::ArrayWriter file(output_);
    std::optional<io::ArrayWriter> gradients;
    if (!gradients_.empty()) gradients.emplace(gradients_);
    constexpr io::Quantity length = io::Quantity::length;
    const io::NumberArray pairs =
        io::read_rows(tables(pairs_), {{{{"r", "r1?", length}},
                                        {{"z", "z1?", length}},
                                        {{"r'", "r('|p|prime|2)", length}},
                                        {{"z'", "z('|p|prime|2)", length}}},
                                       io::Others::refused,
                                       false});
    for (Index i = 0; i < pairs.shape.size(); ++i) {
      const double value = pairs.real[i];
      if (i % 2 == 0 && value < 0) io::fail(pairs.locate(i), "the radius {} is negative", value);
      if (std::abs(value) > 1e150)
        io::fail(pairs.locate(i), "{} is past the limit of 1e150", value);
    }
    const Index count = pairs.shape.size() / 4;
    const Executor executor = executor_for(work::ring_modes(count, modes_, wavenumber_.empty()));
    kifmm::Green<T> green(executor, {modes_, kernel, gradients.has_value()});
    const Array<double> given(executor, {pairs.real.data(), pairs.shape, Space::host});
    Array<T> values(executor, result_shape({count, modes_}));
    if (gradients) {
      Array<T> slopes(executor, result_shape({count, modes_, 2}));
      green.evaluate(given, values, slopes);
      write_array(*gradients, slopes);
    } else {
      green.evaluate(given, values);
    }
    write_array(file, values);
    if (gradients) gradients->commit();
    return finish(file);
  }

  std::vector<double> wavenumber_;
  std::string gradients_;
  std::string pairs_;
  Index modes_ = 0;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> green_command() { return std::make_unique<Green>(); }

}  // namespace kernfold::cli
