//! The reductions among threads, which can be more than the ranks that a test machine could start.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::reductions::{PIECE, SHORT};
use super::*;

struct Channels {
    rank: usize,
    to: Vec<Sender<Vec<f64>>>,
    from: Vec<Receiver<Vec<f64>>>,
}

impl Wire for Channels {
    fn place(&self) -> (usize, usize) {
        (self.rank, self.to.len())
    }

    fn default_threads(&self) -> usize {
        1
    }

    fn check(&self) -> Result<(), Error> {
        Ok(())
    }

    fn exchange(&self, peer: usize, outgoing: Option<&[f64]>, incoming: Option<&mut [f64]>) {
        if let Some(outgoing) = outgoing {
            assert!(outgoing.len() <= PIECE && i32::try_from(PIECE).is_ok());
            self.to[peer].send(outgoing.to_vec()).unwrap();
        }
        if let Some(incoming) = incoming {
            let message = self.from[peer].recv_timeout(Duration::from_secs(120)).expect("a rank is left waiting");
            incoming[..message.len()].copy_from_slice(&message);
        }
    }
}

fn on_ranks<R: Send>(ranks: usize, work: impl Fn(&Group) -> R + Sync) -> Vec<R> {
    let mut wires: Vec<_> = (0..ranks).map(|rank| Channels { rank, to: vec![], from: vec![] }).collect();
    for (source, target) in (0..ranks * ranks).map(|pair| (pair / ranks, pair % ranks)) {
        let (sender, receiver) = channel();
        wires[source].to.push(sender);
        wires[target].from.push(receiver);
    }
    std::thread::scope(|scope| {
        let threads: Vec<_> = wires.into_iter().map(|wire| scope.spawn(|| work(&Group::new(wire)))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Of such different sizes that the order of a sum shows in its bits.
fn term(rank: usize, k: usize) -> f64 {
    10f64.powi(((7 * rank + k) % 9) as i32) / (3 + rank + k % 1000) as f64
}

#[test]
fn a_sum_is_right_and_has_the_same_bits_on_all_ranks() {
    let short = (1..=13).flat_map(|ranks| [0, 1, SHORT, SHORT + 1].map(|len| (ranks, len)));
    for (ranks, len) in short.chain([(5, PIECE + 1)]) {
        let sums = on_ranks(ranks, |group| {
            let mut values: Vec<_> = (0..len).map(|k| term(group.rank, k)).collect();
            group.sum(&mut values);
            values
        });
        assert!(sums.iter().all(|sum| *sum == sums[0]), "{ranks} ranks, {len} values");
        for (k, sum) in sums[0].iter().enumerate() {
            let expected: f64 = (0..ranks).map(|rank| term(rank, k)).sum();
            assert!((sum - expected).abs() <= 1e-14 * expected, "{ranks} ranks, value {k} of {len}");
        }
    }
}

#[test]
fn a_fold_merges_each_rank_once_and_in_order() {
    for (ranks, len) in (1..=13).map(|ranks| (ranks, 2)).chain([(3, PIECE + 2)]) {
        let spans = on_ranks(ranks, |group| {
            let mut span = vec![group.rank as f64; len];
            group.fold(&mut span, &mut |ours, theirs| {
                assert_eq!(ours[len - 1] + 1.0, theirs[0]);
                ours[len - 1] = theirs[len - 1];
            });
            (span[0], span[len - 1])
        });
        assert_eq!(spans, vec![(0.0, (ranks - 1) as f64); ranks]);
    }
}

#[test]
fn the_traffic_is_that_of_the_manuals_model() {
    for (ranks, rounds) in [(2, 1), (16, 4)] {
        let sent = |len: usize| {
            let Traffic { reductions, messages, bytes } = on_ranks(ranks, |group| {
                group.sum(&mut vec![1.0; len]);
                group.traffic()
            })[0];
            (reductions, messages, bytes as usize)
        };
        assert_eq!(sent(100), (1, rounds as u64, rounds * 8 * 102));
        assert_eq!(sent(8192), (1, 3 * rounds as u64, rounds * 16 + 16 * (8192 - 8192 / ranks)));
    }
}

#[test]
fn a_rank_that_leaves_takes_the_others_with_it() {
    for (ranks, odd) in (2..=7).flat_map(|ranks| (0..ranks).map(move |odd| (ranks, odd))) {
        let ends = |odd_work: &(dyn Fn(&Group) -> Result<(), Error> + Sync), len: usize, expected: &str| {
            let outcomes = on_ranks(ranks, |group| {
                let work = || {
                    if group.rank == odd {
                        return odd_work(group);
                    }
                    group.sum(&mut vec![1.0; len]);
                    Ok(())
                };
                let first = catch_unwind(AssertUnwindSafe(|| group.together(work)));
                assert!(group.together(|| Ok::<_, Error>(())).is_err());
                first.map_or("a panic".into(), |outcome| outcome.unwrap_err().to_string())
            });
            assert!(outcomes.iter().all(|message| message.contains(expected)), "{outcomes:?}");
        };
        let sums_three = |group: &Group| {
            group.sum(&mut [1.0; 3]);
            Ok(())
        };
        for len in [1, SHORT, SHORT + 1] {
            ends(&|_| Err(Error::Shape("no rows".into())), len, "no rows");
            ends(&|_| resume_unwind(Box::new(())), len, "a panic");
            ends(&|_| Ok(()), len, "out of step");
            ends(&sums_three, len, "out of step");
        }
    }
}

#[test]
fn an_error_at_the_end_reaches_all_and_leaves_the_group_fit_for_more() {
    let long = "é".repeat(MESSAGE_BYTES);
    let outcomes = on_ranks(5, |group| {
        let first = group.together(|| if group.rank < 3 { Ok(()) } else { Err(Error::Shape(long.clone())) });
        assert_eq!(group.together(|| Ok::<_, Error>(7)), Ok(7));
        first.unwrap_err()
    });
    assert_eq!(outcomes[4], Error::Shape(long));
    assert!(matches!(&outcomes[0], Error::OtherRank(message) if message.ends_with("éé (on rank 3)")));
}
