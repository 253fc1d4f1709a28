#include <cmath>

#include "tests/mpi/support.hpp"

namespace kernfold::test {
namespace {

class SharedSolvers : public OnRanks {
 protected:
  /// One process may start from another guess, so its solves stop
  /// elsewhere within their residual. That is at most 0.002 for each of the two, and the
  /// extrapolation may double it.
  static constexpr double unsolved = 0.008;

  static void expect_alike(const vie::Scattering& shared, const vie::Scattering& alone,
                           double allowed) {
    EXPECT_EQ(shared.grid.cells, alone.grid.cells);
    EXPECT_NEAR(shared.sections.extinction / alone.sections.extinction, 1, allowed);
    EXPECT_NEAR(shared.efficiencies.absorption, alone.efficiencies.absorption,
                allowed * alone.efficiencies.extinction);
    EXPECT_NEAR(shared.asymmetry, alone.asymmetry, allowed);
    EXPECT_LE(std::abs(shared.dipole_moment[0] - alone.dipole_moment[0]),
              allowed * std::abs(alone.dipole_moment[0]));
    ASSERT_EQ(shared.mueller.size(), alone.mueller.size());
    for (std::size_t i = 0; i < 16 * alone.mueller.size(); ++i)
      EXPECT_NEAR(shared.mueller[i / 16][i % 16], alone.mueller[i / 16][i % 16],
                  allowed * alone.mueller[0][0]);
    EXPECT_EQ(shared.warnings.size(), alone.warnings.size());
  }

  void expect_scattering(const vie::Body& body, double wavelength, vie::ScatterOptions options) {
    SCOPED_TRACE(wavelength);
    options.single_precision = false;
    const vie::Scattering alone =
        vie::scatter(Executor::cpu({.threads = 1}), body, wavelength, options);
    options.team = team;
    const vie::Scattering shared = vie::scatter(executor, body, wavelength, options);
    expect_alike(shared, alone, unsolved);
    if (team.size() < 3 || !is_fastest()) return;
    // Two ranks cut the grid elsewhere, but take the same steps. The cells are rounded to float.
    options.team = first_two();
    if (team.rank() < 2)
      expect_alike(shared, vie::scatter(executor, body, wavelength, options), 100 * epsilon<float>);
  }

  /// Each of the other ranks is alone.
  [[nodiscard]] Team first_two() const {
    MPI_Comm few = MPI_COMM_NULL;
    MPI_Comm_split(MPI_COMM_WORLD, team.rank() < 2 ? 0 : team.rank(), 0, &few);
    Team some = mpi::team(few);
    MPI_Comm_free(&few);
    return some;
  }

  /// Two materials and a gap, in voxels of side 1 / 2.
  static vie::Voxels voxels() {
    vie::Voxels body;
    body.counts = {3, 1, 1};
    body.sides = {0.5, 0.5, 0.5};
    body.permittivity = {2, 1, {3, 1}};
    return body;
  }
};
KERNFOLD_ON_RANKS(SharedSolvers);

TEST_P(SharedSolvers, ScatterInRooftopsOnSlabs) {
  expect_scattering(
      voxels(), 9,
      {.accuracy = is_fastest() ? 0.02 : 0.5, .wave = {{0.6, 0, 0.8}, {0.8, 0, -0.6}}});
  if (!is_fastest()) return;
  expect_scattering(voxels(), 5,
                    {.accuracy = 0.05, .wave = {{0, -1, 0}}, .conducting_plane = true});
  vie::Voxels tensors = voxels();
  tensors.permittivity.clear();
  for (const double eps : {2.0, 1.5, 3.0})
    tensors.permittivity.insert(tensors.permittivity.end(), {eps, 0.2, 0, 0.2, 2, 0, 0, 0, 1.5});
  expect_scattering(tensors, 6, {.accuracy = 0.1});
}

// A metal's cells are tied to their neighbours, which reaches furthest into the halo.
TEST_P(SharedSolvers, ScatterFromSolidsOnSlabs) {
  if (!is_fastest()) GTEST_SKIP() << "It takes minutes on this back end";
  // A metal's iterates amplify rounding, so two ways to cut the grid agree only once they converge.
  expect_scattering(
      vie::Solids{vie::sphere(1, {{2.2, 0.1}}), vie::sphere(0.5, {{-5, 3}}, {0.1, 0, 0.1})}, 4,
      {.accuracy = 0.3, .angles = {0, 70, 180}, .tolerance = 1e-7});
  expect_scattering(vie::Solids{vie::sphere(1, {2}, {0, 0.7, 0})}, 3,
                    {.accuracy = 0.05, .wave = {{0, -1, 0}}, .conducting_plane = true});
}

// Both solves stop at a residual of 1e-11, and these bodies' condition numbers are under 100.
TEST_P(SharedSolvers, GiveTheFieldsOfOneGrid) {
  using vie::Complex;
  // Inside, on the faces between slabs, on the surface, and outside on either side.
  const std::vector<vie::Point> points{{0.1, 0.2, 0.3},  {0.5, 0.3, 0.3},  {1, 0.3, 0.2},
                                       {0.74, 0.3, 0.2}, {1.25, 0.5, 0.4}, {-1, 0, 2},
                                       {3, 1, 1}};
  const auto results = [&](const vie::Body& body, const vie::Options& grid) {
    vie::Scatterer scatterer(executor, body, grid);
    scatterer.solve(vie::PlaneWave{{0.6, 0, 0.8}, {0.8, 0, -0.6}});
    const Index planes = grid.team.share(grid.cells[0]).size();
    Array<Complex> field(executor, {planes, grid.cells[1], grid.cells[2], 3});
    Array<Complex> currents(executor, {planes, grid.cells[1], grid.cells[2], 3, 2});
    Array<Complex> moments(executor, currents.shape());
    Array<Complex> near(executor, {std::ssize(points), 3});
    Array<Complex> far(executor, near.shape());
    scatterer.field(field);
    scatterer.currents(currents);
    scatterer.radiate(currents, moments);
    scatterer.field_at(points, near);
    scatterer.far_field(points, far);
    return std::vector<std::vector<Complex>>{
        field.to_host(), currents.to_host(), moments.to_host(),
        near.to_host(),  far.to_host(),      {scatterer.cross_sections().extinction}};
  };
  const auto compare = [&](const vie::Body& body, vie::Options grid, double allowed) {
    grid.wavelength = 4;
    grid.tolerance = 1e-11;
    const auto alone = results(body, grid);
    grid.team = team;
    const auto shared = results(body, grid);
    for (std::size_t kind = 0; kind < alone.size(); ++kind) {
      const Index plane = kind < 3 ? std::ssize(alone[kind]) / grid.cells[0] : 0;
      const Index first = team.share(grid.cells[0]).begin * plane;
      for (Index i = 0; i < std::ssize(shared[kind]); ++i)
        EXPECT_LE(std::abs(shared[kind][i] - alone[kind][first + i]), allowed) << kind << " " << i;
    }
  };
  compare(voxels(), {.cells = {3, 2, 1}, .sides = {0.5, 0.25, 0.5}}, 2e-9);
  if (!is_fastest()) return;
  compare(voxels(), {.cells = {12, 2, 1}, .sides = {0.125, 0.25, 0.5}}, 2e-9);
  // The cells of a solid are rounded to float.
  compare(vie::Solids{vie::sphere(1, {{2.2, 0.1}}, {0.7, 0.3, 0.3})},
          {.cells = {12, 12, 12}, .sides = {0.125, 0.125, 0.125}, .corner = {0, -0.4, -0.4}},
          100 * epsilon<float>);
}

// The same circulant gives the same steps. Its rounding to float, a few 1e-7, is under 1e-4 of the
// residual, and a few steps do not magnify it tenfold. An odd period, one that
// is longer than its axis, and an image are all among these.
TEST_P(SharedSolvers, KeepThePreconditionerOnSlabs) {
  const Index n = is_fastest() ? 11 : 5;
  const auto side = static_cast<double>(n);
  const vie::Solids block{{vie::Form::box, {side - 2, 7, 6}, {2}, {side / 2, 4.5, 4}}};
  vie::Options grid{.cells = {n, 9, 8},
                    .sides = {1, 1, 1},
                    .wavelength = 6,
                    .conducting_plane = true,
                    .tolerance = is_fastest() ? 0.01 : 0.1};
  grid.preconditioner = true;
  const auto solve = [&] {
    return vie::Scatterer(executor, block, grid).solve(vie::PlaneWave{{0, -1, 0}});
  };
  const linalg::Convergence alone = solve();
  grid.team = team;
  const linalg::Convergence shared = solve();
  EXPECT_EQ(shared.iterations, alone.iterations);
  EXPECT_NEAR(shared.residual / alone.residual, 1, 1e-3);
}

TEST_P(SharedSolvers, ShareOutOrientationsAndWavelengths) {
  if (!is_fastest()) GTEST_SKIP() << "The ranks exchange only numbers on the host";
  expect_scattering(voxels(), 7, {.accuracy = 0.1, .average = true, .angles = {0, 90}});
  const std::vector<double> wavelengths{6, 7, 8, 9};
  vie::ScatterOptions options{.accuracy = 0.1, .angles = {30}, .single_precision = false};
  const std::vector<vie::Scattering> alone =
      vie::spectrum(executor, voxels(), wavelengths, options);
  options.team = team;
  const std::vector<vie::Scattering> shared =
      vie::spectrum(executor, voxels(), wavelengths, options);
  ASSERT_EQ(shared.size(), 4);
  for (int i = 0; i < 4; ++i) expect_alike(shared[i], alone[i], team.size() > 4 ? unsolved : 1e-14);
}

TEST_P(SharedSolvers, StopScatteringTogether) {
  if (!is_fastest()) GTEST_SKIP() << "The ranks exchange only numbers on the host";
  expect_on_all<InvalidArgument>("wavelength is -1", [&] {
    vie::scatter(executor, voxels(), is_last() ? -1 : 5, {.team = team});
  });
  int calls = 0;
  const Progress cancel = [&](double) { return !is_last() || ++calls < 6; };
  expect_on_all<Cancelled>("cancelled", [&] {
    vie::scatter(executor, voxels(), 5, {.progress = cancel, .team = team});
  });
  expect_on_all<linalg::NotConverged>("did not converge", [&] {
    vie::scatter(executor, voxels(), 5, {.average = true, .max_iterations = 1, .team = team});
  });
}

TEST_P(SharedSolvers, ShareOutConductors) {
  if (!is_fastest()) GTEST_SKIP() << "The ranks exchange only numbers on the host";
  std::vector<pfft::Panel> plates;
  for (Index i = 0; i < 3; ++i) {
    const auto z = static_cast<double>(i * i + i) / 2;
    plates.push_back({pfft::quadrilateral({0, 0, z}, {1, 0, z}, {1, 1, z}, {0, 1, z}), i});
  }
  for (const std::optional<double> accuracy : {std::optional<double>(), std::optional(0.01)}) {
    pfft::SolverOptions options{.residual = 1e-8, .as_given = !accuracy};
    const pfft::Capacitance alone = pfft::capacitance(executor, plates, options);
    options.team = team;
    const pfft::Capacitance shared = pfft::capacitance(executor, plates, options);
    // The meshes may differ where two patches are as good to cut, but each meets the accuracy.
    for (Index i = 0; i < 9; ++i) {
      EXPECT_NEAR(shared.farads[i], alone.farads[i], accuracy.value_or(1e-7) * alone.farads[0]);
      EXPECT_NEAR(shared.coulombs[i], alone.coulombs[i], accuracy.value_or(1e-7) * alone.farads[0]);
    }
    EXPECT_NEAR(shared.error / alone.error, 1, accuracy ? 0.5 : 1e-3);
  }
}

// All the ranks save, and then the first few restore.
TEST_P(SharedSolvers, RestoreACheckpointOnOtherRanks) {
  const ScratchDirectory files;
  const std::string path = team.gather(files.path("history.soe"), team.size())[0];
  const std::array kernels{soe::terms(std::array{1.0, 3.0}, std::array{1.0, 2.0}),
                           soe::terms(std::array{0.5}, std::array{4.0})};
  const std::vector<Index> materials{0, 1, 1, 0};
  const auto plan_for = [&](Range own) {
    return soe::Convolution<double>(executor, kernels,
                                    std::span(materials).subspan(own.begin, own.size()),
                                    {.dt = 0.1, .channels = own.size()});
  };
  const auto step = [&](soe::Convolution<double>& plan, Range own, double time) {
    std::vector<double> samples;
    for (Index c = own.begin; c < own.end; ++c)
      samples.push_back(std::sin(time + static_cast<double>(c)));
    Array<double> out = output<double>({own.size()});
    plan.step(upload(samples), out);
    return out.to_host();
  };
  soe::Convolution<double> whole = plan_for({0, 4});
  soe::Convolution<double> part = plan_for(team.share(4));
  for (const double time : {1, 2, 3}) step(whole, {0, 4}, time), step(part, team.share(4), time);
  part.save(path, team);
  const std::vector<double> next = step(whole, {0, 4}, 4);

  const Team others = first_two();
  const Range own = others.share(4);
  soe::Convolution<double> restored = plan_for(own);
  restored.restore(path, others);
  for (Index c = own.begin; const double value : step(restored, own, 4))
    EXPECT_NEAR(value, next[c++], 10 * epsilon<double>);
  expect_on_all<InvalidArgument>("has 4 channels", [&] { plan_for({0, 3}).restore(path, team); });
  expect_on_all<InvalidArgument>("cannot be written", [&] { part.save(path + "/nowhere", team); });
}

}  // namespace
}  // namespace kernfold::test
