//! ξ_k of Theorem 1 against β, beside the conjectured (β − δ)/log(β − δ).

use rbskm::Solver;
use rbskm_benches::view;
use rbskm_cli::Failure;
use rbskm_cli::plot::{Axis, Plot, Series};
use rbskm_kernels::{Candidate, Pass, Random, Rows, Sampler, Simd, Start, Team, Workers, keep_largest};
use rbskm_problems::{System, gaussian};

use crate::protocol::{Protocol, ladder};
use crate::results::Folder;

const CONJECTURE: &str = "(β − δ)/ln(β − δ)";
const DELTAS: [usize; 3] = [1, 10, 100];
/// The k of the later iterate. Even the largest blocks leave a residual far above rounding then.
const STEPS: u64 = 5;
/// A trial draws samples until it has seen this many rows, so that small samples, which vary most, are drawn most.
const ROWS_DRAWN: usize = 200_000;

pub fn run(protocol: Protocol, folder: &Folder) -> Result<(), Failure> {
    let shapes = if protocol.quick { [(2000, 600), (5000, 600)] } else { [(50_000, 500), (50_000, 1000)] };
    let mut table = vec!["rows,cols,delta,beta,xi_0,xi_5,conjecture".to_owned()];
    let (mut plots, mut ratio_plots) = (Vec::new(), Vec::new());
    for (rows, cols) in shapes {
        let system = gaussian(rows, cols, 0, ..)?;
        let (mut measured, mut conjectured, mut ratios) = (Vec::new(), Vec::new(), Vec::new());
        for delta in DELTAS {
            let mut points = Vec::new();
            // The conjecture is not defined below this β.
            for beta in ladder(delta + 2, rows) {
                let [xi_0, xi_k] = at_both_iterates(protocol, &system, beta, delta)?;
                let conjecture = (beta - delta) as f64 / ((beta - delta) as f64).ln();
                table.push(format!("{rows},{cols},{delta},{beta},{xi_0:.4e},{xi_k:.4e},{conjecture:.4e}"));
                points.push((beta as f64, [xi_0, xi_k, conjecture]));
            }
            let line = |value: fn([f64; 3]) -> f64| points.iter().map(|&(beta, all)| (beta, value(all))).collect();
            let label = format!("δ = {delta}");
            measured.push(Series { label: label.clone(), lines: vec![line(|[xi, ..]| xi), line(|[_, xi, _]| xi)] });
            conjectured.push(line(|[.., conjecture]| conjecture));
            ratios.push(Series { label, lines: vec![line(|[xi, _, c]| xi / c), line(|[_, xi, c]| xi / c)] });
        }
        measured.push(Series { label: format!("{CONJECTURE}, for each δ"), lines: conjectured });
        let plot = |shown: String, series| Plot {
            title: format!("Gaussian {rows}×{cols}: {shown}"),
            subtitle: format!("{}. Each δ has a line for k = 0 and one for k = {STEPS}.", protocol.subtitle()),
            x: Axis::logarithmic("β"),
            y: Axis::logarithmic(shown),
            series,
        };
        plots.push(plot("ξ".into(), measured));
        ratio_plots.push(plot(format!("ξ over {CONJECTURE}"), ratios));
    }
    plots.append(&mut ratio_plots);
    folder.table("xi.csv", &table)?;
    folder.figure("xi.svg", &plots)
}

/// The mean ξ at x⁰ = 0, and at the iterate that RB-SKM reaches with this β and δ.
fn at_both_iterates(protocol: Protocol, system: &System, beta: usize, delta: usize) -> Result<[f64; 2], Failure> {
    let mut workers = Workers::new(Team::new(1));
    let a = Rows::new(view(system), Simd::best(), &mut workers.team)?;
    let (mut r, mut means) = (vec![0.0; system.rows], [0.0; 2]);
    for seed in 0..protocol.trials() {
        let settings = protocol.settings().beta(beta).delta(delta).seed(seed).tol(0.0).max_iter(STEPS);
        let x = Solver::new(view(system), &settings)?.solve(&system.b)?.x;
        a.pass(&mut workers, Pass::new(Start::From(&system.b), Some(&x)).residual(&mut r));
        // The solver's own stream would draw again the samples that it has just projected onto.
        let mut random = Random::for_rank(seed, 0);
        for (mean, r) in means.iter_mut().zip([&system.b, &r]) {
            *mean += estimate(r, beta, delta, &mut random) / protocol.trials() as f64;
        }
    }
    Ok(means)
}

/// ξ for the residual `r`. The mean of ‖r_τ‖² is exactly β‖r‖²/m; that of the δ-th largest square in τ is sampled.
fn estimate(r: &[f64], beta: usize, delta: usize, random: &mut Random) -> f64 {
    let (mut sampler, mut sample, mut block) = (Sampler::new(r.len()), Vec::new(), Vec::new());
    let (draws, mut sum) = (ROWS_DRAWN.div_ceil(beta), 0.0);
    for _ in 0..draws {
        sampler.draw(random, beta, &mut sample);
        block.clear();
        block.extend(sample.iter().map(|&row| Candidate { size: r[row] * r[row], row }));
        keep_largest(&mut block, delta);
        sum += block.iter().map(|candidate| candidate.size).fold(f64::INFINITY, f64::min);
    }
    let mean_square = r.iter().map(|r| r * r).sum::<f64>() / r.len() as f64;
    beta as f64 * mean_square / (sum / draws as f64)
}

#[cfg(test)]
mod tests {
    use super::{Random, estimate};

    #[test]
    fn the_estimate_matches_an_enumeration() {
        // The four samples of three of the squares 1, 4, 9, 16 sum to 90, and their second largest to 4 + 4 + 9 + 9.
        let xi = estimate(&[1.0, -2.0, 3.0, -4.0], 3, 2, &mut Random::new(0));
        assert!((xi / (90.0 / 26.0) - 1.0).abs() < 0.01, "{xi}");
    }
}
