#include "cli/kernel_options.hpp"

namespace kernfold::cli {

std::vector<Option> KernelOptions::with(const std::vector<Option>& own) {
  std::vector<Option> all{
      {"--kernel",
       "The kind of kernel",
       &name_,
       true,
       {"havriliak-negami", "power", "caputo", "terms"}},
      {"--alpha",
       "The order of a power or caputo kernel, or the alpha of a havriliak-negami kernel, whose "
       "Laplace transform is (1 + (s tau)^alpha)^-beta",
       &alpha_, false},
      {"--beta", "The beta of a havriliak-negami kernel", &beta_, false},
      {"--tau", "The time scale of a havriliak-negami kernel, by default 1", &tau_, false},
      {"--terms",
       "For --kernel terms, a table of rows (rate, weight). K(t) is the sum of weight exp(-rate "
       "t). A column headed tau holds relaxation times, which are 1 / rate",
       &terms_, false},
      {"--relaxation-times",
       "Read the first column of the terms as relaxation times, even though no header says so",
       &relaxation_times_, false},
      {"--tol", "The largest relative error of the fitted kernel, by default 1e-9", &fit.tolerance,
       false},
      {"--absolute", "Take the tolerance in the kernel's units, not relative to it", &fit.absolute,
       false}};
  all.insert(all.end(), own.begin(), own.end());
  return all;
}

TermsTable KernelOptions::load() const {
  const auto expect = [&](const char* option, bool given, bool wanted) {
    if (given != wanted)
      io::fail(option, "{} --kernel {}", wanted ? "is required by" : "does not go with", name_);
  };
  const bool relaxation = name_ == "havriliak-negami";
  expect("--terms", !terms_.empty(), !needs_fit());
  expect("--alpha", alpha_.has_value(), needs_fit());
  expect("--beta", beta_.has_value(), relaxation);
  if (!relaxation) expect("--tau", tau_.has_value(), false);
  if (!needs_fit()) return read_terms(terms_, relaxation_times_);
  expect("--relaxation-times", relaxation_times_, false);
  return {relaxation         ? soe::havriliak_negami({*alpha_, *beta_, tau_.value_or(1)})
          : name_ == "power" ? soe::power(*alpha_)
                             : soe::caputo(*alpha_),
          {},
          {}};
}

}  // namespace kernfold::cli
