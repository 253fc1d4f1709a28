// Resolves a kernel's names, and inlines the functions that it calls.
#include <algorithm>
#include <map>
#include <ranges>
#include <set>

#include "tools/ptxsim/decoder.hpp"
#include "tools/ptxsim/fault.hpp"
#include "tools/ptxsim/layout.hpp"
#include "tools/ptxsim/model/fusion.hpp"

namespace ptxsim {
namespace {

using Place = std::function<std::uint64_t(const Variable&)>;

const std::map<std::string_view, Slot>& special_registers() {
  static const std::map<std::string_view, Slot> slots{{"%tid.x", thread_slots},
                                                      {"%tid.y", thread_slots + 1},
                                                      {"%tid.z", thread_slots + 2},
                                                      {"%ctaid.x", block_slots},
                                                      {"%ctaid.y", block_slots + 1},
                                                      {"%ctaid.z", block_slots + 2},
                                                      {"%ntid.x", block_size_slots},
                                                      {"%ntid.y", block_size_slots + 1},
                                                      {"%ntid.z", block_size_slots + 2},
                                                      {"%nctaid.x", grid_size_slots},
                                                      {"%nctaid.y", grid_size_slots + 1},
                                                      {"%nctaid.z", grid_size_slots + 2},
                                                      {"%laneid", lane_slot},
                                                      {"%lanemask_lt", lanes_below_slot},
                                                      {"%lanemask_le", lanes_up_to_slot},
                                                      {"%lanemask_gt", lanes_above_slot},
                                                      {"%lanemask_ge", lanes_from_slot},
                                                      {"_", sink_slot}};
  return slots;
}

struct Symbol {
  std::uint64_t address;
  bool local = false;
};

struct Scope {
  std::set<std::string_view> declared;  ///< Registers, and the stems of numbered ones.
  std::map<std::string_view, Slot> registers;
  std::map<std::string_view, Symbol> symbols;
  std::map<std::string_view, std::size_t> labels;
  std::vector<std::pair<std::size_t, std::string_view>>
      branches;  ///< Whose label is not yet known.
};

std::uint64_t append(std::uint64_t& end, const Variable& variable) {
  const std::uint64_t offset =
      (end + variable.alignment - 1) / variable.alignment * variable.alignment;
  end = offset + variable.size;
  return offset;
}

class Compiler {
 public:
  Compiler(const Module& module, const std::string& kernel, const Place& place)
      : module_(module), place_(place) {
    program_.name = kernel;
  }

  Program run() {
    const Function& entry = function(program_.name);
    program_.most_threads = entry.most_threads;
    Scope outer;
    std::uint64_t end = 0;
    for (const Variable& parameter : entry.parameters) {
      program_.parameters.push_back({append(end, parameter), parameter.size});
      outer.symbols[parameter.name] = {program_.parameters.back().offset};
    }
    inline_body(entry, outer);
    program_.code.push_back({.flow = Flow::exit, .text = "ret"});
    program_.local_bytes = (program_.local_bytes + 15) / 16 * 16;
    lay_out(program_.code);
    fuse_products(program_);
    return std::move(program_);
  }

 private:
  [[noreturn]] void unknown(std::string_view what, std::string_view text) const {
    fail("unknown {}: {}\n  in kernel {}", what, text, demangle(program_.name));
  }

  [[nodiscard]] const Function& function(std::string_view name) const {
    const auto found = module_.functions.find(name);
    if (found == module_.functions.end()) unknown("function", name);
    return found->second;
  }

  /// `ret` becomes a branch to the end of the body.
  void inline_body(const Function& callee, const Scope& outer) {
    if (!inlining_.insert(&callee).second) unknown("kind of call", "recursion");
    const std::vector<Scope> caller = std::exchange(scopes_, {outer});
    for (const Tokens& statement : split_statements(callee.body)) add(statement);
    scopes_.back().labels["ret"] = program_.code.size();
    close_scope();
    scopes_ = caller;
    inlining_.erase(&callee);
  }

  void close_scope() {
    const Scope scope = std::move(scopes_.back());
    scopes_.pop_back();
    for (const auto& [index, label] : scope.branches) {
      if (scope.labels.contains(label)) {
        program_.code[index].offset = scope.labels.at(label);
      } else if (scopes_.empty()) {
        unknown("label", label);
      } else {
        scopes_.back().branches.emplace_back(index, label);
      }
    }
  }

  void add(const Tokens& tokens) {
    if (tokens[0] == "{") {
      scopes_.emplace_back();
    } else if (tokens[0] == "}") {
      close_scope();
    } else if (tokens.back() == ":") {
      scopes_.back().labels[tokens[0]] = program_.code.size();
    } else if (tokens[0].starts_with(".reg")) {
      scopes_.back().declared.insert(tokens.begin() + 1, tokens.end());
    } else if (tokens[0].starts_with('.')) {
      if (tokens[0] == ".pragma") return;
      const Variable variable = parse_variable(tokens);
      scopes_.back().symbols[variable.name] = allocate(variable);
    } else {
      add_instruction(tokens);
    }
  }

  Symbol allocate(const Variable& variable) {
    if (variable.space == "local" || variable.space == "param")
      return {append(program_.local_bytes, variable), true};
    if (variable.space != "shared") return {place_(variable)};
    if (variable.size == 0) return {shared_gap};
    const auto [entry, added] = shared_.try_emplace(variable.name, shared_end_);
    if (added) {
      program_.shared.push_back({shared_end_, variable.size});
      shared_end_ += (variable.size / shared_gap + 2) * shared_gap;
      append(program_.static_shared_bytes, variable);
    }
    return {entry->second};
  }

  std::optional<Symbol> find_symbol(std::string_view name) {
    for (Scope& scope : std::views::reverse(scopes_)) {
      if (scope.symbols.contains(name)) return scope.symbols.at(name);
    }
    const auto found = module_.variables.find(name);
    return found == module_.variables.end() ? std::nullopt : std::optional(allocate(found->second));
  }

  Slot constant(std::uint64_t value) {
    const auto [entry, added] = constants_.try_emplace(value, program_.slots);
    if (added) program_.constants.emplace_back(program_.slots++, value);
    return entry->second;
  }

  Slot slot_of(std::string_view name) {
    if (const auto value = parse_literal(name)) return constant(*value);
    const std::string_view stem = name.substr(0, name.find_last_not_of("0123456789") + 1);
    for (Scope& scope : std::views::reverse(scopes_)) {
      if (!scope.declared.contains(name) && !scope.declared.contains(stem)) continue;
      const auto [entry, added] = scope.registers.try_emplace(name, program_.slots);
      if (added) ++program_.slots;
      return entry->second;
    }
    if (special_registers().contains(name)) return special_registers().at(name);
    if (const auto symbol = find_symbol(name)) return constant(symbol->address);
    if (name != "WARP_SZ") unknown("register or symbol", name);
    return constant(warp_size);
  }

  /// call (results), name, (arguments): the callee's parameters are the caller's variables.
  void add_call(const Instruction& call, std::vector<Tokens> operands) {
    if (call.guard != zero_slot) unknown("instruction", call.text);
    if (operands[0][0] != "(") operands.insert(operands.begin(), {"(", ")"});
    operands.resize(3, {"(", ")"});
    const Function& callee = function(operands[1][0]);
    Scope outer;
    const auto bind = [&](const std::vector<Variable>& names, const Tokens& list) {
      const std::vector<Tokens> given = split_list(list.begin() + 1, list.end() - 1);
      for (std::size_t i = 0; i < names.size(); ++i)
        outer.symbols[names[i].name] = find_symbol(given.at(i)[0]).value();
    };
    bind(callee.results, operands[0]);
    bind(callee.parameters, operands[2]);
    inline_body(callee, outer);
  }

  /// The first operand is the result, unless it is an address or the opcode has none.
  void resolve_operands(const std::vector<Tokens>& operands, Opcode& opcode,
                        Instruction& instruction) {
    const bool has_result = (opcode.name != "bar" && opcode.name != "barrier" &&
                             opcode.name != "nanosleep" && opcode.name != "cp") ||
                            std::ranges::count(opcode.modifiers, "red") > 0;
    std::size_t results = 0;
    std::size_t sources = 0;
    for (const Tokens& operand : operands) {
      const bool is_result = has_result && &operand == operands.data() && operand[0] != "[";
      if (operand[0] == "{") {
        opcode.vector_width = static_cast<unsigned>(operand.size() / 2);
        opcode.vector_result = is_result;
      }
      for (auto token = operand.begin(); token != operand.end(); ++token) {
        if (*token == "+") {
          instruction.offset = parse_literal(*++token).value();
        } else if (*token == "!") {
          opcode.negated_source = true;
        } else if (token->size() > 1 ||
                   std::string_view("{}[],|").find(*token) == std::string_view::npos) {
          (is_result ? instruction.to.at(results++) : instruction.from.at(sources++)) =
              slot_of(*token);
        }
      }
      if (operand[0] == "[")
        opcode.symbol_is_local = find_symbol(operand[1]).value_or(Symbol{}).local;
    }
  }

  void add_instruction(const Tokens& tokens) {
    Instruction instruction{.text = {tokens.front().begin(), tokens.back().end()}};
    auto at = tokens.begin();
    if (*at == "@") {
      instruction.guard_negated = *++at == "!";
      if (instruction.guard_negated) ++at;
      instruction.guard = slot_of(*at++);
    }
    Opcode opcode;
    for (std::string_view rest = *at++; !rest.empty();) {
      const std::string_view part = rest.substr(0, rest.find('.'));
      (opcode.name.empty() ? opcode.name : opcode.modifiers.emplace_back()) = part;
      rest.remove_prefix(std::min(rest.size(), part.size() + 1));
    }
    const std::vector<Tokens> operands = split_list(at, tokens.end());

    if (opcode.name == "call") return add_call(instruction, operands);
    if (opcode.name == "bra" || opcode.name == "ret") {
      instruction.flow = Flow::branch;
      scopes_.back().branches.emplace_back(program_.code.size(),
                                           operands.empty() ? "ret" : operands[0][0]);
    } else if (opcode.name == "exit") {
      instruction.flow = Flow::exit;
    } else {
      resolve_operands(operands, opcode, instruction);
      decode(opcode, instruction);
    }
    program_.code.push_back(instruction);
  }

  void decode(const Opcode& opcode, Instruction& instruction) {
    for (const auto decoder :
         {decode_integer, decode_float, decode_move, decode_memory, decode_control}) {
      Opcode rest = opcode;
      Instruction decoded = instruction;
      decoded.run = decoder(rest, decoded);
      if (decoded.run == nullptr || !rest.modifiers.empty() || rest.negated_source) continue;
      const auto note_granule = [&](Space space, unsigned& granule) {
        if (decoded.access_size > 0 && (decoded.space == space || decoded.space == Space::generic))
          granule = std::min<unsigned>(granule, decoded.access_size);
      };
      note_granule(Space::shared, program_.shared_granule);
      note_granule(Space::global, program_.global_granule);
      decoded.price =
          price_of(opcode, std::ranges::count(std::views::values(constants_), decoded.from[0]) > 0);
      instruction = decoded;
      return;
    }
    unknown("instruction", instruction.text);
  }

  const Module& module_;
  const Place& place_;
  Program program_;
  std::vector<Scope> scopes_;
  std::set<const Function*> inlining_;
  std::map<std::uint64_t, Slot> constants_;
  std::map<std::string_view, std::uint64_t> shared_;
  std::uint64_t shared_end_ = most_dynamic_shared + 2 * shared_gap;
};

}  // namespace

Program compile(const Module& module, const std::string& kernel, const Place& place) {
  return Compiler(module, kernel, place).run();
}

}  // namespace ptxsim
