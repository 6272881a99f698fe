//! Who sends what to whom.
//!
//! Every rank ends with the same bits: a number is either computed once and then copied, or is the sum of the same two
//! numbers wherever it is computed.
//!
//! Sums run among the *core*, the largest power of two of the ranks. Each rank beyond it hands its values to one within.

use super::{Group, Traffic};

/// A sum of at most this many numbers travels whole in each round. At 32 KiB that takes about as long as the further
/// rounds that splitting it would need.
pub(super) const SHORT: usize = 1 << 12;
/// The most numbers in a message. MPI counts them in an `int`, and a sum needs a buffer of this size.
pub(super) const PIECE: usize = 1 << 20;
/// An opening message starts with its kind and the length of the values.
const HEADER: usize = 2;

/// The call that a rank is in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// Matches no call.
    Parted,
    Sum,
    Fold,
    /// The end of some work, which counts the ranks on which it failed.
    End,
}

fn add(ours: &mut [f64], theirs: &[f64]) {
    ours.iter_mut().zip(theirs).for_each(|(ours, theirs)| *ours += theirs);
}

/// The first `len` numbers of a `buffer` that only grows.
fn room(buffer: &mut Vec<f64>, len: usize) -> &mut [f64] {
    buffer.resize(len.max(buffer.len()), 0.0);
    &mut buffer[..len]
}

impl Group {
    fn exchange(&self, peer: usize, outgoing: Option<&[f64]>, incoming: Option<&mut [f64]>) {
        if let Some(outgoing) = outgoing {
            let so_far = self.traffic.get();
            let bytes = so_far.bytes + size_of_val(outgoing) as u64;
            self.traffic.set(Traffic { messages: so_far.messages + 1, bytes, ..so_far });
        }
        self.wire.exchange(peer, outgoing, incoming);
    }

    fn send(&self, peer: usize, values: &[f64]) {
        values.chunks(PIECE).for_each(|piece| self.exchange(peer, Some(piece), None));
    }

    fn receive(&self, peer: usize, values: &mut [f64]) {
        values.chunks_mut(PIECE).for_each(|piece| self.exchange(peer, None, Some(piece)));
    }

    fn core(&self) -> usize {
        1 << self.ranks.ilog2()
    }

    /// The rank on the other side of the core's edge, if this one has such a partner.
    fn partner(&self) -> Option<usize> {
        Some(self.rank ^ self.core()).filter(|&partner| partner < self.ranks)
    }

    /// Returns, on all ranks, whether all are in the same call. If so, and that is a short sum, it is done.
    ///
    /// Every call starts with the same pattern of messages, so ranks in different calls still meet.
    pub(super) fn open(&self, kind: Kind, values: &mut [f64]) -> bool {
        let so_far = self.traffic.get();
        self.traffic.set(Traffic { reductions: so_far.reductions + u64::from(self.ranks > 1), ..so_far });
        let [ours, theirs] = &mut *self.buffers.borrow_mut();
        let (carried, theirs) =
            (if kind != Kind::Fold && values.len() <= SHORT { values.len() } else { 0 }, room(theirs, HEADER + SHORT));
        let parted = f64::from(Kind::Parted as u8);
        ours.clear();
        ours.extend([f64::from(kind as u8), values.len() as f64]);
        ours.extend_from_slice(&values[..carried]);
        let absorb = |ours: &mut [f64], theirs: &[f64]| match ours[..HEADER] == theirs[..HEADER] {
            true => add(&mut ours[HEADER..], &theirs[HEADER..]),
            false => ours[0] = parted,
        };

        if self.rank >= self.core() {
            self.exchange(self.rank - self.core(), Some(ours), Some(theirs));
            ours.copy_from_slice(&theirs[..HEADER + carried]);
        } else {
            if let Some(partner) = self.partner() {
                self.exchange(partner, None, Some(theirs));
                absorb(ours, theirs);
            }
            for round in 0..self.ranks.ilog2() {
                self.exchange(self.rank ^ (1 << round), Some(ours), Some(theirs));
                absorb(ours, theirs);
            }
            self.partner().into_iter().for_each(|partner| self.send(partner, ours));
        }
        values[..carried].copy_from_slice(&ours[HEADER..]);
        ours[0] != parted
    }

    /// Does the sum that was opened, if it was too long for that.
    pub(super) fn finish_sum(&self, values: &mut [f64]) {
        if values.len() <= SHORT {
            return;
        }
        let [_, spare] = &mut *self.buffers.borrow_mut();
        for piece in values.chunks_mut(PIECE) {
            let spare = room(spare, piece.len());
            match self.partner() {
                None => self.halve(piece, 1, spare),
                Some(partner) if partner < self.rank => {
                    self.send(partner, piece);
                    self.receive(partner, piece);
                }
                Some(partner) => {
                    self.receive(partner, spare);
                    add(piece, spare);
                    self.halve(piece, 1, spare);
                    self.send(partner, piece);
                }
            }
        }
    }

    /// Each of two ranks at `distance` sees to one half of the sum, and then they swap. So a rank sends less than twice
    /// the values, however many ranks there are.
    fn halve(&self, values: &mut [f64], distance: usize, spare: &mut [f64]) {
        if distance == self.core() {
            return;
        }
        let (peer, (low, high)) = (self.rank ^ distance, values.split_at_mut(values.len() / 2));
        let (kept, given) = if self.rank < peer { (low, high) } else { (high, low) };
        self.exchange(peer, Some(given), Some(&mut spare[..kept.len()]));
        add(kept, spare);
        self.halve(kept, 2 * distance, spare);
        self.exchange(peer, Some(kept), Some(given));
    }

    /// Merges up a binomial tree in the order of the ranks, and copies the result back down. A merge may round
    /// differently from one machine to the next, so none is done twice.
    pub(super) fn fold_by_tree(&self, values: &mut [f64], merge: &mut dyn FnMut(&mut [f64], &[f64])) {
        let children = (0..self.rank.trailing_zeros().min(self.ranks.ilog2() + 1))
            .map(|level| self.rank + (1 << level))
            .filter(|&child| child < self.ranks);
        // A long message is an R factor, whose buffer is not worth keeping.
        let ([_, kept], mut once) = (&mut *self.buffers.borrow_mut(), Vec::new());
        let buffer = if values.len() <= PIECE { kept } else { &mut once };
        for child in children.clone() {
            let theirs = room(buffer, values.len());
            self.receive(child, theirs);
            merge(values, theirs);
        }
        if self.rank > 0 {
            let parent = self.rank & (self.rank - 1);
            self.send(parent, values);
            self.receive(parent, values);
        }
        children.rev().for_each(|child| self.send(child, values));
    }
}
