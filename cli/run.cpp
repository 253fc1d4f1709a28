// Parses the command line, runs one command, and turns its errors into an exit status.
#include "cli/run.hpp"

#include <fmt/core.h>

#include <CLI/CLI.hpp>
#include <array>
#include <cstdio>
#include <exception>
#include <new>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "io/text.hpp"
#include "kernfold/error.hpp"

namespace kernfold::cli {
namespace {

constexpr int failure = 1;
constexpr int bad_input = 2;

struct CommonOptions {
  BackendChoice choice;
  bool json = false;
};

/// CLI11 would read 010 as octal, and saturate a number that is too large.
std::string decimal_integer(std::string& text) {
  const std::string_view digits = std::string_view(text).substr(text.starts_with('+') ? 1 : 0);
  const std::optional<Index> value = io::parse_integer(digits);
  if (!value) return text + " is not a 64-bit whole number";
  text = std::to_string(*value);
  return {};
}

void declare(CLI::App& app, Command& command, CommonOptions& common) {
  CLI::App& parser = *app.add_subcommand(command.name, command.summary);
  for (const Option& option : command.options()) {
    CLI::Option* const added = std::visit(
        [&]<class T>(T* target) {
          if constexpr (std::is_same_v<T, bool>) {
            return parser.add_flag(option.name, *target, option.help);
          } else {
            return parser.add_option(option.name, *target, option.help);
          }
        },
        option.target);
    added->required(option.required);
    if (!option.choices.empty()) added->check(CLI::IsMember(option.choices));
    if (std::holds_alternative<Index*>(option.target) ||
        std::holds_alternative<std::optional<Index>*>(option.target) ||
        std::holds_alternative<std::vector<Index>*>(option.target)) {
      added->transform(CLI::Validator(decimal_integer, ""));
    }
  }
  if (!command.table_paths().empty()) {
    const auto add = [&](const char* name, auto& values, const char* help, const char* example) {
      parser
          .add_option(
              name, values,
              fmt::format("{}. Write FILE={} for any table but the command's first", help, example))
          ->allow_extra_args(false);
    };
    add("--columns", command.tables.columns,
        "What a table's columns are, in place of its header, as in \"-,z (mm),r (mm)\". A - skips "
        "one",
        "LIST");
    add("--header-lines", command.tables.header_lines,
        "How many lines at the top of a table hold no data, where that is in doubt", "N");
    add("--unclear-lines", command.tables.unclear_lines,
        "skip or read: whether a gap, or a line that begins with #, is skipped where it could be a "
        "row",
        "skip");
    add("--decimal", command.tables.decimal,
        "point or comma: a table's decimal mark. The other may be between thousands", "comma");
  }
  parser
      .add_option(
          "--backend", common.choice.backend,
          "Where to run. The default, auto, takes cuda if a device can be used and the work would "
          "repay its start, and otherwise cpu")
      ->check(CLI::IsMember({"auto", "reference", "cpu", "cuda"}));
  parser
      .add_option("--threads", common.choice.threads,
                  "How many threads the cpu back end uses. The default, 0, takes all the cores")
      ->check(CLI::Range(0, 1024));
  parser.add_flag("--json", common.json, "Print the result as one JSON object");
}

std::string to_json(const Report& report, const Executor& executor) {
  nlohmann::ordered_json object;
  for (const auto& field : report.fields) {
    std::visit([&](const auto& value) { object[field.first] = value; }, field.second);
  }
  object["executor"] = executor.description();
  return object.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + '\n';
}

void run_command(int argc, char** argv, const Team& team) {
  const std::array commands{info_command(),   form_command(),        matvec_command(),
                            solve_command(),  convolve_command(),    fit_command(),
                            green_command(),  translate_command(),   rings_command(),
                            coils_command(),  capacitance_command(), drag_command(),
                            scatter_command()};
  CommonOptions common;
  CLI::App app("Fast integral operators on CPUs and CUDA devices", "kernfold");
  app.set_version_flag("--version", version());
  app.footer(
      "Run kernfold COMMAND --help for the options of a command. A file whose name ends in .npy is "
      "in NumPy's format, and any other is a text table.");
  app.require_subcommand(0, 1);
  for (const auto& command : commands) declare(app, *command, common);
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    app.exit(request);
    return;
  } catch (const CLI::ParseError& error) {
    throw InvalidArgument(error.what());
  }

  for (const auto& command : commands) {
    if (!app.got_subcommand(command->name)) continue;
    if (team.rank() > 0 && !command->is_shared()) return;
    if (command->is_shared()) command->team = team;
    BackendChoice& choice = common.choice;
    command->choice = &choice;
    command->tables.settle(command->table_paths());
    io::FileLedger ledger;
    Report report = command->run();
    show_progress(1);
    if (!choice.why_not_cuda.empty() && command != commands.front()) {  // `info` says so itself.
      report.fields.emplace_back("why_not_cuda", choice.why_not_cuda);
      if (choice.is_surprise)
        fmt::print(stderr, "kernfold: CUDA was not used: {}\n", choice.why_not_cuda);
    }
    fmt::print("{}", common.json ? to_json(report, choice.chosen.value()) : report.text);
    if (std::fflush(stdout) != 0) throw Error("standard output cannot be written");
    if (!common.json && !report.remark.empty()) fmt::print(stderr, "kernfold: {}\n", report.remark);
    return;
  }
  throw InvalidArgument("no command was given; kernfold --help lists them");
}

int complain(const char* message, int status) noexcept {
  static_cast<void>(std::fprintf(stderr, "kernfold: %s\n", message));
  return status;
}

}  // namespace

bool may_use_cuda(int argc, char** argv) noexcept {
  for (int i = 1; i < argc; ++i) {
    std::string_view value = argv[i];
    if (!value.starts_with("--backend")) continue;
    value = value == "--backend" && i + 1 < argc ? argv[i + 1] : value.substr(value.find('=') + 1);
    return value != "cpu" && value != "reference";
  }
  return true;
}

int run(int argc, char** argv, const Team& team) noexcept {
  try {
    team.together([&] { run_command(argc, argv, team); });
    return 0;
  } catch (const InvalidArgument& error) {
    return complain(error.what(), bad_input);
  } catch (const std::bad_alloc&) {
    return complain("out of memory", failure);
  } catch (const std::exception& error) {
    return complain(error.what(), failure);
  }
}

}  // namespace kernfold::cli
