#include "cli/kernel_options.hpp"

namespace kernfold::cli {

std::vector<Option> KernelOptions::with(const std::vector<Option>& own, bool optional) {
  std::vector<Option> all{
      {"--kernel",
       "The kind of kernel",
       &name_,
       !optional,
       {"havriliak-negami", "power", "caputo", "lorentz", "drude", "terms"}},
      {"--alpha",
       "The order of a power or caputo kernel, or the alpha of a havriliak-negami kernel, whose "
       "Laplace transform is (1 + (s tau)^alpha)^-beta",
       &alpha_, false},
      {"--beta", "The beta of a havriliak-negami kernel", &beta_, false},
      {"--tau", "The time scale of a havriliak-negami kernel, by default 1", &tau_, false},
      {"--frequency",
       "The angular frequency w of a lorentz kernel, whose transform is w^2 / (s^2 + g s + w^2), "
       "or of a drude kernel, w^2 / (s^2 + g s)",
       &frequency_, false},
      {"--damping", "The damping rate g of a lorentz or drude kernel", &damping_, false},
      {"--terms",
       "For --kernel terms, a table of rows (rate, weight). K(t) is the real part of the sum of "
       "weight exp(-rate "
       "t). A column headed tau holds relaxation times, which are 1 / rate",
       &terms_, false},
      {"--relaxation-times",
       "Read the first column of the terms as relaxation times, even though no header says so",
       &relaxation_times_, false},
      {"--tol",
       "The largest relative error of the fitted kernel, by default 1e-9, or 1e-3 for measured "
       "data",
       &tolerance, false},
      {"--absolute", "Take the tolerance in the kernel's units, not relative to it", &absolute,
       false}};
  all.insert(all.end(), own.begin(), own.end());
  return all;
}

void KernelOptions::check() const {
  const auto expect = [&](const char* option, bool given, bool wanted) {
    if (given && !is_given()) io::fail(option, "needs --kernel");
    if (given != wanted && is_given())
      io::fail(option, "{} --kernel {}", wanted ? "is required by" : "does not go with", name_);
  };
  const bool relaxation = name_ == "havriliak-negami";
  expect("--terms", !terms_.empty(), name_ == "terms");
  expect("--alpha", alpha_.has_value(), needs_fit());
  expect("--beta", beta_.has_value(), relaxation);
  expect("--frequency", frequency_.has_value(), is_oscillator());
  expect("--damping", damping_.has_value(), is_oscillator());
  if (!relaxation) expect("--tau", tau_.has_value(), false);
  if (name_ != "terms") expect("--relaxation-times", relaxation_times_, false);
}

io::TermsTable KernelOptions::load(const TableOptions& tables) const {
  check();
  if (name_ == "terms") return io::read_terms(tables(terms_), relaxation_times_);
  return {name_ == "lorentz"  ? soe::lorentz({*frequency_, *damping_})
          : name_ == "drude"  ? soe::drude({*frequency_, *damping_})
          : name_ == "power"  ? soe::power(*alpha_)
          : name_ == "caputo" ? soe::caputo(*alpha_)
                              : soe::havriliak_negami({*alpha_, *beta_, tau_.value_or(1)})};
}

}  // namespace kernfold::cli
