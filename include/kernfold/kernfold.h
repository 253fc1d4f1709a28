/** \file
 * The C99 interface. Link kernfold::c, or what `pkg-config --libs kernfold` prints.
 *
 * Each function calls the C++ one of the same name, whose comment gives the shapes and the limits.
 * Functions that can fail return a status, and kernfold_message says why.
 *
 * A struct that begins with `size` can grow. Set that to its sizeof, and the fields that you do not
 * use to 0, which gives their defaults. All its fields have 8 bytes, so it has no padding.
 */
#ifndef KERNFOLD_KERNFOLD_H
#define KERNFOLD_KERNFOLD_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/** \name Statuses, views and executors */
/** \{ */

/** What a function returns. A call that fails leaves its plan usable, and makes no handle. */
enum kernfold_status {
  KERNFOLD_SUCCESS = 0,          /**< It worked. */
  KERNFOLD_INVALID_ARGUMENT = 1, /**< An argument or a file is wrong. */
  KERNFOLD_OUT_OF_MEMORY = 2,    /**< An allocation failed. */
  KERNFOLD_DEVICE_ERROR = 3,     /**< There is no usable device, or a CUDA call failed. */
  KERNFOLD_NOT_CONVERGED = 4,    /**< An iteration stopped short of its tolerance. */
  KERNFOLD_CANCELLED = 5,        /**< A progress callback returned 0. */
  KERNFOLD_FAILURE = 6           /**< Anything else. */
};

/** Why this thread's last failed call failed. The text lasts until its next one. */
const char* kernfold_message(void);
/** The library's version, such as "0.2.0". */
const char* kernfold_version(void);

/** The type of an array's elements. A complex number is its real and then its imaginary part. */
enum kernfold_type {
  KERNFOLD_FLOAT = 1,         /**< float */
  KERNFOLD_DOUBLE = 2,        /**< double */
  KERNFOLD_COMPLEX_FLOAT = 3, /**< float _Complex */
  KERNFOLD_COMPLEX_DOUBLE = 4 /**< double _Complex */
};

/** Describes your own dense row-major array. It is in the executor's memory, unless a function says
 * that it is on the host. An optional one may be null, or have the type 0. */
typedef struct kernfold_view {
  const void* data; /**< The first element. An output is written through it. */
  int64_t type;     /**< A kernfold_type. */
  /** If not 0, each matrix of the last two axes is stored by columns, as LAPACK does. The extents
   * are still (rows, columns). Such an array passes through a copy, which the call allocates. */
  int64_t by_columns;
  int64_t rank;        /**< The number of axes. */
  int64_t extents[16]; /**< Those of 1 may be added or left out. */
} kernfold_view;

/** A pointer to a view with these extents, as in KERNFOLD_VIEW(KERNFOLD_DOUBLE, x, steps, n). */
#define KERNFOLD_VIEW(type, data, ...) \
  (&(kernfold_view){                   \
      data, type, 0, sizeof((int64_t[]){__VA_ARGS__}) / sizeof(int64_t), {__VA_ARGS__}})

/** Long work calls this with the fraction done. Return 0 to cancel. */
typedef int (*kernfold_progress)(double fraction, void* context);
/** Sets y = f(x). Each is one number, or a real and an imaginary part, as the function that takes
 * it says. */
typedef void (*kernfold_function)(const double* x, double* y, void* context);

/** Says where plans run. A plan keeps what it needs of it, so either may be destroyed first. */
typedef struct kernfold_executor kernfold_executor;

/** The CPU back end. With 0 threads it takes OpenMP's default. */
int kernfold_executor_cpu(int threads, kernfold_executor** executor);
/** The CUDA back end, on your cudaStream_t or on the default stream if that is null. A device of -1
 * is the current one. The stream must outlive the executor and its plans. */
int kernfold_executor_cuda(int device, void* stream, kernfold_executor** executor);
/** The reference back end, which is slow but simple. */
int kernfold_executor_reference(kernfold_executor** executor);
/** Waits for the queued work, and reports any fault that a kernel found. */
int kernfold_executor_synchronize(const kernfold_executor* executor);
/** Like every function that destroys, this accepts null. */
void kernfold_executor_destroy(kernfold_executor* executor);

/** A block of an executor's memory, for programs that do not call CUDA themselves. */
typedef struct kernfold_memory kernfold_memory;

/** Allocates a block, and gives its address. */
int kernfold_memory_create(const kernfold_executor* executor, int64_t bytes, void** data,
                           kernfold_memory** memory);
/** Frees it. */
void kernfold_memory_destroy(kernfold_memory* memory);
/** Copies from the host to the executor's memory, and waits. */
int kernfold_upload(const kernfold_executor* executor, const kernfold_view* from,
                    const kernfold_view* to);
/** Copies from the executor's memory to the host, and waits. */
int kernfold_download(const kernfold_executor* executor, const kernfold_view* from,
                      const kernfold_view* to);

/** \} */
/** \name Toeplitz matrices */
/** \{ */

/** Where entry (i, j) of a level with n columns lies on its axis of the symbol. */
enum kernfold_toeplitz_structure {
  KERNFOLD_TOEPLITZ = 0, /**< At i - j + n - 1. */
  KERNFOLD_HANKEL = 1,   /**< At i + j. */
  KERNFOLD_CIRCULANT = 2 /**< At (i - j) mod n. */
};

/** Which matrix a product uses. */
enum kernfold_toeplitz_apply {
  KERNFOLD_PLAIN = 0,     /**< The matrix itself. */
  KERNFOLD_TRANSPOSE = 1, /**< Its transpose. */
  KERNFOLD_ADJOINT = 2    /**< Its conjugate transpose. */
};

/** One level of a matrix. A list of them begins with the axis that varies most slowly. */
typedef struct kernfold_toeplitz_level {
  int64_t rows;      /**< Its number of rows. */
  int64_t columns;   /**< Its number of columns, or 0 if it is square. */
  int64_t structure; /**< A kernfold_toeplitz_structure. */
} kernfold_toeplitz_level;

/** A kernfold::toeplitz::Form. */
typedef struct kernfold_toeplitz_form kernfold_toeplitz_form;

/** The rest of a form's shape. */
typedef struct kernfold_toeplitz_form_options {
  int64_t size;  /**< Its sizeof. */
  int64_t pairs; /**< How many pairs (u, v) are evaluated with each symbol. By default it is 1. */
} kernfold_toeplitz_form_options;

/** Makes a plan whose levels are not yet set. Here and elsewhere, null options are the defaults. */
int kernfold_toeplitz_form_create(const kernfold_executor* executor, int type, int count,
                                  const kernfold_toeplitz_level* levels,
                                  const kernfold_toeplitz_form_options* options,
                                  kernfold_toeplitz_form** plan);
/** Sets a level from u and v, of the shape (pairs, n). Level 0 is the first, and -1 the last. */
int kernfold_toeplitz_form_set_vectors(kernfold_toeplitz_form* plan, int level,
                                       const kernfold_view* u, const kernfold_view* v);
/** Sets a level from polynomials, of the shape (pairs, degree + 1). */
int kernfold_toeplitz_form_set_polynomials(kernfold_toeplitz_form* plan, int level,
                                           const kernfold_view* u, const kernfold_view* v);
/** Takes symbols (count, 2 n_1 - 1, .., 2 n_p - 1) to values (count, pairs). */
int kernfold_toeplitz_form_evaluate(kernfold_toeplitz_form* plan, const kernfold_view* symbols,
                                    const kernfold_view* values);
/** The bytes that the plan holds. */
int64_t kernfold_toeplitz_form_bytes(const kernfold_toeplitz_form* plan);
/** Frees the plan. */
void kernfold_toeplitz_form_destroy(kernfold_toeplitz_form* plan);

/** A kernfold::toeplitz::Operator. */
typedef struct kernfold_toeplitz_operator kernfold_toeplitz_operator;

/** The rest of an operator's shape. */
typedef struct kernfold_toeplitz_operator_options {
  int64_t size;          /**< Its sizeof. */
  int64_t block_rows;    /**< The rows of each entry of the symbol. By default it is 1. */
  int64_t block_columns; /**< Its columns. By default it is square. */
  int64_t batch;         /**< How many vectors a call usually has. This only tunes the plan. */
} kernfold_toeplitz_operator_options;

/** Makes a plan of the symbol's type. The symbol has one axis per level, and then the block. */
int kernfold_toeplitz_operator_create(const kernfold_executor* executor, int count,
                                      const kernfold_toeplitz_level* levels,
                                      const kernfold_view* symbol,
                                      const kernfold_toeplitz_operator_options* options,
                                      kernfold_toeplitz_operator** plan);
/** Sets y = A x for vectors (count, each level, block). `how` is a kernfold_toeplitz_apply. */
int kernfold_toeplitz_operator_apply(kernfold_toeplitz_operator* plan, const kernfold_view* x,
                                     const kernfold_view* y, int how);
/** The bytes that the plan holds. */
int64_t kernfold_toeplitz_operator_bytes(const kernfold_toeplitz_operator* plan);
/** Frees the plan. */
void kernfold_toeplitz_operator_destroy(kernfold_toeplitz_operator* plan);

/** A kernfold::toeplitz::Solver. */
typedef struct kernfold_toeplitz_solver kernfold_toeplitz_solver;

/** The rest of a solver's shape, and when it stops. */
typedef struct kernfold_toeplitz_solver_options {
  int64_t size;               /**< Its sizeof. */
  int64_t block;              /**< The order of each entry of the symbol. By default it is 1. */
  double tolerance;           /**< The largest relative residual. By default it is rounding's. */
  int64_t max_iterations;     /**< By default it is 5000. */
  int64_t batch;              /**< How many right-hand sides a call usually has. */
  kernfold_progress progress; /**< Called during the set-up and the solves. */
  void* context;              /**< Passed to `progress`. */
} kernfold_toeplitz_solver_options;

/** How good a solution is. Each field is the largest of any right-hand side. */
typedef struct kernfold_toeplitz_accuracy {
  int64_t size;       /**< Its sizeof, which you set. */
  int64_t iterations; /**< The iterations, or for a direct method the steps of refinement. */
  double residual;    /**< |b - A x| / |b|, computed afresh from x. */
  double error;       /**< An estimated bound on the error of x, relative to |x|. */
  double condition;   /**< An estimate of the matrix's condition number. */
} kernfold_toeplitz_accuracy;

/** Makes a plan of the symbol's type. A singular matrix is refused. */
int kernfold_toeplitz_solver_create(const kernfold_executor* executor, int count,
                                    const kernfold_toeplitz_level* levels,
                                    const kernfold_view* symbol,
                                    const kernfold_toeplitz_solver_options* options,
                                    kernfold_toeplitz_solver** plan);
/** Solves A x = b. `accuracy` may be null. */
int kernfold_toeplitz_solver_solve(kernfold_toeplitz_solver* plan, const kernfold_view* b,
                                   const kernfold_view* x, kernfold_toeplitz_accuracy* accuracy);
/** Gives the determinant of one level as exp(log + i angle). The angle of a real one is 0 or pi. */
int kernfold_toeplitz_solver_log_determinant(kernfold_toeplitz_solver* plan, double* log,
                                             double* angle);
/** The bytes that the plan holds. */
int64_t kernfold_toeplitz_solver_bytes(const kernfold_toeplitz_solver* plan);
/** Frees the plan. */
void kernfold_toeplitz_solver_destroy(kernfold_toeplitz_solver* plan);

/** \} */
/** \name History convolution */
/** \{ */

/** A kernfold::soe::Kernel. Plans and sums keep what they need of it. */
typedef struct kernfold_soe_kernel kernfold_soe_kernel;

/** The real part of the sum of weights exp(-rates t). Both are on the host, as double or complex
 * double. */
int kernfold_soe_terms(const kernfold_view* rates, const kernfold_view* weights,
                       kernfold_soe_kernel** kernel);
/** The kernel whose Laplace transform is w^2 / (s^2 + g s + w^2). */
int kernfold_soe_lorentz(double frequency, double damping, kernfold_soe_kernel** kernel);
/** The kernel whose Laplace transform is w^2 / (s^2 + g s). */
int kernfold_soe_drude(double frequency, double damping, kernfold_soe_kernel** kernel);
/** The kernel whose Laplace transform is (1 + (s tau)^alpha)^-beta. */
int kernfold_soe_havriliak_negami(double alpha, double beta, double tau,
                                  kernfold_soe_kernel** kernel);
/** The fractional integral of this order. */
int kernfold_soe_power(double alpha, kernfold_soe_kernel** kernel);
/** The Caputo derivative of this order. */
int kernfold_soe_caputo(double alpha, kernfold_soe_kernel** kernel);
/** The kernel with these real values. The function is called only while a plan is made. */
int kernfold_soe_from_function(kernfold_function values, void* context,
                               kernfold_soe_kernel** kernel);
/**
 * The same for a function with no feature narrower than 1e-5 of its time. It need not be checked at
 * every step, so t_max / dt may pass 1e9.
 */
int kernfold_soe_from_smooth_function(kernfold_function values, void* context,
                                      kernfold_soe_kernel** kernel);
/** The integral of a real density(s) exp(-s t) over these rates. The highest may be infinite. */
int kernfold_soe_from_density(kernfold_function density, void* context, double lowest,
                              double highest, kernfold_soe_kernel** kernel);
/** The kernel with this Laplace transform, whose argument and value are complex. */
int kernfold_soe_from_laplace(kernfold_function transform, void* context,
                              kernfold_soe_kernel** kernel);
/** A kernel times a number. */
int kernfold_soe_scale(double factor, const kernfold_soe_kernel* given,
                       kernfold_soe_kernel** kernel);
/** The sum of two kernels. */
int kernfold_soe_add(const kernfold_soe_kernel* a, const kernfold_soe_kernel* b,
                     kernfold_soe_kernel** kernel);
/** Frees the kernel. */
void kernfold_soe_kernel_destroy(kernfold_soe_kernel* kernel);

/** What a signal does between its samples. */
enum kernfold_soe_signal {
  KERNFOLD_LINEAR = 0,   /**< It goes straight from one to the next. */
  KERNFOLD_CONSTANT = 1, /**< A sample is its value over the step that ends there. */
  KERNFOLD_NOISE = 2     /**< The same for white noise, whose variance is kept. */
};

/** A kernfold::soe::Convolution. A `length` of 0 stands for dt, or after `history` for the length
 * that it looked at. */
typedef struct kernfold_soe_convolution kernfold_soe_convolution;

/** The time steps and the accuracy of a convolution. */
typedef struct kernfold_soe_convolution_options {
  int64_t size;               /**< Its sizeof. */
  double dt;                  /**< The time step, or the shortest if they vary. */
  double t_max;               /**< The time up to which the kernel is fitted. */
  int64_t channels;           /**< How many signals advance together. By default it is 1. */
  double tolerance;           /**< That of the fit. By default it is 1e-9, or 1e-5 in float. */
  int64_t absolute;           /**< If not 0, the tolerance is in the units of the kernel. */
  int64_t no_scan;            /**< If not 0, `advance` gives the bits of single steps. */
  int64_t signal;             /**< A kernfold_soe_signal. */
  kernfold_progress progress; /**< Called while the kernel is fitted. */
  void* context;              /**< Passed to `progress`. */
} kernfold_soe_convolution_options;

/** What a convolution chose, and where it is. */
typedef struct kernfold_soe_report {
  int64_t size;  /**< Its sizeof, which you set. */
  int64_t terms; /**< The number of exponentials. */
  double error;  /**< The fit's error. */
  double t_max;  /**< The time at which the fit ends. */
  double time;   /**< The time that your calls have reached. */
} kernfold_soe_report;

/** Fits the kernel, and starts at t = 0. The type is float or double. */
int kernfold_soe_convolution_create(const kernfold_executor* executor, int type,
                                    const kernfold_soe_kernel* kernel,
                                    const kernfold_soe_convolution_options* options,
                                    kernfold_soe_convolution** plan);
/** Gives channel i the kernel `kernels[materials[i]]`. Both lists are on the host. */
int kernfold_soe_convolution_create_materials(const kernfold_executor* executor, int type,
                                              int count, kernfold_soe_kernel* const* kernels,
                                              int64_t channels, const int64_t* materials,
                                              const kernfold_soe_convolution_options* options,
                                              kernfold_soe_convolution** plan);
/** Returns to t = 0, with each channel's value there. Its `slopes` are optional. */
int kernfold_soe_convolution_start(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                   const kernfold_view* slopes);
/** Takes one step, with a sample and a result for each channel. */
int kernfold_soe_convolution_step(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                  const kernfold_view* out, double length);
/** Takes any number of steps of dt. The shapes are (steps, channels). */
int kernfold_soe_convolution_advance(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                     const kernfold_view* out);
/** Looks ahead. The next step's result will be `out` plus the coefficient times its sample. If the
 * channels have different kernels, the coefficient is NaN. */
int kernfold_soe_convolution_history(kernfold_soe_convolution* plan, const kernfold_view* out,
                                     double* coefficient, double length);
/** Writes each channel's own coefficient for that step. */
int kernfold_soe_convolution_coefficients(kernfold_soe_convolution* plan,
                                          const kernfold_view* values, double length);
/** Takes that step, with the samples that you have solved for. */
int kernfold_soe_convolution_commit(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                    double length);
/** Writes a checkpoint, which every language and back end can restore. */
int kernfold_soe_convolution_save(const kernfold_soe_convolution* plan, const char* path);
/** Continues from a checkpoint. */
int kernfold_soe_convolution_restore(kernfold_soe_convolution* plan, const char* path);
/** Says what the plan chose. */
int kernfold_soe_convolution_report(const kernfold_soe_convolution* plan,
                                    kernfold_soe_report* report);
/** The bytes that the plan holds. */
int64_t kernfold_soe_convolution_bytes(const kernfold_soe_convolution* plan);
/** Frees the plan. */
void kernfold_soe_convolution_destroy(kernfold_soe_convolution* plan);

/** \} */
/** \name Tikhonov solves */
/** \{ */

/** A kernfold::linalg::Tikhonov. */
typedef struct kernfold_linalg_tikhonov kernfold_linalg_tikhonov;

/** The shape of a Tikhonov solver's problems. */
typedef struct kernfold_linalg_tikhonov_options {
  int64_t size;     /**< Its sizeof. */
  int64_t rows;     /**< The rows of B. */
  int64_t columns;  /**< The columns of B, which are no more than its rows. */
  int64_t capacity; /**< The largest batch whose factors can be kept. */
  double alpha;     /**< That of min |B X - A|^2 + alpha |X|^2. Set at most one of these three. */
  double relative;  /**< Or sqrt(alpha) over |B|. The default suits any scale of column. */
  int64_t plain;    /**< If not 0, alpha is 0, which gives plain least squares. */
} kernfold_linalg_tikhonov_options;

/** Makes a plan for matrices of one shape. */
int kernfold_linalg_tikhonov_create(const kernfold_executor* executor, int type,
                                    const kernfold_linalg_tikhonov_options* options,
                                    kernfold_linalg_tikhonov** plan);
/** The shapes are (batch, rows, columns), (batch, rows, k) and (batch, columns, k). */
int kernfold_linalg_tikhonov_solve(kernfold_linalg_tikhonov* plan, const kernfold_view* matrices,
                                   const kernfold_view* rhs, const kernfold_view* solutions);
/** Factors a batch, and keeps the factors. */
int kernfold_linalg_tikhonov_factor(kernfold_linalg_tikhonov* plan, const kernfold_view* matrices);
/** Solves with the kept factors. */
int kernfold_linalg_tikhonov_apply(kernfold_linalg_tikhonov* plan, const kernfold_view* rhs,
                                   const kernfold_view* solutions);
/** The bytes that the plan holds. */
int64_t kernfold_linalg_tikhonov_bytes(const kernfold_linalg_tikhonov* plan);
/** Frees the plan. */
void kernfold_linalg_tikhonov_destroy(kernfold_linalg_tikhonov* plan);

/** \} */
/** \name Bodies of revolution */
/** \{ */

/** A kernfold::kifmm::Kernel. Wherever one is asked for, null is Laplace's. */
typedef struct kernfold_kifmm_kernel kernfold_kifmm_kernel;

/** The kernel exp(i k R) / (4 pi R), from the two parts of k. */
int kernfold_kifmm_helmholtz(double real, double imaginary, kernfold_kifmm_kernel** kernel);
/** Your own kernel, from a real distance to a complex value. It is called only while a plan is
 * made. A Green needs its `reach`, which is the greatest distance between two points of a pair. */
int kernfold_kifmm_from_function(kernfold_function values, void* context, double reach,
                                 kernfold_kifmm_kernel** kernel);
/** Frees the kernel. */
void kernfold_kifmm_kernel_destroy(kernfold_kifmm_kernel* kernel);

/** A kernfold::kifmm::Green. */
typedef struct kernfold_kifmm_green kernfold_kifmm_green;

/** Which modes a Green evaluates. */
typedef struct kernfold_kifmm_green_options {
  int64_t size;                        /**< Its sizeof. */
  int64_t modes;                       /**< The number of modes. By default it is 1. */
  int64_t gradients;                   /**< If not 0, it may be asked for gradients. */
  const kernfold_kifmm_kernel* kernel; /**< A real type needs one whose values are real. */
} kernfold_kifmm_green_options;

/** Makes a plan for a number of modes. */
int kernfold_kifmm_green_create(const kernfold_executor* executor, int type,
                                const kernfold_kifmm_green_options* options,
                                kernfold_kifmm_green** plan);
/** Takes real rows (r, z, r', z') to rows of modes, and to optional gradients (pairs, modes, 2). */
int kernfold_kifmm_green_evaluate(kernfold_kifmm_green* plan, const kernfold_view* pairs,
                                  const kernfold_view* values, const kernfold_view* gradients);
/** The bytes that the plan holds. */
int64_t kernfold_kifmm_green_bytes(const kernfold_kifmm_green* plan);
/** Frees the plan. */
void kernfold_kifmm_green_destroy(kernfold_kifmm_green* plan);

/** The three translations of a fast multipole method. */
enum kernfold_kifmm_kind {
  KERNFOLD_M2M = 0, /**< Multipole to multipole. */
  KERNFOLD_M2L = 1, /**< Multipole to local. */
  KERNFOLD_L2L = 2  /**< Local to local. */
};

/** The two circles around a box. */
enum kernfold_kifmm_surface {
  KERNFOLD_INNER = 0, /**< The upward equivalent and the downward check surface. */
  KERNFOLD_OUTER = 1  /**< The upward check and the downward equivalent surface. */
};

/** Names one operator, as a kernfold::kifmm::Translation does. */
typedef struct kernfold_kifmm_translation {
  int64_t kind;   /**< A kernfold_kifmm_kind. */
  int64_t column; /**< The radius of the target's or the parent's left edge, over its side. */
  int64_t dr;     /**< The source's column less the target's, or the child's half. */
  int64_t dz;     /**< The same along z. */
} kernfold_kifmm_translation;

/** A kernfold::kifmm::Translations. */
typedef struct kernfold_kifmm_translations kernfold_kifmm_translations;

/** The size of the translation matrices. */
typedef struct kernfold_kifmm_translations_options {
  int64_t size;                        /**< Its sizeof. */
  int64_t modes;                       /**< The number of modes. By default it is 1. */
  int64_t points;                      /**< The points on each surface. By default there are 32. */
  double alpha;                        /**< As for a Tikhonov solver. */
  double relative;                     /**< Likewise, but by default 1e-14, or 1e-6 in float. */
  int64_t plain;                       /**< Likewise. */
  const kernfold_kifmm_kernel* kernel; /**< A real type needs one whose values are real. */
  double side;                         /**< The side of the boxes. By default it is 1. */
} kernfold_kifmm_translations_options;

/** Fills `rings`, which are rows (r, z) of double on the host, with a surface of the box that has
 * this centre and side. */
int kernfold_kifmm_surface_points(int surface, double r, double z, double side,
                                  const kernfold_kifmm_kernel* kernel, const kernfold_view* rings);
/** Makes a plan for a list of translations. */
int kernfold_kifmm_translations_create(const kernfold_executor* executor, int type, int count,
                                       const kernfold_kifmm_translation* list,
                                       const kernfold_kifmm_translations_options* options,
                                       kernfold_kifmm_translations** plan);
/** Computes the matrices, whose shape is (translations, modes, points, points). */
int kernfold_kifmm_translations_compute(kernfold_kifmm_translations* plan,
                                        const kernfold_view* matrices);
/** The bytes that the plan holds. */
int64_t kernfold_kifmm_translations_bytes(const kernfold_kifmm_translations* plan);
/** Frees the plan. */
void kernfold_kifmm_translations_destroy(kernfold_kifmm_translations* plan);

/** A kernfold::kifmm::Sum. */
typedef struct kernfold_kifmm_sum kernfold_kifmm_sum;

/** What a sum computes, and how well. */
typedef struct kernfold_kifmm_sum_options {
  int64_t size;                        /**< Its sizeof. */
  int64_t modes;                       /**< The number of modes. By default it is 1. */
  double tolerance;                    /**< By default it is 1e-6. */
  int64_t gradients;                   /**< If not 0, it may be asked for gradients. */
  int64_t direct;                      /**< If not 0, every pair is summed directly. */
  int64_t leaf_size;                   /**< The most rings in a leaf. By default it is chosen. */
  const kernfold_kifmm_kernel* kernel; /**< A real type needs one whose values are real. */
  kernfold_progress progress;          /**< Called during the set-up, and in long applies. */
  void* context;                       /**< Passed to `progress`. */
} kernfold_kifmm_sum_options;

/** The rings are rows (r, z) of double on the host. Without `targets`, they are the sources. */
int kernfold_kifmm_sum_create(const kernfold_executor* executor, int type,
                              const kernfold_view* sources, const kernfold_view* targets,
                              const kernfold_kifmm_sum_options* options, kernfold_kifmm_sum** plan);
/** Takes (sources, modes) to (targets, modes), and to optional gradients (targets, modes, 2). */
int kernfold_kifmm_sum_apply(kernfold_kifmm_sum* plan, const kernfold_view* strengths,
                             const kernfold_view* potentials, const kernfold_view* gradients);
/** The bytes that the plan holds. */
int64_t kernfold_kifmm_sum_bytes(const kernfold_kifmm_sum* plan);
/** Frees the plan. */
void kernfold_kifmm_sum_destroy(kernfold_kifmm_sum* plan);

/** A kernfold::kifmm::RevolvedSum. */
typedef struct kernfold_kifmm_revolved_sum kernfold_kifmm_revolved_sum;

/** What a sum over points at equal angles computes, and how well. */
typedef struct kernfold_kifmm_revolved_sum_options {
  int64_t size;                        /**< Its sizeof. */
  int64_t angles;                      /**< The points on each ring. By default there is 1. */
  double tolerance;                    /**< By default it is 1e-6. */
  int64_t spread;                      /**< If not 0, the charges are spread round their rings. */
  int64_t leaf_size;                   /**< The most rings in a leaf. By default it is chosen. */
  const kernfold_kifmm_kernel* kernel; /**< A real type needs one whose values are real. */
  kernfold_progress progress;          /**< Called during the set-up, and in long applies. */
  void* context;                       /**< Passed to `progress`. */
} kernfold_kifmm_revolved_sum_options;

/** The rings are as for kernfold_kifmm_sum_create. */
int kernfold_kifmm_revolved_sum_create(const kernfold_executor* executor, int type,
                                       const kernfold_view* sources, const kernfold_view* targets,
                                       const kernfold_kifmm_revolved_sum_options* options,
                                       kernfold_kifmm_revolved_sum** plan);
/** Takes strengths (sources, angles) to potentials (targets, angles). */
int kernfold_kifmm_revolved_sum_apply(kernfold_kifmm_revolved_sum* plan,
                                      const kernfold_view* strengths,
                                      const kernfold_view* potentials);
/** The bytes that the plan holds. */
int64_t kernfold_kifmm_revolved_sum_bytes(const kernfold_kifmm_revolved_sum* plan);
/** Frees the plan. */
void kernfold_kifmm_revolved_sum_destroy(kernfold_kifmm_revolved_sum* plan);

/** \} */

#ifdef __cplusplus
}
#endif

#endif
