/* The polarisation of two Debye cells under steady fields. */
#include <kernfold/kernfold.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void check(int status) {
  if (status == KERNFOLD_SUCCESS) return;
  fprintf(stderr, "%s\n", kernfold_message());
  exit(1);
}

int main(void) {
  kernfold_executor* cpu;
  kernfold_soe_kernel* debye;
  kernfold_soe_convolution* memory;
  const kernfold_soe_convolution_options options = {
      .size = sizeof options, .dt = 0.01, .t_max = 1, .channels = 2};
  check(kernfold_executor_cpu(0, &cpu));
  check(kernfold_soe_havriliak_negami(1, 1, 0.5, &debye));
  check(kernfold_soe_convolution_create(cpu, KERNFOLD_DOUBLE, debye, &options, &memory));

  const double field[2] = {1, 3};
  double polarisation[2];
  const kernfold_view* const in = KERNFOLD_VIEW(KERNFOLD_DOUBLE, field, 2);
  const kernfold_view* const out = KERNFOLD_VIEW(KERNFOLD_DOUBLE, polarisation, 2);
  check(kernfold_soe_convolution_start(memory, in, NULL));
  for (int step = 0; step < 100; ++step) check(kernfold_soe_convolution_step(memory, in, out, 0));

  const double exact = 3 * (1 - exp(-2));
  printf("%.10f at t = 1, against %.10f\n", polarisation[1], exact);
  kernfold_soe_convolution_destroy(memory);
  kernfold_soe_kernel_destroy(debye);
  kernfold_executor_destroy(cpu);
  return fabs(polarisation[1] / exact - 1) < 1e-9 ? 0 : 1;
}
