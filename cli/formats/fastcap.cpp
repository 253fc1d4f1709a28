// FastCap's panel and list files. docs/pfft.md describes them.
#include "cli/formats/fastcap.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <set>

#include "cli/formats/text.hpp"

namespace kernfold::io {
namespace {

namespace fs = std::filesystem;

/// A line's record letter, in lower case, or 0 for a comment.
char record_of(const WordReader& file) {
  const char letter = lower_case(file.words[0])[0];
  return letter == '*' || letter == '%' || letter == '#' ? '\0' : letter;
}

bool looks_like_list(const std::string& path) {
  if (lower_case(path).ends_with(".stl") || lower_case(path).ends_with(".obj")) return false;
  for (WordReader file(path); file.next();) {
    if (record_of(file) != 0)
      return file.words[0].size() == 1 &&
             std::string_view("cdgb").find(record_of(file)) != std::string_view::npos;
  }
  return false;
}

class Assembler {
 public:
  void add_conductors(Mesh mesh, const std::string& origin, double permittivity,
                      const pfft::Vector& shift) {
    std::vector<Index> numbers;
    for (const std::string& name : mesh.names) {
      const auto [entry, added] =
          numbers_.try_emplace({name, group_}, std::ssize(result.conductors));
      if (added)
        result.conductors.push_back(
            name + '%' + (group_name_.empty() ? fmt::format("GROUP{}", group_) : group_name_));
      numbers.push_back(entry->second);
    }
    add(std::move(mesh), origin, shift, [&](pfft::Panel& panel, Index part) {
      panel.conductor = numbers[part], panel.permittivity = permittivity;
    });
  }

  void read_list(const std::string& path) {
    for (WordReader file(path); file.next();) {
      const char record = record_of(file);
      if (record == 'c') {
        add_conductors(listed_mesh(file, path), file.where(), permittivity(file, 2), file.point(3));
        chained_ = file.words.size() > 6 && file.words[6] == "+";
        if (!chained_) end_group();
      } else if (record == 'd') {
        add_interface(file, path);
        chained_ = false;
        end_group();
      } else if (record == 'g') {
        if (chained_)
          fail(file.where(), "names a group in the middle of one; the line before ends with +");
        group_name_ = file.word(1, "a name");
      } else if (record == 'b') {
        fail(file.where(), "B lines, for thin conductors on an interface, are not supported");
      } else if (record != 0) {
        fail(file.where(), "begins with \"{}\"; expected C, D, G or a comment",
             excerpt(file.words[0]));
      }
    }
    if (result.conductors.empty()) fail(path, "lists no conductors");
  }

  Assembly result;

 private:
  static double permittivity(const WordReader& file, std::size_t i) {
    if (file.number(i) <= 0)
      fail(file.where(), "the permittivity {} is not positive", file.number(i));
    return file.number(i);
  }

  /// From the working directory, as FastCap has it, or else from the list's own.
  static Mesh listed_mesh(const WordReader& file, const std::string& list) {
    std::string name(file.word(1, "a file's name"));
    std::error_code error;
    if (!fs::exists(name, error)) std::ranges::replace(name, '\\', '/');
    const fs::path beside = fs::path(list).parent_path() / name;
    const std::string path = fs::exists(name, error) ? name : beside.string();
    if (!fs::is_regular_file(path, error))
      fail(file.where(), "there is no file {}, here or beside the list", name);
    if (fs::equivalent(path, list, error)) fail(file.where(), "the list includes itself");
    if (looks_like_list(path))
      fail(file.where(), "{} is a list file, and lists cannot include lists", name);
    return read_mesh(path);
  }

  void add_interface(const WordReader& file, const std::string& list) {
    double facing = permittivity(file, 2);
    double away = permittivity(file, 3);
    const pfft::Vector reference = file.point(7);
    if (file.words.size() > 10 && file.words[10] == "-") std::swap(facing, away);
    add(listed_mesh(file, list), file.where(), file.point(4),
        [&](pfft::Panel& panel, Index /*part*/) {
          // The reference point's height above the panel, times its area.
          const auto& c = panel.element.corners;
          const int last = panel.element.count - 1;
          double side = 0;
          double size = 0;
          for (int a = 0; a < 3; ++a) {
            const int b = (a + 1) % 3;
            const int d = (a + 2) % 3;
            const double normal = (c[2][b] - c[0][b]) * (c[last][d] - c[1][d]) -
                                  (c[2][d] - c[0][d]) * (c[last][b] - c[1][b]);
            side += normal * (reference[a] - c[0][a]);
            size += std::abs(normal) * std::hypot(reference[0] - c[0][0], reference[1] - c[0][1],
                                                  reference[2] - c[0][2]);
          }
          if (std::abs(side) < 1e-12 * size)
            fail(
                file.where(),
                "the reference point is in the plane of a panel of {}, so its sides cannot be told",
                file.words[1]);
          panel = {panel.element, -1, side > 0 ? facing : away, side > 0 ? away : facing};
        });
  }

  template <class Describe>
  void add(Mesh mesh, const std::string& origin, const pfft::Vector& shift,
           const Describe& describe) {
    Index repeats = 0;
    std::string first_repeat;
    for (Index i = 0; i < std::ssize(mesh.panels); ++i) {
      pfft::Panel panel{mesh.panels[i].element};
      for (int c = 0; c < panel.element.count; ++c) {
        for (int a = 0; a < 3; ++a) panel.element.corners[c][a] += shift[a];
      }
      describe(panel, mesh.panels[i].part);
      std::array corners = panel.element.corners;
      if (panel.element.count == 3) corners[3] = {HUGE_VAL};
      std::ranges::sort(corners);
      if (!seen_.emplace(corners, panel.conductor).second && panel.conductor >= 0) {
        if (repeats++ == 0) first_repeat = mesh.locate(mesh.panels[i]);
        continue;
      }
      result.panels.push_back(panel);
      result.origins.emplace_back(std::ssize(result.sources), i);
    }
    if (repeats > 0)
      result.warnings.push_back(fmt::format(
          "{}: repeats an earlier panel, and is dropped ({} in all)", first_repeat, repeats));
    result.sources.emplace_back(std::move(mesh), origin);
  }

  void end_group() {
    ++group_;
    group_name_.clear();
  }

  Index group_ = 1;
  std::string group_name_;
  bool chained_ = false;
  std::map<std::pair<std::string, Index>, Index> numbers_;
  std::set<std::pair<std::array<pfft::Vector, 4>, Index>> seen_;
};

}  // namespace

void read_fastcap(WordReader& file, Mesh& mesh) {
  // A renaming holds for the whole file, wherever it stands.
  Mesh written{mesh.path};
  std::vector<std::array<std::string, 3>> renamings;
  while (file.next()) {
    const char record = record_of(file);
    if (record == 'q' || record == 't') {
      pfft::Element element{.count = record == 'q' ? 4 : 3};
      for (int c = 0; c < element.count; ++c) element.corners[c] = file.point(2 + 3 * c);
      written.add(element, std::string(file.words[1]), file.line());
    } else if (record == 'n') {
      renamings.push_back({std::string(file.word(1, "the old name")),
                           std::string(file.word(2, "the new name")), file.where()});
    } else if (record != 0 && record != '0') {
      fail(file.where(), "begins with \"{}\"; expected Q, T, N, 0 for the title, or a comment",
           excerpt(file.words[0]));
    }
  }
  for (const auto& [old_name, new_name, where] : renamings) {
    if (std::ranges::count(written.names, old_name) == 0)
      fail(where, "there is no conductor \"{}\" to rename", excerpt(old_name));
    std::ranges::replace(written.names, old_name, new_name);
  }
  for (const Mesh::Panel& panel : written.panels)
    mesh.add(panel.element, written.names[panel.part], panel.line);
}

std::string Assembly::locate(Index panel) const {
  const auto& [mesh, origin] = sources[origins[panel].first];
  const std::string place = mesh.locate(mesh.panels[origins[panel].second]);
  return origin.empty() ? place : fmt::format("{} (listed at {})", place, origin);
}

Assembly read_assembly(const std::string& path, bool is_list) {
  Assembler assembler;
  if (is_list || lower_case(path).ends_with(".lst") || looks_like_list(path)) {
    assembler.read_list(path);
  } else {
    assembler.add_conductors(read_mesh(path), "", 1, {});
  }
  return std::move(assembler.result);
}

}  // namespace kernfold::io
