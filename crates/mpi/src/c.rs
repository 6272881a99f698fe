//! What `rbskm_mpi.h` adds to the C interface.
#![expect(unsafe_code, reason = "this is the foreign boundary")]

use std::ffi::c_int;
use std::mem::{ManuallyDrop, MaybeUninit};

use mpi::ffi::{self, MPI_Comm};
use mpi::topology::{InterCommunicator, SimpleCommunicator};
use mpi::traits::FromRaw;
use rbskm_capi::{Code, Error, Matrix, Ranks, Settings, Solver, create};

use crate::communicator::{Duplicate, check_running};
use crate::group::Group;

type Place<'p, H> = Option<&'p mut MaybeUninit<*mut H>>;

impl Ranks for Group {
    fn together(&self, work: &mut dyn FnMut() -> Result<(), Error>) -> Result<(), Error> {
        Group::together(self, work)
    }
}

/// `InterCommunicator::try_from_raw` would tell too, but frees a communicator of the other kind.
///
/// # Safety
/// `comm` is a communicator.
unsafe fn is_inter(comm: MPI_Comm) -> bool {
    let mut flag = 0;
    // SAFETY: the caller vouches for the handle.
    unsafe { ffi::MPI_Comm_test_inter(comm, &mut flag) };
    flag != 0
}

/// # Safety
/// MPI is running, and `comm` is a communicator or `MPI_COMM_NULL`.
unsafe fn duplicate(comm: MPI_Comm) -> Result<Duplicate, Error> {
    // SAFETY: the constants never change. Each wrapper gets the kind of handle that it asks for, and is not dropped,
    // which would free the caller's communicator.
    let duplicate = unsafe {
        if comm == ffi::RSMPI_COMM_NULL {
            return Err(Error::argument("comm is MPI_COMM_NULL"));
        } else if comm == ffi::RSMPI_COMM_WORLD {
            Duplicate::of(&SimpleCommunicator::world())
        } else if comm == ffi::RSMPI_COMM_SELF {
            Duplicate::of(&SimpleCommunicator::self_comm())
        } else if is_inter(comm) {
            Duplicate::of(&*ManuallyDrop::new(InterCommunicator::from_raw(comm)))
        } else {
            Duplicate::of(&*ManuallyDrop::new(SimpleCommunicator::from_raw(comm)))
        }
    };
    duplicate.map_err(|error| Error::argument(error.to_string()))
}

/// # Safety
/// While MPI is running, `comm` returns a communicator or `MPI_COMM_NULL`.
unsafe fn solver_new(
    comm: impl FnOnce() -> MPI_Comm,
    (matrix, settings): (Option<&Matrix>, Option<&Settings>),
    solver: Place<Solver>,
    error: Place<Error>,
) -> Code {
    // A rank with no place for the handle must still come to tell the others.
    let (has_place, mut spare) = (solver.is_some(), MaybeUninit::uninit());
    create(Some(solver.unwrap_or(&mut spare)), error, || {
        check_running().map_err(|error| Error::argument(error.to_string()))?;
        // SAFETY: MPI is running, and the caller vouches for the handle.
        let group = Group::new(unsafe { duplicate(comm()) }?);
        group.together(|| if has_place { Ok(()) } else { Err(Error::argument("the place for the solver is null")) })?;
        Solver::new(matrix, settings, Box::new(group))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rbskm_mpi_solver_new(
    comm: MPI_Comm,
    matrix: Option<&Matrix>,
    settings: Option<&Settings>,
    solver: Place<Solver>,
    error: Place<Error>,
) -> Code {
    // SAFETY: the header asks for a communicator.
    unsafe { solver_new(|| comm, (matrix, settings), solver, error) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rbskm_mpi_solver_new_fortran(
    comm: c_int,
    matrix: Option<&Matrix>,
    settings: Option<&Settings>,
    solver: Place<Solver>,
    error: Place<Error>,
) -> Code {
    // SAFETY: the header asks for a communicator, and its handle is converted only while MPI is running.
    unsafe { solver_new(|| ffi::RSMPI_Comm_f2c(comm), (matrix, settings), solver, error) }
}
