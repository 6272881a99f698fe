//! The parallel loop.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rbskm_kernels::Team;

#[test]
fn every_item_of_every_loop_is_done_once() {
    for threads in [1, 2, 5] {
        let (mut team, mut counts) = (Team::new(threads), [0; 8]);
        for round in 0..900 {
            team.run(counts[..round % 9].iter_mut(), |count| *count += 1);
            if round % 100 == 0 {
                team.dismiss();
            }
        }
        assert_eq!(counts, [800, 700, 600, 500, 400, 300, 200, 100]);
    }
}

#[test]
fn an_eager_team_shares_smaller_loops_until_it_is_dismissed() {
    let mut team = Team::new(2);
    assert_eq!(team.parts(40_000.0), 1);
    team.expect_many_loops();
    assert_eq!(team.parts(40_000.0), 2);
    team.dismiss();
    assert_eq!(team.parts(40_000.0), 1);
}

#[test]
fn one_thread_does_everything_itself() {
    let (mut team, caller) = (Team::new(1), std::thread::current().id());
    team.run(0..4, |_| assert_eq!(std::thread::current().id(), caller));
    assert_eq!(team.with_faer(1e12, |par| (par, std::thread::current().id())), (faer::Par::Seq, caller));
}

#[test]
fn a_panic_reaches_the_caller_and_the_team_goes_on() {
    let (mut team, mut done) = (Team::new(3), [false; 3]);
    for failing in 0..3 {
        assert!(catch_unwind(AssertUnwindSafe(|| team.run(0..3, |item| assert_ne!(item, failing)))).is_err());
    }
    team.run(done.iter_mut(), |done| *done = true);
    assert_eq!(done, [true; 3]);
}

#[test]
fn a_panic_whose_payload_panics_does_not_end_the_loop_early() {
    struct Mine;
    impl Drop for Mine {
        fn drop(&mut self) {
            resume_unwind(Box::new(()));
        }
    }
    // With more parts than threads, the caller meets several panics itself.
    let done = AtomicUsize::new(0);
    let fail = |_| {
        done.fetch_add(1, Relaxed);
        resume_unwind(Box::new(Mine))
    };
    let payload = catch_unwind(AssertUnwindSafe(|| Team::new(2).run(0..50, fail))).unwrap_err();
    let is_the_first = payload.is::<Mine>();
    std::mem::forget(payload);
    assert!(is_the_first && done.load(Relaxed) == 50);
}

/// If it did, a task that wants a lock which the waiting one holds would never end.
#[test]
fn a_worker_of_the_callers_pool_takes_no_other_task_while_it_waits() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let team = Mutex::new(Team::new(2));
    let factor = || {
        let mut team = team.try_lock().expect("the other task holds the lock on this thread");
        team.with_faer(1e12, |_| std::thread::sleep(std::time::Duration::from_millis(20)));
    };
    pool.join(factor, factor);
}
