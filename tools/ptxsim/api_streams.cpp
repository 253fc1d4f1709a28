// Streams, events, and graphs captured from one stream.
#include <utility>

#include "tools/ptxsim/fault.hpp"
#include "tools/ptxsim/runtime.hpp"

using namespace ptxsim;

struct CUevent_st {
  static constexpr const char* kind = "events";
  Work finish = [] {};
  std::shared_ptr<bool> passed = std::make_shared<bool>(true);
};
struct CUgraph_st {
  static constexpr const char* kind = "graphs";
  Graph work;
};
struct CUgraphExec_st {
  static constexpr const char* kind = "executable graphs";
  Graph work;
};

namespace {

template <class Handle>
cudaError_t create(Handle** handle, Handle value) {
  const Lock lock;
  *handle = new Handle(std::move(value));
  ++runtime().handles[Handle::kind];
  return cudaSuccess;
}

template <class Handle>
cudaError_t destroy(Handle* handle) {
  const Lock lock;
  delete handle;
  --runtime().handles[Handle::kind];
  return cudaSuccess;
}

}  // namespace

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* pStream, unsigned flags) {
  const Lock lock;
  Stream& stream = *runtime().streams.emplace_back(std::make_shared<Stream>());
  stream.device = current_device();
  stream.blocking = (flags & cudaStreamNonBlocking) == 0;
  *pStream = reinterpret_cast<cudaStream_t>(&stream);
  ++runtime().handles["streams"];
  return cudaSuccess;
}

cudaError_t cudaStreamCreate(cudaStream_t* pStream) {
  return cudaStreamCreateWithFlags(pStream, 0);
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const Lock lock;
  stream_of(__func__, stream).destroyed = true;
  --runtime().handles["streams"];
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const Lock lock;
  synchronize_stream(__func__, stream);
  return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  return create(event, {});
}

cudaError_t cudaEventCreate(cudaEvent_t* event) { return create(event, {}); }

cudaError_t cudaEventDestroy(cudaEvent_t event) { return destroy(event); }

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  const Lock lock;
  if (stream_of(__func__, stream).capture)
    fail("unknown runtime call: cudaEventRecord during a capture");
  event->passed = std::make_shared<bool>(false);
  enqueue(__func__, stream, [passed = event->passed] { *passed = true; });
  event->finish = stream_of(__func__, stream).mark();
  return cudaSuccess;
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned /*flags*/) {
  const Lock lock;
  enqueue(__func__, stream, event->finish);
  return cudaSuccess;
}

cudaError_t cudaEventQuery(cudaEvent_t event) {
  const Lock lock;
  require_no_capture(__func__);
  return *event->passed ? cudaSuccess : cudaErrorNotReady;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  const Lock lock;
  runtime().note_wait();
  event->finish();
  return cudaSuccess;
}

/// The simulator has no clock. Every interval is one second, so that a benchmark runs once.
cudaError_t cudaEventElapsedTime(float* ms, cudaEvent_t /*start*/, cudaEvent_t /*end*/) {
  *ms = 1000;
  return cudaSuccess;
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode /*mode*/) {
  const Lock lock;
  if (stream == nullptr) fail("the default stream cannot be captured");
  stream_of(__func__, stream).capture.emplace();
  return cudaSuccess;
}

cudaError_t cudaStreamIsCapturing(cudaStream_t stream, cudaStreamCaptureStatus* pCaptureStatus) {
  const Lock lock;
  *pCaptureStatus = stream_of(__func__, stream).capture ? cudaStreamCaptureStatusActive
                                                        : cudaStreamCaptureStatusNone;
  return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* pGraph) {
  const Lock lock;
  std::optional<Graph> work = std::exchange(stream_of(__func__, stream).capture, std::nullopt);
  return work ? create(pGraph, {std::move(*work)}) : refuse(cudaErrorIllegalState);
}

cudaError_t cudaGraphInstantiate(cudaGraphExec_t* pGraphExec, cudaGraph_t graph,
                                 unsigned long long /*flags*/) {
  return create(pGraphExec, {graph->work});
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t graphExec, cudaStream_t stream) {
  const Lock lock;
  for (const Work& work : graphExec->work) enqueue(__func__, stream, work);
  return cudaSuccess;
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) { return destroy(graph); }

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t graphExec) { return destroy(graphExec); }
