// PTX text as statements. Everything here is a view of the module's text.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string_view>
#include <vector>

namespace ptxsim {

using Tokens = std::vector<std::string_view>;

/// Words keep their dots, as in `ld.global.f64`; any other mark is a token of its own.
Tokens tokenize(std::string_view text);

/// An integer, or the bits of a floating-point literal such as 0f3F800000.
std::optional<std::uint64_t> parse_literal(std::string_view token);

/// The bytes of a type such as "f64", or 0 for any other word.
unsigned type_size(std::string_view type);

struct Variable {
  std::string_view name;
  std::string_view space;  ///< "global", "const", "shared", "local" or "param"
  std::uint64_t size = 0;  ///< 0 for an extern array.
  std::uint64_t alignment = 1;
  std::vector<std::uint8_t> initial;
};

/// Reads a declaration such as `.shared .align 8 .b8 name[64]`.
Variable parse_variable(const Tokens& tokens);

struct Function {
  std::vector<Variable> results;
  std::vector<Variable> parameters;
  std::uint64_t most_threads = 1024;
  std::string_view body;  ///< With its braces.
};

/// A module's declarations. Bodies stay text until a kernel needs them.
struct Module {
  explicit Module(std::string_view ptx);

  std::string_view text;
  std::map<std::string_view, Function> functions;
  std::map<std::string_view, Variable> variables;
};

/// Cuts a body into instructions and declarations without their `;`, labels with their `:`, and the
/// braces of scopes.
std::vector<Tokens> split_statements(std::string_view body);

/// Cuts tokens at the commas outside brackets.
std::vector<Tokens> split_list(Tokens::const_iterator begin, Tokens::const_iterator end);

}  // namespace ptxsim
