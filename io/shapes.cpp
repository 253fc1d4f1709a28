// ADDA's file has comments that begin with #, perhaps a line Nmat=K, and rows x y z [material].
// One comment may give the lattice's spacings.
// DDSCAT's has a title, the number of rows, two axes, the relative spacings, in version 7 an
// offset, a line of names, and rows of a number, x y z, and a material for each axis.
#include "io/shapes.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/capacity.hpp"
#include "io/mesh_formats.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

constexpr Index most_materials = 10'000;

struct Site {
  [[nodiscard]] bool is_isotropic() const {
    return labels[0] == labels[1] && labels[1] == labels[2];
  }

  std::array<Index, 3> place;
  std::array<std::int32_t, 3> labels;
  Index line;
};

/// Both programs read as Fortran does, so commas and equals signs only part the numbers.
void split_fields(WordReader& file) {
  file.text.erase(std::min(file.text.find('#'), file.text.size()));
  std::ranges::replace_if(file.text, [](char c) { return c == ',' || c == '='; }, ' ');
  file.words.clear();
  split_words(file.text, file.words);
}

bool next_fields(WordReader& file) {
  if (!file.next_line()) return false;
  split_fields(file);
  return true;
}

/// NumPy writes whole numbers as 1.0e+00.
Index whole_at(const WordReader& file, std::size_t field) {
  const double value = file.number(field);
  if (value != std::floor(value) || std::abs(value) > 1e9) {
    fail(file.where(), "field {} is \"{}\", which is not a whole number from -1e9 to 1e9",
         field + 1, excerpt(file.words[field]));
  }
  return static_cast<Index>(value);
}

vie::Point spacings_at(const WordReader& file) {
  const vie::Point sides = file.point(0);
  if (std::ranges::min(sides) <= 0) fail(file.where(), "the spacings must be positive");
  return sides;
}

std::size_t leading_numbers(const WordReader& file) {
  return std::ranges::find_if_not(file.words,
                                  [](auto word) { return parse_number(word).has_value(); }) -
         file.words.begin();
}

std::int32_t label_at(const WordReader& file, std::size_t field, Index least, Index most) {
  const Index label = whole_at(file, field);
  if (label < least || label > most)
    fail(file.where(), "the material is {}; it must be from {} to {}", label, least, most);
  return static_cast<std::int32_t>(label);
}

std::array<Index, 3> place_at(const WordReader& file, std::size_t first) {
  return {whole_at(file, first), whole_at(file, first + 1), whole_at(file, first + 2)};
}

/// Reads the line if it is a comment such as "#lattice spacings: 2 2 1".
bool take_spacings(WordReader& file, vie::Voxels& voxels) {
  constexpr std::string_view label = "lattice spacings";
  const std::string_view line = trim(file.text);
  const std::string comment = line.starts_with('#') ? lower_case(trim(line.substr(1))) : "";
  if (!comment.starts_with(label)) return false;
  file.text = comment.substr(label.size());
  std::ranges::replace(file.text, ':', ' ');
  split_fields(file);
  if (leading_numbers(file) != 3) fail(file.where(), "the lattice spacings must be three numbers");
  voxels.sides = spacings_at(file);
  return true;
}

std::vector<Site> read_adda(WordReader& file, vie::Voxels& voxels) {
  std::vector<Site> sites;
  while (file.next()) {
    if (take_spacings(file, voxels)) continue;
    split_fields(file);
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

std::vector<Site> read_ddscat(WordReader& file, ShapeFile& shape) {
  const auto expect = [&](const char* what) {
    if (!next_fields(file)) fail(file.where(), "the file ends before {}", what);
  };
  expect("its title");
  expect("the number of cells");
  const Index count = whole_at(file, 0);
  for (vie::Point& axis : shape.axes) {
    expect("its two axes");
    axis = file.point(0);
  }
  expect("the spacings");
  shape.voxels.sides = spacings_at(file);

  std::vector<Site> sites;
  while (next_fields(file)) {
    // The offset and the names are on lines 6 and 7.
    if (file.words.empty() || (sites.empty() && file.line() <= 7 && leading_numbers(file) <= 3))
      continue;
    Site& site = sites.emplace_back(Site{place_at(file, 1), {}, file.line()});
    for (std::size_t a = 0; a < 3; ++a) site.labels[a] = label_at(file, 4 + a, 0, most_materials);
    // Three angles may follow, which turn the cell's axes.
    for (std::size_t i = 7; !site.is_isotropic() && i < leading_numbers(file); ++i) {
      if (file.number(i) != 0)
        fail(file.where(),
             "turns the axes of an anisotropic cell; give such a body as tensors, with "
             "--permittivity");
    }
  }
  if (std::ssize(sites) != count)
    fail(file.where(), "the file ends after {} cells, but line 2 says that there are {}",
         sites.size(), count);
  return sites;
}

/// Only DDSCAT's second line has a single number.
bool is_ddscat(const WholeFile& whole) {
  WordReader file(whole);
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

  const bool is_isotropic = std::ranges::all_of(sites, &Site::is_isotropic);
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

ShapeFile read_shape(const WholeFile& file) try {
  ShapeFile shape;
  WordReader lines(file);
  const std::vector<Site> sites =
      is_ddscat(file) ? read_ddscat(lines, shape) : read_adda(lines, shape.voxels);
  if (sites.empty()) fail(file.path, "holds no cells");
  place_sites(file.path, sites, shape.voxels);
  return shape;
} catch (const InvalidArgument&) {
  refuse_other_formats(file);
  throw;
}

}  // namespace kernfold::io
