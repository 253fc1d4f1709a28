#include "host/cli/kernel_options.hpp"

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

}  // namespace

std::vector<Option> KernelOptions::with(const std::vector<Option>& own) {
  std::vector<Option> all{
      {"--kernel",
       "The kind of kernel",
       &name_,
       true,
       {"havriliak-negami", "power", "caputo", "terms"}},
      {"--alpha", "havriliak-negami: of (1 + (s tau)^alpha)^-beta; power and caputo: the order",
       &alpha_, false},
      {"--beta", "havriliak-negami", &beta_, false},
      {"--tau", "havriliak-negami: the time scale, by default 1", &tau_, false},
      {"--terms", "terms: rows (rate, weight) of K(t) = sum weight exp(-rate t)", &terms_, false},
      {"--dt", "The time step", &fit.dt},
      {"--tol", "The fit's tolerance, by default 1e-9", &fit.tolerance, false},
      {"--absolute", "Take the tolerance in the kernel's units, not relative to it", &fit.absolute,
       false}};
  all.insert(all.end(), own.begin(), own.end());
  return all;
}

soe::Kernel KernelOptions::kernel() const {
  const auto expect = [&](const char* option, bool given, bool wanted) {
    if (given != wanted)
      io::fail(option, "{} --kernel {}", wanted ? "is required by" : "does not go with", name_);
  };
  const bool relaxation = name_ == "havriliak-negami";
  expect("--terms", !terms_.empty(), !needs_fit());
  expect("--alpha", alpha_.has_value(), needs_fit());
  expect("--beta", beta_.has_value(), relaxation);
  if (!relaxation) expect("--tau", tau_.has_value(), false);
  if (relaxation) return soe::havriliak_negami({*alpha_, *beta_, tau_.value_or(1)});
  if (!needs_fit()) return read_terms(terms_);
  return name_ == "power" ? soe::power(*alpha_) : soe::caputo(*alpha_);
}

}  // namespace kernfold::cli
