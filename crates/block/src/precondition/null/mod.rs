//! Null vectors that the structure of A shows. Their entries are 1 or −1 in the caller's units.

mod components;
mod factors;
mod signs;

use rbskm_kernels::{OneProcess, Scalar, Team, vector};

pub use self::components::of_components;
pub use self::factors::{has_factors, of_factors};
use super::sparse::{Cholesky, Gram};
use super::{Context, NullSpace, Preconditioner};

/// A vector of ones and minus ones counts as dependent on others if its squared distance from their span is below this.
/// Their products are integers, so the pivot of a dependent one is ε times the number of columns or so. An independent
/// one that is dropped is left to the probes.
const LEAST_PIVOT: f64 = 1e-4;

/// An entry of one of the vectors.
#[derive(Clone, Copy)]
struct Entry {
    column: u32,
    vector: u32,
    value: f64,
}

/// The vectors N, which may overlap. Rows that the structure leaves out may see them.
#[derive(Clone, Default)]
pub struct Candidates {
    count: usize,
    /// By ascending column, and then by ascending vector.
    entries: Vec<Entry>,
}

/// The span of such vectors.
pub struct Span<W> {
    /// Each has length one.
    vectors: Candidates,
    /// That of NᴴN, unless no two overlap.
    factor: Option<Cholesky<W>>,
}

impl<W> Default for Span<W> {
    fn default() -> Self {
        Self { vectors: Candidates::default(), factor: None }
    }
}

impl Candidates {
    fn squares(&self) -> Vec<f64> {
        let mut squares = vec![0.0; self.count];
        self.entries.iter().for_each(|entry| squares[entry.vector as usize] += entry.value * entry.value);
        squares
    }

    /// The factor of NᴴN. `None` if it would have more than a few entries for each of theirs.
    fn factor<W: Scalar>(&self, least_pivot: f64) -> Option<Cholesky<W>> {
        let gram = self.gram();
        let context = &mut Context { team: &mut Team::new(1), ranks: &OneProcess, goes_on: &mut || true };
        let order = gram.order().filter(|order| order.fill.entries <= 8.0 * self.entries.len() as f64)?;
        Cholesky::new(&gram, &order, least_pivot, context)
    }

    fn overlap(&self) -> bool {
        self.entries.windows(2).any(|pair| pair[0].column == pair[1].column)
    }

    /// Without those that depend on others.
    fn independent(mut self) -> Self {
        if !self.overlap() {
            return self;
        }
        let Some(factor) = self.factor::<f64>(LEAST_PIVOT) else { return Self::default() };
        let mut numbers = vec![Some(0); self.count];
        if let NullSpace::Grounded(dependent) = factor.null_space() {
            dependent.iter().for_each(|&k| numbers[k] = None);
            self.count -= dependent.len();
        }
        numbers.iter_mut().flatten().zip(0..).for_each(|(number, next)| *number = next);
        self.entries.retain_mut(|entry| numbers[entry.vector as usize].map(|number| entry.vector = number).is_some());
        self
    }

    fn gram<W: Scalar>(&self) -> Gram<W> {
        let mut products = Vec::new();
        for column in self.entries.chunk_by(|a, b| a.column == b.column) {
            for (k, later) in column.iter().enumerate() {
                products
                    .extend(column[..k].iter().map(|entry| ([later.vector, entry.vector], later.value * entry.value)));
            }
        }
        products.sort_by_key(|product| product.0);
        let mut sums = products.chunk_by(|a, b| a.0 == b.0).peekable();
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for (k, square) in (0..).zip(self.squares()) {
            indices.push(k);
            values.push(W::of(square));
            while let Some(terms) = sums.next_if(|terms| terms[0].0[0] == k) {
                indices.push(terms[0].0[1]);
                values.push(W::of(terms.iter().map(|term| term.1).sum()));
            }
            starts.push(indices.len() as u32);
        }
        Gram::from_upper(starts, indices, values)
    }
}

impl<W: Scalar> Span<W> {
    /// Of the `vectors`, with each entry multiplied by the `weight` of its column. It is empty if they cannot be factored.
    pub fn new(mut vectors: Candidates, weight: impl Fn(usize) -> f64) -> Self {
        for entry in &mut vectors.entries {
            entry.value = weight(entry.column as usize).copysign(entry.value);
        }
        let scales: Vec<f64> = vectors.squares().into_iter().map(|square| square.sqrt().recip()).collect();
        vectors.entries.iter_mut().for_each(|entry| entry.value *= scales[entry.vector as usize]);
        if !vectors.overlap() {
            return Self { vectors, factor: None };
        }
        // Weights that differ widely can make the vectors so nearly parallel that two projections would not do.
        let factor = vectors.factor(f64::EPSILON.sqrt()).filter(|factor| factor.null_space().nullity() == 0);
        if factor.is_some() { Self { vectors, factor } } else { Self::default() }
    }

    /// The number of vectors.
    pub fn dimension(&self) -> usize {
        self.vectors.count
    }

    /// The columns that are in any vector.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.vectors.entries.iter().map(|entry| entry.column as usize)
    }

    /// Adds the vectors to `v` with these `weights`.
    pub fn add(&self, weights: &[W], v: &mut [W]) {
        for entry in &self.vectors.entries {
            v[entry.column as usize] += weights[entry.vector as usize].times(entry.value);
        }
    }

    /// Takes out what `v` has in the span. The factor squares the condition number, so with one that is done twice.
    pub fn remove(&mut self, v: &mut [W]) {
        for _ in 0..=usize::from(self.factor.is_some()) {
            let mut weights = vec![W::ZERO; self.vectors.count];
            for entry in &self.vectors.entries {
                weights[entry.vector as usize] += v[entry.column as usize].times(entry.value);
            }
            self.factor.iter_mut().for_each(|factor| factor.solve(&mut weights));
            vector::scale(-1.0, &mut weights);
            self.add(&weights, v);
        }
    }
}
