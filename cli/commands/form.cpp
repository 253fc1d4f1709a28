#include <fmt/core.h>

#include <algorithm>
#include <complex>

#include "cli/command.hpp"
#include "kernfold/toeplitz/form.hpp"

namespace kernfold::cli {
namespace {

using io::NumberArray;

std::vector<Index> without_ones(const Shape& shape) {
  std::vector<Index> extents(shape.extents().begin(), shape.extents().end());
  std::erase(extents, 1);
  return extents;
}

struct Operands {
  toeplitz::FormOptions options;
  NumberArray symbol;
  std::vector<NumberArray> u;
  std::vector<NumberArray> v;

  template <class T>
  [[nodiscard]] T evaluate(const Executor& executor) const {
    toeplitz::Form<T> form(executor, options);
    for (std::size_t l = 0; l < u.size(); ++l) {
      const Shape shape{options.levels[l].n};
      form.set_vectors(static_cast<int>(l), upload<T>(executor, u[l], shape),
                       upload<T>(executor, v[l], shape));
    }
    Array<T> value(executor, Shape{});
    form.evaluate(upload<T>(executor, symbol, symbol.shape), value);
    return value.to_host()[0];
  }
};

class Form final : public Command {
 public:
  Form() : Command("form", "Evaluate a multilevel Toeplitz form u' A v") {}

  std::vector<Option> options() override {
    return {{"--symbol",
             "The matrix's distinct entries, with one axis per level. Entry (i, j) of a level of "
             "size n is at i - j + n - 1",
             &symbol_},
            {"--u", "The files of the left vectors, one per level", &u_},
            {"--v", "The files of the right vectors, one per level", &v_},
            {"--hankel", "The levels, counting from 1, whose entry (i, j) is at i + j instead",
             &hankel_, false}};
  }

  [[nodiscard]] std::vector<std::string> table_paths() const override {
    std::vector<std::string> paths{symbol_};
    for (const auto* more : {&u_, &v_}) paths.insert(paths.end(), more->begin(), more->end());
    return paths;
  }

  Report run() override {
    const Operands operands = read();
    const Executor executor = executor_for(work::none);
    if (!operands.symbol.is_complex() &&
        std::ranges::none_of(operands.u, &NumberArray::is_complex) &&
        std::ranges::none_of(operands.v, &NumberArray::is_complex)) {
      const auto value = operands.evaluate<double>(executor);
      return {fmt::format("{}\n", value), {{"value", value}}};
    }
    const auto value = operands.evaluate<std::complex<double>>(executor);
    return {fmt::format("{}{:+}j\n", value.real(), value.imag()),
            {{"value", std::vector{value.real(), value.imag()}}}};
  }

 private:
  [[nodiscard]] NumberArray read_vector(const std::string& path) const {
    NumberArray vector = io::read_array(tables(path));
    if (without_ones(vector.shape).size() > 1) {
      io::fail(path, "has shape {}; expected one row or one column", to_string(vector.shape));
    }
    return vector;
  }

  [[nodiscard]] Operands read() const {
    if (u_.size() != v_.size()) {
      io::fail("--v", "has {} files, but --u has {}; each needs one a level", v_.size(), u_.size());
    }
    Operands operands{.options = {}, .symbol = io::read_array(tables(symbol_)), .u = {}, .v = {}};
    std::vector<Index> extents;
    for (std::size_t l = 0; l < u_.size(); ++l) {
      const Index n = operands.u.emplace_back(read_vector(u_[l])).shape.size();
      const Index other = operands.v.emplace_back(read_vector(v_[l])).shape.size();
      if (other != n) io::fail(v_[l], "has {} values, but {} has {}", other, u_[l], n);
      operands.options.levels.push_back({n});
      extents.push_back(std::max<Index>(2 * n - 1, 0));
    }
    require_levels("--hankel", hankel_, std::ssize(u_));
    for (const Index level : hankel_) {
      operands.options.levels[level - 1].structure = toeplitz::Structure::hankel;
    }

    // A table has only two axes, so its rows may run over all levels but the last, or be one list.
    const Shape expected(extents);
    const std::vector<Index> found = without_ones(operands.symbol.shape);
    const bool flattened = operands.symbol.shape.size() == expected.size() &&
                           (found.size() <= 1 || (found.size() == 2 && found[1] == extents.back()));
    if (found != without_ones(expected) && !flattened) {
      io::fail(symbol_, "has shape {}; u and v need {}, 2 n - 1 on each level",
               to_string(operands.symbol.shape), to_string(expected));
    }
    operands.symbol.shape = expected;
    return operands;
  }

  std::string symbol_;
  std::vector<std::string> u_;
  std::vector<std::string> v_;
  std::vector<Index> hankel_;
};

}  // namespace

std::unique_ptr<Command> form_command() { return std::make_unique<Form>(); }

}  // namespace kernfold::cli
