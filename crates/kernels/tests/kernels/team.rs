//! The parallel loop.

use std::panic::{AssertUnwindSafe, catch_unwind};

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
