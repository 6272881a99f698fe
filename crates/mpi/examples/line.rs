//! Fits a line to points of which each rank holds its own.

use rbskm_mpi::mpi::{self, Threading, traits::Communicator};
use rbskm_mpi::rbskm::{Error, Matrix};

fn main() -> Result<(), Error> {
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).expect("MPI starts only once");
    let world = universe.world();
    let times = (0..100).map(|k| f64::from(world.rank()) + f64::from(k) / 100.0);
    let rows: Vec<f64> = times.clone().flat_map(|t| [1.0, t]).collect();
    let b: Vec<f64> = times.map(|t| 3.0 + 2.0 * t).collect();

    let solution = rbskm_mpi::solve(&world, Matrix::row_major(b.len(), 2, &rows)?, &b)?;
    assert!(solution.report.status.is_solved());
    assert!((solution.x[0] - 3.0).abs() < 1e-6 && (solution.x[1] - 2.0).abs() < 1e-6);
    Ok(())
}
