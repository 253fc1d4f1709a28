// A stage's records as a section of docs/performance.md.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <regex>
#include <span>

#include "tools/kit/stages.hpp"

namespace kernfold::kit {
namespace {

/// A Markdown table, or nothing if it has no rows.
std::string table_of(const Words& heading, std::vector<Words> rows) {
  if (rows.empty()) return "";
  rows.insert(rows.begin(), {heading, Words(heading.size(), "---")});
  std::string text = "\n";
  for (const Words& row : rows) {
    for (const std::string& cell : row)
      text += "| " + std::regex_replace(cell, std::regex(R"(\|)"), R"(\|)") + " ";
    text += "|\n";
  }
  return text;
}

// A figure that was not measured is NaN, and its cell is empty.

std::string duration(double seconds) {
  if (std::isnan(seconds)) return "";
  return seconds >= 0.9995      ? fmt::format("{:.3g} s", seconds)
         : seconds >= 0.9995e-3 ? fmt::format("{:.3g} ms", 1e3 * seconds)
                                : fmt::format("{:.3g} µs", 1e6 * seconds);
}
std::string percent(double share) { return share > 0 ? fmt::format("{:.0f}%", 100 * share) : ""; }
std::string times(double ratio) {
  return std::isnan(ratio) ? ""
                           : fmt::format("{:.{}f}x", ratio,
                                         ratio < 0.1  ? 3
                                         : ratio < 1  ? 2
                                         : ratio < 10 ? 1
                                                      : 0);
}

class Timings {
 public:
  Timings(const Json& jobs, bool has_clock) : jobs_(jobs), has_clock_(has_clock) {}

  [[nodiscard]] std::string report() const {
    std::string text;
    if (!std::isnan(bandwidth_ + flops_)) {
      text = fmt::format(
          "\nThe card moves {:.3g} TB/s, and does {:.3g} TFLOP/s in FP64 without tensor cores.\n",
          1e-12 * bandwidth_, 1e-12 * flops_);
    }
    text +=
        "\nA kernel's time is the median of runs that each begin with a cleared L2 cache. Its "
        "roofline is the larger of\n"
        "its least bytes and its least FP64 flops, at the card's rates. A command's time is that "
        "of one whole process.\n";
    return text + kernels() + commands() + other_jobs();
  }

 private:
  [[nodiscard]] Json measured(const std::string& row, const std::string& who) const {
    for (const Json& job : jobs_) {
      if (job.value("row", "") == row && job.value("who", "") == who)
        return job.value("measured", Json::object());
    }
    return Json::object();
  }
  [[nodiscard]] double figure(const std::string& row, const std::string& who,
                              const char* key = "seconds") const {
    return measured(row, who).value(key, double{NAN});
  }

  [[nodiscard]] double share_of(const std::string& row, const char* least, double rate) const {
    return figure(row, "kernfold", least) / rate / figure(row, "kernfold");
  }
  [[nodiscard]] std::string roofline(const std::string& row) const {
    return percent(std::max(share_of(row, "least_bytes", bandwidth_),
                            share_of(row, "least_fp64_flops", flops_)));
  }

  /// The cells(row, job) of each row of a table that `who` has a time in.
  template <class Cells>
  std::vector<Words> rows_of(const char* table, const char* who, const Cells& cells) const {
    std::vector<Words> rows;
    for (const Json& job : jobs_) {
      if (job.value("table", "") == table && job.value("who", "") == who &&
          job.contains("measured"))
        rows.push_back(cells(job["row"].get<std::string>(), job));
    }
    return rows;
  }

  [[nodiscard]] std::string verdict(const std::string& row, const Json& target) const {
    if (target.empty()) return "";
    const bool is_share = target.contains("share");
    const double wanted = target[is_share ? "share" : "ratio"];
    const double found = is_share ? share_of(row, "least_bytes", bandwidth_)
                                  : figure(row, target["peer"]) / figure(row, "kernfold");
    return (is_share ? percent(wanted) + " of the bandwidth"
                     : fmt::format("{}x {}", wanted, target["peer"].get<std::string>())) +
           (std::isnan(found) || !has_clock_ ? ": not measured"
            : found >= wanted                ? ": met"
                                             : ": **missed**");
  }

  [[nodiscard]] std::string kernels() const {
    return table_of({"Job", "kernfold", "Share of the roofline",
                     "Peers, and kernfold's speed against each", "Target"},
                    rows_of("kernels", "kernfold", [&](const std::string& row, const Json& job) {
                      const double own = figure(row, "kernfold");
                      Words peers;
                      for (const char* peer : {"cuFFT", "cuBLAS", "cuSOLVER", "PyTorch"}) {
                        if (const double theirs = figure(row, peer); !std::isnan(theirs))
                          peers.push_back(fmt::format("{} {}, {}", peer, duration(theirs),
                                                      times(theirs / own)));
                      }
                      return Words{row, duration(own), roofline(row),
                                   fmt::to_string(fmt::join(peers, "; ")),
                                   verdict(row, job["target"])};
                    }));
  }

  [[nodiscard]] std::string commands() const {
    return table_of(
        {"Command", "`cuda`", "`cpu`", "Speed of `cuda`", "`auto`", "Its choice"},
        rows_of("commands", "cuda", [&](const std::string& row, const Json&) {
          const double gpu = figure(row, "cuda");
          const double cpu = figure(row, "cpu");
          const std::string choice = measured(row, "auto").value("executor", "");
          const bool is_wrong = choice.starts_with("cuda") && gpu > cpu;
          return Words{row,
                       duration(gpu),
                       duration(cpu),
                       times(cpu / gpu),
                       duration(figure(row, "auto")),
                       choice.substr(0, choice.find(' ')) + (is_wrong ? ", **the slower**" : "")};
        }));
  }

  [[nodiscard]] std::string other_jobs() const {
    return table_of({"Job", "Time", "Share of the roofline"},
                    rows_of("jobs", "kernfold", [&](const std::string& row, const Json&) {
                      return Words{row, duration(figure(row, "kernfold")), roofline(row)};
                    }));
  }

  const Json& jobs_;
  bool has_clock_;
  double bandwidth_ = figure("Bandwidth", "card", "rate");
  double flops_ = figure("FP64", "card", "rate");
};

/// The longest launch of each job. The JSON has them all.
std::string profiles(const Json& jobs) {
  std::vector<Words> rows;
  for (const Json& job : jobs) {
    const Json launches = job.value("launches", Json::array());
    if (launches.empty()) continue;
    const auto seconds = [](const Json& launch) {
      return 1e-9 * launch.value("Duration [ns]", launch.value("Duration [nsecond]", 0.0));
    };
    const Json& longest = *std::ranges::max_element(launches, {}, seconds);
    const auto share = [&](const char* metric) {
      return percent(longest.value(metric, 0.0) / 100);
    };
    std::string kernel = longest["kernel"];
    kernel = std::regex_replace(kernel.substr(0, kernel.find('(')),
                                std::regex(R"(^void |(\w+|<?unnamed>)::)"), "");
    rows.push_back({job["name"], "`" + kernel + "`", duration(seconds(longest)),
                    share("DRAM Throughput [%]"), share("Compute (SM) Throughput [%]"),
                    share("Achieved Occupancy [%]")});
  }
  return table_of({"Job", "Its longest kernel", "Time", "Memory", "Arithmetic", "Occupancy"}, rows);
}

/// The first few names. The JSON has them all.
std::string some_of(const Words& names) {
  constexpr std::size_t most = 4;
  const std::string first =
      fmt::to_string(fmt::join(std::span(names).first(std::min(most, names.size())), "; "));
  return names.size() > most ? fmt::format("{}; and {} more", first, names.size() - most) : first;
}

/// How many jobs ended in each way, and then those that need attention, by their reasons.
std::string outcomes(const Json& jobs) {
  std::map<std::string, int> counts;
  int tests = 0;
  std::map<std::pair<std::string, std::string>, Words> troubles;
  for (const Json& job : jobs) {
    const std::string status = job["status"];
    ++counts[status];
    tests += job.value("tests_passed", 0);
    const char* const usual =
        status == not_run ? "The stage stopped first; --resume runs the rest" : "";
    if (status != passed) troubles[{status, job.value("reason", usual)}].push_back(job["name"]);
    const Json left_out = job.value("tests_skipped", Json::object());
    for (const auto& [test, reason] : left_out.items())
      troubles[{skipped, reason.get<std::string>()}].push_back(test);
  }
  std::vector<Words> rows;
  rows.reserve(troubles.size());
  for (const auto& [why, names] : troubles) rows.push_back({some_of(names), why.first, why.second});
  Words parts;
  for (const char* status : {passed, failed, timed_out, skipped, not_run}) {
    if (counts[status] > 0) parts.push_back(fmt::format("{} {}", counts[status], status));
  }
  return fmt::format(
             "Jobs: {}.{}{}\n", fmt::join(parts, ", "),
             tests > 0 ? fmt::format(" Tests that passed in them: {}.", tests) : "",
             counts[failed] + counts[timed_out] > 0 ? " `log.txt` has the failures in full." : "") +
         table_of({"Jobs or tests", "Outcome", "Reason"}, rows);
}

}  // namespace

std::string report_on(const Json& saved) {
  const Json& device = saved["device"];
  const std::string stage = saved["stage"];
  const int driver = device["driver"];
  std::string text = fmt::format(
      "### `{}` on one {}\n\nThis is kernfold {}, with a driver of CUDA {}.{}, beside {} CPU "
      "core{}.\n",
      stage, device["name"].get<std::string>(), saved["version"].get<std::string>(), driver / 1000,
      driver % 1000 / 10, saved["cores"].get<int>(), saved["cores"] == 1 ? "" : "s");
  if (saved["simulated"])
    text += "**The device is the simulator, which has no clock. No time below is a GPU's.**\n";
  if (saved["small"])
    text += "**The sizes are a rehearsal's, and are smaller than the kernels' names say.**\n";
  text += outcomes(saved["jobs"]);
  if (stage == "time") text += Timings(saved["jobs"], !saved["simulated"].get<bool>()).report();
  if (stage == "profile") text += profiles(saved["jobs"]);
  return text;
}

}  // namespace kernfold::kit
