//! Making the factor that the policy chose, and keeping it.

use rbskm_block::factor::{Analysis, Factor, Rank, Request, Shape, Site};
use rbskm_kernels::{Random, Rows, Scalar};

use super::krylov::Preconditioner;
use super::policy::{Choice, FEWEST_PRECONDITIONING, Prices};
use super::sample::Sample;
use crate::link::Flow;
use crate::run::Run;

/// QR may cost this many times the Cholesky factor before iterations have shown the need for it.
const QR_ALLOWANCE: f64 = 30.0;
/// And always this many counted nanoseconds.
const QR_MINIMUM: f64 = 5e7;
/// A factor that is sure to resolve small singular values may cost this many counted nanoseconds.
const SURE_FACTOR: f64 = 1e9;

/// A factor, with the rows that it was made from.
pub(super) struct Kept<T: Scalar> {
    pub factor: Factor<T>,
    /// δ, over all ranks.
    pub rows: usize,
    /// δ as a share of all rows.
    pub share: f64,
    /// `None` if the factor is of all rows.
    pub sample: Option<Sample>,
}

impl<T: Scalar> Kept<T> {
    /// The factor, and the rows that it lacks of a `larger` sample, if it can grow into that.
    fn grown_to(self, larger: Option<&Sample>) -> Option<(Factor<T>, Vec<usize>)> {
        Some((self.factor, self.sample?.lacks(larger?)?))
    }
}

impl<T: Scalar> Preconditioner<T> for Kept<T> {
    fn apply(&mut self, _: &mut Run<T>, v: &mut [T]) -> Flow<()> {
        self.factor.apply(v);
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.factor.apply_cost()
    }

    fn scale(&self) -> f64 {
        self.share
    }

    fn is_exact(&self) -> bool {
        self.sample.is_none() && self.factor.is_inverse()
    }
}

/// What a factor is needed for, and how badly.
#[derive(Clone, Copy)]
pub(super) struct Order {
    pub choice: Choice,
    /// What doing without would cost. A sparse factor that turns out to cost more is not made.
    pub budget: f64,
    pub guards_null_space: bool,
}

impl Order {
    pub fn new(choice: Choice, budget: f64) -> Self {
        Self { choice, budget, guards_null_space: true }
    }
}

/// The factor of a solver, and what has been learnt about making one.
pub(super) struct Factors<T: Scalar> {
    pub prices: Prices,
    pub kept: Option<Kept<T>>,
}

impl<T: Scalar> Factors<T> {
    /// For the rows of A, or for its columns if `of_transpose`.
    pub fn new(run: &Run<T>, of_transpose: bool) -> Self {
        let whole = run.whole;
        let (rows, cols) = if of_transpose { (whole.cols, whole.rows) } else { (whole.rows, whole.cols) };
        let shape = Shape { rows, cols, row_entries: whole.entries as f64 / rows as f64, is_complex: T::COMPLEX };
        let sparse_factor = if run.link.is_alone() && !run.a.is_dense() { 0.0 } else { f64::INFINITY };
        let held = if of_transpose { run.a.transposed_bytes() } else { 0 };
        let memory_limit = run.memory_limit as f64 - held as f64;
        Self {
            prices: Prices {
                shape,
                pass: whole.pass_cost,
                is_col_major: whole.is_col_major,
                memory_limit,
                sparse_factor,
                analysed_rows: 0,
                fewest_rows: 0,
            },
            kept: None,
        }
    }

    /// Whether a factor is kept that has too few rows to be a good preconditioner.
    pub fn is_small(&self) -> bool {
        self.kept.as_ref().is_some_and(|kept| kept.rows < FEWEST_PRECONDITIONING * self.prices.shape.cols)
    }

    /// Whether the kept factor has found singular values too small for it, which a least-squares test would miss, and
    /// they can be resolved for what a sure answer may cost or for ten times the work that has been `spent`.
    pub fn is_in_doubt(&self, spent: f64) -> bool {
        let rank = self.kept.as_ref().map(|kept| kept.factor.rank());
        matches!(rank, Some(Rank::Blurred(cost)) if cost <= SURE_FACTOR.max(10.0 * spent)) && self.next(1.0).is_some()
    }

    /// A better preconditioner than the kept one, for iterations that have `distance` to cover.
    pub fn next(&self, distance: f64) -> Option<Choice> {
        let all = self.prices.shape.rows;
        match self.kept.as_ref().map(|kept| (kept.rows, kept.factor.rank())) {
            None => self.prices.preconditioner(0, distance),
            Some((rows, _)) if rows < all => self.prices.preconditioner(3 * rows, distance),
            Some((_, Rank::Blurred(cost))) => {
                self.prices.factor(all).map(|choice| Choice { cost, total: cost, ..choice })
            }
            Some((_, Rank::Unchecked)) => self.prices.factor(all),
            Some(_) => None,
        }
    }

    /// Factors `rows`, which are all of the matrix or a `sample` of it, the kept factor's rows among them.
    /// Returns whether that replaced the kept factor. If not, the prices have changed so that the same order is not
    /// given again.
    pub fn make(&mut self, run: &mut Run<T>, rows: &Rows<T>, sample: Option<Sample>, order: Order) -> Flow<bool> {
        let [count] = run.link.total([rows.rows() as f64]);
        run.poll()?;
        run.monitor.read(count as usize);
        let Order { choice, budget, guards_null_space } = order;
        let (shape, share) =
            (Shape { rows: count as usize, ..self.prices.shape }, count / self.prices.shape.rows as f64);
        let was_blurred = self.kept.as_ref().is_some_and(|kept| matches!(kept.factor.rank(), Rank::Blurred(_)));
        let qr_budget =
            if was_blurred && sample.is_none() { f64::INFINITY } else { QR_ALLOWANCE * choice.cost + QR_MINIMUM };
        let request = Request {
            ridge: share * run.goal.ridge,
            guards_null_space,
            serves_other_rows: sample.is_some(),
            qr_budget,
        };
        let a = run.a;
        let made = run.at_site(|site: &mut Site| {
            let dense = self.prices.dense_cost(shape.rows).unwrap_or(f64::INFINITY);
            if choice.is_sparse
                && let Some(analysis) = self.analyse((rows, shape), [budget, dense], site)
            {
                self.kept = None;
                return Some(Factor::sparse(analysis, request, site));
            }
            if choice.is_sparse && (dense > budget.max(choice.cost) || dense == f64::INFINITY) {
                return None;
            }
            let grown = self.kept.take().and_then(|kept| kept.grown_to(sample.as_ref()));
            Some(match grown {
                Some((factor, added)) => factor.grown([rows, &a.subset(&added)], shape, request, site),
                None => Factor::dense(rows, shape, request, site),
            })
        });
        run.poll()?;
        match made {
            Some(Some(factor)) => self.kept = Some(Kept { factor, rows: shape.rows, share, sample }),
            // Rows that hold nothing cannot be factored, but more rows may be. If all of them fail, nothing can be.
            Some(None) if sample.is_none() => self.prices.memory_limit = 0.0,
            Some(None) => self.prices.fewest_rows = 3 * shape.rows,
            None => return Ok(false),
        }
        Ok(self.kept.is_some())
    }

    /// Analyses `rows` as far as a sparse factor promises to cost less than the `budget` and than the `dense` one, and
    /// notes its price.
    fn analyse(
        &mut self,
        (rows, shape): (&Rows<T>, Shape),
        [budget, dense]: [f64; 2],
        site: &mut Site,
    ) -> Option<Analysis<T>> {
        let most_bytes = (self.prices.memory_limit - shape.analysis_bytes()) as usize;
        let known = std::mem::replace(&mut self.prices.sparse_factor, f64::INFINITY);
        let formed = Analysis::new(rows, most_bytes, site).filter(|formed| 2.0 * formed.ordering_cost() < dense)?;
        // The probes cannot see small singular values that involve omitted rows.
        if formed.omits_rows && dense <= SURE_FACTOR {
            return None;
        }
        let analysis = formed.ordered(most_bytes)?;
        (self.prices.sparse_factor, self.prices.analysed_rows) = (analysis.factor_cost(), shape.rows);
        (analysis.factor_cost() <= budget.max(known).min(dense)).then_some(analysis)
    }

    /// Factors as many of A's rows as the `order` says: a sample, with the rows of the kept factor.
    pub fn make_from_sample(&mut self, run: &mut Run<T>, order: Order, random: &mut Random) -> Flow<bool> {
        let a = run.a;
        if order.choice.rows == run.whole.rows {
            return self.make(run, a, None, order);
        }
        let known = self.kept.as_ref().and_then(|kept| kept.sample.as_ref()).map_or(&[][..], |known| &known.list);
        let sample = Sample::around(run, order.choice.rows, known, random)?;
        self.make(run, &sample.rows(a), Some(sample.clone()), order)
    }
}
