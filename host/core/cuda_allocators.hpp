// The two ways in which a cuda executor takes memory, unless the caller gives an allocator.
#pragma once

#include <cstddef>
#include <memory>

#include "kernels/core/context.hpp"

namespace kernfold::detail {

/// cudaMalloc and cudaFree. Freeing waits for the whole device, so any stream may use a block.
std::shared_ptr<Allocator> device_allocator();

/// A memory pool in the order of the context's stream, which never waits while less than `spare`
/// bytes lie unused.
std::shared_ptr<Allocator> stream_allocator(const kernels::Context& context, std::size_t spare);

}  // namespace kernfold::detail
