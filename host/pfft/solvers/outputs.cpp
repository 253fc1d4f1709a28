#include "host/pfft/solvers/outputs.hpp"

#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {

// A column's sum is the charge that one solution leaves outside all the bodies, so it keeps its
// digits even where the entries nearly cancel. A coupling then comes mostly from the smaller body's
// column, whose errors are smaller, and the diagonal takes up the difference.
Outputs::Outputs(const Model& model, const Scalars& matrix, bool keeps_sums)
    : m_(model.loads), is_capacitance_(model.components == 1) {
  for (Index k = 0; k < m_ * m_ && keeps_sums && is_capacitance_; ++k) {
    const double row = std::norm(matrix[k / m_ * (m_ + 1)]);
    weights_.push_back(row / (row + std::norm(matrix[k % m_ * (m_ + 1)])));
  }
  const auto note = [&](Scalar medium) {
    loss_tangent_ = std::max(loss_tangent_, std::abs(medium.imag()) / std::abs(medium));
  };
  for (const Material& material : model.materials) {
    if (material.body >= 0) note(material.inner);
    for (const double side : {-0.5, 0.5}) {
      if (material.body < 0) note(material.jump * (material.diagonal + side));
    }
  }
  own_ = of(matrix);
}

Scalars Outputs::of(const Scalars& matrix) const {
  Scalars outputs(m_ * m_ + m_ + 1);
  for (Index j = 0; j < m_; ++j) {
    Scalar sum = 0;
    Scalar column = 0;
    for (Index i = 0; i < m_; ++i) {
      const double weight = weights_.empty() ? 0.5 : weights_[std::min(i, j) * m_ + std::max(i, j)];
      const Scalar upper = matrix[std::min(i, j) * m_ + std::max(i, j)];
      const Scalar lower = matrix[std::max(i, j) * m_ + std::min(i, j)];
      sum += outputs[j * m_ + i] = lower + weight * (upper - lower);
      column += matrix[i * m_ + j];
    }
    if (!weights_.empty()) outputs[j * (m_ + 1)] += column - std::exchange(sum, column);
    outputs[m_ * m_ + j] = sum;
    outputs.back() += sum;
  }
  return outputs;
}

double Outputs::diagonal_at(Index output) const {
  const bool is_entry = output < m_ * m_;
  const Index i = is_entry ? output / m_ : output - m_ * m_;
  const Index j = is_entry ? output % m_ : i;
  if (i == m_) return std::abs(own_.back());
  return std::sqrt(std::abs(own_[i * (m_ + 1)]) * std::abs(own_[j * (m_ + 1)]) + 1e-200);
}

// The sum of all the entries is the capacitance of the bodies together. Holding it to the accuracy
// protects the row sums across a thin gap.
Scalars Outputs::scales(const Scalars& values, const Scalars& errors, bool relative) const {
  Scalars found(values.size(), {HUGE_VAL, HUGE_VAL});
  for (Index k = 0; k < (is_capacitance_ ? std::ssize(found) : m_ * m_); ++k) {
    const double diagonal = diagonal_at(k);
    const auto own_size = [&](double value, double error, double whole) {
      return std::max(std::abs(value), std::abs(value) > error ? 0 : tuning::negligible * whole);
    };
    if (k < m_ * m_ || k == m_ * m_ + m_) found[k] = {diagonal, diagonal};
    if (!relative || !is_capacitance_) continue;
    found[k].real(own_size(values[k].real(), errors[k].real(), diagonal));
    if (loss_tangent_ > 0 && k < m_ * m_)
      found[k].imag(own_size(values[k].imag(), errors[k].imag(), loss_tangent_ * diagonal));
  }
  return found;
}

// Where a row's entries nearly cancel, the operator is made tighter by nearly as much.
Scalars Outputs::noise(double share) const {
  Scalars found(own_.size());
  for (Index k = 0; k < std::ssize(found); ++k) {
    const double size =
        k < m_ * m_ ? diagonal_at(k)
                    : std::min(diagonal_at(k), tuning::row_sum_noise * std::abs(own_.back()));
    found[k] = share * size * Scalar(1, loss_tangent_);
  }
  return found;
}

double Outputs::smallest() const {
  double least = 1;
  for (Index k = 0; k < m_ * m_ && is_capacitance_; ++k) {
    least = std::min(least, std::abs(own_[k].real()) / diagonal_at(k));
    if (loss_tangent_ > 0)
      least = std::min(least, std::abs(own_[k].imag()) / (loss_tangent_ * diagonal_at(k)));
  }
  return least;
}

// A change keeps the other of the two as it was: the couplings or the row sums. With large losses
// either sign is possible, so there only what is within its error is changed.
void Outputs::make_possible(Scalars& values, Scalars& errors) const {
  const auto is_wrong = [&](Index k, double excess) {
    return is_capacitance_ && excess > 0 && (loss_tangent_ == 0 || excess < errors[k].real());
  };
  const auto change = [&](Index k, double by, bool is_towards_truth) {
    values[k] += by;
    errors[k] = {is_towards_truth ? std::max(errors[k].real(), std::abs(by))
                                  : errors[k].real() + std::abs(by),
                 errors[k].imag()};
  };
  for (Index i = 0; i < m_; ++i) {
    for (Index k = i * m_; k < (i + 1) * m_; ++k) {
      const double coupling = values[k].real();
      if (k == i * (m_ + 1) || !is_wrong(k, coupling)) continue;
      change(k, -coupling, true);
      change(i * (m_ + 1), coupling, false);
    }
    // With a little to spare for the rounding of that sum.
    const double deficit = 1e-14 * diagonal_at(i * (m_ + 1)) - values[m_ * m_ + i].real();
    if (!is_wrong(m_ * m_ + i, deficit)) continue;
    change(m_ * m_ + i, deficit, true);
    change(i * (m_ + 1), deficit, false);
  }
}

double worst_share(const Scalars& errors, const Scalars& scales) {
  double worst = 0;
  for (std::size_t k = 0; k < errors.size(); ++k)
    worst = std::max({worst, std::abs(errors[k].real()) / scales[k].real(),
                      std::abs(errors[k].imag()) / scales[k].imag()});
  return worst;
}

}  // namespace kernfold::pfft::detail
