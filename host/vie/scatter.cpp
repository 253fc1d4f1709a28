// Solves on finer and finer grids, each from the last one's solution, until the estimated error of
// the extrapolated results is within the accuracy.
#include "kernfold/vie/scatter.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "host/core/pacer.hpp"
#include "host/core/refinement.hpp"
#include "host/core/team.hpp"
#include "host/vie/error_model.hpp"
#include "host/vie/extrapolation.hpp"
#include "host/vie/ladder.hpp"
#include "host/vie/observer.hpp"
#include "host/vie/parts.hpp"
#include "host/vie/tuning.hpp"

namespace kernfold::vie {
namespace {

void check_options(const Body& body, const ScatterOptions& options) {
  const double least = options.single_precision.value_or(false) ? 2e-4 : 1e-6;
  if (!(options.accuracy >= least && options.accuracy <= 0.5))
    detail::reject("accuracy is {}; it must be from {} to 0.5", options.accuracy, least);
  detail::require_range("max_iterations", options.max_iterations, 0, Shape::max_size);
  detail::require_range("angles.size()", std::ssize(options.angles), 0, 1'000'000);
  if (!std::ranges::all_of(options.angles, [](double angle) { return std::isfinite(angle); }))
    detail::reject("angles must be finite");
  if (options.average && options.conducting_plane)
    detail::reject("a body over the conducting plane cannot be averaged over its orientations");
  if (!(options.tolerance >= 1e-12))
    detail::reject("tolerance is {}; it must be at least 1e-12", options.tolerance);
  check_points(options.points);
  unit_directions({}, options.directions);
  if (options.cell_fields && !std::holds_alternative<Voxels>(body))
    detail::reject("cell_fields needs a body of voxels; for solids, give points");
  const bool is_mean = options.average || options.unpolarized;
  if (is_mean && (!options.points.empty() || !options.directions.empty() || options.cell_fields))
    detail::reject("a field has no mean over orientations or polarisations");
  if (options.source && (is_mean || !options.angles.empty()))
    detail::reject("a source cannot be averaged, and has no Mueller matrix; those need the wave");
}

void check_wavelength(const Body& body, double wavelength, const ScatterOptions& options) {
  const Complex wavenumber = checked_wavenumber(wavelength, options.background);
  const bool travels = wavenumber.real() > 0;
  if (!travels && (options.average || options.unpolarized || !options.angles.empty()))
    detail::reject("wavelength is {}; an average or a Mueller matrix needs a finite one",
                   wavelength);
  if (!options.average && !options.source)
    check_wave(options.wave, travels, options.conducting_plane);
  if (const auto* const emitter =
          options.source ? std::get_if<ElectricDipole>(&*options.source) : nullptr;
      emitter != nullptr && (!travels || wavenumber.imag() > 0 || emitter->moment == Vector{}))
    detail::reject(
        "an electric dipole's decay rate needs a moment, a finite wavelength and a background with "
        "no loss");
  check_materials(body, wavelength);
}

/// The constructor refuses what cannot be done, and `run` does the work.
class Refinement {
 public:
  Refinement(const Executor& executor, const Team& team, const Specimen& specimen,
             const Symmetry& symmetry, double wavelength, const ScatterOptions& options,
             Progress progress)
      : executor_(executor),
        team_(team),
        specimen_(specimen),
        options_(options),
        progress_(std::move(progress)),
        model_(specimen, options.background),
        ladder_(specimen, wavelength, options),
        outputs_(options, specimen, std::abs(checked_wavenumber(wavelength, options.background))),
        observe_(executor, team, specimen, symmetry, wavelength, options, outputs_.layout,
                 [this](Index solve, Index solves) { part_ = {solve, solves}; }),
        result_{.wavelength = wavelength, .method = ladder_.method} {
    require_room();
  }

  Scattering run() {
    result_.warnings = detail::refine_to(options_.accuracy, [this] { return step(); });
    return result_;
  }

 private:
  /// Two grids can agree by chance, unless the body is mild and only cross sections are wanted.
  /// Rooftops converge steadily, and their third grid has 27 times the voxels, so a large body of
  /// those does without it.
  [[nodiscard]] bool has_enough_grids() const {
    // Angles, points and sources always take three.
    if (outputs_.layout.cells > Layout::mueller || options_.source) return rungs_.size() >= 3;
    if (rungs_.size() == 2 && model_.is_mild(result_.grid)) return true;
    const auto [n0, n1, n2] = result_.grid.cells;
    return rungs_.size() >=
           (!specimen_.geometry && n0 * n1 * n2 > 10'000 && rungs_[0].cuts == 1 ? 2U : 3U);
  }

  [[nodiscard]] double bytes_of(const Options& grid, int ranks) const {
    double bytes = 0;
    for (const Options& part : grids_of(ladder_.parts, grid))
      bytes += bytes_needed(executor_, part, ladder_.method, ranks);
    return bytes;
  }

  /// The ranks that share a grid. An average needs no exchange if each can hold the whole.
  [[nodiscard]] Team sharing(const Options& grid) const {
    const bool alone =
        team_.size() == 1 ||
        (options_.average &&
         bytes_of(grid, 1) <= detail::allowed_bytes(team_, executor_, options_.max_bytes));
    return alone ? Team() : team_;
  }

  /// Fields and angles need a smaller residual than cross sections, and faint ones smaller still.
  /// In an average, the solves' errors mostly cancel.
  [[nodiscard]] Options next_grid() const {
    Options grid = ladder_.grid(ladder_.cuts(static_cast<int>(rungs_.size())));
    if (options_.tolerance < 1e-5 && !options_.single_precision) grid.single_precision = false;
    double tolerance = std::min(grid.tolerance, options_.tolerance);
    if (outputs_.layout.size > Layout::mueller) {
      const double faintness =
          rungs_.empty() || options_.average ? 1 : outputs_.faintness(rungs_.back().values);
      tolerance = std::min(tolerance, tuning::field_tolerance * options_.accuracy / faintness);
    }
    grid.tolerance = std::max(tolerance, grid.single_precision ? 1e-5 : 1e-12);
    return grid;
  }

  /// For the next grid.
  void require_room() const {
    const Options grid = next_grid();
    const auto [n0, n1, n2] = grid.cells;
    const std::string name = fmt::format(
        "{}, of {} x {} x {} cells,",
        rungs_.empty() ? fmt::format("the coarsest grid for the wavelength {}", grid.wavelength)
                       : "the next grid",
        n0, n1, n2);
    if (std::ranges::any_of(grids_of(ladder_.parts, grid), [](const Options& part) {
          return std::ranges::max(part.cells) > 4096;
        }))
      throw detail::CannotRefine(name + " has more than 4096 along an axis");
    const double bytes = bytes_of(grid, sharing(grid).size());
    if (bytes < 1e7 && options_.max_bytes == 0) return;
    detail::require_room(name, bytes, detail::allowed_bytes(team_, executor_, options_.max_bytes));
  }

  detail::Estimate step() {
    if (2 * averaging_error_ > options_.accuracy && has_enough_grids())
      throw detail::CannotRefine("the average over orientations has not settled");
    for (;;) {
      require_room();
      try {
        team_.together([&] { solve_next(); });
        return {result_.error, has_enough_grids()};
      } catch (const linalg::NotConverged&) {
        if (!ladder_.fall_back()) throw;
      }
    }
  }

  void solve_next() {
    const detail::DeviceScope scope(executor_, "vie: one grid");
    const auto count = static_cast<int>(rungs_.size());
    const Index cuts = ladder_.cuts(count);
    const Options grid = next_grid();
    Options reporting = grid;
    reporting.progress = progress_of_rung(count);
    detail::PlanBase memory(executor_);
    const std::unique_ptr<System> system =
        ladder_.parts.empty()
            ? make_system(memory, specimen_, reporting, sharing(grid))
            : parted_system(memory, specimen_, ladder_.parts, reporting, sharing(grid));
    Observation seen = count == 0 && options_.average
                           ? choose_directions(*system)
                           : observe_(*system, order_, reporting.progress);
    rungs_.push_back({cuts, std::move(seen.values)});
    result_.grid = grid;
    result_.grids = count + 1;
    result_.directions = seen.directions;
    result_.convergence = seen.convergence;
    measured_volume_ = system->volume;
    assess(seen.points);
  }

  /// How many grids there will be is not known, so those after the third each get half of the rest.
  [[nodiscard]] Progress progress_of_rung(int rung) {
    if (!progress_) return {};
    const auto start = [](int r) { return r < 3 ? 0.05 * r * r : 1 - std::ldexp(3.2, -r); };
    part_ = {0, 1000};
    return [=, this](double fraction) {
      const double done =
          (static_cast<double>(part_[0]) + fraction) / static_cast<double>(part_[1]);
      shown_ = std::max(shown_, std::lerp(start(rung), start(rung + 1), done));
      return progress_(shown_);
    };
  }

  /// Takes more directions, on the coarsest grid, until that changes the average little. An angle's
  /// intensity has speckles, on which rules that are too coarse can agree by chance. So with
  /// angles, the first rule already resolves the harmonics of degree 4 k R that it has.
  Observation choose_directions(const System& system) {
    const double size =
        std::sqrt(kernels::vie::norm(system.grid.wavenumber)) * specimen_.bounds.longest() / 2;
    order_ = 2 + 2 * static_cast<int>(options_.angles.empty() ? size / 3 : size);
    for (Observation seen = observe_(system, order_, {});;) {
      const int more = order_ + 2 + order_ / 8 * 2;
      Observation next = observe_(system, more, {});
      averaging_errors_ = seen.values;
      for (std::size_t i = 0; i < seen.values.size(); ++i) averaging_errors_[i] -= next.values[i];
      averaging_error_ = outputs_.difference(next.values, averaging_errors_);
      if (averaging_error_ <= options_.accuracy / 4 || more > 128) return seen;
      order_ = more;
      seen = std::move(next);
    }
  }

  void assess(const AtPoints& points) {
    auto [limit, hidden] = model_.assess(rungs_, result_.grid, has_enough_grids());
    averaging_errors_.resize(limit.values.size());
    // That of the average is a best guess, and the error can be twice as large.
    for (std::size_t i = 0; i < limit.values.size(); ++i)
      limit.errors[i] = std::hypot(limit.errors[i], 2 * averaging_errors_[i]);
    outputs_.assess(rungs_, limit, std::hypot(hidden, result_.grid.tolerance), averaging_errors_,
                    points, result_);
    const auto [extinction, absorption, scattering] = result_.sections;
    const double area = std::numbers::pi * std::pow(volume() * 3 / (4 * std::numbers::pi), 2.0 / 3);
    if (area > 0) result_.efficiencies = {extinction / area, absorption / area, scattering / area};
  }

  /// That of one solid, of the outermost or of all side by side is known better than a grid
  /// measures it. In any other case, the grid's is used.
  [[nodiscard]] double volume() const {
    if (!specimen_.geometry) return specimen_.voxel_volume(options_.background);
    const std::vector<double>& volumes = specimen_.geometry->volumes;
    if (volumes.size() == 1 && !specimen_.geometry->has_mesh) return volumes[0];
    for (const double known :
         {std::ranges::max(volumes), std::reduce(volumes.begin(), volumes.end())}) {
      if (std::abs(known - measured_volume_) < 1e-3 * known) return known;
    }
    return measured_volume_;
  }

  const Executor& executor_;
  Team team_;
  const Specimen& specimen_;
  const ScatterOptions& options_;
  Progress progress_;
  ErrorModel model_;
  Ladder ladder_;
  Outputs outputs_;
  Observer observe_;
  Scattering result_;
  std::vector<Rung> rungs_;
  double measured_volume_ = 0;
  int order_ = 0;  ///< Of the average over orientations.
  std::vector<double> averaging_errors_;
  double averaging_error_ = 0;
  std::array<Index, 2> part_{};  ///< Which solve of a grid is running, and of how many.
  double shown_ = 0;
};

Scattering no_result(double wavelength, const ScatterOptions& options, const std::string& cause) {
  const Vector none{NAN, NAN, NAN};
  Mueller unknown;
  unknown.fill(NAN);
  return {.wavelength = wavelength,
          .sections = {NAN, NAN, NAN},
          .efficiencies = {NAN, NAN, NAN},
          .asymmetry = NAN,
          .mueller = std::vector(options.angles.size(), unknown),
          .error = NAN,
          .errors = {NAN, NAN, NAN},
          .angular_error = NAN,
          .warnings = {"there is no result: " + cause},
          .mueller_errors = std::vector<double>(options.angles.size(), NAN),
          .fields = std::vector(options.points.size(), none),
          .scattered_fields = std::vector(options.points.size(), none),
          .field_errors = std::vector<double>(options.points.size(), NAN),
          .far_fields = std::vector(options.directions.size(), none),
          .far_field_errors = std::vector<double>(options.directions.size(), NAN),
          .decay_rate = NAN,
          .radiative_rate = NAN,
          .field_error = NAN};
}

/// Copies a result's fields to bytes or from them, which is how it passes between ranks.
class Packing {
 public:
  explicit Packing(std::string packed = {}) : bytes(std::move(packed)), reads_(!bytes.empty()) {}

  void operator()(Scattering& r) {
    Options& g = r.grid;
    each(r.wavelength, r.sections, r.efficiencies, r.asymmetry, r.dipole_moment, r.mueller, r.error,
         r.errors, r.angular_error, r.method, r.grids, r.directions, r.convergence, r.warnings);
    each(r.mueller_errors, r.fields, r.scattered_fields, r.field_errors, r.far_fields,
         r.far_field_errors, r.cell_fields, r.decay_rate, r.radiative_rate, r.field_error);
    each(g.cells, g.sides, g.corner, g.wavelength, g.background, g.conducting_plane, g.basis,
         g.tolerance, g.max_iterations, g.single_precision, g.corrected, g.preconditioner, g.gain);
  }

  std::string bytes;

 private:
  template <class... Fields>
  void each(Fields&... fields) {
    (one(fields), ...);
  }

  template <class Field>
  void one(Field& field) {
    if constexpr (std::is_trivially_copyable_v<Field>) {
      auto* const raw = reinterpret_cast<char*>(&field);
      if (!reads_) bytes.append(raw, sizeof(Field));
      if (reads_) next_ += bytes.copy(raw, sizeof(Field), next_);
    } else {
      std::size_t size = field.size();
      one(size);
      field.resize(size);
      for (auto& element : field) one(element);
    }
  }

  bool reads_;
  std::size_t next_ = 0;
};

/// With as many wavelengths as ranks, each rank takes some alone. They take them in turn, since
/// short waves cost more.
std::vector<Scattering> shared_spectrum(const Executor& executor, const Body& body,
                                        std::span<const double> wavelengths,
                                        ScatterOptions options) {
  check_options(body, options);
  const Team team = options.team;
  const bool apart = team.size() > 1 && std::ssize(wavelengths) >= team.size();
  const Team solvers = apart ? Team() : team;
  if (apart)
    options.max_bytes =
        static_cast<std::size_t>(detail::allowed_bytes(team, executor, options.max_bytes));
  const std::shared_ptr<const Geometry> geometry = geometry_of(executor, body);
  const Symmetry symmetry = options.average ? symmetry_of(body) : Symmetry();
  for (const double wavelength : wavelengths) {
    check_wavelength(body, wavelength, options);
    const Specimen specimen(body, geometry, wavelength, options.background);
    const Refinement checked(executor, solvers, specimen, symmetry, wavelength, options, {});
  }

  std::vector<Scattering> results(wavelengths.size());
  const std::size_t step = apart ? team.size() : 1;
  const auto share = [&](std::size_t i) {
    return std::min(static_cast<double>(i) / static_cast<double>(wavelengths.size()), 1.0);
  };
  for (std::size_t i = apart ? team.rank() : 0; i < wavelengths.size(); i += step) {
    const Specimen specimen(body, geometry, wavelengths[i], options.background);
    try {
      results[i] = Refinement(executor, solvers, specimen, symmetry, wavelengths[i], options,
                              detail::part_of(options.progress, share(i), share(i + step)))
                       .run();
    } catch (const linalg::NotConverged& error) {
      results[i] = no_result(wavelengths[i], options, error.what());
    }
  }
  if (!apart) return results;

  Packing own;
  for (std::size_t i = team.rank(); i < results.size(); i += step) own(results[i]);
  for (std::size_t rank = 0; std::string & bytes : team.gather(own.bytes, team.size())) {
    Packing theirs(std::move(bytes));
    for (std::size_t i = rank++; i < results.size(); i += step) theirs(results[i]);
  }
  return results;
}

}  // namespace

Scattering scatter(const Executor& executor, const Body& body, double wavelength,
                   const ScatterOptions& options) {
  return detail::together(options.team, [&] {
    const detail::DeviceScope scope(executor, "vie::scatter");
    check_options(body, options);
    check_wavelength(body, wavelength, options);
    const Specimen specimen(body, geometry_of(executor, body), wavelength, options.background);
    const Symmetry symmetry = options.average ? symmetry_of(body) : Symmetry();
    return Refinement(executor, options.team, specimen, symmetry, wavelength, options,
                      options.progress)
        .run();
  });
}

std::vector<Scattering> spectrum(const Executor& executor, const Body& body,
                                 std::span<const double> wavelengths,
                                 const ScatterOptions& options) {
  return detail::together(options.team, [&] {
    const detail::DeviceScope scope(executor, "vie::spectrum");
    return shared_spectrum(executor, body, wavelengths, options);
  });
}

}  // namespace kernfold::vie
