//! The ranks of a solve, as the driver's [`Reduction`].
//!
//! The reductions are built from messages between pairs, since MPI's own promise neither of two things that we need:
//! the same bits on every rank, and an end if the ranks should ever make different calls.

mod reductions;
#[cfg(test)]
mod tests;

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use rbskm::Error;
use rbskm::internal::Reduction;

use self::reductions::Kind;

/// The most bytes of an error message that reach the other ranks.
const MESSAGE_BYTES: usize = 1000;

/// Carries messages between two ranks, in order.
pub(crate) trait Wire {
    /// The number of this rank, and of all ranks.
    fn place(&self) -> (usize, usize);
    /// As [`Reduction::default_threads`].
    fn default_threads(&self) -> usize;
    /// Fails, on all ranks alike, if no more can be sent.
    fn check(&self) -> Result<(), Error>;
    /// Sends to `peer` and receives from it at the same time. The message that comes may be shorter than its place.
    fn exchange(&self, peer: usize, outgoing: Option<&[f64]>, incoming: Option<&mut [f64]>);
}

/// What one rank has sent for a solver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// The sums and merges over all ranks. This is the same on every rank.
    pub reductions: u64,
    /// The messages that those took.
    pub messages: u64,
    /// The bytes in them.
    pub bytes: u64,
}

/// Unwinds a rank out of the driver, once it has seen that not all ranks are in the same call.
struct Parted;

pub(crate) struct Group {
    wire: Box<dyn Wire>,
    rank: usize,
    ranks: usize,
    traffic: Cell<Traffic>,
    /// The last message sent, and the last received.
    buffers: RefCell<[Vec<f64>; 2]>,
    /// Set on all ranks once work has been left half done.
    is_broken: Cell<bool>,
}

impl Group {
    pub fn new(wire: impl Wire + 'static) -> Self {
        let ((rank, ranks), wire) = (wire.place(), Box::new(wire));
        Self { wire, rank, ranks, traffic: Cell::default(), buffers: RefCell::default(), is_broken: Cell::new(false) }
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic.get()
    }

    /// Does `work` on all ranks, and fails on all if it fails or panics on one. Calls of this must not nest.
    ///
    /// A rank may leave `work` while the others wait in a reduction. They then leave it too, and the group is of no
    /// more use.
    pub fn together<R, E: Display + From<Error>>(&self, work: impl FnOnce() -> Result<R, E>) -> Result<R, E> {
        self.wire.check()?;
        if self.is_broken.get() {
            return Err(Error::OtherRank("a rank broke off an earlier call; make a new solver".into()).into());
        }
        let (outcome, mut failures) = (catch_unwind(AssertUnwindSafe(work)), [0.0]);
        let (is_in_step, own) = match &outcome {
            Ok(result) => {
                failures[0] = f64::from(result.is_err());
                (self.open(Kind::End, &mut failures), result.as_ref().err().map(E::to_string))
            }
            Err(cause) if cause.is::<Parted>() => (false, None),
            Err(_) => {
                self.open(Kind::Parted, &mut []);
                (false, Some("the solve was ended by a panic".into()))
            }
        };
        self.is_broken.set(!is_in_step);
        let first = (!is_in_step || failures[0] > 0.0).then(|| self.first_message(own));
        match (outcome, first) {
            (Err(cause), _) if !cause.is::<Parted>() => resume_unwind(cause),
            (Ok(result @ Err(_)), _) | (Ok(result), None) => result,
            (_, first) => {
                let unexplained = || "the ranks fell out of step: they did not all make the same calls".into();
                Err(Error::OtherRank(first.flatten().unwrap_or_else(unexplained)).into())
            }
        }
    }

    /// The message of the lowest rank that has one.
    fn first_message(&self, own: Option<String>) -> Option<String> {
        let mut text = [0.0; MESSAGE_BYTES];
        if let Some(mut own) = own {
            let place = format!(" (on rank {})", self.rank);
            while own.len() + place.len() > MESSAGE_BYTES {
                own.pop();
            }
            text.iter_mut().zip((own + &place).bytes()).for_each(|(to, byte)| *to = byte.into());
        }
        self.fold_by_tree(&mut text, &mut |ours, theirs| {
            if ours[0] == 0.0 {
                ours.copy_from_slice(theirs);
            }
        });
        let bytes: Vec<u8> = text.iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0).collect();
        (!bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).into())
    }

    /// Starts a reduction, or leaves the work if another rank is not starting the same.
    fn enter(&self, kind: Kind, values: &mut [f64]) {
        if !self.open(kind, values) {
            resume_unwind(Box::new(Parted));
        }
    }
}

impl Reduction for Group {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.ranks
    }

    fn sum(&self, values: &mut [f64]) {
        if self.ranks > 1 {
            self.enter(Kind::Sum, values);
            self.finish_sum(values);
        }
    }

    fn fold(&self, values: &mut [f64], merge: &mut dyn FnMut(&mut [f64], &[f64])) {
        if self.ranks > 1 {
            self.enter(Kind::Fold, values);
            self.fold_by_tree(values, merge);
        }
    }

    fn default_threads(&self) -> usize {
        self.wire.default_threads()
    }
}
