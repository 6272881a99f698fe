//! Which rows a step looks at, and which of them it projects onto.

use std::ops::Range;

use rbskm_kernels::{Candidate, Random, Sampler, Scalar, keep_largest};

use super::plan::Plan;
use crate::run::Run;

/// An empty place among the candidates, which every row precedes.
const NOBODY: Candidate = Candidate { size: -1.0, row: 0 };

enum Rule {
    /// The δ largest residuals of a uniform sample.
    Largest(Sampler),
    /// The largest residual of each group. This holds the group of every row.
    Groups(Vec<usize>),
}

pub(super) struct Selection {
    beta: usize,
    delta: usize,
    rule: Rule,
    /// The rows of this rank among those of all ranks.
    own: Range<usize>,
    /// This rank's part of the sample, counted from its first row.
    sample: Vec<usize>,
    candidates: Vec<Candidate>,
    /// For merging with the candidates of other ranks.
    merged: Vec<Candidate>,
    message: Vec<f64>,
}

impl Selection {
    pub fn new(Plan { beta, delta, by_groups, .. }: Plan, rows: usize, own: Range<usize>) -> Self {
        let (rule, sample) = match by_groups {
            true => (Rule::Groups(vec![0; rows]), (0..own.len()).collect()),
            false => (Rule::Largest(Sampler::new(rows)), Vec::with_capacity(beta)),
        };
        Self { beta, delta, rule, own, sample, candidates: Vec::with_capacity(beta), merged: vec![], message: vec![] }
    }

    /// Forgets the last solve, so that a seed means the same every time.
    pub fn restart(&mut self) {
        if let Rule::Groups(groups) = &mut self.rule {
            groups.iter_mut().enumerate().for_each(|(row, group)| *group = row % self.delta);
        }
    }

    /// Makes the random choice of a step. Returns this rank's sampled rows, counted from its first.
    pub fn draw(&mut self, random: &mut Random) -> &[usize] {
        match &mut self.rule {
            Rule::Groups(groups) => random.shuffle(groups),
            Rule::Largest(sampler) => {
                sampler.draw(random, self.beta, &mut self.sample);
                self.sample.retain_mut(|row| {
                    *row = row.wrapping_sub(self.own.start);
                    *row < self.own.len()
                });
            }
        }
        &self.sample
    }

    /// The block: the same ascending rows on all ranks. `r` must hold the residuals of this rank's sampled rows.
    pub fn choose<T: Scalar>(&mut self, run: &Run<T>, r: &[T]) -> &[Candidate] {
        let Self { rule, own, sample, candidates, merged, message, .. } = self;
        let (delta, inequalities_from) = (self.delta, run.goal.inequalities_from);
        // An inequality that holds is no candidate: projecting onto it would pin x to where it is.
        let sampled = sample.iter().filter(|&&i| i < inequalities_from || r[i].violation() != T::ZERO);
        let sampled = sampled.map(|&i| Candidate { size: r[i].square(), row: own.start + i });
        candidates.clear();
        rule.take(delta, candidates, sampled);
        if !run.link.is_alone() {
            message.resize(2 * delta, 0.0);
            encode(candidates, message);
            run.link.ranks.fold(message, &mut |ours, theirs| {
                merged.clear();
                rule.take(delta, merged, decode(ours).chain(decode(theirs)));
                encode(merged, ours);
            });
            candidates.clear();
            candidates.extend(decode(message));
        }
        candidates
    }
}

impl Rule {
    /// Fills the empty `kept` with those of `offered` that the rule prefers, sorted by row.
    fn take(&self, delta: usize, kept: &mut Vec<Candidate>, offered: impl Iterator<Item = Candidate>) {
        match self {
            Self::Largest(_) => kept.extend(offered),
            Self::Groups(groups) => {
                kept.resize(delta, NOBODY);
                for candidate in offered {
                    let worst = &mut kept[groups[candidate.row]];
                    *worst = std::cmp::min_by(*worst, candidate, Candidate::precedence);
                }
                kept.retain(|candidate| *candidate != NOBODY);
            }
        }
        keep_largest(kept, delta);
    }
}

fn encode(candidates: &[Candidate], message: &mut [f64]) {
    for (pair, candidate) in message.chunks_exact_mut(2).zip(candidates.iter().chain(std::iter::repeat(&NOBODY))) {
        pair.copy_from_slice(&[candidate.size, candidate.row as f64]);
    }
}

fn decode(message: &[f64]) -> impl Iterator<Item = Candidate> {
    let candidates = message.chunks_exact(2).map(|pair| Candidate { size: pair[0], row: pair[1] as usize });
    candidates.filter(|candidate| *candidate != NOBODY)
}
