// The band-limited method. A current is given by its values at the cells' centres, and has no
// frequency that the grid cannot hold. The Green's tensor is exact for such currents, so waves have
// no dispersion, and all of the error comes from the surfaces. kernels/vie/band_limited says how
// those are sampled.
#include <algorithm>
#include <map>
#include <numeric>

#include "host/core/validate.hpp"
#include "host/vie/band_symbol.hpp"
#include "host/vie/circulant.hpp"
#include "host/vie/system_in.hpp"
#include "host/vie/tuning.hpp"
#include "kernels/vie/band_limited/sampling.hpp"
#include "kernels/vie/band_limited/system.hpp"

namespace kernfold::vie {
namespace {

/// Both of these make a grid's cells, and say how much of each is `filled`.
steps::TensorCells tensor_cells(detail::PlanBase& plan, const Slab& slab, const Specimen& specimen,
                                const Options& options, float* filled, double& /*volume*/) {
  detail::PlanBase temporary(plan.executor);
  const steps::Cells& grid = slab.cells;
  auto* const cells = plan.allocate<steps::TensorCells::Cell>(grid.size());
  steps::VoxelArray voxels = specimen.voxels(temporary, options);
  voxels.first_plane = slab.kept().begin;
  for_each_entry(plan.context,
                 steps::MakeTensorCells{grid.lines(), grid.counts[2], voxels, cells, filled});
  return {cells};
}

/// The stiffnesses were found by trials on spheres. Less lets false resonances back in, and more
/// blurs the true ones. A sample can be about -1 / 16, which makes a cell's eps negative past that
/// contrast.
steps::Substance substance_of(Complex contrast, Complex relative) {
  using Tied = steps::Substance::Tied;
  const steps::Blend blend{scalar_of(contrast), scalar_of(-contrast / relative), 1};
  if (relative.real() < 0) {
    const Scalar damping{0, -0.002 * std::min(std::abs(contrast), 8.0)};
    return {blend, Tied::all, {damping, damping}};
  }
  if (std::abs(contrast) <= 16) return {blend, Tied::none, {}};
  return {blend, Tied::at_surfaces, {scalar_of(0.1 / contrast), {0.06, 0}}};
}

/// The solids' different materials, after the background.
struct Substances {
  Substances(const Specimen& specimen, Complex background) {
    const steps::VoxelArray relative{{}, {}, nullptr, scalar_of(background)};
    std::map<std::pair<double, double>, int> numbers{{{0, 0}, 0}};
    for (const Complex& eps : specimen.permittivities) {
      const Scalar excess = relative.excess(scalar_of(eps));
      const auto [entry, added] = numbers.try_emplace({excess.re, excess.im}, std::ssize(all));
      of_solids.push_back(entry->second);
      if (!added) continue;
      const Complex contrast = Complex(excess.re, excess.im) / background;
      all.push_back(substance_of(contrast, eps / background));
      has_ties = has_ties || all.back().tied != steps::Substance::Tied::none;
    }
  }

  /// A coat that is thinner than a cell is spread a little, by what sets it apart from the more
  /// similar of its neighbours. Any such layer's ties are weakened, since they would outweigh it.
  void fit_to_layers(const Geometry& geometry, const Point& sides) {
    const auto number = [&](int material) { return material == 0 ? 0 : of_solids[material - 1]; };
    std::vector<double> volumes(all.size());
    for (std::size_t i = 0; i < of_solids.size(); ++i)
      volumes[of_solids[i]] += geometry.visible_volumes[i];
    std::vector<double> firmness(all.size(), 1);
    std::vector<double> thinnest(all.size(), 1);  // A floor, since the shares are rough.
    for (const Layer& layer : geometry.layers) {
      const int own = number(layer.materials[1]);
      if (own == 0 || !(volumes[own] > 0)) continue;
      const auto excess_over = [&](int material) {
        steps::Blend excess = all[own].blend;
        excess.add(all[number(material)].blend, -1);
        excess.filled = 0;
        return excess;
      };
      const steps::Blend excess = std::ranges::min(
          excess_over(layer.materials[0]), excess_over(layer.materials[2]), {},
          [](const steps::Blend& of) { return steps::norm(of.contrast * of.dual); });
      const double cells = layer.thickness / sides[layer.axis];
      const double share = layer.thickness * layer.area / volumes[own];
      const auto [whole, none] = tuning::spread_cells;
      const double strength =
          layer.materials[0] == layer.materials[2]
              ? 0
              : std::min(1.0, std::sqrt(steps::norm(excess.contrast * excess.dual)) /
                                  tuning::strong_layer);
      all[own].spread.add(excess, tuning::layer_spread * strength * share *
                                      std::clamp((none - cells) / (none - whole), 0.0, 1.0));
      firmness[own] -= share * std::max(0.0, 1 - cells * cells);
      thinnest[own] = std::min(thinnest[own], cells * cells);
    }
    for (std::size_t i = 0; i < all.size(); ++i) {
      for (Scalar& stiffness : all[i].stiffness)
        stiffness = stiffness * std::max(firmness[i], thinnest[i]);
    }
  }

  std::vector<steps::Substance> all{{}};
  std::vector<int> of_solids;
  bool has_ties = false;
};

void require_margin(const Bounds& bounds, const Options& options) {
  for (int a = 0; a < 3; ++a) {
    const bool stands = a == 1 && options.conducting_plane && options.corner[1] == 0;
    const double low = options.corner[a] + (stands ? 0 : options.sides[a]);
    const double high =
        options.corner[a] + static_cast<double>(options.cells[a] - 1) * options.sides[a];
    const double slack = 1e-6 * options.sides[a];
    if (bounds.low[a] < low - slack || bounds.high[a] > high + slack) {
      detail::reject(
          "along axis {} the solids reach from {} to {}; to leave a cell empty, they must lie "
          "between {} and {}",
          a, bounds.low[a], bounds.high[a], low, high);
    }
  }
}

steps::CutCells cut_cells(detail::PlanBase& plan, const Slab& slab, const Specimen& specimen,
                          const Options& options, float* filled, double& volume) {
  require_margin(specimen.bounds, options);
  const steps::Cells& grid = slab.cells;
  Substances substances(specimen, options.background);
  substances.fit_to_layers(*specimen.geometry, options.sides);
  auto* const cells = plan.allocate<steps::CutCells::Cell>(grid.size());
  auto* const ties =
      substances.has_ties ? plan.allocate<steps::CutCells::Tie>(grid.size()) : nullptr;

  detail::PlanBase temporary(plan.executor);
  steps::Sampling job{grid,
                      specimen.geometry->scene,
                      temporary.upload(substances.all),
                      small_rule(4),
                      grid.plane && grid.corner[2] == 0,
                      temporary.allocate<steps::Surfaces>(grid.size())};
  job.scene.substances = temporary.upload(substances.of_solids);
  temporary.clear(job.surfaces, grid.size());
  auto* const contents = temporary.allocate<steps::Contents>(grid.size());
  const auto [n0, n1, n2] = grid.counts;
  for_each_entry(plan.context, steps::TraceSurfaces<0>{n1, n2, job});
  for_each_entry(plan.context, steps::TraceSurfaces<1>{n2, n0, job});
  for_each_entry(plan.context, steps::TraceSurfaces<2>{n0, n1, job});
  for_each_entry(plan.context, steps::MeasureCells{n0 * n1, n2, job, contents});
  for_each_entry(plan.context,
                 steps::MakeCutCells{n0 * n1, n2, job, contents, scalar_of(options.background),
                                     cells, ties, filled});

  detail::Scratch<double> lines(plan.executor, {n0 * n1});
  for_each_entry(plan.context, steps::SumLines{n0, n1, n2, contents, lines.data()});
  slab.clear_halo(plan.executor, lines.data(), lines.size() * Index{sizeof(double)});
  const std::vector<double> sums = lines.to_host();
  std::array total{std::reduce(sums.begin(), sums.end())};
  slab.team.sum(total);
  volume = grid.volume() * total[0];
  return {cells, ties};
}

template <class R, class Medium>
class BandLimitedSystem final : public SystemIn<R> {
  using T = std::complex<R>;
  using Value = kernels::Complex<R>;
  using SystemIn<R>::context;
  using SystemIn<R>::executor;
  using SystemIn<R>::grid;
  using SystemIn<R>::product;

 public:
  template <class MakeCells>
  BandLimitedSystem(detail::PlanBase& plan, const Slab& part, const Specimen& specimen,
                    const Options& options, const MakeCells& make_cells)
      : SystemIn<R>(plan, part, options, 3 * part.cells.size(), 0),
        filled_(plan.allocate<float>(part.cells.size())),
        medium_(make_cells(plan, part, specimen, options, filled_, this->volume)) {
    // The tensor's error does not shrink with the cells. The contrast multiplies it, and a dense
    // body's resonances multiply it again.
    const double contrast = std::max(1.0, specimen.largest_contrast(options.background));
    const double tolerance = std::min(options.tolerance, 1e-5) / (contrast * contrast);
    std::optional<NearestCirculant> circulant;
    if (options.preconditioner) circulant.emplace(executor, this->slab);
    product.emplace(plan, part, [&](const Offsets& offsets) {
      detail::report_progress(options.progress, 0);
      this->trim();
      Array<Scalar> blocks = band_blocks(executor, grid, tolerance, offsets);
      if (circulant && offsets.lift == 0) circulant->set(offsets, blocks);
      return blocks;
    });
    if (circulant) {
      circulant->invert(specimen.typical_contrast(options.background));
      // It borrows the product's operand, which is free between products.
      inverse_.emplace(
          plan, part, circulant->periods,
          [&](const Offsets& offsets) { return circulant->blocks(offsets); }, product->currents());
      this->preconditioner = [this](const auto& r, const auto& z) {
        precondition(r.data(), z.data());
      };
    }
    this->trim();
  }

 private:
  void precondition(const T* r, T* z) const {
    const Value* const given = kernels::as_plain(r);
    for_each_entry(context, steps::AroundCirculant<R, false>{grid.lines(), grid.counts[2], filled_,
                                                             given, inverse_->currents(), nullptr});
    inverse_->multiply();
    for_each_entry(context,
                   steps::AroundCirculant<R, true>{grid.lines(), grid.counts[2], filled_, given,
                                                   inverse_->moments(), kernels::as_plain(z)});
    this->slab.clear_halo(executor, z, this->unknowns() * Index{sizeof(T)});
  }

  void test(const Scalar* incident, Value* b) const override { currents(incident, b); }

  void refine(const Solved& coarse, Value* x) const override {
    for_each_entry(
        context, steps::RefineSamples<Medium, R>{grid.lines(), grid.counts[2], grid, medium_,
                                                 filled_, coarse.slab.cells, coarse.filled->data(),
                                                 coarse.currents.data(), x});
  }

  void multiply(const Value* x, Value* y) const override {
    currents(x, product->currents());
    product->multiply();
    for_each_entry(context, steps::Balance<Medium, R>{grid.lines(), grid.counts[2], grid.counts,
                                                      medium_, product->moments(), x, y});
  }

  void finish(const Value* x, Solved& solved) const override {
    detail::Scratch<Scalar> weighted(executor, solved.currents.shape());
    for_each_entry(context,
                   steps::SampleLosses<Medium, R>{grid.lines(), grid.counts[2], medium_, x,
                                                  solved.currents.data(), weighted.data()});
    solved.loss = this->real_dot(solved.currents, weighted);
    currents(x, solved.currents.data());
    solved.filled.emplace(executor, View<const float>(filled_, {grid.size()}, executor.space()));
  }

  template <class From, class To>
  void currents(const kernels::Complex<From>* x, kernels::Complex<To>* y) const {
    for_each_entry(context,
                   steps::Currents<Medium, From, To>{grid.lines(), grid.counts[2], medium_, x, y});
  }

  float* filled_;
  Medium medium_;
  std::optional<Product<float>>
      inverse_;  ///< The circulant's. Float is ample for a preconditioner.
};

template <class R>
std::unique_ptr<System> band_limited_in(detail::PlanBase& plan, const Slab& slab,
                                        const Specimen& specimen, const Options& options) {
  if (specimen.geometry)
    return std::make_unique<BandLimitedSystem<R, steps::CutCells>>(plan, slab, specimen, options,
                                                                   cut_cells);
  return std::make_unique<BandLimitedSystem<R, steps::TensorCells>>(plan, slab, specimen, options,
                                                                    tensor_cells);
}

}  // namespace

std::unique_ptr<System> band_limited_system(detail::PlanBase& plan, const Slab& slab,
                                            const Specimen& specimen, const Options& options) {
  return options.single_precision ? band_limited_in<float>(plan, slab, specimen, options)
                                  : band_limited_in<double>(plan, slab, specimen, options);
}

}  // namespace kernfold::vie
