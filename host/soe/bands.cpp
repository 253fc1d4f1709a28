// A material with a band of its own gets the fastest kernels, and a scan. But bands cost a part of
// a tile each, and on a device launches. So where there are many materials, those with the same
// kinds of terms share a band, unless they have several tiles and are on the host.
#include "host/soe/bands.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <utility>

#include "host/soe/scheme.hpp"

namespace kernfold::soe::detail {
namespace {

using kernels::soe::tile_channels;

constexpr Index few_materials = 64;
constexpr Index many_channels = 3 * tile_channels;

/// Gives each material a column, so that a tile of slots finds all of its own in one tile of them.
/// A material that would straddle two is given a second column.
void place_materials(const Run& run, Arrangement& band) {
  std::vector<int>& models = band.models;
  for (auto tile = band.channel.begin(); tile != band.channel.end(); tile += tile_channels) {
    std::vector<int> own(tile_channels);
    std::transform(tile, tile + tile_channels, own.begin(),
                   [&](int c) { return run.materials[c]; });
    own.erase(std::unique(own.begin(), own.end()), own.end());
    Index first = std::ssize(models) - (!models.empty() && models.back() == own[0] ? 1 : 0);
    if (first % tile_channels + std::ssize(own) > tile_channels)
      first = kernels::round_up(first, tile_channels);
    models.resize(first, models.empty() ? 0 : models.back());
    models.insert(models.end(), own.begin(), own.end());
    for (auto slot = tile; slot != tile + tile_channels; ++slot) {
      const Index place = std::ranges::find(own, run.materials[*slot]) - own.begin();
      band.material.push_back(static_cast<int>(first + place));
    }
  }
}

}  // namespace

std::vector<Arrangement> arrange(const Run& run, Backend backend) {
  if (run.materials.empty()) {
    if (run.channels == 0 || run.models[0].is_zero()) return {};
    return {{.channels = run.channels, .models = {0}}};
  }

  // Each material's band, and its first slot there.
  std::vector<Index> next(run.models.size());
  for (const int material : run.materials) ++next[material];
  std::vector<Arrangement> bands;
  std::vector<int> band_of(run.models.size(), -1);
  std::map<std::array<int, 4>, int> known;
  for (int m = 0; m < std::ssize(run.models); ++m) {
    if (next[m] == 0 || run.models[m].is_zero()) continue;
    const auto [paired, plain, on_rises, on_bends] = kinds_of(run.models[m]);
    const bool apart = std::ssize(run.models) <= few_materials ||
                       (backend != Backend::cuda && next[m] >= many_channels);
    const std::array key =
        apart ? std::array{-1, m, 0, 0} : std::array{paired, plain, on_rises, on_bends};
    band_of[m] = known.try_emplace(key, known.size()).first->second;
    bands.resize(known.size());
    Index& channels = bands[band_of[m]].channels;
    next[m] = std::exchange(channels, channels + next[m]);
  }

  for (Arrangement& band : bands) band.channel.resize(band.channels);
  for (int c = 0; c < run.channels; ++c) {
    const int m = run.materials[c];
    if (band_of[m] >= 0) bands[band_of[m]].channel[next[m]++] = c;
  }
  for (Arrangement& band : bands) {
    band.channel.resize(kernels::round_up(band.channels, tile_channels), band.channel.back());
    const int first = run.materials[band.channel[0]];
    if (first == run.materials[band.channel.back()]) {
      band.models = {first};
    } else {
      place_materials(run, band);
    }
  }
  return bands;
}

}  // namespace kernfold::soe::detail
