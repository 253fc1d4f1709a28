#include <cmath>

#include "cli/command.hpp"
#include "kernfold/kifmm/sum.hpp"

namespace kernfold::cli {
namespace {

View<const double> view_of(const io::NumberArray& rings) {
  return host_view(rings.real.data(), rings.shape.size() / 2, 2);
}

class Rings final : public Command {
 public:
  Rings()
      : Command("rings",
                "Sum the potentials of rings, mode by mode, by the fast multipole method") {}

  std::vector<Option> options() override {
    return {
        {"sources", "A table with one row (r, z) per source ring", &sources_},
        {"--strengths",
         "A table with one row per source and one column per mode, starting with mode 0",
         &strengths_},
        {"--targets",
         "A table with one row (r, z) per target. By default the targets are the sources",
         &targets_, false},
        {"--tol",
         "The largest error, relative to Laplace's potential of the strengths' magnitudes. By "
         "default it is 1e-9",
         &tolerance_, false},
        {"--wavenumber",
         "The k of exp(i k R) / (4 pi R), as a real and an optional imaginary part. The results "
         "are then complex",
         &wavenumber_, false},
        {"--direct", "Sum every pair directly, which is slow but exact to rounding", &direct_,
         false},
        {"--angles",
         "Read the strengths' columns as point charges at equal angles, instead of as modes",
         &angles_, false},
        {"--gradients",
         "Write the derivatives in r and z to this file, in the shape (targets, modes, 2)",
         &gradients_, false},
        {"-o,--output",
         "The file for the potentials, with one row per target and the same columns as the "
         "strengths",
         &output_}};
  }

  [[nodiscard]] bool is_shared() const override { return true; }

  [[nodiscard]] std::vector<std::string> table_paths() const override {
    return {sources_, targets_, strengths_};
  }

  Report run() override {
    if (angles_ && (direct_ || !gradients_.empty()))
      io::fail("--angles", "cannot be given with --direct or --gradients");
    io::ArrayWriter file(output(output_));
    std::optional<io::ArrayWriter> gradients;
    if (!gradients_.empty()) gradients.emplace(output(gradients_));
    const io::NumberArray sources = read_rings(tables(sources_));
    const io::NumberArray targets = targets_.empty()
                                        ? io::NumberArray()
                                        : read_rings(tables(targets_), sources.columns[0].unit);
    const io::NumberArray strengths =
        io::read_array(tables(strengths_), {.labels = "(r|radius|z)([cmun]?m)?"});
    const View<const double> from = view_of(sources);
    // Ranks share out the targets. A mode comes from all those below it, so on four ranks a share
    // of the modes would be the slower.
    const View<const double> all = targets_.empty() ? from : view_of(targets);
    const Range own = team.share(all.shape()[0]);
    const View<const double> to = host_view(all.data() + 2 * own.begin, own.size(), 2);

    const Shape& shape = strengths.shape;
    const Index count = from.shape()[0];
    const bool one_row = shape.rank() == 1 && count == 1;
    if (shape.rank() < 1 || shape.rank() > 2 || (shape[0] != count && !one_row)) {
      io::fail(strengths_, "the shape is {}; expected a row for each of the {} sources in {}",
               to_string(shape), count, sources_);
    }
    const Index columns = shape.rank() == 2 || one_row ? shape[shape.rank() - 1] : 1;
    const Shape result = result_shape(
        shape.rank() == 1 && columns == 1 ? Shape{to.shape()[0]} : Shape{to.shape()[0], columns});
    const Executor executor =
        executor_for(work::ring_sum(count, all.shape()[0], columns, direct_, wavenumber_.empty()));
    const Job job{executor, from, to, strengths, columns, result, file, gradients};
    const kifmm::SumReport chosen = strengths.is_complex() || !wavenumber_.empty()
                                        ? sum<std::complex<double>>(job)
                                        : sum<double>(job);
    if (gradients) gradients->commit();

    Report report = finish(file);
    report.fields.insert(report.fields.end(),
                         {{"modes", chosen.modes},
                          {"order", chosen.order},
                          {"leaf_size", chosen.leaf_size},
                          {"levels", chosen.levels},
                          {"operators_built", chosen.operators_built},
                          {"operators_used", chosen.operators_used},
                          {"translations_evaluated", chosen.translations_evaluated}});
    return report;
  }

 private:
  struct Job {
    const Executor& executor;
    View<const double> sources;
    View<const double> targets;
    const io::NumberArray& strengths;
    Index columns;
    Shape result;
    io::ArrayWriter& file;
    std::optional<io::ArrayWriter>& gradients;
  };

  template <class T>
  [[nodiscard]] kifmm::SumReport sum(const Job& job) const {
    const Array<T> q = upload<T>(job.executor, job.strengths, job.strengths.shape);
    Array<T> u(job.executor, job.result);
    const kifmm::Kernel kernel{wavenumber_.empty() ? 0 : complex_of("--wavenumber", wavenumber_)};
    if (angles_) {
      kifmm::RevolvedSum<T> plan(job.executor, job.sources, job.targets,
                                 {.angles = job.columns,
                                  .tolerance = tolerance_,
                                  .progress = show_progress,
                                  .kernel = kernel});
      plan.apply(q, u);
      write_array(job.file, u, job.executor, team);
      return plan.report();
    }
    kifmm::Sum<T> plan(job.executor, job.sources, job.targets,
                       {.modes = job.columns,
                        .tolerance = tolerance_,
                        .gradients = job.gradients.has_value(),
                        .direct = direct_,
                        .progress = show_progress,
                        .kernel = kernel});
    if (job.gradients) {
      Array<T> slopes(job.executor, {job.result[0], job.columns, 2});
      plan.apply(q, u, slopes);
      write_array(*job.gradients, slopes, job.executor, team);
    } else {
      plan.apply(q, u);
    }
    write_array(job.file, u, job.executor, team);
    return plan.report();
  }

  std::string sources_;
  std::string strengths_;
  std::string targets_;
  double tolerance_ = 1e-9;
  std::vector<double> wavenumber_;
  bool direct_ = false;
  bool angles_ = false;
  std::string gradients_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Command> rings_command() { return std::make_unique<Rings>(); }

}  // namespace kernfold::cli
