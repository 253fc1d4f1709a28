#include <fmt/core.h>

#include "cli/kernel_options.hpp"

namespace kernfold::cli {
namespace {

class Fit final : public Command {
 public:
  Fit() : Command("fit", "Fit a kernel by a sum of exponentials") {}

  std::vector<Option> options() override {
    return kernel_.with(
        {{"--dt", "The shortest time step", &kernel_.fit.dt},
         {"--t-max", "The longest time. The fit holds from dt up to it", &kernel_.fit.t_max},
         {"-o,--output", "Write the terms to this file, as rows (rate, weight)", &output_, false}});
  }

  Report run(const Executor& /*executor*/) override {
    std::optional<io::ArrayWriter> file;
    if (!output_.empty()) file.emplace(output_);
    auto [kernel, range, time_unit] = kernel_.load();
    kernel_.fit.first_step = true;
    const soe::Fit fit = soe::fit(kernel, kernel_.fit);
    if (kernel_.needs_fit()) range = {kernel_.fit.dt, kernel_.fit.t_max};

    std::string text = fmt::format("# {} terms, {} error {:.2e}\n", fit.rates.size(),
                                   kernel_.fit.absolute ? "absolute" : "relative", fit.error);
    if (range && file) file->comment(describe(*range));
    if (range && !file) text += "# " + describe(*range) + "\n";
    if (!file) text += "rate,weight\n";
    std::vector<double> rows;
    for (std::size_t i = 0; i < fit.rates.size(); ++i) {
      rows.insert(rows.end(), {fit.rates[i], fit.weights[i]});
      if (!file) text += fmt::format("{:#},{:#}\n", fit.rates[i], fit.weights[i]);
    }
    if (file) write_result(*file, rows, {std::ssize(fit.rates), 2});
    return {text, {{"rates", fit.rates}, {"weights", fit.weights}, {"error", fit.error}}};
  }

 private:
  KernelOptions kernel_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> fit_command() { return std::make_unique<Fit>(); }

}  // namespace kernfold::cli
