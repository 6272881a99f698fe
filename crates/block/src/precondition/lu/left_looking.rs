//! A sparse LU factor that is made a column at a time (Gilbert and Peierls, 1988), for factors too sparse for supernodes.
//!
//! Unlike faer's, it prunes the graph that it searches (Eisenstat and Liu, 1993), and among pivots that are large enough
//! it takes the one that makes the least fill.

use faer::sparse::SparseColMatRef;
use rbskm_kernels::{Scalar, memory};

use super::Factor;

/// A pivot is at least this share of its column's largest entry. This is UMFPACK's default.
const THRESHOLD: f64 = 0.1;
/// One on the diagonal may be smaller, since any other spoils the order.
pub(super) const DIAGONAL_THRESHOLD: f64 = THRESHOLD * THRESHOLD;
const UNUSED: u32 = u32::MAX;

/// A triangle by columns, without its diagonal.
struct Triangle<W> {
    starts: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<W>,
}

impl<W: Scalar> Triangle<W> {
    fn new(room: usize) -> Self {
        Self { starts: vec![0], rows: memory::reserved(room), values: memory::reserved(room) }
    }

    fn push(&mut self, row: u32, value: W) {
        self.rows.push(row);
        self.values.push(value);
    }

    #[inline]
    fn column(&self, k: usize) -> impl Iterator<Item = (usize, W)> {
        let span = self.starts[k]..self.starts[k + 1];
        self.rows[span.clone()].iter().zip(&self.values[span]).map(|(&i, &value)| (i as usize, value))
    }
}

/// PMQ = LU, where M is the transpose of E.
pub(super) struct LeftLooking<W> {
    /// Its rows are those of M until it is finished, and then their steps.
    lower: Triangle<W>,
    upper: Triangle<W>,
    inverse_pivots: Vec<W>,
    /// The column of M in each step.
    order: Vec<u32>,
    /// The step of each row of M.
    steps: Vec<u32>,
    permuted: Vec<W>,
}

/// A depth-first search for the rows that a column of the factors has.
struct Search {
    /// For each column of L, the end of the entries that must be followed.
    ends: Vec<usize>,
    /// For each row, the last step that met it.
    met: Vec<u32>,
    /// Rows with the next entry of their column to follow.
    stack: Vec<(u32, usize)>,
    /// The pivot rows that were met, each after all that it leads to.
    used: Vec<u32>,
    unused: Vec<u32>,
}

impl<W: Scalar> LeftLooking<W> {
    /// Factors the columns of `matrix` in that `order`. `None` if it is singular, or the factors pass `most` entries.
    pub fn new(matrix: SparseColMatRef<u32, W>, order: &[u32], prefers_diagonal: bool, most: usize) -> Option<Self> {
        let n = order.len();
        let mut factor = Self {
            lower: Triangle::new(2 * matrix.val().len()),
            upper: Triangle::new(2 * matrix.val().len()),
            inverse_pivots: Vec::with_capacity(n),
            order: order.to_vec(),
            steps: vec![UNUSED; n],
            permuted: vec![W::ZERO; n],
        };
        let mut search = Search { ends: Vec::new(), met: vec![UNUSED; n], stack: vec![], used: vec![], unused: vec![] };
        // An estimate of each row's entries in the columns to come.
        let mut counts = vec![0.0; n];
        matrix.row_idx().iter().for_each(|&i| counts[i as usize] += 1.0);
        let mut x = vec![W::ZERO; n];
        for (step, &j) in (0..).zip(order) {
            search.used.clear();
            search.unused.clear();
            for (i, &value) in matrix.row_idx_of_col(j as usize).zip(matrix.val_of_col(j as usize)) {
                x[i] = value;
                counts[i] -= 1.0;
                factor.reach(i as u32, step, &mut search);
            }
            for &i in search.used.iter().rev() {
                let value = std::mem::replace(&mut x[i as usize], W::ZERO);
                let earlier = factor.steps[i as usize];
                factor.upper.push(earlier, value);
                factor.lower.column(earlier as usize).for_each(|(i, l)| x[i] -= l * value);
            }
            let pivot = choose_pivot(&search.unused, &x, &counts, prefers_diagonal.then_some(j))?;
            let inverse = W::of(1.0) / std::mem::replace(&mut x[pivot as usize], W::ZERO);
            for &i in search.unused.iter().filter(|&&i| i != pivot) {
                factor.lower.push(i, std::mem::replace(&mut x[i as usize], W::ZERO) * inverse);
                counts[i as usize] += counts[pivot as usize];
            }
            factor.inverse_pivots.push(inverse);
            factor.steps[pivot as usize] = step;
            factor.lower.starts.push(factor.lower.rows.len());
            factor.upper.starts.push(factor.upper.rows.len());
            search.ends.push(factor.lower.rows.len());
            factor.prune(pivot, &mut search);
            if factor.lower.rows.len() + factor.upper.rows.len() > most {
                return None;
            }
        }
        factor.lower.rows.iter_mut().for_each(|i| *i = factor.steps[*i as usize]);
        Some(factor)
    }

    /// Meets all rows that the `first` leads to through the columns of L.
    fn reach(&self, first: u32, step: u32, search: &mut Search) {
        let Search { ends, met, stack, used, unused } = search;
        let mut next = Some(first);
        loop {
            if let Some(i) = next.filter(|&i| std::mem::replace(&mut met[i as usize], step) != step) {
                match self.steps[i as usize] {
                    UNUSED => unused.push(i),
                    earlier => stack.push((i, self.lower.starts[earlier as usize])),
                }
            }
            let Some((i, position)) = stack.last_mut() else { return };
            let rest = &self.lower.rows[*position..ends[self.steps[*i as usize] as usize]];
            let found = rest.iter().position(|&row| met[row as usize] != step);
            next = found.map(|offset| rest[offset]);
            match found {
                Some(offset) => *position += offset + 1,
                None => used.extend(stack.pop().map(|(i, _)| i)),
            }
        }
    }

    /// A column of L that took part in this step, and that holds its `pivot` row, leads to its unused rows through that
    /// row. So searches need follow only its other entries, which are moved to the front.
    fn prune(&mut self, pivot: u32, search: &mut Search) {
        let Triangle { starts, rows, values } = &mut self.lower;
        for earlier in search.used.iter().map(|&i| self.steps[i as usize] as usize) {
            let span = starts[earlier]..starts[earlier + 1];
            if search.ends[earlier] < span.end || !rows[span.clone()].contains(&pivot) {
                continue;
            }
            let mut end = span.start;
            for position in span {
                if self.steps[rows[position] as usize] != UNUSED {
                    rows.swap(end, position);
                    values.swap(end, position);
                    end += 1;
                }
            }
            search.ends[earlier] = end;
        }
    }
}

/// Of the `rows` whose entry of `x` is large enough, the `diagonal` one, or else that with the least count.
fn choose_pivot<W: Scalar>(rows: &[u32], x: &[W], counts: &[f64], diagonal: Option<u32>) -> Option<u32> {
    let largest = rows.iter().map(|&i| x[i as usize].square()).fold(0.0, f64::max);
    let on_diagonal = diagonal.filter(|&i| x[i as usize].square() > DIAGONAL_THRESHOLD.powi(2) * largest);
    let large = rows.iter().filter(|&&i| x[i as usize].square() > THRESHOLD * THRESHOLD * largest);
    on_diagonal.or_else(|| large.copied().min_by(|&a, &b| counts[a as usize].total_cmp(&counts[b as usize])))
}

impl<W: Scalar> Factor<W> for LeftLooking<W> {
    /// E = QUᵀLᵀP.
    fn solve(&mut self, v: &mut [W]) {
        let y = &mut self.permuted;
        for (k, &j) in self.order.iter().enumerate() {
            y[k] = self.upper.column(k).fold(v[j as usize], |sum, (i, u)| sum - u * y[i]) * self.inverse_pivots[k];
        }
        for k in (0..v.len()).rev() {
            y[k] = self.lower.column(k).fold(y[k], |sum, (i, l)| sum - l * y[i]);
        }
        v.iter_mut().zip(&self.steps).for_each(|(v, &step)| *v = y[step as usize]);
    }

    /// Eᴴ is the conjugate of M.
    fn solve_adjoint(&mut self, v: &mut [W]) {
        let y = &mut self.permuted;
        v.iter().zip(&self.steps).for_each(|(v, &step)| y[step as usize] = v.conjugate());
        for k in 0..v.len() {
            let own = y[k];
            self.lower.column(k).for_each(|(i, l)| y[i] -= l * own);
        }
        for (k, &j) in self.order.iter().enumerate().rev() {
            let own = y[k] * self.inverse_pivots[k];
            self.upper.column(k).for_each(|(i, u)| y[i] -= u * own);
            v[j as usize] = own.conjugate();
        }
    }
}
