#include <algorithm>
#include <complex>

#include "cli/command.hpp"
#include "kernfold/toeplitz/operator.hpp"

namespace kernfold::cli {
namespace {

class Matvec final : public Command {
 public:
  Matvec() : Command("matvec", "Multiply by a multilevel Toeplitz matrix") {}

  std::vector<Option> options() override {
    return {{"--symbol",
             "The matrix's distinct entries, with one axis per level. A level of m rows and n "
             "columns has m + n - 1 of them, and its entry (i, j) is at i - j + n - 1",
             &symbol_},
            {"--x", "The vector, with one axis per level", &x_},
            {"--hankel", "The levels, counting from 1, whose entry (i, j) is at i + j", &hankel_,
             false},
            {"--circulant", "The levels, counting from 1, whose entry (i, j) is at (i - j) mod n",
             &circulant_, false},
            {"-o,--output", "The file for the product", &output_}};
  }

  Report run(const Executor& executor) override {
    io::ArrayWriter file(output_);
    const io::NumberArray symbol = io::read_array(symbol_);
    const io::NumberArray x = io::read_array(x_);
    const toeplitz::OperatorOptions options{levels_of(symbol.shape, x.shape)};
    std::vector<Index> extents;
    extents.reserve(options.levels.size());
    for (const toeplitz::OperatorLevel& level : options.levels) extents.push_back(level.rows);
    if (symbol.is_complex() || x.is_complex()) {
      multiply<std::complex<double>>(executor, options, symbol, x, Shape(extents), file);
    } else {
      multiply<double>(executor, options, symbol, x, Shape(extents), file);
    }
    return finish(file);
  }

 private:
  [[nodiscard]] std::vector<toeplitz::OperatorLevel> levels_of(Shape symbol, Shape x) const {
    // One level's symbol and vector may each be a row, a column or a list.
    const auto is_list = [](const Shape& shape) {
      return std::ranges::count(shape.extents(), 1) >= shape.rank() - 1;
    };
    if (is_list(symbol) && is_list(x) &&
        (symbol.rank() != x.rank() || (x.rank() == 2 && (symbol[0] == 1) != (x[0] == 1)) ||
         x.rank() == 0)) {
      symbol = {symbol.size()};
      x = {x.size()};
    }
    if (symbol.rank() != x.rank())
      io::fail(x_, "has shape {}, but the symbol has {}; each needs an axis a level", to_string(x),
               to_string(symbol));
    std::vector<toeplitz::OperatorLevel> levels;
    for (int l = 0; l < x.rank(); ++l) {
      const bool circulant = std::ranges::count(circulant_, l + 1) > 0;
      const bool hankel = std::ranges::count(hankel_, l + 1) > 0;
      if (x[l] == 0 || symbol[l] < x[l] || (circulant && (hankel || symbol[l] != x[l]))) {
        io::fail(symbol_,
                 "has {} entries on level {}, where x has {}; it needs m + n - 1, or n if it is "
                 "circulant",
                 symbol[l], l + 1, x[l]);
      }
      levels.push_back({circulant ? x[l] : symbol[l] - x[l] + 1, x[l],
                        circulant ? toeplitz::Structure::circulant
                        : hankel  ? toeplitz::Structure::hankel
                                  : toeplitz::Structure::toeplitz});
    }
    require_levels("--hankel", hankel_, x.rank());
    require_levels("--circulant", circulant_, x.rank());
    return levels;
  }

  template <class T>
  static void multiply(const Executor& executor, const toeplitz::OperatorOptions& options,
                       const io::NumberArray& symbol, const io::NumberArray& x, const Shape& shape,
                       io::ArrayWriter& file) {
    Array<T> y(executor, shape);
    toeplitz::Operator<T>(executor, options, upload<T>(executor, symbol, symbol.shape))
        .apply(upload<T>(executor, x, x.shape), y);
    const std::vector<T> values = y.to_host();
    file.write(View<const T>(values.data(), shape, Space::host));
  }

  std::string symbol_;
  std::string x_;
  std::vector<Index> hankel_;
  std::vector<Index> circulant_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> matvec_command() { return std::make_unique<Matvec>(); }

}  // namespace kernfold::cli
