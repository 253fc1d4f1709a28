#include <cstdio>

#include "tour.hpp"

int main() {
  int failures = 0;
  int number = 0;
  for (const auto stop : {tour::implicit_step, tour::materials, tour::spectrum, tour::modal_kernel,
                          tour::translation, tour::revolved, tour::disc, tour::integrals}) {
    const double error = stop(kf::Executor::cpu());
    std::printf("stop %d: %.2g of the error allowed\n", ++number, error);
    failures += error < 1 ? 0 : 1;
  }
  return failures;
}
