! A program written for release 0.1.0, whose module is beside it.
program release
  use rbskm
  implicit none
  double precision, target :: a(3, 2)
  double precision :: b(3, 2), x(2, 2)
  type(rbskm_solver) :: solver
  type(rbskm_report) :: report, reports(2)
  integer :: stat

  a = reshape([1, 0, 1, 0, 2, 1], shape(a))
  b = reshape([1, 4, 3, 3, 5, 1], shape(b))
  call rbskm_solver_new(solver, rbskm_dense(a), rbskm_settings(tol=1d-12, history=.true., threads=1))
  call rbskm_solve(solver, b, x, reports)
  call rbskm_solver_free(solver)
  if (any(reports%status /= [RBSKM_STATUS_CONVERGED, RBSKM_STATUS_LEAST_SQUARES])) error stop 'statuses'
  if (norm2(x - spread([1, 2], 2, 2)) > 1d-8) error stop 'answers'
  if (any(reports(2)%history%column /= 2) .or. size(reports(2)%history) == 0) error stop 'history'

  call rbskm_solve(a, b(:, 1), x(:, 1), report, rbskm_settings(beta=3, delta=1))
  if (.not. report%is_solved() .or. report%method /= 'rbskm') error stop 'a named method'
  if (report%stages(1)%kind /= 'named' .or. report%stages(1)%beta /= 3) error stop 'stages'

  call rbskm_solve(a, b(:, 1), x(:, 1), report, rbskm_settings(method='newton'), stat=stat)
  if (stat /= RBSKM_ERROR_SETTING) error stop 'errors'

  report = rbskm_report(RBSKM_STATUS_STALLED, 'stalled', 'auto', 'portable', '', 5, 2, 0.5d0, 0.25d0, 8d0)
  if (report%threads /= 2 .or. nint(report%solve_seconds) /= 8) error stop 'components by position'
end program
