// The means of the Laplace kernel and its kin over panels, several at once in SIMD lanes.
#pragma once

#include <cstdint>
#include <span>

#include "host/pfft/green.hpp"

namespace kernfold::pfft::detail {

class ClosedForms {
 public:
  static const ClosedForms& cpu(std::int64_t simd_target);

  virtual void laplace(std::span<Mean* const> means) const = 0;
  /// Of the Laplace kernel's derivative along `direction`.
  virtual void slope(const Vector& direction, std::span<Mean* const> means) const = 0;
  virtual void stokeslet(std::span<Mean* const> means) const = 0;

 protected:
  ~ClosedForms() = default;
};

}  // namespace kernfold::pfft::detail
