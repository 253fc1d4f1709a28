// The complete elliptic integrals as P(m) - log(m) Q(m), in the complementary parameter
// m = 1 - k^2 on (0, 1]. scripts/elliptic_fit.py makes the coefficients; the fits are within 5e-18
// for double and 5e-10 for float. Unlike the AGM this has no square roots and no loop to converge.
#pragma once

#include <cstddef>
#include <type_traits>

#include "kernfold/detail/scalar.hpp"

namespace kernfold::kernels::kifmm {

template <class R, std::size_t size, class V>
KERNFOLD_SHARED V log_polynomial(const R (&p)[size], const R (&q)[size], const V& m,
                                 const V& log_m) {
  V plain(p[size - 1]);
  V on_log(q[size - 1]);
  for (std::size_t i = size - 1; i > 0; --i) {
    plain = mul_add(plain, m, V(p[i - 1]));
    on_log = mul_add(on_log, m, V(q[i - 1]));
  }
  return neg_mul_add(log_m, on_log, plain);
}

/// K, the integral of the first kind.
template <class R, class V>
KERNFOLD_SHARED V elliptic_k(const V& m, const V& log_m) {
  if constexpr (std::is_same_v<R, double>) {
    constexpr R p[]{1.38629436111989062,    0.0965735902810027,     0.0308851464611465174,
                    0.014938044248013573,   0.00879096654537836878, 0.00619268504206452951,
                    0.00689185022090316544, 0.00987214453951117543, 0.00795596143545908636,
                    0.00226512659118699883, 0.000136450310339882782};
    constexpr R q[]{0.5,
                    0.124999999999892081,
                    0.0703124997088415849,
                    0.0488280352421422801,
                    0.0373773917798011164,
                    0.0301191165623650405,
                    0.023897882272370138,
                    0.0154550631068975477,
                    0.00591303030565650609,
                    0.000906760048965426036,
                    0.0000290570207180435769};
    return log_polynomial(p, q, m, log_m);
  } else {
    constexpr R p[]{1.38629436F,   0.096579133F,  0.0315901627F,
                    0.0238935544F, 0.0258860446F, 0.00655307077F};
    constexpr R q[]{0.5F,          0.124999216F,  0.0701396789F,
                    0.0448884497F, 0.0186014209F, 0.00182000214F};
    return log_polynomial(p, q, m, log_m);
  }
}

/// E, the integral of the second kind.
template <class R, class V>
KERNFOLD_SHARED V elliptic_e(const V& m, const V& log_m) {
  if constexpr (std::is_same_v<R, double>) {
    constexpr R p[]{1.0,
                    0.443147180561045688,
                    0.056805194769934079,
                    0.0218318444124572768,
                    0.0115708368425752048,
                    0.00760900580761530484,
                    0.00786721424759785398,
                    0.0107953567751524329,
                    0.00858832751265886392,
                    0.00243494382002488803,
                    0.000146422045835024152};
    constexpr R q[]{0.0,
                    0.249999999999884711,
                    0.0937499996890114713,
                    0.0585936541520093207,
                    0.042717519717753995,
                    0.0334728356109885282,
                    0.0261087582407428745,
                    0.0167231919363749692,
                    0.00636730605859589001,
                    0.000974076331186474718,
                    0.0000311741628913248072};
    return log_polynomial(p, q, m, log_m);
  } else {
    constexpr R p[]{1.0F,          0.443153451F,  0.0576014408F,
                    0.0319090954F, 0.0305761675F, 0.00755617144F};
    constexpr R q[]{0.0F,          0.249999113F,  0.0935547272F,
                    0.0541537023F, 0.0216681372F, 0.00209442178F};
    return log_polynomial(p, q, m, log_m);
  }
}

}  // namespace kernfold::kernels::kifmm
