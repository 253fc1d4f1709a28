#include "tools/ptxsim/syntax.hpp"

#include <algorithm>
#include <cctype>
#include <charconv>

#include "tools/ptxsim/fault.hpp"

namespace ptxsim {
namespace {

bool in_word(char c) {
  return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '_' || c == '$' || c == '%' ||
         c == '.';
}

/// Removes the next token from `text` and returns it; empty at the end.
std::string_view next_token(std::string_view& text) {
  const auto skip = [&](std::size_t count) { text.remove_prefix(std::min(count, text.size())); };
  for (;;) {
    skip(text.find_first_not_of(" \t\r\n"));
    // Line information runs to the end of its line, like a comment.
    if (!text.starts_with("//") && !text.starts_with(".loc\t") && !text.starts_with(".loc ") &&
        !text.starts_with(".file")) {
      break;
    }
    skip(text.find('\n'));
  }
  std::size_t length = text.empty() ? 0 : 1;
  if (text.starts_with('"')) {
    length = text.find('"', 1) + 1;
  } else if (!text.empty() && (in_word(text[0]) || text[0] == '-')) {
    while (length < text.size() &&
           (in_word(text[length]) || text.substr(length).starts_with("::"))) {
      length += text[length] == ':' ? 2 : 1;
    }
  }
  const std::string_view token = text.substr(0, length);
  skip(length);
  return token;
}

std::uint64_t literal(std::string_view token) {
  const auto value = parse_literal(token);
  if (!value) fail("cannot read the PTX literal {}", token);
  return *value;
}

std::vector<Variable> parse_parameters(Tokens::const_iterator& at, Tokens::const_iterator end) {
  std::vector<Variable> list;
  if (at == end || *at != "(") return list;
  const auto close = std::find(at, end, ")");
  for (const Tokens& item : split_list(at + 1, close)) list.push_back(parse_variable(item));
  at = close + 1;
  return list;
}

}  // namespace

Tokens tokenize(std::string_view text) {
  Tokens tokens;
  for (auto token = next_token(text); !token.empty(); token = next_token(text))
    tokens.push_back(token);
  return tokens;
}

std::optional<std::uint64_t> parse_literal(std::string_view token) {
  const bool negative = token.starts_with('-');
  if (negative) token.remove_prefix(1);
  if (token.ends_with('U')) token.remove_suffix(1);
  const bool hexadecimal = token.size() > 2 && token[0] == '0' && std::isalpha(token[1]) != 0;
  if (hexadecimal) token.remove_prefix(2);
  std::uint64_t value = 0;
  const char* const last = token.data() + token.size();
  const auto [end, error] = std::from_chars(token.data(), last, value, hexadecimal ? 16 : 10);
  if (error != std::errc() || end != last) return std::nullopt;
  return negative ? -value : value;
}

unsigned type_size(std::string_view type) {
  if (type.size() < 2 || std::string_view("bsuf").find(type[0]) == std::string_view::npos) return 0;
  return static_cast<unsigned>(parse_literal(type.substr(1)).value_or(0) / 8);
}

Variable parse_variable(const Tokens& tokens) {
  Variable variable;
  auto at = tokens.begin();
  std::uint64_t element = 0;
  bool is_pointer = false;  // Then the space and alignment that follow are the target's.
  for (; at->starts_with('.'); ++at) {
    const std::string_view word = at->substr(1);
    is_pointer = is_pointer || word.starts_with("ptr");
    if (word == "align") {
      const std::uint64_t alignment = literal(*++at);
      if (!is_pointer) variable.alignment = alignment;
    } else if (type_size(word) > 0) {
      element = type_size(word);
    } else if (!is_pointer && word != "extern" && word != "visible" && word != "weak") {
      variable.space = word;
    }
  }
  variable.name = *at++;
  variable.size = element;
  variable.alignment = std::max(variable.alignment, element);
  if (at != tokens.end() && *at == "[") variable.size *= at[1] == "]" ? 0 : literal(at[1]);
  for (at = std::find(at, tokens.end(), "="); at != tokens.end(); ++at) {
    if (*at == "=" || *at == "{" || *at == "}" || *at == ",") continue;
    for (std::uint64_t byte = 0; byte < element; ++byte) {
      variable.initial.push_back(static_cast<std::uint8_t>(literal(*at) >> 8 * byte));
    }
  }
  return variable;
}

Module::Module(std::string_view ptx) : text(ptx) {
  Tokens head;
  for (auto token = next_token(ptx); !token.empty(); token = next_token(ptx)) {
    const auto keyword =
        std::ranges::find_if(head, [](auto word) { return word == ".entry" || word == ".func"; });
    if (token == ".version" || token == ".target" || token == ".address_size") {
      ptx.remove_prefix(ptx.find('\n'));
    } else if (token == ";") {
      if (keyword == head.end()) {
        const Variable variable = parse_variable(head);
        variables[variable.name] = variable;
      }
      head.clear();
    } else if (token == "{" && keyword != head.end()) {
      for (int depth = 1; depth > 0 && !ptx.empty();) {
        const std::string_view inner = next_token(ptx);
        depth += inner == "{" ? 1 : inner == "}" ? -1 : 0;
      }
      Tokens::const_iterator at = keyword + 1;
      Function function;
      function.results = parse_parameters(at, head.end());
      const std::string_view name = *at++;
      function.parameters = parse_parameters(at, head.end());
      at = std::find(at, head.cend(), ".maxntid");
      if (at != head.end())
        function.most_threads = literal(at[1]) * literal(at[3]) * literal(at[5]);
      function.body = {token.data(), ptx.data()};
      functions[name] = function;
      head.clear();
    } else {
      head.push_back(token);
    }
  }
}

std::vector<Tokens> split_statements(std::string_view body) {
  std::vector<Tokens> statements(1);
  for (const std::string_view token : tokenize(body)) {
    const bool is_scope = statements.back().empty() && (token == "{" || token == "}");
    if (token != ";") statements.back().push_back(token);
    if ((is_scope || token == ";" || token == ":") && !statements.back().empty())
      statements.emplace_back();
  }
  statements.pop_back();
  return statements;
}

std::vector<Tokens> split_list(Tokens::const_iterator begin, Tokens::const_iterator end) {
  std::vector<Tokens> items(begin == end ? 0 : 1);
  for (int depth = 0; begin != end; ++begin) {
    if (*begin == "{" || *begin == "(" || *begin == "[") ++depth;
    if (*begin == "}" || *begin == ")" || *begin == "]") --depth;
    if (*begin == "," && depth == 0) {
      items.emplace_back();
    } else {
      items.back().push_back(*begin);
    }
  }
  return items;
}

}  // namespace ptxsim
