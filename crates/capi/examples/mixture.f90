! Splits spectra into amounts of known peaks, none negative: a section read in place, a bound and a reusable solver.
program mixture
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use rbskm
  implicit none
  integer, parameter :: m = 80, n = 5
  real(dp), target :: peaks(100, n)
  real(dp) :: amounts(n), x(n)
  type(rbskm_solver) :: solver
  type(rbskm_report) :: report
  integer :: i, j

  do concurrent (i = 1:size(peaks, 1), j = 1:n)
    peaks(i, j) = exp(-((i - 13*j)/6.0_dp)**2)
  end do
  call rbskm_solver_new(solver, rbskm_dense(peaks(1:m, :)), rbskm_settings(lower=0.0_dp, tol=1e-10_dp, threads=1))

  amounts = [2, 0, 1, 0, 3]
  do i = 1, 2
    call rbskm_solve(solver, matmul(peaks(1:m, :), amounts), x, report)
    print '(a,*(f7.3))', report%status_name, x
    if (.not. report%is_solved() .or. any(abs(x - amounts) > 1e-7_dp)) error stop 'wrong answer'
    amounts = cshift(amounts, 1)
  end do
  call rbskm_solver_free(solver)
end program
