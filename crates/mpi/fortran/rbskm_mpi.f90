! What MPI adds. It needs no module of MPI's own, so it serves mpif.h, mpi and mpi_f08 alike.
module rbskm_internal_mpi
  use rbskm_internal_c
  use rbskm_internal_matrix, only: rbskm_matrix
  use rbskm_internal_settings, only: rbskm_settings
  use rbskm_internal_solver
  implicit none
  private
  public :: rbskm_mpi_solver_new

  procedure(makes_shared), bind(c, name='rbskm_mpi_solver_new_fortran') :: c_shared_new

contains

  ! As rbskm_solver_new, for the system of which `a` holds this rank's rows. With mpi_f08, pass comm%mpi_val.
  ! All ranks of `comm` make this call, each rbskm_solve with the solver, and rbskm_solver_free together.
  subroutine rbskm_mpi_solver_new(solver, comm, a, settings, stat, errmsg)
    type(rbskm_solver), intent(inout) :: solver
    integer, intent(in) :: comm
    type(rbskm_matrix), intent(in) :: a
    type(rbskm_settings), intent(in), optional :: settings
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: fault
    call make(solver, a, settings, fault, c_shared_new, int(comm, c_int))
    call tell(fault, stat, errmsg)
  end subroutine
end module

! The one module that MPI programs use. Link with -lrbskm_mpi in place of -lrbskm.
module rbskm_mpi
  use rbskm
  use rbskm_internal_mpi
  implicit none
end module
