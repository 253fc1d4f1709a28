#include "kernels/core/parallel.hpp"

#include <omp.h>
#include <pthread.h>

#ifdef __SSE2__
#include <pmmintrin.h>
#endif

namespace kernfold::kernels {
namespace {

// A forked child has only the thread that forked, and GCC's OpenMP would wait for ever for the rest
// of that thread's team. So the team is dismissed before a fork, and both processes start a new one
// when they next need it. Inside a parallel region it cannot be, and the child keeps to one thread.
[[maybe_unused]] thread_local bool team_dismissed = false;
std::atomic<bool> team_lost = false;

[[gnu::constructor]] void watch_for_forks() {
#ifndef KMP_VERSION_MAJOR  // LLVM's OpenMP sees to this itself.
  pthread_atfork([] { team_dismissed = !team_lost && omp_pause_resource_all(omp_pause_soft) == 0; },
                 nullptr, [] { team_lost = !team_dismissed; });
#endif
}

}  // namespace

bool can_start_threads() { return !team_lost.load(std::memory_order_relaxed); }

#ifdef __SSE2__
FlushSubnormals::FlushSubnormals() : saved_(_mm_getcsr()) {
  _mm_setcsr(saved_ | _MM_FLUSH_ZERO_ON | _MM_DENORMALS_ZERO_ON);
}
FlushSubnormals::~FlushSubnormals() { _mm_setcsr(saved_); }
#else
FlushSubnormals::FlushSubnormals() = default;
FlushSubnormals::~FlushSubnormals() = default;
#endif

}  // namespace kernfold::kernels
