// One step of many channels on the CPU, which streams their states through memory.
#if defined(KERNFOLD_SOE_CPU_STEP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_SOE_CPU_STEP_INL
#undef KERNFOLD_SOE_CPU_STEP_INL
#else
#define KERNFOLD_SOE_CPU_STEP_INL
#endif

#include "kernels/core/parallel.hpp"
#include "kernels/soe/recurrence/cpu_samples-inl.hpp"
#include "kernels/soe/recurrence/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {

inline constexpr int tile_vectors = tile_channels / lanes<double>;
using Tile = Pack<double, tile_vectors>;

template <class T>
HWY_FLATTEN void start_tiles(const Recurrence& recurrence, const Block<T>& block, Share tiles) {
  for (Index c = tiles.begin * tile_channels; c < tiles.end * tile_channels; c += tile_channels) {
    const Tile sigma = load_samples<tile_vectors>(block.sigma + c, block.channels - c);
    double* const state = block.state + state_offset(recurrence.terms, c);
    for (Index i = last_sample; i < recurrence.terms; ++i)
      store(Tile(recurrence.start[i]) * sigma, state + i * tile_channels);
  }
}

/// Steps `streams` tiles that are `apart` side by side. Each is read in the order of memory: one
/// read out of order would cost the hardware's prefetcher its stream.
template <int streams, bool is_long, class T>
void step_together(const Recurrence& recurrence, const Block<T>& block, const LongStep* longer,
                   Index tile, Index apart) {
  constexpr Index ahead = 512;  // Bytes.
  const auto channel = [=](int s) { return (tile + s * apart) * tile_channels; };
  const auto row = [&](int s, Index i) {
    return block.state + channel(s) * (recurrence.terms + 1) + (i + 1) * tile_channels;
  };
  const Local local = is_long ? longer->local : recurrence.local;
  const bool commits = block.sigma != nullptr;
  Tile sigma[streams];
  Tile rise[streams];
  Tile out[streams];
  const auto step_terms = [&](Index begin, Index end, const Tile(&drive)[streams]) HWY_ATTR {
    for (Index i = begin; i < end; ++i) {
      const Term term = is_long ? longer->term[i].term : recurrence.term[i];
      for (int s = 0; s < streams; ++s) {
        prefetch(row(s, i), ahead);
        prefetch(row(s, i), ahead + 64);
        const Tile z = load<tile_vectors>(row(s, i));
        out[s] = mul_add(Tile(term.weight), z, out[s]);
        if (!commits) continue;
        Tile gain = drive[s];
        if constexpr (is_long) {
          gain = mul_add(Tile(longer->term[i].from_rise), rise[s],
                         Tile(longer->term[i].from_sample) * sigma[s]);
        }
        store(z + mul_add(Tile(term.decrement), z, gain), row(s, i));
      }
    }
  };

  for (int s = 0; s < streams; ++s) {
    sigma[s] =
        commits ? load_samples<tile_vectors>(block.sigma + channel(s), block.channels - channel(s))
                : Tile(0);
    rise[s] = sigma[s] - load<tile_vectors>(row(s, last_sample));
    if (commits) store(sigma[s], row(s, last_sample));
    out[s] = Tile(local.on_sample) * sigma[s];
  }
  step_terms(0, recurrence.plain_terms, sigma);
  step_terms(recurrence.plain_terms, recurrence.terms, rise);
  for (int s = 0; block.out && s < streams; ++s)
    store_samples(mul_add(Tile(local.on_rise), rise[s], out[s]), block.out + channel(s),
                  block.channels - channel(s));
}

template <bool is_long, class T>
HWY_FLATTEN void step_tiles(const Recurrence recurrence, const Block<T> block,
                            const LongStep* longer, Share tiles) {
  const FlushSubnormals flush;
  // Out of cache, one core draws more bandwidth from several streams than from one.
  constexpr int streams = 4;
  const Index count = tiles.end - tiles.begin;
  const Index apart = count * recurrence.terms > 1 << 14 ? count / streams : 0;
  for (Index tile = tiles.begin; tile < tiles.begin + apart; ++tile) {
    step_together<streams, is_long>(recurrence, block, longer, tile, apart);
  }
  for (Index tile = tiles.begin + streams * apart; tile < tiles.end; ++tile) {
    step_together<1, is_long>(recurrence, block, longer, tile, 0);
  }
}

}  // namespace kernfold::kernels::soe::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
