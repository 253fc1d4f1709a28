// One small job for each way in which a plan executes.
#pragma once

#include <ostream>
#include <vector>

#include "tests/cuda/jobs.hpp"

namespace kernfold::test {

struct Case {
  const char* name;
  MakeJob make;
};
inline void PrintTo(const Case& job, std::ostream* out) { *out << job.name; }

inline std::vector<double> result_of(const Executor& executor, const Job& job) {
  job.prepare();
  job.execute();
  return Array<double>(executor, job.result).to_host();
}

inline std::vector<Case> cases() {
  return {{"form", form_job({9, 20, 21}, 1)},
          {"form_in_one_launch", form_job({3, 4}, 2, true)},
          {"form_on_tensor_cores", form_job({4, 9, 10}, 20, true)},
          {"form_by_fft", form_job({2, 600}, 2)},
          {"form_of_many_pairs", form_job({9, 9, 3}, 70)},
          {"separable_form", separable_form_job(40, 3)},
          {"direct_product", product_job({.levels = {{3}, {4}}, .batch = 2})},
          {"product", product_job({.levels = {{3}, {4, 4, toeplitz::Structure::hankel}, {5}},
                                   .batch = 2,
                                   .method = toeplitz::ProductMethod::fft})},
          {"product_by_cufft",
           product_job({.levels = {{3}, {5}}, .method = toeplitz::ProductMethod::cufft})},
          {"pfft", pfft_job(6, pfft::Method::grid)},
          {"tree", pfft_job(6, pfft::Method::tree)},
          {"step", convolution_job(5, 70, 1)},
          {"block", convolution_job(5, 70, 40)},
          {"scan", convolution_job(5, 2, 700)},
          {"implicit", implicit_job(70)},
          {"few_materials", materials_job(3, 1, 2, 7, 400)},
          {"many_materials", materials_job(70, 1, 2, 90, 9)},
          {"step_of_materials", materials_job(70, 1, 2, 90, 1)},
          {"no_terms", convolution_job(0, 2, 3)},
          {"green", green_job(100, 5)},
          {"yukawa", green_job(10, 5, {{0, 2}})},
          {"tikhonov", tikhonov_job(3, 9, 9, false)},
          {"kept_factors", tikhonov_job(3, 9, 9, true)},
          {"translations", translations_job(2, 6)},
          {"ring_sum", ring_sum_job(130, 1, 0.1, 24)},
          {"revolved", revolved_job(6, 5)},
          {"yukawa_sum", ring_sum_job(20, 1, 0.1, 0, {{0, 1}})},
          {"single_layer", single_layer_job()},
          {"double_layer", double_layer_job()},
          {"radiate", radiate_job(1)}};
}

}  // namespace kernfold::test
