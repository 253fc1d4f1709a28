// What the library must cope with in its process: forks, and limits on memory.
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>

#include "host/core/capacity.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

std::vector<double> threaded_work() {
  std::vector<double> pairs(400'000);
  for (std::size_t i = 0; i < pairs.size(); ++i) pairs[i] = 1 + 1e-5 * static_cast<double>(i);
  std::vector<double> g(pairs.size() / 4);
  kifmm::Green<double>(Executor::cpu({.threads = 2}), {1})
      .evaluate(host_view(pairs.data(), g.size(), 4), host_view(g));
  return g;
}

/// The threads of a forked child that has repeated the work, or 0 if it hangs or differs.
int threads_of_a_child(const std::vector<double>& expected) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    if (threaded_work() != expected) _exit(0);
    _exit(static_cast<int>(
        std::distance(std::filesystem::directory_iterator("/proc/self/task"), {})));
  }
  int status = 0;
  waitpid(child, &status, 0);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 0;
}

TEST(Forks, GiveAChildWithThreads) {
  const std::vector<double> expected = threaded_work();
  EXPECT_GE(threads_of_a_child(expected), 2);
  EXPECT_EQ(threaded_work(), expected);
}

#ifndef __clang__  // LLVM's OpenMP has its own way.
TEST(Forks, InsideAParallelRegionGiveAChildWithOneThread) {
  const std::vector<double> expected = threaded_work();
  int threads = 0;
#pragma omp parallel num_threads(2)
#pragma omp master
  threads = threads_of_a_child(expected);
  EXPECT_EQ(threads, 1);
}
#endif

TEST(Capacity, IsTheLeastLimitOfACgroupAndItsAncestors) {
  ScratchDirectory root;
  const auto write = [&](const std::string& name, const std::string& text) {
    std::filesystem::create_directories(std::filesystem::path(root.path(name)).parent_path());
    root.write(name, text);
  };
  EXPECT_EQ(detail::cgroup_limit(root.path()), std::nullopt);
  write("proc/self/cgroup", "0::/slurm/job_7/step_0\n");
  write("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n");
  EXPECT_EQ(detail::cgroup_limit(root.path()), std::nullopt);
  write("sys/fs/cgroup/slurm/job_7/memory.max", "4000000000\n");
  write("sys/fs/cgroup/slurm/memory.max", "9000000000\n");
  EXPECT_EQ(detail::cgroup_limit(root.path()), 4'000'000'000);

  // Version 1, in a container whose own group is mounted at the top.
  write("proc/self/cgroup", "5:cpu,cpuacct:/docker/1f\n4:memory:/docker/1f\n");
  write("sys/fs/cgroup/memory/memory.limit_in_bytes", "512000000\n");
  EXPECT_EQ(detail::cgroup_limit(root.path()), 512'000'000);
}

TEST(Capacity, IsGivenAsPeopleReadIt) {
  EXPECT_EQ(detail::describe_bytes(29'345'885'472), "29 GB");
  EXPECT_EQ(detail::describe_bytes(1'540'000), "1.5 MB");
  EXPECT_EQ(detail::describe_bytes(999'600), "1 MB");
  EXPECT_EQ(detail::describe_bytes(99.7e3), "100 kB");
  EXPECT_EQ(detail::describe_bytes(640), "640 bytes");
}

}  // namespace
}  // namespace kernfold::test
