#include "host/soe/checkpoint.hpp"

#include <zlib.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <string_view>

#include "host/core/files.hpp"
#include "host/soe/moments.hpp"

namespace kernfold::soe::detail {
namespace {

constexpr std::string_view magic = "KFSOE\r\n\x1a";
constexpr std::uint64_t format_version = 2;
constexpr std::size_t word = 8;
constexpr std::size_t fixed_words = 27;  // All but the terms and the states.

std::uint64_t checksum(std::string_view bytes) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

/// Every field is 8 bytes, little-endian.
template <class T>
void put(std::string& bytes, T value) {
  const auto bits = std::bit_cast<std::uint64_t>(value);
  for (std::size_t i = 0; i < word; ++i) bytes.push_back(static_cast<char>(bits >> 8 * i));
}

template <class T>
T take(std::string_view& bytes) {
  std::uint64_t bits = 0;
  for (std::size_t i = 0; i < word; ++i)
    bits |= std::uint64_t{static_cast<unsigned char>(bytes[i])} << 8 * i;
  bytes.remove_prefix(word);
  return std::bit_cast<T>(bits);
}

/// The fields between the sizes and the terms, in order.
template <class Whole, class Visit>
void visit_scalars(Whole& checkpoint, const Visit& visit) {
  auto& model = checkpoint.model;
  for (auto* field : {&checkpoint.dt, &checkpoint.steps, &model.horizon, &model.error,
                      &model.on_value, &model.on_slope})
    visit(*field);
  for (auto& field : model.signature) visit(field);
}

/// In format 1 the samples drove a derivative's term too. Its weight was -w s, its state began at
/// sigma / (1 - e) for e = exp(-s dt), and on_value held the sum of the w.
void migrate_from_format_1(Checkpoint& checkpoint) {
  Model& model = checkpoint.model;
  if (std::ranges::none_of(model.terms, &Exponential::derivative)) return;
  const std::size_t count = model.terms.size();
  model.on_value = model.signature[0];  // The kernel's area, from which the terms' is taken.
  for (std::size_t i = 0; i < count; ++i) {
    Exponential& term = model.terms[i];
    const double x = term.rate * checkpoint.dt;
    if (!term.derivative) {
      const auto [newer, older] = hat_moments(x);
      model.on_value -= term.weight * (newer + older) * checkpoint.dt;
      continue;
    }
    term.weight /= -term.rate;
    for (std::size_t first = 0; first < checkpoint.states.size(); first += count + 1) {
      double& z = checkpoint.states[first + i];
      z = (checkpoint.states[first + count] + std::expm1(-x) * z) * std::exp(x);
    }
  }
}

}  // namespace

std::string encode(const Checkpoint& checkpoint) {
  const std::vector<Exponential>& terms = checkpoint.model.terms;
  std::string bytes(magic);
  bytes.reserve(word * (fixed_words + 3 * terms.size() + checkpoint.states.size()));
  put(bytes, format_version);
  put(bytes, checkpoint.channels);
  put<Index>(bytes, std::ssize(terms));
  visit_scalars(checkpoint, [&](double field) { put(bytes, field); });
  for (const Exponential& term : terms) {
    put(bytes, term.rate);
    put(bytes, term.weight);
    put<Index>(bytes, term.derivative ? 1 : 0);
  }
  for (const double state : checkpoint.states) put(bytes, state);
  put(bytes, checksum(bytes));
  return bytes;
}

Checkpoint decode(const std::string& file, const std::string& path) {
  std::string_view bytes = file;
  if (!magic.starts_with(bytes.substr(0, word)))
    io::fail(path, "is not a checkpoint of a convolution");
  if (file.size() < word * fixed_words)
    io::fail(path, "is truncated: it has only {} bytes", file.size());
  bytes.remove_prefix(word);
  const auto version = take<std::uint64_t>(bytes);
  if (version < 1 || version > format_version)
    io::fail(path, "has format version {}; this release reads versions 1 to {}", version,
             format_version);

  const auto channels = take<std::uint64_t>(bytes);
  const auto terms = take<std::uint64_t>(bytes);
  if (channels > std::uint64_t{1} << 36 || terms > 1 << 20)
    io::fail(path, "is damaged: its sizes are impossible");
  const std::uint64_t size = word * (fixed_words + 3 * terms + channels * (terms + 1));
  if (file.size() != size)
    io::fail(path, "is truncated or damaged: it has {} bytes, and should have {}", file.size(),
             size);
  std::string_view tail = std::string_view(file).substr(size - word);
  if (take<std::uint64_t>(tail) != checksum({file.data(), size - word}))
    io::fail(path, "is damaged: its checksum is wrong");

  Checkpoint checkpoint{.channels = static_cast<Index>(channels)};
  visit_scalars(checkpoint, [&](double& field) { field = take<double>(bytes); });
  checkpoint.model.terms.resize(terms);
  for (Exponential& term : checkpoint.model.terms) {
    term = {take<double>(bytes), take<double>(bytes), take<Index>(bytes) != 0};
    if (!(term.rate >= 0)) io::fail(path, "is damaged: it holds the rate {}", term.rate);
  }
  if (!std::ranges::is_sorted(checkpoint.model.terms, {}, &Exponential::derivative))
    io::fail(path, "is damaged: its terms are out of order");
  checkpoint.states.resize(channels * (terms + 1));
  for (double& state : checkpoint.states) state = take<double>(bytes);
  if (version == 1) migrate_from_format_1(checkpoint);
  return checkpoint;
}

void require_same_run(const std::string& path, const Checkpoint& saved, const Checkpoint& own) {
  if (saved.channels != own.channels)
    io::fail(path, "has {} channels; the plan has {}", saved.channels, own.channels);
  if (saved.dt != own.dt) io::fail(path, "has dt = {}; the plan has {}", saved.dt, own.dt);
  const Model& theirs = saved.model;
  const Model& ours = own.model;
  const bool fitted = std::isfinite(ours.horizon);
  if (fitted && std::isfinite(theirs.horizon) && theirs.horizon != ours.horizon) {
    io::fail(path, "has t_max = {}; the plan has {}", theirs.horizon, ours.horizon);
  }

  // Another machine or release may evaluate K a little differently, and its far tail only as noise.
  bool same = theirs.horizon == ours.horizon && (fitted || theirs.terms == ours.terms);
  for (std::size_t i = 0; i < ours.signature.size(); ++i) {
    const double floor = i % 8 == 0 ? 0 : 1e-13 * std::abs(ours.signature[i / 8 * 8 + 1]);
    same = same && std::abs(theirs.signature[i] - ours.signature[i]) <=
                       1e-11 * std::abs(ours.signature[i]) + floor;
  }
  if (!same) io::fail(path, "was saved for another kernel");
}

}  // namespace kernfold::soe::detail
