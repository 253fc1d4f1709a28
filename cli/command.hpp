// What a command is, and what commands share. Only run.cpp knows CLI11 and JSON.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "cli/backend.hpp"
#include "cli/table_options.hpp"
#include "cli/work.hpp"
#include "host/core/files.hpp"
#include "io/arrays.hpp"
#include "kernfold/array.hpp"
#include "kernfold/team.hpp"

namespace kernfold::cli {

struct Option {
  const char* name;  ///< As CLI11 spells it: "--long", "-s,--long", or a positional's name.
  const char* help;
  std::variant<std::string*, std::vector<std::string>*, Index*, std::vector<Index>*, bool*, double*,
               std::optional<double>*, std::optional<Index>*, std::vector<double>*,
               std::vector<std::vector<double>>*, std::vector<std::vector<std::string>>*>
      target;
  bool required = true;
  std::vector<std::string> choices{};
};

/// A command's result, for people and for --json.
struct Report {
  using Value = std::variant<bool, Index, double, std::string, std::vector<Index>,
                             std::vector<double>, std::vector<std::vector<Index>>,
                             std::vector<std::vector<double>>, std::vector<std::string>>;

  std::string text;
  std::vector<std::pair<std::string, Value>> fields;
  std::string remark{};  ///< For people, on standard error, where it does not disturb a script.
};

class Command {
 public:
  Command(const char* command_name, const char* command_summary)
      : name(command_name), summary(command_summary) {}
  virtual ~Command() = default;

  /// The options' targets are members of the command.
  virtual std::vector<Option> options() = 0;
  /// It must call `executor_for` once. It opens its files as an io::InputFile or io::OutputFile,
  /// all before it commits any, so an output that would destroy another file is refused in time.
  virtual Report run() = 0;
  /// The tables that it reads, with the main one first, and "" for those that are not given. A
  /// command that has any takes --columns and the like, and opens them through `tables`.
  [[nodiscard]] virtual std::vector<std::string> table_paths() const { return {}; }
  /// Whether every rank of a team runs it. If not, the first does alone.
  [[nodiscard]] virtual bool is_shared() const { return false; }

  /// Where this rank writes what is meant for `path`. Only the first rank's goes there.
  [[nodiscard]] std::string output(const std::string& path) const {
    if (path == "-") io::fail(path, "is not standard output; give /dev/stdout, or ./- for a file");
    return team.rank() == 0 || path.empty() ? path : "/dev/null";
  }

  /// The executor for work of so many seconds, as cli/work.hpp estimates them.
  [[nodiscard]] Executor executor_for(double seconds) const {
    return choice->for_work(seconds, team);
  }

  const char* name;
  const char* summary;
  Team team;
  TableOptions tables;
  BackendChoice* choice = nullptr;
};

std::unique_ptr<Command> info_command();
std::unique_ptr<Command> form_command();
std::unique_ptr<Command> matvec_command();
std::unique_ptr<Command> solve_command();
std::unique_ptr<Command> convolve_command();
std::unique_ptr<Command> fit_command();
std::unique_ptr<Command> green_command();
std::unique_ptr<Command> translate_command();
std::unique_ptr<Command> rings_command();
std::unique_ptr<Command> coils_command();
std::unique_ptr<Command> capacitance_command();
std::unique_ptr<Command> drag_command();
std::unique_ptr<Command> scatter_command();

void require_positive(const char* option, Index value);
/// Levels count from 1 on the command line.
void require_levels(const char* option, const std::vector<Index>& levels, Index count);

/// Returns `shape`, unless the copies of a result that large would not fit in this machine's
/// memory.
Shape result_shape(const Shape& shape);

/// Rows (r, z), with r at least 0. They are converted to `unit`, or if that is empty, to that of r.
io::NumberArray read_rings(const io::Source& source, const std::string& unit = "");

/// From a real and an optional imaginary part.
std::complex<double> complex_of(const char* option, const std::vector<double>& parts);

std::vector<std::complex<double>> complex_values(const io::NumberArray& array);

/// T is double or its std::complex.
template <class T>
Array<T> upload(const Executor& executor, const io::NumberArray& array, const Shape& shape) {
  if constexpr (std::is_same_v<T, double>) {
    return {executor, {array.real.data(), shape, Space::host}};
  } else {
    return {executor, {complex_values(array).data(), shape, Space::host}};
  }
}

/// Writes `values`, which are on the host, and reports where they went.
Report write_result(io::ArrayWriter& file, const std::vector<double>& values, const Shape& shape);
template <class T>
void write_array(io::ArrayWriter& file, const Array<T>& array) {
  const std::vector<T> values = array.to_host();
  file.write(View<const T>(values.data(), array.shape(), Space::host));
}
/// The same for an array that is cut along its first axis, a part for each rank. The ranks take
/// turns to pass on a few rows, so that none holds the whole. The file that counts is the first
/// rank's.
template <class T>
void write_array(io::ArrayWriter& file, const Array<T>& part, const Executor& executor,
                 const Team& team) {
  if (team.size() == 1) return write_array(file, part);
  std::vector<Index> extents(part.shape().extents().begin(), part.shape().extents().end());
  std::vector<double> counts(static_cast<std::size_t>(team.size()));
  counts[team.rank()] = static_cast<double>(std::exchange(extents[0], 1));
  team.sum(counts);
  const Index row = Shape(extents).size();
  const Index step = 1 + (Index{1} << 19) / std::max<Index>(row, 1);
  for (int rank = 0; rank < team.size(); ++rank) {
    const auto rows = static_cast<Index>(counts[rank]);
    for (Index first = 0; first < rows || first == 0; first += step) {
      extents[0] = std::min(step, rows - first);
      std::vector<T> values(static_cast<std::size_t>(extents[0] * row));
      if (rank == team.rank()) {
        copy<T>(executor, {part.data() + first * row, {std::ssize(values)}, executor.space()},
                host_view(values));
        executor.synchronize();
      }
      auto* const bytes = reinterpret_cast<char*>(values.data());
      const std::size_t size = values.size() * sizeof(T);
      const std::vector<std::string> found =
          team.gather({bytes, rank == team.rank() ? size : 0}, 1);
      if (team.rank() > 0) continue;
      found[rank].copy(bytes, size);
      file.write(View<const T>(values.data(), Shape(extents), Space::host));
    }
  }
}
/// Puts a written file in place, and reports it.
Report finish(io::ArrayWriter& file);

/// Prints a warning on standard error, unless it is empty.
void warn(const std::string& text);

/// The progress of long work, on standard error if that is a terminal. It is a Progress that never
/// cancels.
bool show_progress(double fraction);

}  // namespace kernfold::cli
