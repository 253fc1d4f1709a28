#include <algorithm>
#include <cmath>
#include <utility>

#include "cli/kernel_options.hpp"
#include "io/signal.hpp"
#include "kernfold/soe/convolution.hpp"

namespace kernfold::cli {
namespace {

/// Takes a convolution through a signal's rows.
class Stepper {
 public:
  /// With `even`, every step is options.dt. Otherwise the times give their lengths. The ranks share
  /// out the channels, and the first gets all the results.
  Stepper(const Executor& executor, const Team& team, const soe::Kernel& kernel,
          const soe::ConvolutionOptions& options, std::optional<Index> time_column, bool even)
      : convolution(executor, kernel, share_of(team, options)),
        executor_(executor),
        team_(team),
        dt_(options.dt),
        channels_(options.channels),
        time_column_(time_column),
        even_(even) {}

  /// Replaces the rows' samples by the convolution, and leaves their times alone.
  void run(io::NumberArray& part) {
    if (!time_column_) return convolve(part.real, {});
    std::vector<double> samples;
    std::vector<double> lengths;
    for (Index i = 0; i < part.shape.size(); ++i) {
      is_time(i) ? lengths.push_back(step_to(part, i)) : samples.push_back(part.real[i]);
    }
    convolve(samples, lengths);
    auto value = samples.begin();
    for (Index i = 0; i < part.shape.size(); ++i) {
      if (!is_time(i)) part.real[i] = *value++;
    }
  }

  soe::Convolution<double> convolution;
  std::vector<double> slopes;  ///< One per channel.

 private:
  static soe::ConvolutionOptions share_of(const Team& team, soe::ConvolutionOptions options) {
    options.channels = team.share(options.channels).size();
    return options;
  }

  [[nodiscard]] bool is_time(Index element) const {
    return element % (channels_ + 1) == time_column_;
  }

  /// The length of the step that ends at this time. Times in a file are often rounded to six
  /// digits.
  double step_to(const io::NumberArray& part, Index element) {
    const double time = part.real[element];
    const Index row = rows_ + element / (channels_ + 1);
    if (row == 0) first_time_ = time;
    const double expected = first_time_ + static_cast<double>(row) * dt_;
    const double allowed =
        std::min(dt_ / 2, 5e-6 * (expected - first_time_)) + 1e-15 * std::abs(time);
    if (even_ && std::abs(time - expected) > allowed) {
      io::fail(part.locate(element),
               "the time is {}, but --dt {} makes it {}; leave --dt out to use the file's times, "
               "or give --time-column 0 if these are not times",
               time, dt_, expected);
    }
    return time - std::exchange(last_time_, time);
  }

  void convolve(std::vector<double>& samples, const std::vector<double>& lengths) {
    const Index rows = std::ssize(samples) / channels_;
    if (team_.size() == 1) return advance(samples, rows, lengths);
    const Range own = team_.share(channels_);
    std::vector<double> part;
    for (auto row = samples.begin(); row != samples.end(); row += channels_)
      part.insert(part.end(), row + own.begin, row + own.end);
    advance(part, rows, lengths);
    const std::vector<std::string> parts =
        team_.gather({reinterpret_cast<const char*>(part.data()), part.size() * sizeof(double)}, 1);
    for (int rank = 0; rank < std::ssize(parts); ++rank) {
      const Range theirs = team_.share(channels_, rank);
      const std::size_t bytes = theirs.size() * sizeof(double);
      for (Index row = 0; row < rows; ++row)
        parts[rank].copy(reinterpret_cast<char*>(samples.data() + row * channels_ + theirs.begin),
                         bytes, row * bytes);
    }
  }

  /// The same for this rank's channels alone.
  void advance(std::vector<double>& samples, Index rows, const std::vector<double>& lengths) {
    const Range own = team_.share(channels_);
    const Index channels = own.size();
    const Array<double> sigma(executor_, host_view(samples));
    Array<double> out(executor_, sigma.shape());
    const auto rows_of = [&](auto* values, Index first, Index count) {
      return View(values + first * channels, {count, channels}, executor_.space());
    };
    const Index first = rows_ == 0 ? 1 : 0;
    rows_ += rows;
    if (channels == 0) return;
    if (first == 1)
      convolution.start(rows_of(sigma.data(), 0, 1),
                        Array<double>(executor_, host_view(&slopes[own.begin], channels)));
    if (even_)
      convolution.advance(rows_of(sigma.data(), first, rows - first),
                          rows_of(out.data(), first, rows - first));
    for (Index row = first; !even_ && row < rows; ++row)
      convolution.step(rows_of(sigma.data(), row, 1), rows_of(out.data(), row, 1), lengths[row]);
    std::fill_n(samples.begin(), first * channels, 0.0);
    copy(executor_, rows_of(out.data(), first, rows - first),
         host_view(samples.data() + first * channels, rows - first, channels));
    executor_.synchronize();
  }

  Executor executor_;
  Team team_;
  double dt_;
  Index channels_;
  std::optional<Index> time_column_;
  bool even_;
  Index rows_ = 0;
  double first_time_ = 0;
  double last_time_ = 0;
};

class Convolve final : public Command {
 public:
  Convolve() : Command("convolve", "Convolve signals with a kernel over their whole history") {}

  std::vector<Option> options() override {
    return kernel_.with(
        {{"signal",
          "A table with one row per time and one column per channel. A column headed t or time "
          "gives the times",
          &signal_},
         {"--dt", "The time step, for a signal without times", &dt_, false},
         {"--time-column",
          "The column that holds the times, counting from 1, whatever the header says. 0 means "
          "that there is none",
          &time_column_, false},
         {"--t-max",
          "The time up to which the kernel is fitted. By default the signal is first read through "
          "to find its end",
          &t_max_, false},
         {"--between",
          "What the signal does between its samples. By default it is linear. Otherwise a row "
          "holds over "
          "the step that ends there, and noise also keeps the variance of white noise",
          &shape_,
          false,
          {"linear", "constant", "noise"}},
         {"--slopes",
          "Each channel's slope at the start, for a caputo kernel above order 1. They are 0 by "
          "default",
          &slopes_, false},
         {"-o,--output",
          "The file for the convolution, which has the shape and the times of the signal",
          &output_}});
  }

  [[nodiscard]] bool is_shared() const override { return true; }

  [[nodiscard]] std::vector<std::string> table_paths() const override {
    return {signal_, kernel_.terms_path()};
  }

  Report run() override {
    io::ArrayWriter file(output(output_));
    const io::TermsTable table = kernel_.load(tables);
    io::Signal signal(tables(signal_), time_column_, table.time_unit);
    if (!dt_ && !signal.time_column)
      io::fail("--dt",
               "is required, since {} has no column headed t or time; if it has times, give their "
               "column with --time-column",
               signal_);
    if (!table.time_unit.empty() && !signal.time_unit.empty() &&
        table.time_unit != signal.time_unit) {
      io::fail(signal_,
               "has times in {}, but the relaxation times are in {}; give both in one unit",
               signal.time_unit, table.time_unit);
    }

    const io::Survey survey =
        !dt_ || (kernel_.needs_fit() && !t_max_) ? signal.survey() : io::Survey{};
    const soe::ConvolutionOptions options{
        .dt = dt_.value_or(survey.shortest_step),
        .t_max = t_max_.value_or(dt_ ? static_cast<double>(survey.steps) * *dt_ : survey.duration),
        .channels = signal.columns - (signal.time_column ? 1 : 0),
        .tolerance = kernel_.tolerance,
        .absolute = kernel_.absolute,
        .progress = show_progress,
        .signal = shape_ == "constant" ? soe::Signal::constant
                  : shape_ == "noise"  ? soe::Signal::noise
                                       : soe::Signal::linear};
    if (!dt_ && kernel_.needs_fit() && options.t_max > 1e18 * options.dt) {
      io::fail(signal_, "lasts {:.3g} times its shortest step; a kernel can be fitted over 1e18",
               options.t_max / options.dt);
    }
    const Executor executor = executor_for(work::none);
    Stepper stepper(executor, team, table.kernel, options, signal.time_column, dt_ || survey.even);
    if (!slopes_.empty() && std::ssize(slopes_) != options.channels)
      io::fail("--slopes", "has {} values; expected {}, one per channel", slopes_.size(),
               options.channels);
    stepper.slopes = slopes_;
    stepper.slopes.resize(options.channels);

    io::NumberArray part = signal.next();
    if (part.real.empty()) return write_result(file, {}, part.shape);
    for (; !part.real.empty(); part = signal.next()) {
      stepper.run(part);
      if (const double reached = stepper.convolution.time(); reached > 0)
        table.require_within({options.dt, std::max(reached, dt_ ? 0 : survey.duration)});
      if (team.rank() == 0) file.write({part.real.data(), part.shape, Space::host});
      if (options.t_max > 0) show_progress(stepper.convolution.time() / options.t_max);
    }
    Report report = finish(file);
    warn(signal.warning);
    report.fields.emplace_back("warning", signal.warning);
    return report;
  }

 private:
  KernelOptions kernel_;
  std::string signal_;
  std::string shape_;
  std::vector<double> slopes_;
  std::optional<double> dt_;
  std::optional<Index> time_column_;
  std::optional<double> t_max_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> convolve_command() { return std::make_unique<Convolve>(); }

}  // namespace kernfold::cli
