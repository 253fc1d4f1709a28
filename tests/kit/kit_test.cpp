// The GPU kit's runner, with shell commands in place of its programs and NVIDIA's.
#include <algorithm>
#include <map>

#include "host/core/files.hpp"
#include "tests/support/support.hpp"
#include "tools/kit/stages.hpp"

namespace kernfold::kit {
namespace {

namespace fs = std::filesystem;

Job shell(const std::string& name, const std::string& script, double most_seconds = 60) {
  return {name, {"sh", "-c", script}, most_seconds};
}

std::map<std::string, Result> results_of(const std::vector<Job>& jobs, const Schedule& schedule) {
  std::map<std::string, Result> results;
  run_all(jobs, schedule, [&](const Job& job, const Result& result) {
    results[job.name] = result;
    return std::vector<Job>();
  });
  return results;
}

TEST(Runner, OutlivesJobsThatCrashOrHang) {
  auto results = results_of({shell("crash", "echo before; kill -SEGV $$"),
                             shell("hang", "sleep 1000", 0.05),
                             {"absent", {"/no/such/program"}},
                             skipped_job("skip", "it's not here"),
                             shell("fine", "echo out; echo error >&2")},
                            {2, 60});
  EXPECT_EQ(results["crash"].status, failed);
  EXPECT_EQ(results["crash"].output, "before\nSegmentation fault");
  EXPECT_EQ(results["hang"].status, timed_out);
  EXPECT_EQ(results["absent"].status, failed);
  EXPECT_EQ(results["skip"].status, skipped);
  EXPECT_EQ(results["skip"].output, "it's not here\n");
  EXPECT_EQ(results["fine"].status, passed);
  EXPECT_EQ(results["fine"].output, "out\nerror\n");
}

TEST(Runner, StopsWhenTheStagesTimeIsOver) {
  auto results = results_of({shell("long", "sleep 1000"), shell("next", "true")}, {1, 0.05});
  EXPECT_EQ(results["long"].status, not_run);
  EXPECT_EQ(results["next"].status, not_run);
}

/// A kit whose device is a card, and whose programs are scripts.
class MockKit : public ::testing::Test {
 protected:
  MockKit() {
    for (const char* folder : {"bin", "share"}) fs::create_directory(files.path(folder));
    fs::copy_file(test::built_file("bin/kernfold_kit"), files.path("bin/kernfold_kit"));
    files.write("share/version.txt", "1.2.3\n");
    files.write("share/examples.txt", "example\n");
    files.write("share/needs.txt", "It needs Python 3.12.\n");
    script("python3", "printf 'No module named numpy\\n\\n'; exit 1");
    for (const char* name : {"example", "kernfold_fft_tests"}) script(name, "true");
    script("kernfold", R"(echo '{"executor": "cpu"}')");
    script("kernfold_gpu_peers", R"(echo '{"seconds": 0.008}')");
    script("kernfold_gpu_bench", R"sh(case $1 in
      device) echo '{"name": "Card", "bytes": 8e10, "driver": 13000, "workloads": ["form, n = 10, "]}' ;;
      bandwidth) echo '{"rate": 2e12}' ;;
      fp64) echo '{"rate": 3e13}' ;;
      product) kill -ABRT $$ ;;
      *) echo '{"seconds": 0.002, "least_bytes": 3e9, "least_fp64_flops": 0}' ;;
    esac)sh");
    // The second test spoils the device for the third.
    script("kernfold_tests", R"sh(case $* in
      *list_tests*) printf 'Forms.\n  A/cuda  # GetParam() = cuda\n  B/cuda\n  C/cuda\n' ;;
      *A/cuda*) echo '[       OK ] Forms.A/cuda (1 ms)'; exit 1 ;;
      *B/cuda*) echo 'an illegal address'; exit 1 ;;
      *) echo '[       OK ] Forms.C/cuda (1 ms)' ;;
    esac)sh");
  }

  static constexpr const char* passes_all =
      R"sh(for test in A B C; do echo "[       OK ] Forms.$test/cuda (1 ms)"; done)sh";

  void script(const std::string& name, const std::string& text) {
    fs::permissions(files.write("bin/" + name, "#!/bin/sh\n" + text + "\n"), fs::perms::owner_all);
  }

  Result run(Words arguments) {
    arguments.insert(arguments.begin(),
                     {"-u", "LD_PRELOAD", "PATH=" + files.path("bin") + ":/usr/bin:/bin",
                      "LD_LIBRARY_PATH=" + test::built_file("lib"), files.path("bin/kernfold_kit"),
                      "--small", "--out", files.path("results")});
    return run_one(arguments);
  }

  void expect_in_report(const Words& texts) {
    const std::string report = io::read_file(files.path("results/report.md"));
    for (const std::string& text : texts)
      EXPECT_NE(report.find(text), report.npos) << text << '\n' << report;
  }

  test::ScratchDirectory files;
};

TEST_F(MockKit, WithNoGpuFailsAtOnceAndSaysWhy) {
  script("kernfold",
         "exec env CUDA_VISIBLE_DEVICES= '" + test::built_file("bin/kernfold") + "' \"$@\"");
  const Result result = run({});
  EXPECT_EQ(result.status, failed);
  EXPECT_TRUE(result.output.starts_with("run: no GPU can be used: kernfold: ")) << result.output;
  EXPECT_NE(result.output.find("NVIDIA driver"), std::string::npos) << result.output;
  EXPECT_FALSE(fs::exists(files.path("results")));
}

TEST_F(MockKit, RunsWhatFollowsAFaultAgainAndKeepsTheRestWhenAFixIsConfirmed) {
  EXPECT_EQ(run({"check"}).status, failed);
  expect_in_report(
      {"passed in them: 2", "| Forms 1, alone: Forms.B/cuda | failed | an illegal address |"});
  script(
      "kernfold_tests",
      R"([ "$1" != --gtest_list_tests ] || exec printf 'Forms.\n  A/cuda\n  B/cuda\n  C/cuda\n'; )" +
          std::string(passes_all));
  EXPECT_EQ(run({"check", "--only", "forms.b", "time"}).status, passed);
  expect_in_report({"Jobs: 2 passed, 5 skipped. Tests that passed in them: 3.",
                    "| skipped | python3 cannot import kernfold (No module named numpy). It needs "
                    "Python 3.12. |"});
}

TEST_F(MockKit, NamesWhatItDidNotReachAndLosesNoResult) {
  const auto tests_do = [&](const std::string& text) {
    script("kernfold_tests",
           R"([ "$1" != --gtest_list_tests ] || exec printf 'Forms.\n  A/cuda\n'; )" + text);
  };
  tests_do("sleep 1000");
  EXPECT_EQ(run({"check", "--jobs", "1", "--minutes", "0.001"}).status, failed);
  expect_in_report({"| Forms 1; round trips with torch;", "| not run |"});
  tests_do(R"(printf 'a.cpp:1: Skipped\nno room\n\n[  SKIPPED ] Forms.A/cuda (0 ms)\n')");
  EXPECT_EQ(run({"check", "--resume"}).status, passed);
  tests_do("sleep 1000");
  EXPECT_EQ(run({"check", "--resume"}).status, passed);
  EXPECT_EQ(run({"check", "--jobs", "1", "--minutes", "0.001"}).status, failed);
  expect_in_report({"Jobs: 2 passed, 5 skipped.", "| Forms.A/cuda | skipped | no room |"});

  const std::string before = io::read_file(files.path("results/check.json"));
  files.write("share/version.txt", "1.2.4\n");
  files.write("results/time.json", "[1,");
  EXPECT_EQ(run({"check", "--only", "example"}).status, passed);
  EXPECT_EQ(io::read_file(files.path("results/check.1.json")), before);
}

TEST_F(MockKit, RefusesBadOptions) {
  for (const auto& [arguments, text] :
       {std::pair{Words{"check", "--only", "example", "--only", "typo"}, "no job has \"typo\""},
        {{"--python", "absent"}, "absent cannot be run"},
        {{"--minutes", "nan"}, "must be positive"}}) {
    const Result result = run(arguments);
    EXPECT_EQ(result.status, failed);
    EXPECT_NE(result.output.find(text), std::string::npos) << result.output;
  }
}

TEST_F(MockKit, ReportsAToolThatCannotWork) {
  script("ncu", "echo 'a library is missing'; exit 1");
  EXPECT_EQ(run({"profile"}).status, failed);
  expect_in_report({"ncu cannot be run, and should be on the PATH: a library is missing"});
  script(
      "compute-sanitizer",
      R"([ $1 = --version ] || { printf '========= Error: Device not supported\nERROR SUMMARY\n'; exit 1; })");
  EXPECT_NE(run({"sanitize", "--jobs", "1"}).output.find("after 8 of"), std::string::npos);
  expect_in_report({"8 failed", "| failed | ========= Error: Device not supported |"});
}

// The kernel moves 3 GB in 2 ms, which is 75% of 2 TB/s, and its peers take 8 ms.
TEST_F(MockKit, JudgesTimesAgainstTheCardAndThePeers) {
  EXPECT_EQ(run({"time"}).status, failed);
  expect_in_report(
      {"2 TB/s, and does 30 TFLOP/s",
       "| Form, n = 200 | 2 ms | 75% | cuBLAS 8 ms, 4.0x | 85% of the bandwidth: **missed** |",
       "| 10x PyTorch: not measured |",
       "| Toeplitz product, 100³: kernfold; Toeplitz product, 2048²: kernfold | failed | Aborted |",
       "| drag, a cube to 0.5 |"});
}

TEST_F(MockKit, GivesEachSanitizerEachShard) {
  script("compute-sanitizer",
         "[ \"$2\" != racecheck ] || { echo '1 hazard'; exit 1; }; " + std::string(passes_all));
  EXPECT_EQ(run({"sanitize"}).status, failed);
  expect_in_report({"3 passed, 4 failed", "| racecheck: Forms 1; racecheck: Forms 1, alone",
                    "| failed | 1 hazard |"});
}

TEST_F(MockKit, ReadsTheProfilersTable) {
  script("ncu", R"sh(cat <<'END'
==PROF== Connected to process 1
"ID","Process ID","Kernel Name","Section Name","Metric Name","Metric Unit","Metric Value","Rule Name"
"0","1","void kernfold::<unnamed>::short_kernel(int)","GPU Speed Of Light Throughput","Duration","ns","900",
"1","1","void unnamed>::long_kernel<double, 2>(int, int)","GPU Speed Of Light Throughput","Duration","ns","12,500",
"1","1","void unnamed>::long_kernel<double, 2>(int, int)","GPU Speed Of Light Throughput","DRAM Throughput","%","81.2",
"1","1","void unnamed>::long_kernel<double, 2>(int, int)","SpeedOfLight","","","","SOLBottleneck"
END)sh");
  EXPECT_EQ(run({"profile"}).status, passed);
  expect_in_report({"| `long_kernel<double, 2>` | 12.5 µs | 81% |"});
}

}  // namespace
}  // namespace kernfold::kit
