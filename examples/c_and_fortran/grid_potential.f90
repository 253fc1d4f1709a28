! The potential of charges on a grid, as one Toeplitz product.
program grid_potential
  use, intrinsic :: iso_c_binding, only: dp => c_double
  use kernfold
  implicit none
  integer, parameter :: nx = 40, ny = 30
  real(dp) :: green(1 - nx:nx - 1, 1 - ny:ny - 1), charge(nx, ny), potential(nx, ny), direct
  type(kernfold_executor) :: cpu
  type(kernfold_toeplitz_operator) :: matrix
  integer :: i, j

  do concurrent(i=1 - nx:nx - 1, j=1 - ny:ny - 1)
    green(i, j) = 1/sqrt(1 + i**2 + (j - 0.5_dp)**2)
  end do
  call random_number(charge)

  call check(kernfold_executor_cpu(0, cpu))
  call check(kernfold_toeplitz_operator_create(cpu, [kernfold_toeplitz_level(nx), kernfold_toeplitz_level(ny)], &
                                               green, kernfold_toeplitz_operator_options(), matrix))
  call check(kernfold_toeplitz_operator_apply(matrix, charge, potential))
  call kernfold_toeplitz_operator_destroy(matrix)
  call kernfold_executor_destroy(cpu)

  direct = sum(green(6:7 - nx:-1, 4:5 - ny:-1)*charge)
  print '(f0.10, " at (7, 5), against ", f0.10)', potential(7, 5), direct
  if (abs(potential(7, 5)/direct - 1) > 1e-13_dp) error stop

contains

  subroutine check(status)
    integer, intent(in) :: status
    if (status == KERNFOLD_SUCCESS) return
    print '(a)', kernfold_message()
    error stop
  end subroutine
end program
