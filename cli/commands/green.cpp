#include <cmath>

#include "cli/command.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::cli {
namespace {

class Green final : public Command {
 public:
  Green() : Command("green", "Evaluate the modal Laplace kernel between pairs of rings") {}

  std::vector<Option> options() override {
    return {
        {"--pairs", "A table with one row (r, z, r', z') per pair of rings", &pairs_},
        {"--modes", "How many azimuthal modes to evaluate, starting with mode 0", &modes_},
        {"-o,--output", "The file for the result, which has one row of modes per pair", &output_}};
  }

  Report run(const Executor& executor) override {
    require_positive("--modes", modes_);
    io::ArrayWriter file(output_);
    kifmm::Green<double> green(executor, {.modes = modes_});
    const io::NumberArray pairs = read_rows(pairs_, {"r", "z", "r'", "z'"});
    for (Index i = 0; i < pairs.shape.size(); ++i) {
      const double value = pairs.real[i];
      if (i % 2 == 0 && value < 0) io::fail(pairs.locate(i), "the radius {} is negative", value);
      if (std::abs(value) > 1e150)
        io::fail(pairs.locate(i), "{} is past the limit of 1e150", value);
    }
    Array<double> values(executor, result_shape({pairs.shape.size() / 4, modes_}));
    green.evaluate(Array<double>(executor, {pairs.real.data(), pairs.shape, Space::host}), values);
    return write_result(file, values.to_host(), values.shape());
  }

 private:
  std::string pairs_;
  Index modes_ = 0;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> green_command() { return std::make_unique<Green>(); }

}  // namespace kernfold::cli
