// ADDA's file has comments that begin with #, perhaps a line Nmat=K, and rows x y z [material].
// DDSCAT's has a title, the number of rows, two axes, the relative spacings, in version 7 an
// offset, a line of names, and rows of a number, x y z, and a material for each axis.
#include "io/shapes.hpp"

#include <algorithm>
#include <limits>

#include "host/core/capacity.hpp"
#include "io/mesh.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

constexpr Index most_materials = 10'000;

struct Site {
  std::array<Index, 3> place;
  std::array<std::int32_t, 3> labels;
  Index line;
};

/// Both programs read as Fortran does, so commas and equals signs only part the numbers.
bool next_fields(WordReader& file) {
  if (!file.next_line()) return false;
  file.text.erase(std::min(file.text.find('#'), file.text.size()));
  std::ranges::replace_if(
      file.text, [](char c) { return c == ',' || c == '='; }, ' ');
  file.words.clear();
  split_words(file.text, file.words);
  return true;
}

std::size_t leading_numbers(const WordReader& file) {
  return std::ranges::find_if_not(file.words,
                                  [](auto word) { return parse_number(word).has_value(); }) -
         file.words.begin();
}

std::int32_t label_at(const WordReader& file, std::size_t field, Index least, Index most) {
  const Index label = file.integer(field);
  if (label < least || label > most)
    fail(file.where(), "the material is {}; it must be from {} to {}", label, least, most);
  return static_cast<std::int32_t>(label);
}

std::array<Index, 3> place_at(const WordReader& file, std::size_t first) {
  std::array<Index, 3> place{};
  for (std::size_t a = 0; a < 3; ++a) {
    place[a] = file.integer(first + a);
    if (place[a] < -1'000'000'000 || place[a] > 1'000'000'000)
      fail(file.where(), "the coordinate {} is over 1e9 cells from the origin", place[a]);
  }
  return place;
}

std::vector<Site> read_adda(WordReader& file, vie::Voxels& voxels) {
  std::vector<Site> sites;
  while (next_fields(file)) {
    if (file.words.empty()) continue;
    if (sites.empty() && lower_case(file.words[0]) == "nmat") {
      voxels.materials.resize(static_cast<std::size_t>(label_at(file, 1, 1, most_materials)));
      continue;
    }
    if (file.words.size() > 4)
      fail(file.where(), "has {} fields; a row is x y z, and perhaps a material",
           file.words.size());
    const Index declared = std::ssize(voxels.materials);
    const bool has_label = file.words.size() == 4 || declared > 1;
    const std::int32_t label =
        has_label ? label_at(file, 3, 1, declared > 0 ? declared : most_materials) : 1;
    sites.push_back({place_at(file, 0), {label, label, label}, file.line()});
  }
  return sites;
}

std::vector<Site> read_ddscat(WordReader& file, vie::Voxels& voxels) {
  const auto expect = [&](const char* what) {
    if (!next_fields(file)) fail(file.where(), "the file ends before {}", what);
  };
  expect("its title");
  expect("the number of cells");
  const Index count = file.integer(0);
  for (const char* what : {"the first axis", "the second axis", "the spacings"}) {
    expect(what);
    voxels.sides = file.point(0);
  }
  if (std::ranges::min(voxels.sides) <= 0) fail(file.where(), "the spacings must be positive");

  std::vector<Site> sites;
  while (next_fields(file)) {
    // The offset and the names are on lines 6 and 7.
    if (file.words.empty() || (sites.empty() && file.line() <= 7 && leading_numbers(file) <= 3))
      continue;
    Site& site = sites.emplace_back(Site{place_at(file, 1), {}, file.line()});
    for (std::size_t a = 0; a < 3; ++a) site.labels[a] = label_at(file, 4 + a, 0, most_materials);
  }
  if (std::ssize(sites) != count)
    fail(file.where(), "the file ends after {} cells, but line 2 says that there are {}",
         sites.size(), count);
  return sites;
}

/// Only DDSCAT's second line has a single number.
bool is_ddscat(const std::string& path) {
  WordReader file(path);
  if (!next_fields(file)) return false;
  return next_fields(file) && leading_numbers(file) == 1;
}

void place_sites(const std::string& path, const std::vector<Site>& sites, vie::Voxels& voxels) {
  std::array<Index, 3> low{};
  double cells = 1;
  for (int a = 0; a < 3; ++a) {
    const auto [first, last] =
        std::ranges::minmax(sites, {}, [&](const Site& site) { return site.place[a]; });
    low[a] = first.place[a];
    voxels.counts[a] = last.place[a] - low[a] + 1;
    cells *= static_cast<double>(voxels.counts[a]);
  }
  const auto [n0, n1, n2] = voxels.counts;
  if (std::ranges::max(voxels.counts) > 4096 ||
      500 * cells > static_cast<double>(detail::host_capacity())) {
    fail(path,
         "spans {} x {} x {} cells, which needs at least {}; an axis may have 4096, and this "
         "process may use {}",
         n0, n1, n2, detail::describe_bytes(500 * cells),
         detail::describe_bytes(static_cast<double>(detail::host_capacity())));
  }

  const bool is_isotropic = std::ranges::all_of(sites, [](const Site& site) {
    return site.labels[0] == site.labels[1] && site.labels[1] == site.labels[2];
  });
  const Index each = is_isotropic ? 1 : 3;
  voxels.labels.resize(static_cast<std::size_t>(n0 * n1 * n2 * each));
  std::vector<bool> is_taken(static_cast<std::size_t>(n0 * n1 * n2));
  for (const auto& [place, labels, line] : sites) {
    const Index cell = ((place[0] - low[0]) * n1 + place[1] - low[1]) * n2 + place[2] - low[2];
    if (is_taken[cell])
      fail(fmt::format("{}:{}", path, line), "the cell ({}, {}, {}) is listed twice", place[0],
           place[1], place[2]);
    is_taken[cell] = true;
    std::copy_n(labels.begin(), each, voxels.labels.begin() + cell * each);
  }
  const auto highest = static_cast<std::size_t>(std::ranges::max(voxels.labels));
  voxels.materials.resize(std::max(voxels.materials.size(), highest));
}

}  // namespace

vie::Voxels read_shape(const std::string& path) {
  vie::Voxels voxels;
  const auto read = is_ddscat(path) ? read_ddscat : read_adda;
  WordReader file(path);
  const std::vector<Site> sites = read(file, voxels);
  if (sites.empty()) fail(path, "holds no cells");
  place_sites(path, sites, voxels);
  return voxels;
}

}  // namespace kernfold::io
