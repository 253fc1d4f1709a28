// The CPU's convolver: the first and last axes of the walk of cpu_tiling-inl.hpp.
#if defined(KERNFOLD_TOEPLITZ_CONVOLVER_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_TOEPLITZ_CONVOLVER_INL
#undef KERNFOLD_TOEPLITZ_CONVOLVER_INL
#else
#define KERNFOLD_TOEPLITZ_CONVOLVER_INL
#endif

#include "kernels/toeplitz/product/cpu_first-inl.hpp"
#include "kernels/toeplitz/product/cpu_last-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {

template <class T>
Cuts cuts_for(const Convolution& convolution) {
  return {convolution, {lanes<Real<T>>, largest_radix, !is_complex<T>}};
}

template <class T>
class InCache final : public Convolver<T> {
  using R = Real<T>;
  using Apply = kernfold::toeplitz::Apply;

 public:
  InCache(const Context& context, const Convolution& convolution, const Cuts& cuts,
          const Allocate& allocate)
      : convolution_(convolution),
        adjoint_(convolution.terms.adjoint()),
        cycles_(static_cast<Index>(cuts.cycles)),
        // Small vectors go to a thread each. The threads meet three times in a large one.
        apart_(convolution.batch >= context.threads && cycles_ < 2'000'000),
        workers_(apart_ ? worker_count(context, convolution.batch, cycles_)
                        : worker_count(context, cycles_ / 3, 1)),
        tiling_(convolution, cuts, !is_complex<T>, allocate),
        walk_(tiling_, false, convolution.terms.components(),
              Multiplier<R>::spare(tiling_, convolution.terms), workers_, apart_, allocate),
        tables_(
            static_cast<Pack<R>*>(allocate(table_sets() * tiling_.table_size * sizeof(Pack<R>)))),
        columns_(tiling_, convolution, false),
        rows_(tiling_, convolution, true) {
    for (const auto& pass : tiling_.passes) this->lengths.push_back(pass.fft.length());
    if (!cuts.split) return;
    this->lengths.pop_back();
    this->lengths.back() *= tiling_.last().fft.size;
  }

  typename Convolver<T>::Load loader(const Allocate& allocate) override {
    const Index vectors = ceil_div(tiling_.last().fft.length(), lanes<R>);
    const Walk<R> walk(tiling_, true, 1, vectors * lanes<R>, workers_, apart_, allocate);
    return [this, walk, vectors](int table, const Source<T>& source) HWY_ATTR {
      const SymbolReader<T> symbol(walk, source, this->lengths);
      for_vectors(table_sets(), [&](Index vector, const auto& in_parallel) HWY_ATTR {
        in_parallel(first_panels(walk, vectors), [&](Share panels) HWY_ATTR {
          first_forward(walk, vectors, panels, symbol.moved(vector * source.vector_stride));
        });
        in_parallel(tiling_.passes[0].items(), [&](Share items) HWY_ATTR {
          walk.visit(0, items, {vector * tiling_.table_size + table * tiling_.entry_size, 0},
                     Keeper<R>{vectors, 0, walk, walk.spare(items.worker), tables_});
        });
      });
    };
  }

  void apply(const T* x, T* y, Index count, Apply how) const override {
    const Terms& terms = how == Apply::plain ? convolution_.terms : adjoint_;
    const Side& in = how == Apply::plain ? columns_ : rows_;
    const Side& out = how == Apply::plain ? rows_ : columns_;
    const bool conjugated = is_complex<T> && how == Apply::transpose;
    for_vectors(count, [&](Index vector, const auto& in_parallel) HWY_ATTR {
      in_parallel(first_panels(walk_, in.vectors), [&](Share panels) HWY_ATTR {
        first_forward(walk_, in.vectors, panels,
                      Operand<const T>{in, x + vector * in.size, conjugated});
      });
      in_parallel(tiling_.passes[0].items(), [&](Share items) HWY_ATTR {
        walk_.visit(0, items, {convolution_.own_tables ? vector * tiling_.table_size : 0, 0},
                    Multiplier<R>{in.vectors, out.vectors, tiling_, terms,
                                  walk_.spare(items.worker), tables_});
      });
      in_parallel(first_panels(walk_, out.vectors), [&](Share panels) HWY_ATTR {
        first_inverse(walk_, panels, Operand<T>{out, y + vector * out.size, conjugated});
      });
    });
  }

 private:
  [[nodiscard]] Index table_sets() const {
    return convolution_.own_tables ? convolution_.batch : 1;
  }

  /// Calls work(vector, in_parallel), where in_parallel(count, body) shares out a loop among the
  /// threads that the vector has.
  template <class Work>
  void for_vectors(Index count, const Work& work) const {
    const int teams = apart_ ? static_cast<int>(std::clamp<Index>(count, 1, workers_)) : 1;
    Interrupts interrupts;
    share_out(teams, count, [&](Share vectors) {
      const auto in_parallel = [&](Index items, const auto& body) {
        share_out(apart_ ? 1 : workers_, items, [&](Share share) {
          body(Share{share.worker + vectors.worker, share.begin, share.end});
        });
      };
      for (Index vector = vectors.begin; vector < vectors.end; ++vector) {
        if (vector > vectors.begin && interrupts.stop(vectors.worker)) return;
        work(vector, in_parallel);
      }
    });
    interrupts.rethrow();
  }

  Convolution convolution_;
  Terms adjoint_;
  Index cycles_;
  bool apart_;
  int workers_;
  Tiling<R> tiling_;
  Walk<R> walk_;
  Pack<R>* tables_;
  Side columns_;
  Side rows_;
};

}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
