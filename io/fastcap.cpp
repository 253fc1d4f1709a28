#include "io/fastcap.hpp"

#include <algorithm>
#include <cmath>

#include "io/text.hpp"

namespace kernfold::io {
namespace {

std::optional<double> finite_real(std::string_view text) {
  const auto number = text.find(',') == std::string_view::npos ? parse_number(text) : std::nullopt;
  if (!number || number->is_complex || !std::isfinite(number->value.real())) return std::nullopt;
  return number->value.real();
}

bool is_sign(char c) { return c == '+' || c == '-'; }

/// Reads one from word i on, such as 4, 2.96-j0.138 or 2.96 - j 0.138, and moves i past it.
std::complex<double> take_permittivity(const WordReader& file, std::size_t& i) {
  const std::size_t first = i;
  std::string text = lower_case(file.word(i++, "a permittivity"));
  for (; i < file.words.size(); text += lower_case(file.words[i++])) {
    const std::string next = lower_case(file.words[i]);
    const bool is_open =
        is_sign(text.back()) || (text.size() > 1 && text.back() == 'j' && is_sign(text.end()[-2]));
    const bool continues = text.find('j') == std::string::npos && is_sign(next[0]) &&
                           (next.size() == 1 || next[1] == 'j');
    if (!is_open && !continues) break;
  }
  std::complex<double> value;
  if (const std::size_t j = text.find('j'); j == std::string::npos) {
    value = file.number(first);
    i = first + 1;
  } else {
    const auto real =
        j > 1 && is_sign(text[j - 1]) ? finite_real(text.substr(0, j - 1)) : std::nullopt;
    const auto imaginary = finite_real(text.substr(j + 1));
    const auto as_numpy = parse_number(text);
    if (!(real && imaginary) && !(as_numpy && std::isfinite(std::abs(as_numpy->value))))
      fail(file.where(), "the permittivity \"{}\" is not a number such as 2.96-j0.138",
           excerpt(text));
    value = real && imaginary ? std::complex(*real, text[j - 1] == '-' ? -*imaginary : *imaginary)
                              : as_numpy->value;
  }
  if (value.real() <= 0) fail(file.where(), "the permittivity {} is not positive", value.real());
  return value;
}

class ScriptReader {
 public:
  explicit ScriptReader(const WholeFile& file) : file_(file), all_{{{file.path}}} {}

  Scripts read() {
    for (Index title = 1; file_.next();) {
      const std::string first = lower_case(file_.words[0]);
      if (file_.line() == 1) is_flat_ = lower_case(file_.text).find("2d") != std::string::npos;
      if (file_.line() == title && !is_statement()) continue;
      if (first == "file") {
        const auto [entry, added] = all_.embedded.try_emplace(std::string(file_.word(1, "a name")),
                                                              Script{{all_.root.mesh.path}});
        if (!added)
          fail(file_.where(), "there is already an embedded file {}", excerpt(entry->first));
        script_ = &entry->second;
        title = file_.line() + 1;
        group_.clear();
      } else if (first == "end") {
        script_ = nullptr;
      } else if (std::string_view("*%#0").find(first[0]) == std::string_view::npos) {
        read_statement(first[0]);
      }
    }
    return std::move(all_);
  }

 private:
  /// A first line is a title unless it has a statement's letter and the look of one. So a statement
  /// with a mistake in it is refused there too, and not skipped.
  [[nodiscard]] bool is_statement() const {
    if (file_.words[0].size() != 1) return false;
    const auto numbers = std::ranges::count_if(
        file_.words, [](std::string_view word) { return finite_real(word).has_value(); });
    const char letter = lower_case(file_.words[0])[0];
    if (letter == 'g' || letter == 'n') return file_.words.size() == (letter == 'g' ? 2 : 3);
    return std::string_view("bcdqst").find(letter) != std::string_view::npos && numbers >= 2;
  }

  void read_statement(char letter) {
    if (script_ == nullptr) fail(file_.where(), "is after an End, and in no File");
    const auto words = static_cast<Index>(file_.words.size());
    if ((letter == 's' && words >= 6) ||
        (is_flat_ && ((letter == 'c' && words <= 5) || (letter == 'd' && words <= 9))))
      fail(file_.where(),
           "is part of a two-dimensional problem; kernfold solves only three-dimensional ones");
    if (letter == 'q' || letter == 't') {
      read_panel(letter == 'q' ? 4 : 3);
    } else if (letter == 'c' || letter == 'd') {
      read_inclusion(letter == 'd');
    } else if (letter == 'n') {
      script_->renamings.push_back({std::string(file_.word(1, "the old name")),
                                    std::string(file_.word(2, "the new name")), file_.where()});
    } else if (letter == 'g') {
      if (!script_->inclusions.empty() && script_->inclusions.back().chained)
        fail(file_.where(), "names a group in the middle of one; the line before ends with +");
      group_ = file_.word(1, "a name");
    } else if (letter == 'b') {
      fail(file_.where(), "B lines, for thin conductors on an interface, are not supported");
    } else {
      fail(file_.where(), "begins with \"{}\"; expected Q, T, N, C, D, G, File, End or a comment",
           excerpt(file_.words[0]));
    }
  }

  void read_panel(int corners) {
    pfft::Element element{.count = corners};
    for (int c = 0; c < corners; ++c) element.corners[c] = file_.point(2 + 3 * c);
    const auto rest = std::span(file_.words).subspan(2 + 3 * corners);
    if (rest.size() >= 3 &&
        std::ranges::all_of(rest.first(3), [](auto word) { return finite_real(word).has_value(); }))
      script_->references[std::ssize(script_->mesh.panels)] = file_.point(2 + 3 * corners);
    script_->mesh.add(element, file_.words[1], file_.line());
  }

  void read_inclusion(bool is_interface) {
    Inclusion line{std::string(file_.word(1, "a file's name")),
                   {is_interface},
                   {},
                   false,
                   std::exchange(group_, {}),
                   file_.where()};
    std::size_t i = 2;
    line.role.facing = take_permittivity(file_, i);
    if (is_interface) line.role.away = take_permittivity(file_, i);
    line.shift = file_.point(i);
    if (is_interface) line.role.reference = file_.point(i += 3);
    const auto ends_with = [&](std::string_view sign) {
      return std::find(file_.words.begin() + static_cast<Index>(i) + 3, file_.words.end(), sign) !=
             file_.words.end();
    };
    if (is_interface && ends_with("-")) std::swap(line.role.facing, line.role.away);
    line.chained = !is_interface && ends_with("+");
    script_->inclusions.push_back(std::move(line));
  }

  WordReader file_;
  Scripts all_;
  Script* script_ = &all_.root;
  std::string group_;
  bool is_flat_ = false;
};

}  // namespace

Scripts read_fastcap(const WholeFile& file) { return ScriptReader(file).read(); }

}  // namespace kernfold::io
