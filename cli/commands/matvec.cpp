#include <complex>

#include "cli/toeplitz_options.hpp"

namespace kernfold::cli {
namespace {

class Matvec final : public Command {
 public:
  Matvec() : Command("matvec", "Multiply by a multilevel Toeplitz matrix") {}

  std::vector<Option> options() override {
    return matrix_.with({"--x", "The vector, with one axis per level", &x_},
                        {"-o,--output", "The file for the product", &output_});
  }

  Report run(const Executor& executor) override {
    io::ArrayWriter file(output_);
    const io::NumberArray symbol = io::read_array(matrix_.symbol_file);
    const io::NumberArray x = io::read_array(x_);
    const toeplitz::OperatorOptions options{matrix_.levels(symbol.shape, x.shape, x_, "x")};
    (symbol.is_complex() || x.is_complex() ? multiply<std::complex<double>>
                                           : multiply<double>)(executor, options, symbol, x, file);
    return finish(file);
  }

 private:
  template <class T>
  static void multiply(const Executor& executor, const toeplitz::OperatorOptions& options,
                       const io::NumberArray& symbol, const io::NumberArray& x,
                       io::ArrayWriter& file) {
    std::vector<Index> extents(options.levels.size());
    std::ranges::transform(options.levels, extents.begin(), &toeplitz::OperatorLevel::rows);
    Array<T> y(executor, Shape(extents));
    toeplitz::Operator<T>(executor, options, upload<T>(executor, symbol, symbol.shape))
        .apply(upload<T>(executor, x, x.shape), y);
    write_array(file, y);
  }

  ToeplitzOptions matrix_;
  std::string x_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> matvec_command() { return std::make_unique<Matvec>(); }

}  // namespace kernfold::cli
