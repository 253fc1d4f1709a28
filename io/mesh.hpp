// Surface meshes: FastCap's panel files, PATRAN neutral files, STL, OBJ and Gmsh.
#pragma once

#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "io/lines.hpp"
#include "io/mesh_unit.hpp"
#include "kernfold/pfft/operator.hpp"

namespace kernfold::io {

/// All of a file, which is read once, since a pipe cannot be read again.
struct WholeFile {
  WholeFile(std::string name);  ///< Implicit, so a path stands for its file.

  std::string path;
  std::string bytes;
};

struct MeshReading {
  /// Whether to leave out Gmsh's physical volumes that are media, in place of refusing them.
  bool ignore_volumes = false;
};

struct Mesh {
  struct Panel {
    pfft::Element element;
    Index part;
    Index line;  ///< In a binary file, minus the element's number.
  };

  void add(const pfft::Element& element, std::string_view part, Index line);
  /// Such as "bus.qui:12".
  [[nodiscard]] std::string locate(const Panel& panel) const;
  /// Warns, once, that the file has lines or curves, which are left out.
  void note_line(std::string_view where);

  std::string path;
  std::vector<Panel> panels{};
  /// The parts' names, in the order of their first panels, and each name's number.
  std::vector<std::string> names{};
  std::map<std::string, Index, std::less<>> parts{};
  StatedUnit unit{};
  std::vector<std::string> warnings{};
};

/// A mesh of any format but a list, with its lengths as they are written. Refuses a file with no
/// panels.
Mesh read_mesh(const WholeFile& file, const MeshReading& options = {});

/// The panels whose corners are an element's nodes, which are as for `pfft::curved`. Their bulges
/// keep the element's surface.
std::vector<pfft::Element> panels_through(std::span<const pfft::Vector> nodes);

/// Appends a line's words. One that has spaces is in quotes.
void split_words(std::string_view line, std::vector<std::string_view>& words);

/// A text file as lines of words.
class WordReader {
 public:
  /// The file must outlive it.
  explicit WordReader(const WholeFile& file);

  /// Moves to the next line, or the next that has words. Returns false at the end.
  bool next_line();
  bool next();
  /// The same, for a line that must be there.
  void expect(std::string_view what);

  [[nodiscard]] std::string_view word(std::size_t i, std::string_view what) const;
  [[nodiscard]] double number(std::size_t i) const;
  [[nodiscard]] Index integer(std::size_t i) const;
  [[nodiscard]] pfft::Vector point(std::size_t i) const {
    return {number(i), number(i + 1), number(i + 2)};
  }
  /// The line from word i on, without quotes around it.
  [[nodiscard]] std::string rest(std::size_t i) const;

  [[nodiscard]] Index line() const { return lines_.number(); }
  [[nodiscard]] std::string where() const;

  std::string text;
  std::vector<std::string_view> words;

 private:
  LineReader lines_;
};

/// Each format's reader.
void read_patran(const WholeFile& file, Mesh& mesh);
void read_obj(const WholeFile& file, Mesh& mesh);
void read_gmsh(const WholeFile& file, const MeshReading& options, Mesh& mesh);
void read_stl(const WholeFile& file, Mesh& mesh);

/// Whether its length is the one that the header of a binary STL file gives.
bool is_binary_stl(std::string_view bytes);

/// Points by their numbers in a file.
class NodeTable {
 public:
  void add(Index id, const pfft::Vector& point) { nodes_[id] = point; }
  /// `where` gives the place for an error.
  template <class Where>
  [[nodiscard]] const pfft::Vector& at(Index id, const Where& where) const {
    const auto found = nodes_.find(id);
    if (found == nodes_.end()) fail(where(), "there is no node {}", id);
    return found->second;
  }

 private:
  std::map<Index, pfft::Vector> nodes_;
};

}  // namespace kernfold::io
