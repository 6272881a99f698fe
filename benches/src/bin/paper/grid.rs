//! Both methods over one grid of settings. Work is counted, never timed, so a busy machine does not change the choice.

use std::ops::ControlFlow;

use rbskm::{Method, Solver, Status};
use rbskm_cli::Failure;

use crate::protocol::Protocol;
use crate::results::Folder;
use crate::systems::{Contender, RealSystem};

const FILE: &str = "grid.csv";
/// δ and β, in sixteenths of m. At δ = m both methods are restarted CGLS, which is drawn on its own.
const DELTAS: [usize; 4] = [1, 2, 4, 8];
const BETAS: [usize; 5] = [2, 4, 8, 12, 16];
const INNER_ITERS: [usize; 4] = [2, 5, 20, 50];
/// None of the trials has this seed, so a setting is not judged by the luck that got it chosen.
const SEED: u64 = 1000;

fn contenders(rows: usize) -> impl Iterator<Item = Contender> {
    DELTAS.into_iter().flat_map(move |delta| {
        INNER_ITERS.into_iter().flat_map(move |inner_iter| {
            let bskm2 = Contender { method: Method::Bskm2, beta: rows, delta: rows * delta / 16, inner_iter };
            let betas = BETAS.into_iter().filter(move |&beta| beta > delta);
            betas.map(move |beta| Contender { method: Method::Rbskm, beta: rows * beta / 16, ..bskm2 }).chain([bskm2])
        })
    })
}

pub fn run(protocol: Protocol, systems: &[RealSystem], folder: &Folder) -> Result<(), Failure> {
    let most_passes = if protocol.quick { 500 } else { 50_000 };
    let mut table = vec![format!("system,{},converged,steps,passes,rr", Contender::COLUMNS)];
    for system in systems {
        for contender in contenders(system.rows) {
            let mut solver = Solver::new(system.a()?, &contender.settings(protocol).seed(SEED))?;
            let report = solver.solve_in_place(&system.b, &mut vec![0.0; system.cols], |progress| {
                let is_spent = progress.rows_read >= most_passes * system.rows as u64;
                if is_spent { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
            table.push(format!(
                "{},{},{},{},{:.1},{:.3e}",
                system.name,
                contender.cells(),
                report.status == Status::Converged,
                report.iterations,
                report.stages.iter().map(|stage| stage.rows_read).sum::<u64>() as f64 / system.rows as f64,
                report.relative_residual.powi(2),
            ));
        }
    }
    folder.table(FILE, &table)
}

/// The setting of `method` that did best on `system` in the grid that `folder` holds.
pub fn best(folder: &Folder, system: &str, method: Method) -> Result<Contender, Failure> {
    let path = folder.path(FILE);
    let failure = |problem: String| Failure(format!("{}: {problem}; run the part grid first", path.display()));
    let table = std::fs::read_to_string(&path).map_err(|error| failure(error.to_string()))?;
    best_in(&table, system, method).ok_or_else(|| failure(format!("no line for {method} on {system}")))
}

/// The one that converged in the fewest passes or, if none did, the one that came nearest.
fn best_in(table: &str, system: &str, method: Method) -> Option<Contender> {
    let scored = table.lines().filter_map(|line| {
        let cells: Vec<_> = line.split(',').collect();
        let [name, contender @ .., converged, _, passes, rr] = &cells[..] else { return None };
        let contender = Contender::from_cells(contender).filter(|found| *name == system && found.method == method)?;
        let fell_short = *converged != "true";
        Some((fell_short, if fell_short { rr } else { passes }.parse::<f64>().ok()?, contender))
    });
    scored.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(_, _, contender)| contender)
}

#[cfg(test)]
mod tests {
    use super::{Method, best_in};

    #[test]
    fn an_answer_beats_a_near_miss_and_less_work_beats_fewer_steps() {
        let table = "system,method,beta,delta,inner_iter,converged,steps,passes,rr\n\
            a,rbskm,8,1,5,false,1,1.0,2e-6\n\
            a,rbskm,8,2,5,true,10,90.0,1e-7\n\
            a,rbskm,8,3,5,true,20,80.0,9e-7\n\
            b,rbskm,8,4,5,true,1,2.0,9e-7\n\
            a,bskm2,9,5,5,false,1,3.0,1e-2\n\
            a,bskm2,9,6,5,false,1,4.0,1e-3\n";
        let delta = |system, method| best_in(table, system, method).map(|contender| contender.delta);
        assert_eq!([delta("a", Method::Rbskm), delta("a", Method::Bskm2)], [Some(3), Some(6)]);
        assert_eq!(delta("b", Method::Bskm2), None);
    }
}
