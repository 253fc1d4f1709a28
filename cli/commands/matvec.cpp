#include <complex>

#include "cli/toeplitz_options.hpp"
#include "kernfold/toeplitz/distributed.hpp"

namespace kernfold::cli {
namespace {

class Matvec final : public Command {
 public:
  Matvec() : Command("matvec", "Multiply by a multilevel Toeplitz matrix") {}

  std::vector<Option> options() override {
    return matrix_.with({"--x", "The vector, with one axis per level", &x_},
                        {"-o,--output", "The file for the product", &output_});
  }

  [[nodiscard]] bool is_shared() const override { return true; }

  [[nodiscard]] std::vector<std::string> table_paths() const override {
    return {matrix_.symbol_file, x_};
  }

  Report run() override {
    io::ArrayWriter file(output(output_));
    io::ArrayParts symbol(tables(matrix_.symbol_file));
    io::ArrayParts x(tables(x_));
    const toeplitz::OperatorOptions options{matrix_.levels(symbol.shape, x.shape, x_, "x")};
    const Executor executor = executor_for(work::product(symbol.shape.size()));
    symbol.is_complex || x.is_complex
        ? multiply<std::complex<double>>(executor, options, symbol, x, file)
        : multiply<double>(executor, options, symbol, x, file);
    return finish(file);
  }

 private:
  template <class T>
  void multiply(const Executor& executor, const toeplitz::OperatorOptions& options,
                io::ArrayParts& symbol, io::ArrayParts& x, io::ArrayWriter& file) const {
    const auto load = [&](io::ArrayParts& array, Index first, const Shape& shape) {
      std::vector<T> values(static_cast<std::size_t>(shape.size()));
      array.read(first, values);
      return Array<T>(executor, {values.data(), shape, Space::host});
    };
    const auto shape_of = [&](Index toeplitz::OperatorLevel::* extent, Index planes) {
      std::vector<Index> extents(options.levels.size());
      std::ranges::transform(options.levels, extents.begin(), extent);
      extents[0] = planes;
      return Shape(extents);
    };
    const auto& [rows, columns, structure] = options.levels[0];
    if (team.size() == 1) {
      Array<T> y(executor, shape_of(&toeplitz::OperatorLevel::rows, rows));
      toeplitz::Operator<T>(executor, options, load(symbol, 0, symbol.shape))
          .apply(load(x, 0, x.shape), y);
      return write_array(file, y);
    }

    toeplitz::DistributedOperator<T> matrix(executor, team, options,
                                            [&](Range part, const View<T>& values) {
                                              symbol.read(values.size() / part.size() * part.begin,
                                                          std::span(values.data(), values.size()));
                                            });
    const toeplitz::DistributedReport own = matrix.report();
    Array<T> y(executor, shape_of(&toeplitz::OperatorLevel::rows, own.rows.size()));
    matrix.apply(load(x, x.shape.size() / columns * own.columns.begin,
                      shape_of(&toeplitz::OperatorLevel::columns, own.columns.size())),
                 y);
    write_array(file, y, executor, team);
  }

  ToeplitzOptions matrix_;
  std::string x_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> matvec_command() { return std::make_unique<Matvec>(); }

}  // namespace kernfold::cli
