// Each command as a user runs it: on the GPU, on all the CPU's cores, and with --backend auto. A
// small case shows what the start of a GPU costs, and a large one what it gains.
#include <fmt/format.h>

#include <cmath>
#include <random>
#include <sstream>

#include "io/arrays.hpp"
#include "tools/kit/stages.hpp"

namespace kernfold::kit {
namespace {

/// Writes an array whose entry i is value(i), and returns its name.
std::string array_file(const std::string& name, const Shape& shape,
                       const std::function<double(Index)>& value) {
  std::vector<double> values(static_cast<std::size_t>(shape.size()));
  for (Index i = 0; i < shape.size(); ++i) values[i] = value(i);
  io::ArrayWriter file(name);
  file.write(View<const double>(values.data(), shape, Space::host));
  file.commit();
  return name;
}

/// The surface of the unit cube, as FastCap's panels.
void write_cube() {
  io::OutputFile file("cube.qui");
  file.write(
      "0 cube\nQ c 0 0 0 1 0 0 1 1 0 0 1 0\nQ c 0 0 1 1 0 1 1 1 1 0 1 1\nQ c 0 0 0 1 0 0 1 0 1 0 0 "
      "1\n"
      "Q c 0 1 0 1 1 0 1 1 1 0 1 1\nQ c 0 0 0 0 1 0 0 1 1 0 0 1\nQ c 1 0 0 1 1 0 1 1 1 1 0 1\n");
  file.commit();
}

/// Each command's line, with its files written. The large ones take one core up to about a minute.
std::vector<std::pair<std::string, std::string>> command_lines(bool is_large) {
  const auto size = [&](Index large, Index small) { return is_large ? large : small; };
  std::minstd_rand engine(1);
  const auto random = [&](const char* name, const Shape& shape) {
    return array_file(fmt::format("{}{:d}.npy", name, is_large), shape,
                      [&](Index) { return static_cast<double>(engine()) * 0x1p-31; });
  };
  const Index n = size(128, 4);
  const Index extent = 2 * n - 1;
  // The covariance exp(-distance / 4).
  const std::string symbol =
      array_file(fmt::format("symbol{:d}.npy", is_large), {extent, extent, extent}, [&](Index i) {
        const auto offset = [&](Index place) {
          return static_cast<double>(place % extent + 1 - n);
        };
        return std::exp(-std::hypot(offset(i), offset(i / extent), offset(i / extent / extent)) /
                        4);
      });
  const std::string grid = random("grid", {n, n, n});
  const std::string u = random("vector", {n});
  const Index rings = size(1'000'000, 20);
  const std::string places = random("rings", {rings, 2});
  // A stack of windings, as rows (r, z, amperes, width, height).
  const Index windings = size(100, 2);
  const std::string coils =
      array_file(fmt::format("coils{:d}.npy", is_large), {windings, 5}, [](Index i) {
        const Index coil = i / 5;
        return std::array{1.0, 0.2 * static_cast<double>(coil), 1.0, 0.1, 0.1}[i % 5];
      });
  write_cube();
  return {
      {fmt::format("form, n = {}", n),
       fmt::format("form --symbol {0} --u {1} {1} {1} --v {1} {1} {1}", symbol, u)},
      {fmt::format("matvec, {}³", n),
       fmt::format("matvec --symbol {} --x {} -o out.npy", symbol, grid)},
      {fmt::format("solve, {}³", n),
       fmt::format("solve --symbol {} --b {} -o out.npy", symbol, grid)},
      {fmt::format("convolve, {} steps of 64 channels", size(200'000, 20)),
       fmt::format("convolve {} --dt 1 --kernel power --alpha 0.5 -o out.npy",
                   random("signal", {size(200'000, 20), 64}))},
      {fmt::format("fit, {} decades", size(12, 2)),
       fmt::format("fit --kernel power --alpha 0.5 --dt 1 --t-max 1e{}", size(12, 2))},
      {fmt::format("green, {} pairs of 32 Helmholtz modes", size(500'000, 4)),
       fmt::format("green --pairs {} --modes 32 --wavenumber 10 -o out.npy",
                   random("pairs", {size(500'000, 4), 4}))},
      {fmt::format("translate, {} modes of {} points", size(512, 2), size(128, 8)),
       fmt::format("translate --kind m2l --column 5 --offset 2 0 --modes {} --points {} -o out.npy",
                   size(512, 2), size(128, 8))},
      {fmt::format("rings, {} of 8 modes", rings),
       fmt::format("rings {} --strengths {} -o out.npy", places, random("strengths", {rings, 8}))},
      {fmt::format("coils, {} windings at {} points", windings, size(100'000, 4)),
       fmt::format("coils {} --targets {} -o out.npy", coils,
                   random("targets", {size(100'000, 4), 2}))},
      {fmt::format("capacitance, a cube to {}", is_large ? 1e-5 : 0.2),
       fmt::format("capacitance cube.qui --accuracy {}", is_large ? 1e-5 : 0.2)},
      {fmt::format("drag, a cube to {}", is_large ? 3e-4 : 0.5),
       fmt::format("drag cube.qui --accuracy {}", is_large ? 3e-4 : 0.5)},
      {fmt::format("scatter, a glass sphere of {} wavelengths", is_large ? 5 : 0.1),
       fmt::format("scatter --shape sphere --size {} --index 1.5 --wavelength 1 --accuracy {}",
                   is_large ? 5 : 0.1, is_large ? 0.01 : 0.5)}};
}

}  // namespace

std::vector<Job> command_jobs(const Kit& kit) {
  std::vector<Job> jobs;
  for (const bool is_large : {true, false}) {
    if (is_large && kit.is_small) continue;
    for (const auto& [row, line] : command_lines(is_large)) {
      for (const char* backend : {"cuda", "cpu", "auto"}) {
        Job& job = jobs.emplace_back(Job{fmt::format("{}: {}", row, backend),
                                         {kit.program("kernfold")},
                                         30,
                                         {{"table", "commands"}, {"row", row}, {"who", backend}}});
        std::istringstream words(line + " --json --backend " + backend);
        for (std::string word; words >> word;) job.command.push_back(word);
        job.read = [](const Result& result, Json& record) {
          if (result.status == passed)
            record["measured"] = {{"seconds", result.seconds},
                                  {"executor", json_in(result.output)["executor"]}};
          return std::vector<Job>();
        };
      }
    }
  }
  return jobs;
}

}  // namespace kernfold::kit
