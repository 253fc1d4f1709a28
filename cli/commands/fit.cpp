#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "cli/kernel_options.hpp"
#include "io/material.hpp"
#include "io/svg.hpp"

namespace kernfold::cli {
namespace {

using Complex = std::complex<double>;

/// A fit, with what there is to say and to draw of it.
struct Outcome {
  soe::ComplexFit fit;
  std::vector<std::string> comments{};
  std::string x_label{};
  std::vector<io::Panel> panels{};
  bool is_spectrum = false;
};

/// The `places` in order, and more between them, so that a plot shows what a fit does there.
std::vector<double> finer(std::vector<double> places) {
  std::ranges::sort(places);
  const Index count = std::ssize(places);
  const Index parts = std::max<Index>(1, 2000 / count);
  std::vector<double> all{places[0]};
  for (Index i = 0, apart = 1 + count / 4000; i + apart < count; i += apart) {
    for (Index k = 1; k <= parts; ++k)
      all.push_back(std::lerp(places[i], places[i + apart],
                              static_cast<double>(k) / static_cast<double>(parts)));
  }
  return all;
}

template <class Values, class Part>
std::vector<double> each_of(const Values& values, const Part& part) {
  std::vector<double> parts(values.size());
  std::ranges::transform(values, parts.begin(), part);
  return parts;
}

double real_of(Complex z) { return z.real(); }
double imaginary_of(Complex z) { return z.imag(); }
soe::Kernel kernel_of(const soe::ComplexFit& fit) {
  return soe::complex_terms(fit.rates, fit.weights);
}

io::Panel panel_in_time(io::Curve data, const soe::ComplexFit& fit) {
  const std::vector<double> times = finer(data.x);
  return {"K(t)", std::move(data), {times, soe::evaluate(kernel_of(fit), times)}};
}

class Fit final : public Command {
 public:
  Fit() : Command("fit", "Fit a kernel, or measured data, by a sum of exponentials") {}

  std::vector<Option> options() override {
    return kernel_.with(
        {{"--dt", "The shortest time step, for a kernel", &dt_, false},
         {"--t-max", "The longest time. A kernel's fit holds from dt up to it", &t_max_, false},
         {"--samples", "Fit a table of rows (time, value), such as a relaxation modulus", &samples_,
          false},
         {"--permittivity",
          "Fit a table of rows (frequency, real part, imaginary part), or any material's file that "
          "scatter reads",
          &permittivity_, false},
         {"--moduli", "Fit a table of rows (frequency, storage modulus, loss modulus)", &moduli_,
          false},
         {"--unit",
          "The unit of a spectrum's frequencies or wavelengths, if its header gives none. By "
          "default frequencies are in Hz",
          &unit_,
          false,
          {"Hz", "kHz", "MHz", "GHz", "THz", "rad/s", "eV", "1/cm", "nm", "um"}},
         {"-n,--term-count",
          "Give the best fit to a table with at most this many terms, whatever its error", &count_,
          false},
         {"--instantaneous",
          "The permittivity at infinite frequency. By default it is fitted, and at least 1",
          &instantaneous_, false},
         {"--svg", "Draw the data and the fit in this file", &svg_, false},
         {"-o,--output", "Write the terms to this file, as rows (rate, weight)", &output_, false}},
        true);
  }

  [[nodiscard]] std::vector<std::string> table_paths() const override {
    return {samples_, permittivity_, moduli_, kernel_.terms_path()};
  }

  Report run() override {
    static_cast<void>(executor_for(work::none));
    check_options();
    std::optional<io::ArrayWriter> file;
    std::optional<io::OutputFile> picture;
    if (!output_.empty()) file.emplace(output_);
    if (!svg_.empty()) picture.emplace(svg_);
    const Outcome outcome = kernel_.is_given() ? fit_kernel()
                            : samples_.empty() ? fit_spectrum()
                                               : fit_samples();
    const soe::ComplexFit& fit = outcome.fit;
    const bool pairs = std::ranges::any_of(fit.rates, imaginary_of);

    const std::string outline = fmt::format("{} terms, {} error {:.2e}", fit.rates.size(),
                                            kernel_.absolute ? "absolute" : "relative", fit.error);
    Report report{"# " + outline + "\n",
                  {{"rates", each_of(fit.rates, real_of)},
                   {"weights", each_of(fit.weights, real_of)},
                   {"error", fit.error}}};
    if (pairs) report.fields.emplace_back("rates_imaginary", each_of(fit.rates, imaginary_of));
    if (pairs) report.fields.emplace_back("weights_imaginary", each_of(fit.weights, imaginary_of));
    if (outcome.is_spectrum) report.fields.emplace_back("instantaneous", fit.instantaneous);
    for (const std::string& comment : outcome.comments) {
      if (file) file->comment(comment);
      if (!file || !kernel_.is_given()) report.text += "# " + comment + "\n";
    }
    if (picture) {
      const std::string source = samples_ + permittivity_ + moduli_;
      picture->write(io::plot((source.empty() ? "" : source + ": ") + outline,
                              "Points are the data, and the line is the fit.", outcome.x_label,
                              outcome.panels));
    }
    file ? write(*file, fit, pairs) : print(report.text, fit, pairs);
    if (picture) picture->commit();
    return report;
  }

 private:
  void check_options() const {
    const bool spectrum = !permittivity_.empty() || !moduli_.empty();
    const std::array given{kernel_.is_given(), !samples_.empty(), !permittivity_.empty(),
                           !moduli_.empty()};
    if (std::ranges::count(given, true) != 1)
      io::fail("--kernel",
               "is required, or else one of --samples, --permittivity and --moduli; give just one");
    kernel_.check();
    for (const auto& [option, value] : {std::pair{"--dt", dt_}, {"--t-max", t_max_}}) {
      if (value.has_value() != kernel_.is_given())
        io::fail(option, "{}", value ? "needs --kernel" : "is required");
    }
    if (!unit_.empty() && !spectrum) io::fail("--unit", "needs --permittivity or --moduli");
    if (instantaneous_ && permittivity_.empty())
      io::fail("--instantaneous", "needs --permittivity");
    if (!count_) return;
    require_positive("--term-count", *count_);
    if (kernel_.is_given()) io::fail("--term-count", "is for measured data; give a kernel --tol");
  }

  [[nodiscard]] soe::SampleFitOptions data_options() const {
    return {kernel_.tolerance.value_or(1e-3), kernel_.absolute, show_progress, count_.value_or(0),
            instantaneous_};
  }

  [[nodiscard]] Outcome fit_kernel() const {
    const io::TermsTable table = kernel_.load(tables);
    const soe::Kernel& kernel = table.kernel;
    const io::FittedRange range{*dt_, *t_max_};
    table.require_within(range);
    Outcome outcome{soe::fit_complex(kernel, {*dt_, *t_max_, kernel_.tolerance.value_or(1e-9),
                                              kernel_.absolute, show_progress, true})};
    const bool is_exact = !kernel_.needs_fit() && outcome.fit.error == 0;
    if (!is_exact || table.range) outcome.comments = {describe(is_exact ? *table.range : range)};
    if (!table.time_unit.empty()) outcome.comments.push_back(io::describe_unit(table.time_unit));
    if (svg_.empty()) return outcome;
    std::vector<double> times;
    for (int i = 0; i <= 100; ++i)
      times.push_back(*dt_ * std::pow(std::max(*t_max_ / *dt_, 2.0), i / 100.0));
    outcome.x_label = "time";
    outcome.panels = {panel_in_time({times, soe::evaluate(kernel, times)}, outcome.fit)};
    return outcome;
  }

  [[nodiscard]] Outcome fit_samples() const {
    const auto [times, values, unit] = io::read_samples(tables(samples_));
    Outcome outcome{soe::fit_complex_samples(times, values, data_options())};
    if (!unit.empty()) outcome.comments = {io::describe_unit(unit)};
    outcome.x_label = unit.empty() ? "time" : "time, in " + unit;
    outcome.panels = {panel_in_time({times, values}, outcome.fit)};
    return outcome;
  }

  [[nodiscard]] Outcome fit_spectrum() const {
    const bool modulus = !moduli_.empty();
    const auto [omegas, unit, values] = modulus
                                            ? io::read_moduli(tables(moduli_), unit_)
                                            : io::read_permittivity(tables(permittivity_), unit_);
    const std::vector<double> real = each_of(values, real_of);
    Outcome outcome{
        modulus ? soe::fit_moduli(omegas, real, each_of(values, imaginary_of), data_options())
                : soe::fit_permittivity(omegas, values, data_options())};
    const double instantaneous = outcome.fit.instantaneous;
    outcome.is_spectrum = true;
    outcome.comments = {fmt::format("{}, and the instantaneous {} is {}", io::describe_unit("s"),
                                    modulus ? "modulus" : "permittivity", instantaneous)};

    const std::vector<double> fine = finer(omegas);
    std::vector<Complex> fitted = soe::frequency_response(kernel_of(outcome.fit), fine);
    for (std::size_t i = 0; i < fine.size(); ++i)
      fitted[i] = modulus ? fitted[i] * Complex(0, fine[i]) : fitted[i] + instantaneous;
    const auto hertz = [](double omega) { return omega / (2 * std::numbers::pi); };
    const auto panel = [&, &given = omegas, &data = values](const char* label, const auto& part) {
      return io::Panel{label,
                       {each_of(given, hertz), each_of(data, part)},
                       {each_of(fine, hertz), each_of(fitted, part)}};
    };
    outcome.x_label = "frequency, in Hz";
    outcome.panels = {
        panel(modulus ? "storage modulus" : "real part", real_of),
        panel(modulus ? "loss modulus" : "loss", [](Complex z) { return std::abs(z.imag()); })};
    return outcome;
  }

  static void write(io::ArrayWriter& file, const soe::ComplexFit& fit, bool pairs) {
    std::vector<Complex> rows;
    for (std::size_t i = 0; i < fit.rates.size(); ++i)
      rows.insert(rows.end(), {fit.rates[i], fit.weights[i]});
    const Shape shape{std::ssize(fit.rates), 2};
    if (pairs) file.write(View<const Complex>(rows.data(), shape, Space::host));
    pairs ? finish(file) : write_result(file, each_of(rows, real_of), shape);
  }

  static void print(std::string& text, const soe::ComplexFit& fit, bool pairs) {
    const auto cell = [&](Complex z) {
      return pairs ? fmt::format("{:#}{:+#}j", z.real(), z.imag()) : fmt::format("{:#}", z.real());
    };
    text += "rate,weight\n";
    for (std::size_t i = 0; i < fit.rates.size(); ++i)
      text += cell(fit.rates[i]) + "," + cell(fit.weights[i]) + "\n";
  }

  KernelOptions kernel_;
  std::optional<double> dt_;
  std::optional<double> t_max_;
  std::optional<double> instantaneous_;
  std::optional<Index> count_;
  std::string samples_;
  std::string permittivity_;
  std::string moduli_;
  std::string unit_;
  std::string svg_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> fit_command() { return std::make_unique<Fit>(); }

}  // namespace kernfold::cli
