// Streams. Work is queued and runs only when something waits for it, so that a missing
// synchronisation gives a wrong answer instead of a lucky one.
#pragma once

#include <cuda_runtime_api.h>

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

namespace ptxsim {

using Work = std::function<void()>;
using Graph = std::vector<Work>;

struct Stream : std::enable_shared_from_this<Stream> {
  int device = 0;
  bool blocking = true;  ///< Whether it orders itself with the device's default stream.
  bool destroyed = false;
  std::deque<Work> pending;
  std::uint64_t done = 0;
  std::optional<Graph> capture;

  /// Work that, when run, first finishes all that is on this stream now.
  Work mark() {
    return [self = shared_from_this(), end = done + pending.size()] {
      while (self->done < end) {
        const Work work = std::move(self->pending.front());
        self->pending.pop_front();
        ++self->done;
        work();
      }
    };
  }
};

/// These need the runtime's lock. `call` names the caller for errors.
Stream& stream_of(const char* call, cudaStream_t handle);
void enqueue(const char* call, cudaStream_t handle, Work work);
void synchronize_stream(const char* call, cudaStream_t handle);
void synchronize_device(const char* call, int device);
void require_no_capture(const char* call);

}  // namespace ptxsim
