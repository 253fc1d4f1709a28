// What a plan needs in order to apply or store the modes of any kernel between spans of rings.
#pragma once

#include <complex>
#include <span>

#include "host/kifmm/angle_plan.hpp"
#include "host/kifmm/fmm/truncation.hpp"
#include "host/kifmm/modal_plan.hpp"
#include "kernels/kifmm/passes/interface.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kifmm {

/// The sum that a plan is made for.
struct Request {
  Index modes = 1;
  /// The real numbers in a mode's value: 1, 2 or 4.
  int components = 1;
  /// Whether the second half of those are imaginary parts, so that the kernel may be complex.
  bool complex = false;
  Kernel kernel{};
  /// If there are any, each source is a dipole along its normal, plus `charge` times a plain one.
  std::span<const Point> normals{};
  std::complex<double> charge = 0;
  double tolerance = 0;
  bool gradients = false;
  bool direct = false;
  Index leaf_size = 0;
  Truncation truncation{};
  Progress progress{};

  /// Whether the modes are integrals over the angle, and not Laplace's recurrence.
  [[nodiscard]] bool by_angle() const { return !is_laplace(kernel) || !normals.empty(); }
  /// The kernel's real numbers, unless it is a caller's function.
  [[nodiscard]] int parts() const {
    return kernel.wavenumber.real() == 0 && charge.imag() == 0 ? 1 : 2;
  }
};

class PairPlan : public ModalPlan<double> {
 public:
  PairPlan(const Executor& owner, const Request& request)
      : ModalPlan(owner, request.modes),
        passes(kernels::kernels_for<kernels::kifmm::Passes>(context)) {
    base.components = {request.components, request.parts()};
    if (request.by_angle()) {
      const AnglePlan angles(*this, request.kernel, request.complex);
      base.integrand = angles.integrand;
      base.integrand.charge = {request.charge.real(), request.charge.imag()};
      if (!angles.is_real) base.components.parts = 2;
    }
    base.modes = request.modes;
    base.cuts = upload<kernels::kifmm::Cut>({{table, INFINITY}});
    base.targets_are_surfaces = true;
    kernels::kifmm::Interaction largest = base;
    largest.integrand.planes = request.gradients ? 3 : 1;
    scratch = allocate<std::byte>(passes.scratch_bytes(context, largest));
  }

  /// A job with these tasks, and all the modes. Its targets and sources are still to be given.
  [[nodiscard]] kernels::kifmm::Interaction job_of(Index count, const kernels::kifmm::Task* tasks,
                                                   const kernels::kifmm::Span* spans) const {
    kernels::kifmm::Interaction job = base;
    job.count = count;
    job.tasks = tasks;
    job.spans = spans;
    return job;
  }

  /// Stores the matrices of a job's tasks, of up to `pairs` entries for each mode.
  void assemble(kernels::kifmm::Interaction job, Index pairs, double* matrices) const {
    job.targets.values = matrices;
    job.integrand.dipoles = job.sources.normals != nullptr;
    passes.assemble(context, job, pairs, scratch);
  }

  /// Of one pair of rings up to `radius`, in about the cycles of a CPU core.
  [[nodiscard]] static double pair_work(const Request& request, double modes, double radius) {
    if (!request.by_angle()) return 16 + modes;
    return (40 + 0.8 * (modes + std::abs(request.kernel.wavenumber) * radius)) * (5 + modes / 6);
  }

  const kernels::kifmm::Passes& passes;
  kernels::kifmm::Interaction base{};
  void* scratch = nullptr;
};

/// Tasks that each have one span of sources, as an assembly takes them.
struct Blocks {
  void add(const kernels::kifmm::Span& targets, const kernels::kifmm::Span& sources) {
    tasks.push_back({targets, std::ssize(spans), std::ssize(spans) + 1});
    spans.push_back(sources);
    most_pairs = std::max(most_pairs, targets.count * sources.count);
  }

  std::vector<kernels::kifmm::Task> tasks;
  std::vector<kernels::kifmm::Span> spans;
  Index most_pairs = 0;
};

}  // namespace kernfold::kifmm
