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
#include "cli/formats/text.hpp"
#include "kernfold/error.hpp"

namespace kernfold::cli {
namespace {

constexpr int failure = 1;
constexpr int bad_input = 2;

struct CommonOptions {
  std::string backend;  ///< Empty if it was not given, which is auto.
  int threads = 0;
  bool json = false;

  [[nodiscard]] bool is_automatic() const { return backend.empty() || backend == "auto"; }

  [[nodiscard]] Executor executor(const CudaStatus& cuda, const Team& team) const {
    if (backend == "reference") return Executor::reference();
    if (backend == "cuda" || cuda.usable) return team.cuda();
    return threads == 0 ? team.cpu() : Executor::cpu({.threads = threads});
  }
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
  parser
      .add_option(
          "--backend", common.backend,
          "Where to run. The default, auto, takes cuda if a device can be used, and otherwise cpu")
      ->check(CLI::IsMember({"auto", "reference", "cpu", "cuda"}));
  parser
      .add_option("--threads", common.threads,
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
    const CudaStatus cuda = common.is_automatic() ? cuda_status() : CudaStatus{};
    const Executor executor = common.executor(cuda, command->team);
    Report report = command->run(executor);
    show_progress(1);
    if (!cuda.reason.empty() && command != commands.front()) {  // `info` says so itself.
      report.fields.emplace_back("why_not_cuda", cuda.reason);
      // Someone with no GPU, who has not asked, need not be told on every run.
      if (cuda.has_driver || !common.backend.empty())
        fmt::print(stderr, "kernfold: CUDA was not used: {}\n", cuda.reason);
    }
    fmt::print("{}", common.json ? to_json(report, executor) : report.text);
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
