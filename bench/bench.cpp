#include "bench/bench.hpp"

#include <cstdio>
#include <exception>
#include <string_view>

namespace kernfold::bench {
namespace {

CpuOptions& mutable_options() {
  static CpuOptions options{.threads = 1};
  return options;
}

int run(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  for (int i = 1; i < argc; ++i) {
    const std::string_view argument = argv[i];
    const std::string value(argument.substr(argument.find('=') + 1));
    if (argument.starts_with("--threads=")) {
      mutable_options().threads = std::max(1, std::stoi(value));
    } else if (argument.starts_with("--simd=")) {
      mutable_options().simd = value;
    } else {
      throw InvalidArgument("the options are --threads=N, --simd=NAME and Google Benchmark's");
    }
  }
  benchmark::AddCustomContext("executor", Executor::cpu(cpu_options()).description());
  add_machine();
  add_toeplitz();
  add_soe();
  add_kifmm();
  add_linalg();
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
  return 0;
}

}  // namespace

const CpuOptions& cpu_options() { return mutable_options(); }

void add(const std::string& name, const std::function<void(benchmark::State&)>& body) {
  benchmark::RegisterBenchmark(name.c_str(), body)->UseRealTime()->Unit(benchmark::kMicrosecond);
}

}  // namespace kernfold::bench

int main(int argc, char** argv) {
  try {
    return kernfold::bench::run(argc, argv);
  } catch (const std::exception& error) {
    static_cast<void>(std::fprintf(stderr, "%s\n", error.what()));
    return 2;
  }
}
