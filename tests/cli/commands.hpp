// Runs the built command, as a user's script would.
#pragma once

#include <sys/wait.h>

#include <algorithm>
#include <cstdlib>
#include <nlohmann/json.hpp>

#include "io/arrays.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {

struct Outcome {
  int status;
  std::string out;
  std::string error;
};

/// Runs it in a folder. `before` is shell text that goes in front, such as a pipe into it.
inline Outcome run_command(const ScratchDirectory& folder, const std::string& arguments,
                           const std::string& before = "") {
  const ScratchDirectory streams;
  const std::string line = "cd '" + folder.path() + "' && " + before + " '" +
                           built_file("bin/kernfold") + "' " + arguments + " >'" +
                           streams.path("out") + "' 2>'" + streams.path("error") + "'";
  const int status = std::system(line.c_str());
  return {WIFEXITED(status) ? WEXITSTATUS(status) : -1, io::read_file(streams.path("out")),
          io::read_file(streams.path("error"))};
}

/// A command whose accuracy would repay a GPU, but whose memory stops it on a coarse mesh.
inline std::string large_work(ScratchDirectory& folder) {
  folder.write("plate.qui", "0 plate\nQ plate 0 0 0  1 0 0  1 1 0  0 1 0\n");
  return "capacitance plate.qui --accuracy 1e-6 --max-gb 0.0005 --threads 1";
}

class Commands : public ::testing::TestWithParam<const char*> {
 protected:
  void SetUp() override {
    if (GetParam() != std::string("cuda")) return;
    KERNFOLD_NEED_A_DEVICE();
  }

  Outcome run(const std::string& arguments, const std::string& before = "") {
    return run_command(files, arguments + " --backend " + GetParam(), before);
  }

  nlohmann::json run_json(const std::string& arguments) {
    const Outcome outcome = run(arguments + " --json");
    EXPECT_EQ(outcome.status, 0) << outcome.error;
    return nlohmann::json::parse(outcome.out);
  }

  io::NumberArray result_of(const std::string& arguments, const std::string& output) {
    EXPECT_EQ(run_json(arguments + " -o '" + output + "'")["output"], output);
    return io::read_array(files.path(output));
  }

  /// Status 2, one line on standard error, and no file made or changed.
  void expect_refusal(const std::string& arguments, const std::string& message) {
    files.write("out.csv", "precious");
    const Index before = files.file_count();
    const Outcome outcome = run(arguments);
    EXPECT_EQ(outcome.status, 2) << arguments;
    EXPECT_EQ(outcome.out, "");
    EXPECT_NE(outcome.error.find(message), std::string::npos) << outcome.error;
    EXPECT_EQ(std::ranges::count(outcome.error, '\n'), 1) << outcome.error;
    EXPECT_EQ(io::read_file(files.path("out.csv")), "precious");
    EXPECT_EQ(files.file_count(), before);
  }

  ScratchDirectory files;
};

}  // namespace kernfold::test
