// The passes of lines.hpp. A butterfly is done in registers, and shared memory only carries a line
// from one stage to the next. The first stage reads or writes the signal, and the last the
// spectrum. So the filter of a scalar symbol multiplies in registers, between its last stage and
// the inverse.
#pragma once

#include "kernels/core/fft/butterfly.hpp"
#include "kernels/core/launch.cuh"
#include "kernels/toeplitz/product/lines.hpp"

namespace kernfold::kernels::toeplitz {

/// This allows 168 registers. With 128, the kernels spill in double.
inline constexpr int most_line_threads = 384;

/// A thread's share of one line of a pass.
template <class R>
class Line {
  using Value = Complex<R>;
  using Stage = typename Subtree<R>::Stage;
  using Fly = Butterfly<R, R>;

 public:
  __device__ explicit Line(const LinePass<R>& pass) : pass_(pass), tree_(pass.tree) {
    const auto [groups, rows, width] = pass.tile;
    const unsigned column = threadIdx.x % width;
    const unsigned group = threadIdx.x / width / rows;
    row = static_cast<int>(threadIdx.x / width - group * rows);
    line_ = (blockIdx.x * groups + group) * width + column;
    root_ = tree_.roots == 1 ? 0 : outer() % tree_.roots;
    shared_ = dynamic_shared<Value>() + group * tree_.padded(tree_.frequencies()) * width + column;
  }

  /// From the signal through every stage but the last.
  __device__ __forceinline__ void split() const {
    const Stage& first = tree_.stages[0];
    with_radix<Subtree<R>::largest_first_radix>(
        first.radix, [&](auto r) { for_rows(first.span, [&](int j) { split_signal<r>(j); }); });
    __syncthreads();
    for (int s = 1; s + 1 < tree_.stage_count; ++s) sweep<false>(tree_.stages[s]);
  }

  /// The way back.
  __device__ __forceinline__ void join() const {
    __syncthreads();
    for (int s = tree_.stage_count - 2; s > 0; --s) sweep<true>(tree_.stages[s]);
    const Stage& first = tree_.stages[0];
    with_radix<Subtree<R>::largest_first_radix>(first.radix, [&](auto r) {
      if (stores()) for_rows(first.span, [&](int j) { join_signal<r>(j); });
    });
  }

  /// A butterfly of the last stage. Its leaf q is frequency `first + q * apart`.
  template <int r>
  struct Leaves {
    __device__ void split(Value (&x)[r]) const {
      read(shared, width, x);
      line.twiddled<false>(line.tree_.last(), node, x);
    }
    __device__ void join(Value (&x)[r]) const {
      line.twiddled<true>(line.tree_.last(), node, x);
      write(x, shared, width);
    }

    const Line& line;
    int node;
    Value* shared;
    int width;
    int first;
    int apart;
  };

  /// Calls work(leaves, x) for this thread's butterflies of the last stage. x is room for one.
  template <class Work>
  __device__ __forceinline__ void for_leaves(const Work& work) const {
    const Stage& stage = tree_.last();
    with_radix<Subtree<R>::largest_radix>(stage.radix, [&](auto r) {
      const int apart = tree_.length / r;
      for_rows(stage.nodes, [&](int node) {
        Value x[r];
        work(Leaves<r>{*this, node, shared_ + node * (r | 1) * pass_.tile.width, pass_.tile.width,
                       first_frequency(node, apart), apart},
             x);
      });
    });
  }

  /// Sweeps a stage in shared memory.
  template <bool inverse>
  __device__ __forceinline__ void sweep(const Stage& stage) const {
    const int step = tree_.padded(stage.span) * pass_.tile.width;
    with_radix<Subtree<R>::largest_radix, 2>(stage.radix, [&](auto r) {
      for_rows(stage.nodes * stage.span, [&](int butterfly) {
        const int node = stage.by_span.into(butterfly);
        Value* const first = entry(butterfly + node * (r - 1) * stage.span);
        Value x[r];
        read(first, step, x);
        twiddled<inverse>(stage, node, x);
        write(x, first, step);
      });
    });
    __syncthreads();
  }

  /// Leaf i / nodes of node i % nodes, once the last stage has been swept.
  struct Leaf {
    Value* value;
    int frequency;
  };
  [[nodiscard]] __device__ Leaf leaf(int i) const {
    const Stage& stage = tree_.last();
    const int q = tree_.by_last_nodes.into(i);
    const int node = i - q * stage.nodes;
    const int apart = stage.nodes >> (tree_.halves - 1);
    return {entry(node * stage.radix + q), first_frequency(node, apart) + q * apart};
  }

  [[nodiscard]] __device__ unsigned outer() const {
    return min(line_, pass_.lines - 1) / pass_.inner;
  }
  [[nodiscard]] __device__ unsigned inner() const { return line_ % pass_.inner; }

  /// A thread past the last line, or the last component, reads another's and stores nothing.
  [[nodiscard]] __device__ bool stores() const {
    return line_ < pass_.lines && inner() < pass_.to.inner;
  }

  /// The line's first entry in an array of T.
  template <class T>
  [[nodiscard]] __device__ T* start(const LineArray& array) const {
    return static_cast<T*>(array.values) +
           (Index{outer()} * array.size + min(inner(), array.inner - 1));
  }

  template <int r, class Step>
  __device__ static void read(const Value* from, Step step, Value (&x)[r]) {
#pragma unroll
    for (int q = 0; q < r; ++q, from += step) x[q] = *from;
  }
  template <int r, class Step>
  __device__ static void write(const Value (&x)[r], Value* to, Step step) {
#pragma unroll
    for (int q = 0; q < r; ++q, to += step) *to = x[q];
  }

  int row;

 private:
  template <class Work>
  __device__ void for_rows(int count, const Work& work) const {
#pragma unroll 1
    for (int i = row; i < count; i += pass_.tile.rows) work(i);
  }

  /// Of a node of the last stage, of which a half has `apart`.
  [[nodiscard]] __device__ int first_frequency(int node, int apart) const {
    return node < apart ? node : node - apart + tree_.length;
  }
  [[nodiscard]] __device__ Value* entry(int i) const {
    return shared_ + tree_.padded(i) * pass_.tile.width;
  }

  [[nodiscard]] __device__ int entries(const LineArray& array) const {
    return array.entries + (inner() < array.longer ? 1 : 0);
  }

  template <bool inverse, int r>
  __device__ void twiddled(const Stage& stage, int node, Value (&x)[r]) const {
    const Value* stored = stage.powers + (root_ * stage.nodes + node);
    Value powers[r];
#pragma unroll
    for (int q = 1; q < r; ++q) {
      if (stored_powers(q) > stored_powers(q - 1)) {
        powers[q - 1] = read_only(stored);
        stored += tree_.roots * stage.nodes;
      } else {
        powers[q - 1] = powers[q % 4 - 1] * powers[q / 4 * 4 - 1];
      }
    }
    inverse ? Fly::join(x, powers) : Fly::split(x, powers);
  }

  /// Entries j, j + span and so on of the signal, with zeros past its end.
  template <int r>
  __device__ void load(int j, Value (&x)[r]) const {
    const int span = tree_.stages[0].span;
    const auto each = [&]<class T>(const T* from, const auto& as_value) {
      from += Index{j} * pass_.from.inner;
#pragma unroll
      for (int q = 0; q < r; ++q, from += Index{span} * pass_.from.inner)
        x[q] = as_value(j + q * span < entries(pass_.from) ? *from : T{});
    };
    if (pass_.real) return each(start<const R>(pass_.from), [](R re) { return Value{re, 0}; });
    each(start<const Value>(pass_.from), [](Value value) { return value; });
    if (pass_.conjugated) conjugate_all(x);
  }

  /// The same for entries that value(q) gives.
  template <int r, class Entry>
  __device__ void store(int j, const Entry& value) const {
    const int span = tree_.stages[0].span;
    const auto each = [&]<class T>(T* to, const auto& as_stored) {
      to += Index{j} * pass_.to.inner;
#pragma unroll
      for (int q = 0; q < r; ++q, to += Index{span} * pass_.to.inner) {
        if (j + q * span < entries(pass_.to)) *to = as_stored(value(q));
      }
    };
    if (pass_.real) return each(start<R>(pass_.to), [](Value y) { return y.re; });
    const R sign = pass_.conjugated ? -1 : 1;
    each(start<Value>(pass_.to), [=](Value y) { return Value{y.re, sign * y.im}; });
  }

  template <int r>
  __device__ static void conjugate_all(Value (&x)[r]) {
#pragma unroll
    for (Value& value : x) value.im = -value.im;
  }

  /// A signal's remainders modulo z^n + i and z^n - i are lower - i upper and lower + i upper.
  template <int r>
  __device__ void split_signal(int j) const {
    const int step = tree_.padded(tree_.stages[0].span) * pass_.tile.width;
    Value halves[2][r];
    load(j, halves[0]);
    if (j + tree_.length < entries(pass_.from)) {
      load(j + tree_.length, halves[1]);
#pragma unroll
      for (int q = 0; q < r; ++q)
        Fly::cross(halves[0][q], halves[1][q], halves[0][q], halves[1][q]);
    } else {
#pragma unroll
      for (int q = 0; q < r; ++q) halves[1][q] = halves[0][q];
    }
#pragma unroll
    for (int h = 0; h < 2; ++h) {
      if (h == tree_.halves) break;
      twiddled<false>(tree_.stages[0], h, halves[h]);
      write(halves[h], entry(j + h * tree_.length), step);
    }
  }

  template <int r>
  __device__ void join_signal(int j) const {
    const int step = tree_.padded(tree_.stages[0].span) * pass_.tile.width;
    Value halves[2][r]{};
#pragma unroll
    for (int h = 0; h < 2; ++h) {
      if (h == tree_.halves) break;
      read(entry(j + h * tree_.length), step, halves[h]);
      twiddled<true>(tree_.stages[0], h, halves[h]);
    }
    store<r>(j, [&](int q) { return halves[0][q] + halves[1][q]; });
    if (j + tree_.length >= entries(pass_.to)) return;
    store<r>(j + tree_.length, [&](int q) {
      return Value{halves[1][q].im - halves[0][q].im, halves[0][q].re - halves[1][q].re};
    });
  }

  const LinePass<R>& pass_;
  const Subtree<R>& tree_;
  unsigned line_;
  unsigned root_;
  Value* shared_;
};

template <class R>
__global__ void __launch_bounds__(most_line_threads, 1)
    forward_kernel(const __grid_constant__ LinePass<R> pass) {
  admit_next();
  const Line<R> line(pass);
  await_last();
  line.split();
  if (!line.stores()) return;
  auto* const spectrum = line.template start<Complex<R>>(pass.to);
  const Index step = pass.inner;
  line.for_leaves([&](const auto& leaves, auto& x) {
    leaves.split(x);
    Line<R>::write(x, spectrum + leaves.first * step, leaves.apart * step);
  });
}

template <class R>
__global__ void __launch_bounds__(most_line_threads, 1)
    inverse_kernel(const __grid_constant__ LinePass<R> pass) {
  admit_next();
  const Line<R> line(pass);
  await_last();
  const auto* const spectrum = line.template start<const Complex<R>>(pass.from);
  const Index step = pass.inner;
  line.for_leaves([&](const auto& leaves, auto& x) {
    Line<R>::read(spectrum + leaves.first * step, leaves.apart * step, x);
    leaves.join(x);
  });
  line.join();
}

template <class R>
__device__ typename Tables<R>::Place table_line(const Filter<R>& job, const Line<R>& line) {
  const unsigned vector = line.outer() / job.lines_per_vector;
  return job.tables.line(vector, line.outer() - vector * job.lines_per_vector);
}

template <class R>
__global__ void __launch_bounds__(most_line_threads, 1)
    filter_scalars_kernel(const __grid_constant__ Filter<R> job) {
  admit_next();
  const Line<R> line(job.pass);
  const Index offset = table_line(job, line).offset;
  const auto mirror = static_cast<int>(job.tables.mirror[job.tables.rank - 1]);
  await_last();
  line.split();
  line.for_leaves([&]<int r>(const auto& leaves, Complex<R>(&x)[r]) {
    leaves.split(x);
    const auto multiply = [&](const auto* table, const auto& factor) {
#pragma unroll
      for (int q = 0, k = leaves.first; q < r; ++q, k += leaves.apart)
        x[q] = x[q] * factor(table[min(k, mirror - k)]);
    };
    if (job.tables.real) {
      multiply(job.tables.values + offset, [](R a) { return a; });
    } else {
      multiply(reinterpret_cast<const Complex<R>*>(job.tables.values) + offset,
               [&](Complex<R> a) { return job.terms.conjugated ? conjugate(a) : a; });
    }
    leaves.join(x);
  });
  line.join();
}

/// A tile's columns are the components of one line. A thread computes its own at one frequency and
/// at the opposite one, since a reflected term reads both. All read before any of them writes.
template <class R>
__device__ void multiply_blocks(const Filter<R>& job, const Line<R>& line,
                                const typename Tables<R>::Place& start) {
  const int count = job.pass.tree.frequencies();
  const auto r = static_cast<int>(line.inner());
  for (int first = 0; 2 * first < count; first += job.pass.tile.rows) {
    const int i = min(first + line.row, count - 1);
    const bool active = 2 * (first + line.row) < count && r < job.terms.outputs;
    const auto [own, k] = line.leaf(i);
    Complex<R>* const opposite = line.leaf(count - 1 - i).value;
    Complex<R> y{};
    Complex<R> y_opposite{};
    if (active) {
      const auto here = job.tables.along(start, k);
      const auto there = job.tables.along(start, count - 1 - k);
#pragma unroll 3
      for (int t = job.terms.begin[r]; t < job.terms.begin[r + 1]; ++t) {
        const Term term = job.terms.term[t];
        y = mul_add(job.tables.factor(term, here, job.terms.conjugated),
                    (term.reflected ? opposite : own)[term.input - r], y);
        y_opposite = mul_add(job.tables.factor(term, there, job.terms.conjugated),
                             (term.reflected ? own : opposite)[term.input - r], y_opposite);
      }
    }
    __syncthreads();
    if (active) *own = y, *opposite = y_opposite;
  }
  __syncthreads();
}

template <class R>
__global__ void __launch_bounds__(most_line_threads, 1)
    filter_blocks_kernel(const __grid_constant__ Filter<R> job) {
  admit_next();
  const Line<R> line(job.pass);
  const auto start = table_line(job, line);
  await_last();
  line.split();
  line.template sweep<false>(job.pass.tree.last());
  multiply_blocks(job, line, start);
  line.template sweep<true>(job.pass.tree.last());
  line.join();
}

}  // namespace kernfold::kernels::toeplitz
