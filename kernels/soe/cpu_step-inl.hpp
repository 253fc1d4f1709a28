// One step of many channels on the CPU, which streams their states through memory.
#if defined(KERNFOLD_SOE_CPU_STEP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_SOE_CPU_STEP_INL
#undef KERNFOLD_SOE_CPU_STEP_INL
#else
#define KERNFOLD_SOE_CPU_STEP_INL
#endif

#include "kernels/core/parallel.hpp"
#include "kernels/soe/cpu_samples-inl.hpp"
#include "kernels/soe/kernels.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {

inline constexpr int tile_vectors = tile_channels / lanes<double>;
using Tile = Pack<double, tile_vectors>;

template <class T>
HWY_FLATTEN void start_tiles(const Recurrence& recurrence, const Block<T>& block, Share tiles) {
  for (Index c = tiles.begin * tile_channels; c < tiles.end * tile_channels; c += tile_channels) {
    const Tile sigma = load_samples<tile_vectors>(block.sigma + c, block.channels - c);
    double* const state = block.state + state_offset(recurrence.terms, c);
    for (Index i = 0; i <= recurrence.terms; ++i)
      store(Tile(recurrence.start[i]) * sigma, state + i * tile_channels);
  }
}

/// Steps `streams` tiles that are `apart` side by side. The last sample is added last, where it is
/// stored: one read out of order would cost the hardware's prefetcher its stream.
template <int streams, bool is_long, class T>
void step_together(const Recurrence& recurrence, const Block<T>& block, const LongStep* longer,
                   Index tile, Index apart) {
  constexpr Index ahead = 512;  // Bytes.
  const auto channel = [=](int s) { return (tile + s * apart) * tile_channels; };
  const auto row = [&](int s, Index i) {
    return block.state + channel(s) * (recurrence.terms + 1) + i * tile_channels;
  };
  const Local local = is_long ? longer->local : recurrence.local;
  const bool commits = block.sigma != nullptr;
  Tile sigma[streams];
  Tile out[streams];
  for (int s = 0; s < streams; ++s) {
    sigma[s] =
        commits ? load_samples<tile_vectors>(block.sigma + channel(s), block.channels - channel(s))
                : Tile(0);
    out[s] = Tile(local.on_newer) * sigma[s];
  }
  for (Index i = 0; i < recurrence.terms; ++i) {
    const Term term = is_long ? longer->term[i].term : recurrence.term[i];
    for (int s = 0; s < streams; ++s) {
      prefetch(row(s, i), ahead);
      prefetch(row(s, i), ahead + 64);
      const Tile z = load<tile_vectors>(row(s, i));
      out[s] = mul_add(Tile(term.weight), z, out[s]);
      if (!commits) continue;
      Tile gain = sigma[s];
      if constexpr (is_long) {
        gain =
            mul_add(Tile(longer->term[i].from_older), load<tile_vectors>(row(s, recurrence.terms)),
                    Tile(longer->term[i].from_newer) * gain);
      }
      store(z + mul_add(Tile(term.decrement), z, gain), row(s, i));
    }
  }
  for (int s = 0; s < streams; ++s) {
    out[s] = mul_add(Tile(local.on_older), load<tile_vectors>(row(s, recurrence.terms)), out[s]);
    if (commits) store(sigma[s], row(s, recurrence.terms));
    if (block.out) store_samples(out[s], block.out + channel(s), block.channels - channel(s));
  }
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
