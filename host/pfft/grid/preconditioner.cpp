#include <algorithm>

#include "host/pfft/clusters.hpp"
#include "host/pfft/grid/near_field.hpp"

namespace kernfold::pfft::detail {
namespace {

/// A Value as a real matrix, in which a complex number is 2 x 2.
double as_real(const Value& value, int size, int i, int j) {
  if (size != 2) return value[size == 9 ? 3 * i + j : 0];
  return i == j ? value[0] : i > j ? value[1] : -value[1];
}

/// The rows of the inverse for the first `own` of `members`, as (own, members, Value).
std::vector<double> invert(const Problem& problem, linalg::Tikhonov<double>& solver,
                           const std::vector<Index>& members, Index own) {
  const int size = problem.green.size;
  const int block = size == 9 ? 3 : size;
  const Index count = std::ssize(members);
  const Index n = count * block;
  const Index k = own * block;

  // The transpose, with each equation scaled to a largest entry of 1, since rows may differ in
  // their units.
  std::vector<double> transposed(static_cast<std::size_t>(n * n));
  std::vector<double> scales(members.size(), 1e-300);
  std::vector<Mean> row(members.size());
  for (Index b = 0; b < count; ++b) row[b].source = &problem.elements[members[b]];
  for (Index a = 0; a < count; ++a) {
    for (Mean& mean : row) mean.x = problem.elements[members[a]].centroid;
    problem.exact(members[a], row, [a](Index b) { return b == a; });
    for (int c = 0; c < size; ++c) {
      row[a].value[c] += problem.diagonal(members[a])[c];
      for (const Mean& mean : row) scales[a] = std::max(scales[a], std::abs(mean.value[c]));
    }
    const double inverse = 1 / scales[a];
    for (Index b = 0; b < count; ++b) {
      for (int j = 0; j < block; ++j) {
        for (int i = 0; i < block; ++i)
          transposed[(b * block + j) * n + a * block + i] =
              as_real(row[b].value, size, i, j) * inverse;
      }
    }
  }

  std::vector<double> identity(static_cast<std::size_t>(n * k));
  std::vector<double> columns(identity.size());
  for (Index i = 0; i < k; ++i) identity[i * k + i] = 1;
  solver.solve(host_view(transposed.data(), n, n), host_view(identity.data(), n, k),
               host_view(columns.data(), n, k));

  std::vector<double> rows;
  for (Index a = 0; a < own; ++a) {
    for (Index b = 0; b < count; ++b) {
      for (int c = 0; c < size; ++c) {
        const int i = size == 9 ? c / 3 : c;
        rows.push_back(columns[(b * block + (size == 9 ? c % 3 : 0)) * k + a * block + i] /
                       scales[b]);
      }
    }
  }
  return rows;
}

}  // namespace

// Each leaf's rows come from one solve, with enough elements around it to shield the others.
std::vector<SparseRows> local_inverse(const Problem& given) {
  const int size = given.green.size;
  const Index members = std::min<Index>(given.count(), size == 9 ? 32 : 48);
  const Problem problem{
      given.green, given.options, given.elements, Integrator(1e-2, given.integrator.forms), 0,
      0,           given.threads};
  const Clusters tree(problem.elements, members > 32 ? 16 : 10);
  std::vector<const Clusters::Cluster*> leaves;
  for (const Clusters::Cluster& cluster : tree.all) {
    if (cluster.children == 0) leaves.push_back(&cluster);
  }

  std::vector<SparseRows> result(1);
  SparseRows& rows = result[0];
  rows.lengths.assign(problem.elements.size(), static_cast<std::int32_t>(members));
  rows.columns.resize(problem.elements.size() * members);
  rows.values.resize(rows.columns.size() * size);
  problem.in_parallel(std::ssize(leaves), 256, 0.85, 1, [&](kernels::Share share) {
    // A closed surface makes the Stokeslet's matrix singular, so what is nearly so is not inverted.
    const Index n = members * (size == 9 ? 3 : size);
    linalg::Tikhonov<double> solver(Executor::cpu({.threads = 1}),
                                    {n, n, 0, {.relative = size == 9 ? 1e-3 : 1e-7}});
    for (Index l = share.begin; l < share.end; ++l) {
      std::vector<Index> group;
      for (const std::int32_t place : tree.around(*leaves[l], members))
        group.push_back(tree.order[place]);
      const Index own = leaves[l]->size();
      const std::vector<double> inverse = invert(problem, solver, group, own);
      for (Index a = 0; a < own; ++a) {
        std::ranges::copy(group, rows.columns.begin() + group[a] * members);
        std::copy_n(inverse.begin() + a * members * size, members * size,
                    rows.values.begin() + group[a] * members * size);
      }
    }
  });
  return result;
}

}  // namespace kernfold::pfft::detail
