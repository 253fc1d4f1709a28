#include <utility>

#include "kernels/soe/recurrence/interface.hpp"

namespace kernfold::kernels::soe {
namespace {

double& state_of(double* state, const Recurrence& recurrence, Index series, Index term) {
  return state[state_offset(recurrence.terms, series) + term * tile_channels];
}

template <class T>
class Reference final : public Kernels<T> {
 public:
  // Plain loops gain nothing from a scan, but the oracle has to cover its kernels too.
  [[nodiscard]] Index scan_series(const Context&, Index channels) const override {
    return channels < 4 ? 64 : 0;
  }

  void start(const Context&, const Recurrence& recurrence, const Block<T>& block) const override {
    for (Index channel = 0; channel < block.channels; ++channel) {
      for (Index i = last_sample; i < recurrence.terms; ++i) {
        state_of(block.state, recurrence, channel, i) = recurrence.start[i] * block.sigma[channel];
      }
    }
    *recurrence.clock.steps = 0;
  }

  void step(const Context&, const Recurrence& recurrence, const Block<T>& block,
            const LongStep* longer) const override {
    const Local local = longer ? longer->local : recurrence.local;
    for (Index series = 0; series < block.series(); ++series) {
      double& last = state_of(block.state, recurrence, series, last_sample);
      for (Index t = 0; t < block.steps; ++t) {
        const Index sample = block.origin(series) + t * block.channels;
        const double sigma = block.sigma ? block.sigma[sample] : 0;
        const double rise = sigma - last;
        double out = local.on_sample * sigma;
        for (Index i = 0; i < recurrence.terms; ++i) {
          const auto [term, from_sample, from_rise] = longer ? longer->term[i]
                                                      : i < recurrence.plain_terms
                                                          ? LongTerm{recurrence.term[i], 1, 0}
                                                          : LongTerm{recurrence.term[i], 0, 1};
          double& z = state_of(block.state, recurrence, series, i);
          out += term.weight * z;
          if (block.sigma) z += term.decrement * z + (from_sample * sigma + from_rise * rise);
        }
        out += local.on_rise * rise;
        if (block.sigma) last = sigma;
        if (block.out) block.out[sample] = static_cast<T>(out);
      }
    }
    if (block.sigma) recurrence.clock.tick(longer ? longer->ratio : block.duration());
  }

  void advance(const Context& context, const Recurrence& recurrence,
               const Block<T>& block) const override {
    step(context, recurrence, block, nullptr);
  }

  void summarize(const Context&, const Recurrence& recurrence, const Block<T>& block,
                 const double* state) const override {
    for (Index series = 0; series < block.series(); ++series) {
      const T* const sigma = block.sigma + block.origin(series);
      for (Index i = 0; i < recurrence.terms; ++i) {
        double z = 0;
        double last = block.sample_before(series, state, recurrence.terms);
        for (Index t = 0; t < block.steps; ++t) {
          const double sample = sigma[t * block.channels];
          const double rise = sample - std::exchange(last, sample);
          z += recurrence.term[i].decrement * z + (i < recurrence.plain_terms ? sample : rise);
        }
        state_of(block.state, recurrence, series, i) = z;
      }
      state_of(block.state, recurrence, series, last_sample) =
          sigma[(block.steps - 1) * block.channels];
    }
  }

  void carry(const Context&, const Recurrence& recurrence, const Block<T>& block,
             double* state) const override {
    for (Index series = 0; series < block.series(); ++series) {
      for (Index i = last_sample; i < recurrence.terms; ++i) {
        double& z = state_of(state, recurrence, series % block.channels, i);
        const double gained = std::exchange(state_of(block.state, recurrence, series, i), z);
        z += recurrence.chunk_decrement[i] * z + gained;
      }
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::soe

KERNFOLD_REGISTER(reference, soe, Reference)
