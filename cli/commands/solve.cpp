#include <array>
#include <complex>

#include "cli/toeplitz_options.hpp"
#include "kernfold/toeplitz/solver.hpp"

namespace kernfold::cli {
namespace {

class Solve final : public Command {
 public:
  Solve() : Command("solve", "Solve a system whose matrix is multilevel Toeplitz") {}

  std::vector<Option> options() override {
    std::vector<Option> all =
        matrix_.with({"--b", "The right-hand side, with one axis per level", &b_},
                     {"-o,--output", "The file for the solution", &output_});
    all.insert(all.end(),
               {{"--tolerance",
                 "The largest relative residual. By default it is as small as rounding allows",
                 &solver_.tolerance, false},
                {"--method",
                 "How to solve. By default it is directly for one level, or if iteration fails",
                 &method_, false, methods},
                {"--max-iterations", "When an iterative method gives up, by default 5000",
                 &solver_.max_iterations, false},
                {"--determinant", "Also report the determinant's logarithm and sign, for one level",
                 &determinant_, false}});
    return all;
  }

  [[nodiscard]] std::vector<std::string> table_paths() const override {
    return {matrix_.symbol_file, b_};
  }

  Report run() override {
    io::ArrayWriter file(output_);
    const io::NumberArray symbol = io::read_array(tables(matrix_.symbol_file));
    const io::NumberArray b = io::read_array(tables(b_));
    solver_.levels = matrix_.levels(symbol.shape, b.shape, b_, "b");
    for (std::size_t l = 0; l < solver_.levels.size(); ++l) {
      const auto [rows, columns, structure] = solver_.levels[l];
      if (rows == columns) continue;
      io::fail(matrix_.symbol_file,
               "has {} entries on level {}, where b has {}; a square level needs {}",
               rows + columns - 1, l + 1, columns, 2 * columns - 1);
    }
    solver_.method =
        static_cast<toeplitz::SolveMethod>(std::ranges::find(methods, method_) - methods.begin());
    solver_.progress = show_progress;
    const bool is_direct = solver_.method == toeplitz::SolveMethod::direct;
    const Executor executor = executor_for(work::toeplitz_solve(symbol.shape.size(), is_direct));
    return symbol.is_complex() || b.is_complex()
               ? solve<std::complex<double>>(executor, symbol, b, file)
               : solve<double>(executor, symbol, b, file);
  }

 private:
  template <class T>
  Report solve(const Executor& executor, const io::NumberArray& symbol, const io::NumberArray& b,
               io::ArrayWriter& file) const {
    constexpr std::array algorithms{"levinson", "pivoted", "cg", "gmres", "dense"};
    toeplitz::Solver<T> solver(executor, solver_, upload<T>(executor, symbol, symbol.shape));
    const auto determinant =
        determinant_ ? solver.log_determinant() : toeplitz::LogDeterminant<T>{};
    Array<T> x(executor, b.shape);
    const auto [iterations, residual, error] = solver.solve(upload<T>(executor, b, b.shape), x);
    const auto [algorithm, condition] = solver.report();
    write_array(file, x);

    Report report = finish(file);
    const std::string used = algorithms.at(static_cast<std::size_t>(algorithm));
    report.text +=
        fmt::format("residual {:.2e}, estimated error {:.1e}, condition number {:.1e}, by {}\n",
                    residual, error, condition, used);
    report.fields.insert(report.fields.end(), {{"residual", residual},
                                               {"error", error},
                                               {"condition", condition},
                                               {"algorithm", used},
                                               {"iterations", iterations}});
    if (determinant_) {
      const std::complex<double> sign = determinant.sign;
      report.text += fmt::format("determinant ({:.17g}, {:.17g}) exp({:.17g})\n", sign.real(),
                                 sign.imag(), determinant.log);
      report.fields.insert(report.fields.end(), {{"log_determinant", determinant.log},
                                                 {"sign", std::vector{sign.real(), sign.imag()}}});
    }
    if (error > 0.01) {
      warn(
          fmt::format("the solution's relative error may be {:.1e}, since the matrix's condition "
                      "number is about {:.0e}",
                      error, condition));
    }
    return report;
  }

  const std::vector<std::string> methods{"automatic", "direct", "iterative"};
  ToeplitzOptions matrix_;
  toeplitz::SolverOptions solver_;
  std::string b_;
  std::string output_;
  std::string method_ = "automatic";
  bool determinant_ = false;
};

}  // namespace

std::unique_ptr<Command> solve_command() { return std::make_unique<Solve>(); }

}  // namespace kernfold::cli
