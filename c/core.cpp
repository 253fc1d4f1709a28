// Executors and their memory.
#include "c/boundary.hpp"

using namespace kernfold;
using namespace kernfold::c;

struct kernfold_memory {
  Array<std::byte> bytes;
};

namespace {

int transfer(const kernfold_executor* executor, const kernfold_view* from, const kernfold_view* to,
             bool upward) {
  return guarded([&] {
    const Executor& owner = required(executor, "executor").executor;
    const Executor host = Executor::reference();
    Views source(upward ? host : owner);
    Views target(upward ? owner : host);
    with_type(required(from, "from").type,
              [&]<class T>() { copy(owner, source.in<T>(from, "from"), target.out<T>(to, "to")); });
    owner.synchronize();
    target.finish();
  });
}

}  // namespace

const char* kernfold_version() { return KERNFOLD_VERSION; }

int kernfold_executor_cpu(int threads, kernfold_executor** executor) {
  return create(executor, [&] { return Executor::cpu({.threads = threads}); });
}

int kernfold_executor_cuda(int device, void* stream, kernfold_executor** executor) {
  return create(executor,
                [&] { return Executor::cuda({device, static_cast<CUstream_st*>(stream)}); });
}

int kernfold_executor_reference(kernfold_executor** executor) {
  return create(executor, Executor::reference);
}

int kernfold_executor_synchronize(const kernfold_executor* executor) {
  return guarded([&] { required(executor, "executor").executor.synchronize(); });
}

void kernfold_executor_destroy(kernfold_executor* executor) { delete executor; }

int kernfold_memory_create(const kernfold_executor* executor, int64_t bytes, void** data,
                           kernfold_memory** memory) {
  return create(memory, [&] {
    require_range("bytes", bytes, 0, Shape::max_size);
    Array<std::byte> block(required(executor, "executor").executor, {bytes});
    required(data, "data") = block.data();
    return block;
  });
}

void kernfold_memory_destroy(kernfold_memory* memory) { delete memory; }

int kernfold_upload(const kernfold_executor* executor, const kernfold_view* from,
                    const kernfold_view* to) {
  return transfer(executor, from, to, true);
}

int kernfold_download(const kernfold_executor* executor, const kernfold_view* from,
                      const kernfold_view* to) {
  return transfer(executor, from, to, false);
}
