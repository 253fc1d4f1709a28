// Surface meshes: FastCap's panel files, PATRAN neutral files, STL, OBJ and Gmsh.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "io/lines.hpp"
#include "kernfold/pfft/operator.hpp"

namespace kernfold::io {

struct Mesh {
  struct Panel {
    pfft::Element element;
    Index part;
    Index line;  ///< In a binary file, minus the element's number.
  };

  void add(const pfft::Element& element, std::string_view part, Index line);
  /// Such as "bus.qui:12".
  [[nodiscard]] std::string locate(const Panel& panel) const;

  std::string path;
  std::vector<Panel> panels{};
  /// The parts' names, in the order of their first panels, and each name's number.
  std::vector<std::string> names{};
  std::map<std::string, Index, std::less<>> parts{};
};

/// Tells the format by the extension, or else by the content. Refuses a file with no panels.
Mesh read_mesh(const std::string& path);

/// Whether it would be read as a file of FastCap's or FasterCap's.
bool is_fastcap(const std::string& path);

/// Appends a line's words. One that has spaces is in quotes.
void split_words(std::string_view line, std::vector<std::string_view>& words);

/// A text file as lines of words.
class WordReader {
 public:
  explicit WordReader(const std::string& path);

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
void read_patran(WordReader& file, Mesh& mesh);
void read_obj(WordReader& file, Mesh& mesh);
void read_gmsh(Mesh& mesh);
void read_stl(Mesh& mesh);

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
  /// The element whose corners' numbers are `count` words from `first` on.
  [[nodiscard]] pfft::Element element(const WordReader& file, std::size_t first, int count) const;

 private:
  std::map<Index, pfft::Vector> nodes_;
};

}  // namespace kernfold::io
