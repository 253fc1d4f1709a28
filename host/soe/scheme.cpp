// The coefficients of a step of dt are found in long double, so that each is accurate to rounding.
#include "host/soe/scheme.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/validate.hpp"
#include "host/soe/noise.hpp"

namespace kernfold::soe::detail {

namespace recurrence = kernels::soe;
using recurrence::Table;

recurrence::Kinds kinds_of(const Model& model) {
  const auto count = [&](int rank) {
    return static_cast<int>(std::ranges::count(model.terms, rank, rank_of));
  };
  const int paired = 2 * count(-1);
  const int plain = paired + count(0);
  return {paired, plain, plain + count(1), plain + count(1) + count(2)};
}

Scheme::Scheme(const Model& model, const Run& run, double largest)
    : kinds(kinds_of(model)),
      usual(Table::head),
      scaled{model.local[0], run.signal == Signal::linear ? model.local[1] / run.dt : 0,
             model.local[2] / run.dt / run.dt, model.square * run.dt},
      run_(&run) {
  const double dt = run.dt;
  std::array<long double, 3> sums{scaled[0], scaled[1], scaled[2]};
  const std::vector<Complex> boosts =
      run.signal == Signal::noise ? noise_boosts(model, dt) : std::vector<Complex>();
  for (const Exponential& term : model.terms) {
    // Beyond 1e150 a term is a multiple of the sample, and its moments would underflow.
    const long double step = std::min<long double>(dt, 1e150L / std::abs(term.rate));
    const auto scale = [&](auto weight) {
      weight = weight * step;
      for (int i = 0; i < term.order; ++i) weight = weight / dt;
      return weight;
    };
    if (term.is_pair()) {
      const Complex boost = boosts.empty() ? 1 : boosts[rates_.size()];
      add(Wide(term.rate.real(), term.rate.imag()) * step,
          scale(Wide(term.weight.real(), term.weight.imag())), 0, sums,
          Wide(boost.real(), boost.imag()));
    } else {
      add(term.rate.real() * step, scale(static_cast<long double>(term.weight.real())), term.order,
          sums);
    }
    // A pair is always computed in double, and its two weights may be of any ratio.
    const double size = std::abs(usual.back()) * (term.is_pair() ? 0 : 1);
    if (!(size + std::abs(sums[0]) + std::abs(sums[1]) + std::abs(sums[2]) <= largest)) {
      kernfold::detail::reject("weights[{}] is {}, which overflows with dt = {}", rates_.size() - 1,
                               term.is_pair() ? std::abs(term.weight) : term.weight.real(), dt);
    }
  }
  if (run.signal == Signal::noise)
    sums[0] = std::copysign(std::sqrt(scaled[recurrence::scaled::square]), sums[0]);
  for (int i = 0; i < 3; ++i) head_[i] = usual[i] = static_cast<double>(sums[i]);
}

template <class Number>
void Scheme::add(Number rate, Number weight, int order, std::array<long double, 3>& sums,
                 Number boost) {
  using recurrence::exp, recurrence::expm1;
  const bool linear = order == 0 && run_->signal == Signal::linear;
  const Number decay = exp(-rate);
  const auto [newer, older] = recurrence::hat_moments(rate);
  const Number whole = linear ? decay * newer + older : newer + older;
  sums[order] += recurrence::real_part(weight * (linear ? newer : whole));
  rates_.emplace_back(rate);

  const Wide loss = expm1(-rate);
  const Wide gain = boost * weight * whole * (linear ? Number(1) : decay);
  const std::array<Wide, recurrence::scaled::width> fields{
      rate, weight, decay, older, whole, linear ? older / whole : Number(0)};
  usual.insert(usual.end(), {static_cast<double>(loss.re), static_cast<double>(gain.re)});
  for (const Wide& field : fields) scaled.push_back(static_cast<double>(field.re));
  if (!std::is_same_v<Number, Wide>) return;
  usual.insert(usual.end(), {static_cast<double>(loss.im), static_cast<double>(-gain.im)});
  for (const Wide& field : fields) scaled.push_back(static_cast<double>(field.im));
}

std::array<double, 3> Scheme::head(double ratio) {
  if (ratio == 1) return {usual[0], usual[1], usual[2]};
  if (ratio != ratio_)
    head_ = long_step(*run_, kinds, {scaled.data(), recurrence::scaled::width, 1}, ratio).head();
  ratio_ = ratio;
  return head_;
}

double Scheme::weight_of(int row) const {
  return usual[Table::head + 2 * row + recurrence::weight];
}

// Two bits are what the error that is promised in float can spare.
bool Scheme::cancels() const {
  double sum = 0;
  double size = 0;
  for (int row = kinds.paired; row < kinds.plain; ++row)
    sum += weight_of(row), size += std::abs(weight_of(row));
  return size > 4 * std::abs(sum);
}

// The last sample, and what the bend needs, are carried as terms that decay at once.
std::vector<double> Scheme::chunk_decrements() const {
  std::vector<double> rows{-1};
  for (int i = 0; i < std::ssize(rates_); ++i) {
    const Wide loss = expm1(-rates_[i] * recurrence::chunk_steps);
    rows.push_back(static_cast<double>(loss.re));
    if (2 * i < kinds.paired) rows.push_back(static_cast<double>(loss.im));
  }
  rows.resize(1 + kinds.rows(), -1);
  return rows;
}

std::vector<double> Scheme::leap_rows() const {
  using recurrence::Leaps;
  std::vector<double> rows(Index{kinds.terms() + Leaps::spare_rows} * Leaps::width);
  for (int row = 0; const Wide& rate : rates_) {
    const bool paired = row < kinds.paired;
    const auto write = [&](int column, long double first, long double second) {
      rows[row * Leaps::width + column] = static_cast<double>(first);
      if (paired) rows[(row + 1) * Leaps::width + column] = static_cast<double>(second);
    };
    const Wide weight(weight_of(row), paired ? -weight_of(row + 1) : 0);
    for (int m = 0; m < recurrence::leap_steps; ++m) {
      const Wide power = exp(-rate * m);
      const Wide weighted = weight * power;
      const Wide loss = expm1(-rate * (m + 1));
      write(Leaps::weights + m, weighted.re, -weighted.im);
      write(Leaps::gains + m, power.re, power.im);
      write(Leaps::decrements + m, loss.re, loss.im);
    }
    row += paired ? 2 : 1;
  }
  return rows;
}

decltype(recurrence::Leaps::response) Scheme::leap_response() const {
  decltype(recurrence::Leaps::response) response{};
  for (int m = 0; m < recurrence::leap_steps; ++m) {
    std::array<long double, 2> sums{};
    for (int row = 0; const Wide& rate : rates_) {
      const Wide power = exp(-rate * m);
      const bool paired = row < kinds.paired;
      sums[row < kinds.plain ? 0 : 1] +=
          weight_of(row) * power.re + (paired ? weight_of(row + 1) * power.im : 0);
      row += paired ? 2 : 1;
    }
    for (int kind = 0; kind < 2; ++kind) response[kind][m] = static_cast<double>(sums[kind]);
  }
  return response;
}

}  // namespace kernfold::soe::detail
