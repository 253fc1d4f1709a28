! Checks the order of every kind of array against Fortran's own sums. All the bounds are a few
! hundred roundings of values that are near 1, unless a comment says otherwise.
program module_test
  use, intrinsic :: iso_c_binding, dp => c_double, sp => c_float
  use kernfold
  implicit none
  real(dp), parameter :: pi = acos(-1.0_dp)
  type(kernfold_executor) :: cpu, gpu
  integer :: seeds, seed

  call random_seed(size=seeds)
  call random_seed(put=[(2005 + seed, seed=1, seeds)])
  call check(kernfold_executor_cpu(1, cpu))
  call blocks_and_sections()
  call form_and_solve()
  call least_squares(cpu)
  call materials_and_checkpoints()
  call rings()
  if (kernfold_executor_cuda(-1, c_null_ptr, gpu) == KERNFOLD_SUCCESS) then
    call least_squares(gpu)
    print '(a)', 'The device passed too.'
  end if
  call kernfold_executor_destroy(gpu)
  call kernfold_executor_destroy(cpu)
  print '(3a)', 'kernfold ', kernfold_version(), ' passed.'

contains

  subroutine check(status)
    integer, intent(in) :: status
    call expect(status == KERNFOLD_SUCCESS, kernfold_message())
  end subroutine

  subroutine expect(truth, what)
    logical, intent(in) :: truth
    character(*), intent(in) :: what
    if (truth) return
    print '(2a)', 'failed: ', what
    error stop
  end subroutine

  subroutine refused(status, text)
    integer, intent(in) :: status
    character(*), intent(in) :: text
    call expect(status == KERNFOLD_INVALID_ARGUMENT, 'a refusal of '//text)
    call expect(index(kernfold_message(), text) > 0, kernfold_message())
  end subroutine

  ! Blocks of 2 x 3, on a Toeplitz level of 4 x 5 and then a Hankel one of 3 x 2.
  subroutine blocks_and_sections()
    real(dp) :: a(2, 3, -4:3, 2:5), x(3, 5, 2), exact(2, 4, 3), padded(2, 0:5, 3)
    real(sp) :: single(2, 4, 3)
    type(kernfold_toeplitz_operator) :: plan
    integer :: i, j, k, l
    call random_number(a)
    call random_number(x)
    exact = 0
    do concurrent(i=1:4, k=1:3)
      do l = 1, 2
        do j = 1, 5
          exact(:, i, k) = exact(:, i, k) + matmul(a(:, :, i - j, k + l), x(:, j, l))
        end do
      end do
    end do
    call check(kernfold_toeplitz_operator_create( &
               cpu, [kernfold_toeplitz_level(4, 5), kernfold_toeplitz_level(3, 2, KERNFOLD_HANKEL)], a, &
               kernfold_toeplitz_operator_options(block_rows=2, block_columns=3), plan))
    padded = 0
    call check(kernfold_toeplitz_operator_apply(plan, x, padded(:, 1:4, :)))
    call expect(all(abs(padded(:, 1:4, :) - exact) < 1e-13_dp), 'a product into a section')
    call refused(kernfold_toeplitz_operator_apply(plan, x, exact, KERNFOLD_TRANSPOSE), 'has shape')
    call refused(kernfold_toeplitz_operator_apply(plan, real(x, sp), single), 'has float')
    call kernfold_toeplitz_operator_destroy(plan)
  end subroutine

  subroutine form_and_solve()
    real(dp) :: parts(-2:2, -1:1)
    complex(dp) :: a(-2:2, -1:1), x(3, 2), b(3, 2), found(3, 2), value(1), u(3), v(2)
    type(kernfold_toeplitz_level) :: levels(2)
    type(kernfold_toeplitz_form) :: form
    type(kernfold_toeplitz_solver) :: solver
    type(kernfold_toeplitz_accuracy) :: accuracy
    integer :: i, j
    call random_number(parts)
    a = cmplx(parts, parts**2, dp)/20
    a(0, 0) = 1
    u = [(1, 0), (2, 1), (0, -1)]
    v = [(1, 1), (-1, 0)]
    x = spread(u, 2, 2)*spread(v, 1, 3)
    do concurrent(i=1:3, j=1:2)
      b(i, j) = sum(a(i - 1:i - 3:-1, j - 1:j - 2:-1)*x)
    end do
    levels = [kernfold_toeplitz_level(3), kernfold_toeplitz_level(2)]

    call check(kernfold_toeplitz_form_create(cpu, KERNFOLD_COMPLEX_DOUBLE, levels, kernfold_toeplitz_form_options(), form))
    call check(kernfold_toeplitz_form_set_vectors(form, 1, u, u))
    call check(kernfold_toeplitz_form_set_vectors(form, 2, v, v))
    call refused(kernfold_toeplitz_form_set_vectors(form, 0, v, v), 'level')
    call check(kernfold_toeplitz_form_evaluate(form, a, value))
    call expect(abs(value(1) - sum(x*b)) < 1e-13_dp, 'a form')
    call kernfold_toeplitz_form_destroy(form)

    call check(kernfold_toeplitz_solver_create(cpu, levels, a, kernfold_toeplitz_solver_options(), solver))
    call check(kernfold_toeplitz_solver_solve(solver, b, found, accuracy))
    call expect(all(abs(found - x) < 1e-13_dp) .and. accuracy%condition >= 1, 'a solve')
    call kernfold_toeplitz_solver_destroy(solver)
  end subroutine

  ! The arrays are in the executor's memory, which Fortran never reads.
  subroutine least_squares(executor)
    type(kernfold_executor), intent(in) :: executor
    real(dp) :: b(5, 3, 2), x(3, 4, 2), a(5, 4, 2), found(3, 4, 2)
    real(dp), pointer, contiguous :: all_three(:), matrices(:, :, :), rhs(:, :, :), solutions(:, :, :)
    type(kernfold_linalg_tikhonov) :: plan
    type(kernfold_memory) :: memory
    type(c_ptr) :: address
    integer :: i
    call random_number(b)
    call random_number(x)
    do concurrent(i=1:3)
      b(i, i, :) = 5
    end do
    do concurrent(i=1:2)
      a(:, :, i) = matmul(b(:, :, i), x(:, :, i))
    end do
    call check(kernfold_memory_create(executor, 8_c_int64_t*94, address, memory))
    call c_f_pointer(address, all_three, [94])
    matrices(1:5, 1:3, 1:2) => all_three(1:30)
    rhs(1:5, 1:4, 1:2) => all_three(31:70)
    solutions(1:3, 1:4, 1:2) => all_three(71:94)
    call check(kernfold_upload(executor, b, matrices))
    call check(kernfold_upload(executor, a, rhs))
    call check(kernfold_linalg_tikhonov_create(executor, KERNFOLD_DOUBLE, &
                                               kernfold_linalg_tikhonov_options(rows=5, columns=3, plain=1), plan))
    call check(kernfold_linalg_tikhonov_solve(plan, matrices, rhs, solutions))
    call check(kernfold_download(executor, solutions, found))
    call expect(all(abs(found - x) < 1e-13_dp), 'least squares')
    call kernfold_linalg_tikhonov_destroy(plan)
    call kernfold_memory_destroy(memory)
  end subroutine

  ! Under a constant signal, exp(-rate t) gives (1 - exp(-rate t)) / rate.
  subroutine materials_and_checkpoints()
    integer, parameter :: rates(2, 2) = reshape([1, 2, 2, 2], [2, 2])
    real(sp) :: ones(2, 2, 3), out(2, 2, 3)
    type(kernfold_soe_kernel) :: kernels(2)
    type(kernfold_soe_convolution) :: plan
    type(kernfold_soe_report) :: report
    ones = 1
    call check(kernfold_soe_terms([1.0_dp], [1.0_dp], kernels(1)))
    call check(kernfold_soe_terms([(2.0_dp, 0.0_dp)], [(1.0_dp, 0.0_dp)], kernels(2)))
    call check(kernfold_soe_convolution_create_materials(cpu, KERNFOLD_FLOAT, kernels, reshape(rates, [4]), &
                                                         kernfold_soe_convolution_options(dt=0.25_dp), plan))
    call check(kernfold_soe_convolution_start(plan, ones(:, :, 1)))
    call check(kernfold_soe_convolution_advance(plan, ones, out))
    call check(kernfold_soe_convolution_save(plan, 'history.soe   '))
    call check(kernfold_soe_convolution_step(plan, ones(:, :, 1), out(:, :, 1), length=1.0_dp))
    call check(kernfold_soe_convolution_restore(plan, 'history.soe'))
    call check(kernfold_soe_convolution_step(plan, ones(:, :, 1), out(:, :, 1)))
    call check(kernfold_soe_convolution_report(plan, report))
    call expect(all(abs(out(:, :, 1) - (1 - exp(-1.0_dp*rates))/rates) < 1e-6_dp), 'a convolution in float')
    call expect(abs(report%time - 1) < 1e-15_dp, 'the time')
    call kernfold_soe_convolution_destroy(plan)
    call kernfold_soe_kernel_destroy(kernels(1))
    call kernfold_soe_kernel_destroy(kernels(2))
  end subroutine

  ! On the axis, a ring of radius r at a distance d gives 1 / (4 pi d).
  subroutine rings()
    integer, parameter :: p = 48
    real(dp) :: inner(2, p), parent(2, p), matrix(p, p), q(p), u(1), slopes(2, 1), d(p)
    type(kernfold_kifmm_kernel) :: laplace
    type(kernfold_kifmm_translations) :: translations
    type(kernfold_kifmm_sum) :: plan
    call check(kernfold_kifmm_surface_points(KERNFOLD_INNER, 5.75_dp, 0.25_dp, 0.5_dp, laplace, inner))
    call check(kernfold_kifmm_surface_points(KERNFOLD_INNER, 5.5_dp, 0.5_dp, 1.0_dp, laplace, parent))
    call check(kernfold_kifmm_translations_create(cpu, KERNFOLD_DOUBLE, [kernfold_kifmm_translation(KERNFOLD_M2M, 5, 1, 0)], &
                                                  kernfold_kifmm_translations_options(points=p), translations))
    call check(kernfold_kifmm_translations_compute(translations, matrix))
    call kernfold_kifmm_translations_destroy(translations)
    call random_number(q)
    call check(kernfold_kifmm_sum_create(cpu, KERNFOLD_DOUBLE, parent, reshape([0.0_dp, 2.0_dp], [2, 1]), &
                                         kernfold_kifmm_sum_options(direct=1, gradients=1), plan))
    call check(kernfold_kifmm_sum_apply(plan, matmul(matrix, q), u, slopes))
    call kernfold_kifmm_sum_destroy(plan)
    ! The manual gives 2e-10 for a translation of 48 points.
    d = hypot(inner(1, :), inner(2, :) - 2)
    call expect(abs(u(1)/sum(q/(4*pi*d)) - 1) < 2e-10_dp, 'a translated potential')
    call expect(abs(slopes(2, 1) - sum(q*(inner(2, :) - 2)/(4*pi*d**3))) < 2e-10_dp*u(1), 'its slope')
  end subroutine
end program
