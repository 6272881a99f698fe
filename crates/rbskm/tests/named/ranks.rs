//! Rows split across ranks, which are threads here.

use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use rbskm::internal::{Call, Reduction};
use rbskm::{Complex32, Error, Matrix, Method, Report, ResidualMode, RowWriter, Settings, Status};

use crate::Scalar;
use crate::reference::{Vector, assert_near};
use crate::system::{Storage, System, by_precision, every_method, steps, wide};

/// Whether the call was a sum, and its values.
type Message = (bool, Vec<f64>);

/// A rank with a channel to and from every rank. Calls that do not match, or never come, fail the test.
struct Rank {
    number: usize,
    to: Vec<Sender<Message>>,
    from: Vec<Receiver<Message>>,
}

impl Rank {
    fn combine(&self, is_sum: bool, values: &mut [f64], merge: &mut dyn FnMut(&mut [f64], &[f64])) {
        self.to.iter().for_each(|to| to.send((is_sum, values.to_vec())).expect("a rank has left"));
        for (number, from) in self.from.iter().enumerate() {
            let (kind, theirs) = from.recv_timeout(Duration::from_secs(300)).expect("a rank made no call");
            assert_eq!((kind, theirs.len()), (is_sum, values.len()));
            if number == 0 { values.copy_from_slice(&theirs) } else { merge(values, &theirs) }
        }
    }
}

impl Reduction for Rank {
    fn rank(&self) -> usize {
        self.number
    }

    fn ranks(&self) -> usize {
        self.to.len()
    }

    fn sum(&self, values: &mut [f64]) {
        self.combine(true, values, &mut |ours, theirs| ours.iter_mut().zip(theirs).for_each(|(a, b)| *a += b));
    }

    fn fold(&self, values: &mut [f64], merge: &mut dyn FnMut(&mut [f64], &[f64])) {
        self.combine(false, values, merge);
    }
}

fn on_ranks<R: Send>(count: usize, work: impl Fn(&Rank) -> R + Sync) -> Vec<R> {
    let mut ranks: Vec<Rank> = (0..count).map(|number| Rank { number, to: vec![], from: vec![] }).collect();
    for pair in 0..count * count {
        let (sender, receiver) = channel();
        ranks[pair / count].to.push(sender);
        ranks[pair % count].from.push(receiver);
    }
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = ranks.into_iter().map(|rank| scope.spawn(move || work(&rank))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

type Outcome = Result<(Vector, Report), Error>;

/// Solves as one rank, whose observer stops the solve at the step `last`.
fn solve<T: Scalar>(ranks: &Rank, a: Matrix<T>, b: &[T], settings: &Settings, last: u64) -> Outcome {
    let mut x = vec![T::ZERO; a.cols()];
    let observer = &mut |progress: &rbskm::Progress| match progress.iteration == last {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    let mut reports = T::engine(a, settings, ranks)?.solve(Call { columns: 1, b, x: &mut x, observer, ranks })?;
    Ok((wide(&x), reports.remove(0)))
}

/// The rows from each of `cuts` to the next are on a rank of their own.
fn solve_split<T: Scalar>(system: &System, cuts: &[usize], storages: &[Storage], settings: &Settings) -> Vec<Outcome> {
    on_ranks(cuts.len() - 1, |rank| {
        let share = system.share(cuts[rank.number]..cuts[rank.number + 1]);
        share.stored(storages[rank.number % storages.len()], |a, b: &[T]| solve(rank, a, b, settings, u64::MAX))
    })
}

#[test]
fn any_split_gives_the_iterates_of_one_process() {
    fn check<T: Scalar>(cuts: &[usize], storages: &[Storage]) {
        let system = System::new::<T>(40, 24);
        for settings in every_method() {
            for &mode in ResidualMode::ALL {
                let settings = steps(&settings, 4).residual_mode(mode);
                let outcomes = solve_split::<T>(&system, cuts, storages, &settings);
                let iterates: Vec<Vector> = outcomes.into_iter().map(|outcome| outcome.unwrap().0).collect();
                assert!(iterates.iter().all(|x| *x == iterates[0]));
                let (expected, _) = system.solve_as::<T>(Storage::RowMajor, &settings);
                assert_near(&iterates[0], &expected, by_precision::<T>(1e-11, 1e-4), (cuts, &settings));
            }
        }
    }
    check::<f64>(&[0, 17, 40], &[Storage::RowMajor]);
    check::<f64>(&[0, 0, 2, 2, 40], &[Storage::Csr]);
    check::<f64>(&[0, 40, 40], &[Storage::ColMajor, Storage::Csr]);
    check::<Complex32>(&[0, 9, 30, 40], &[Storage::ColMajor, Storage::Callback, Storage::Csr]);
}

#[test]
fn all_ranks_converge_together() {
    let system = System::new::<f64>(60, 8);
    for settings in [Settings::new().beta(12).delta(4), Settings::new().method(Method::Bskm2)] {
        let (expected, alone) = system.solve(&settings);
        for outcome in solve_split::<f64>(&system, &[0, 25, 25, 60], &[Storage::RowMajor, Storage::Csr], &settings) {
            let (x, report) = outcome.unwrap();
            assert_eq!((report.status, report.iterations), (Status::Converged, alone.iterations));
            assert_near(&x, &expected, 1e-11, &settings);
        }
    }
}

#[test]
fn ranks_agree_on_a_weighted_sample() {
    let (cols, cuts) = (450, [0, 3000, 3000, 30_000]);
    let system = rbskm_problems::gaussian(cuts[3], cols, 1, ..).unwrap().with_noise(1e-5, 2).unwrap();
    let (rbskm_problems::Matrix::Dense(mut a), mut b) = (system.a, system.b) else { unreachable!() };
    for (i, (row, b)) in a.chunks_mut(cols).zip(&mut b).enumerate() {
        row.iter_mut().chain([b]).for_each(|value| *value *= 1e-6f64.powf((i * 7919 % 1000) as f64 / 1000.0));
    }
    let outcomes = on_ranks(3, |rank| {
        let (first, end) = (cuts[rank.number], cuts[rank.number + 1]);
        let share = Matrix::row_major(end - first, cols, &a[first * cols..end * cols]).unwrap();
        solve(rank, share, &b[first..end], &Settings::new().threads(1), u64::MAX).unwrap()
    });
    for (x, report) in &outcomes {
        let factored = report.stages.last().map(|stage| stage.delta);
        assert!(*x == outcomes[0].0 && report.status == Status::LeastSquares && factored < Some(15_000), "{report:?}");
        assert_near(x, &wide(&system.x), 1e-4, report);
    }
}

#[test]
fn a_cancel_on_one_rank_ends_all() {
    let system = System::new::<f64>(40, 24);
    for settings in every_method() {
        let outcomes = on_ranks(2, |rank| {
            let (share, last) = (system.share(20 * rank.number..20 * rank.number + 20), [u64::MAX, 2][rank.number]);
            let (x, report) = share.stored(Storage::Csr, |a, b: &[f64]| solve(rank, a, b, &settings, last)).unwrap();
            (report.status, report.iterations, x)
        });
        assert_eq!(outcomes[0], outcomes[1]);
        assert!(outcomes[0].0 == Status::Cancelled && outcomes[0].1 <= 3);
    }
}

#[test]
fn bad_input_on_one_rank_is_an_error_on_all() {
    let mut system = System::new::<f64>(40, 8);
    system.a[20][3] = f64::INFINITY.into();
    for settings in every_method() {
        for outcome in solve_split::<f64>(&system, &[0, 20, 40], &[Storage::RowMajor], &settings) {
            assert!(outcome.unwrap_err().to_string().contains("row 20, column 3"));
        }
        let outcomes = on_ranks(2, |rank| {
            let first = 20 * rank.number;
            let a = Matrix::from_rows(20, 40, move |i: usize, row: &mut RowWriter<f64>| {
                row.push(first + i, 1.0);
                if first + i == 20 { Err("the disk is gone".into()) } else { Ok(()) }
            });
            solve(rank, a.unwrap(), &[1.0; 20], &settings, u64::MAX)
        });
        assert!(outcomes.into_iter().all(|outcome| outcome.unwrap_err().to_string().contains("the disk is gone")));
    }
}
