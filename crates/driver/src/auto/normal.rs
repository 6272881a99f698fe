//! The normal equations Gd = g in scaled columns, with all that has been made for them and learnt about them.

use std::sync::Arc;

use rbskm_block::precondition::lu::{Analysis, Lu, Reduced, Symmetric};
use rbskm_block::precondition::null::has_factors;
use rbskm_block::precondition::schur::is_graph;
use rbskm_block::precondition::sparse::Pattern;
use rbskm_block::precondition::{Diagonal, NullSpace, Preconditioner, Shape, dense, sparse, woodbury};
use rbskm_kernels::{BATCH, Hermitian, Pass, Random, Rounded, RowBlock, Scalar, Start, vector};

use super::cg::Cg;
use super::null_basis::NullBasis;
use super::plan::{NEGLIGIBLE, Taken, further_effort, round_floor};
use super::stiff;
use super::survey::{Role, Survey};
use crate::columns::Columns;
use crate::goal::Measure;
use crate::link::Flow;
use crate::run::Run;

/// Rows that are looked at to tell what kind of rows a matrix has.
const SAMPLED_ROWS: usize = 64;

/// The small eigenvalues, without those that are zero.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spectrum {
    /// The least of G, which is the square of the least singular value.
    pub least: f64,
    /// The least of M⁻¹G.
    pub least_preconditioned: f64,
}

/// What is known of null(A), apart from its empty columns.
pub(super) enum Null<W> {
    Unknown,
    /// It is the one that the factor found.
    OfFactor,
    Basis(Box<NullBasis<W>>),
    /// Probes show it to be too large for a basis. The columns that it does not involve have a zero here, and the
    /// others their length.
    Large(Arc<Vec<f64>>),
}

/// A way of solving that does not go through G.
pub(super) enum Detour<W> {
    Lu(Lu<W>),
    /// With the counted work that its refinement may still take, before a factor in double precision is the cheaper.
    SingleLu(Lu<W>, f64),
    Transpose,
    /// With lower weights on the heavy rows.
    Reweight(Vec<f64>),
}

pub(super) struct Normal<T: Scalar> {
    pub columns: Arc<Columns>,
    pub survey: Survey,
    pub taken: Taken,
    pub preconditioner: Box<dyn Preconditioner<T::Wide>>,
    /// The number of rows that it was made from.
    pub factored_rows: usize,
    pub detour: Option<Detour<T::Wide>>,
    pub known: Known<T::Wide>,
    pub stored: Stored<T::Wide>,
}

/// What has been learnt with the present preconditioner.
pub(super) struct Known<W> {
    /// Whether M⁻¹ solves the equations but for rounding.
    pub is_exact: bool,
    pub spectrum: Option<Spectrum>,
    pub null: Null<W>,
    pub nullity: Option<usize>,
    /// The error of the null vectors, relative to their length.
    pub null_error: f64,
    /// Whether a null vector of the factor has been checked for heavy rows.
    pub is_weighed: bool,
    /// Whether probes have been tried.
    pub is_probed: bool,
    /// Whether it counts as exact only until a solve with it fails, since its tests have been put off.
    pub is_untested: bool,
    /// The counted work of the iterations.
    pub spent: f64,
    /// They end once that passes this.
    pub deadline: f64,
}

impl<W> Default for Known<W> {
    fn default() -> Self {
        Self {
            is_exact: false,
            spectrum: None,
            null: Null::Unknown,
            nullity: None,
            null_error: 0.0,
            is_weighed: false,
            is_probed: false,
            is_untested: false,
            spent: 0.0,
            deadline: f64::INFINITY,
        }
    }
}

/// What one step of the plan leaves for a later one.
pub(super) struct Stored<W> {
    pub dense_gram: Option<dense::Gram<W>>,
    pub gram: Option<sparse::Gram<W>>,
    pub order: Option<sparse::Order>,
    pub lu_analysis: Option<Analysis>,
    pub symmetric: Option<Symmetric<W>>,
    /// The singletons, until either of those two takes them.
    pub reduced: Option<Reduced>,
    /// What the rows of one entry add to the diagonal of G.
    pub damping: Option<Vec<f64>>,
    /// G, if products go through it.
    pub operator: Option<Arc<Hermitian<W>>>,
    pub rounded: Option<RoundedRows>,
}

/// A copy of this rank's rows, for steps that a fresh residual will check.
pub(super) struct RoundedRows {
    copy: Rounded,
    /// The share of the error that such steps leave at least.
    pub floor: f64,
}

/// What depends only on where the entries of A are.
pub(super) struct Structure {
    pattern: Pattern,
    order: Option<sparse::Order>,
}

impl<T: Scalar> Normal<T> {
    /// With no preconditioner yet. It completes the `survey` with what the columns show.
    pub fn new(run: &mut Run<T>, mut survey: Survey) -> Flow<Self> {
        let columns = run.columns()?;
        survey.unevenness = columns.unevenness();
        // A small graph has a cheap exact factor.
        if survey.is_sparse && 20.0 * survey.pass > NEGLIGIBLE {
            let own_rows = run.a.rows();
            let random = &mut run.random();
            let list: Vec<usize> = (0..SAMPLED_ROWS.min(own_rows)).map(|_| random.below(own_rows)).collect();
            let sample = &mut RowBlock::default();
            run.a.gather(&list, sample);
            let kinds = [is_graph(sample, run.a.row_entries(), &columns.scale), has_factors(sample, &columns.scale)];
            let figures = [kinds[0].into(), kinds[1].into(), sparse::band_width(sample).into()];
            let [edges, levels, widths] = run.link.total(figures.map(|figure: f64| figure * own_rows as f64));
            survey.band_width = (widths / survey.shape.rows as f64).max(survey.shape.row_entries);
            survey.is_graph = 2.0 * edges > survey.shape.rows as f64;
            survey.has_factors = 2.0 * levels > survey.shape.rows as f64 && survey.role == Role::Whole;
        }
        let Shape { rows, cols, .. } = survey.shape;
        let may_be_damped =
            survey.is_sparse && survey.is_alone && survey.role != Role::Block && (cols + 1..2 * cols).contains(&rows);
        let damping = may_be_damped.then(|| woodbury::damping(run.a, columns.scaling())).flatten();
        survey.is_damped = damping.is_some();
        Ok(Self {
            columns,
            survey,
            taken: Taken::default(),
            preconditioner: Box::new(Diagonal::jacobi()),
            factored_rows: run.pass_rows,
            detour: None,
            known: Known::default(),
            stored: Stored {
                dense_gram: None,
                gram: None,
                order: None,
                lu_analysis: None,
                symmetric: None,
                reduced: None,
                operator: None,
                rounded: None,
                damping,
            },
        })
    }

    pub fn into_structure(self) -> Option<Structure> {
        Some(Structure { pattern: self.taken.pattern?, order: self.stored.order })
    }

    /// Takes over the `structure` of a matrix with other values in the same places.
    pub fn adopt(&mut self, structure: Structure) {
        self.taken.pattern = Some(structure.pattern);
        self.taken.fill = structure.order.as_ref().map(|order| order.fill);
        self.stored.order = structure.order;
    }

    /// Lets steps read a `copy` that a pass has filled, unless it has turned out too coarse.
    pub fn use_rounded(&mut self, run: &mut Run<T>, copy: Rounded) {
        let [square] = run.link.total([copy.error_square(&self.columns.scale)]);
        let floor = round_floor(&self.survey, (square / self.columns.used as f64).sqrt());
        self.stored.rounded = floor.map(|floor| RoundedRows { copy, floor });
    }

    /// Starts a stage of the report.
    pub fn begin(&self, run: &mut Run<T>, projector: &'static str) {
        run.monitor.begin(self.survey.role.stage(), projector, run.pass_rows, self.factored_rows);
    }

    /// Whether M is near enough to G that its solves tell the size of the error.
    pub fn has_factor(&self) -> bool {
        self.detour.is_some() || self.taken.has_factor()
    }

    /// Whether the ridge pulls strongly enough to settle what x has in null(A). Rounding moves that part by about ε over
    /// the scaled ridge.
    pub fn has_firm_ridge(&self) -> bool {
        self.columns.least_ridge() > T::EPSILON.sqrt()
    }

    pub fn rank(&self) -> Option<usize> {
        self.known.nullity.filter(|_| !self.survey.has_ridge).map(|nullity| self.columns.used.saturating_sub(nullity))
    }

    /// Whether a step of conjugate gradients reads no rows.
    pub fn steps_on_gram(&self) -> bool {
        self.stored.operator.is_some() || self.preconditioner.as_split().is_some()
    }

    /// The counted work of a step of conjugate gradients.
    pub fn step_cost(&self) -> f64 {
        if self.preconditioner.as_split().is_some() {
            return self.survey.ranks * self.preconditioner.cost() + self.survey.vector_cost();
        }
        if let Some(rounded) = &self.stored.rounded {
            return self.survey.rounded_step(rounded.copy.precision()) + self.preconditioner.cost();
        }
        let through_gram = self.stored.operator.as_ref().and(self.taken.pattern);
        let product = through_gram.map_or(self.survey.step(), |pattern| self.survey.gram_step(pattern.entries));
        product + self.preconditioner.cost()
    }

    /// Allows the iterations a bounded further effort from now on, unless they have such a bound.
    pub fn limit_effort(&mut self) {
        self.known.deadline = self.known.deadline.min(self.known.spent + further_effort(self.known.spent));
    }

    /// Fills the image of the direction of `cg`, and returns its curvature. A step that `is_checked` afresh may read a
    /// rounded copy.
    pub fn multiply(&mut self, run: &mut Run<T>, cg: &mut Cg<T::Wide>, is_checked: bool) -> Flow<f64> {
        if self.steps_on_gram() {
            // Such a step needs no sum, but only a sum tells the other ranks of a wish to stop.
            run.link.total([]);
        }
        if let Some(curvature) = cg.multiply_split(&mut run.workers.team) {
            return Ok(curvature);
        }
        if let Some(schur) = self.preconditioner.as_schur() {
            return Ok(schur.multiply(&mut cg.direction, &mut cg.image, &mut run.workers.team));
        }
        let copy = self.stored.rounded.as_ref().filter(|_| is_checked).map(|rounded| &rounded.copy);
        match &self.stored.operator {
            Some(gram) => Ok(gram.multiply(&mut run.workers.team, &cg.direction, &mut cg.image)),
            None => multiply_through(run, copy, &self.columns, &cg.direction, &mut cg.image, true),
        }
    }

    /// The null vector of the factor that has these `weights` in its basis.
    pub fn null_vector(&mut self, weights: &[T::Wide]) -> Vec<T::Wide> {
        let mut v = vec![T::Wide::ZERO; self.columns.scale.len()];
        match self.preconditioner.null_space() {
            NullSpace::Basis(vectors) => {
                let kernels = T::Wide::kernels(rbskm_kernels::Simd::best());
                vectors.iter().zip(weights).for_each(|(vector, &weight)| kernels.axpy(weight, vector, &mut v));
            }
            NullSpace::Grounded(columns) => {
                columns.iter().zip(weights).for_each(|(&j, &weight)| v[j] = weight);
                self.preconditioner.solve(&mut v);
            }
        }
        v
    }

    /// The first vectors of that basis, at `most` so many, each with length one.
    pub fn basis_vectors(&mut self, most: usize) -> Vec<Vec<T::Wide>> {
        let n = self.columns.scale.len();
        let grounded = match self.preconditioner.null_space() {
            NullSpace::Basis(vectors) => return vectors.iter().take(most).cloned().collect(),
            NullSpace::Grounded(columns) => columns[..most.min(columns.len())].to_vec(),
        };
        let mut basis = Vec::new();
        for columns in grounded.chunks(BATCH) {
            let mut vectors = vec![T::Wide::ZERO; n * columns.len()];
            vectors.chunks_exact_mut(n).zip(columns).for_each(|(v, &j)| v[j] = T::Wide::of(1.0));
            self.preconditioner.solve_many(&mut vectors, n);
            basis.extend(vectors.chunks_exact(n).map(<[_]>::to_vec));
        }
        basis.iter_mut().for_each(|v| _ = vector::normalise(v));
        basis
    }

    /// A step of refinement through the rows on Âv = 0. Returns ‖Âv‖ before it, and its length.
    pub fn refine_null_vector(&mut self, run: &mut Run<T>, v: &mut [T::Wide]) -> Flow<(f64, f64)> {
        let mut step = vec![T::Wide::ZERO; v.len()];
        let square = multiply(run, &self.columns, v, &mut step, false)?;
        if self.taken.preconditioner.is_some_and(|step| self.taken.omits_rows_from(step)) {
            step = self.solve_with_long_rows(run, step, square)?;
        } else {
            self.preconditioner.solve(&mut step);
        }
        vector::axpy(1.0, &step, v);
        Ok((square.sqrt(), vector::norm(&step)))
    }

    /// G⁻¹g to a digit, for the gradient `g` of a residual with this `square`. Each row that M lacks gives M⁻¹G an
    /// eigenvalue of up to 1/σ², by which a plain solve would magnify the error.
    fn solve_with_long_rows(&mut self, run: &mut Run<T>, g: Vec<T::Wide>, square: f64) -> Flow<Vec<T::Wide>> {
        let mut cg = Cg::new(g, 2.0 * square, &mut *self.preconditioner, &mut run.workers.team);
        // Rounding lets each such eigenvalue come back, so it may take more than one step.
        for _ in 0..4 * sparse::MOST_LEFT_OUT {
            let curvature = multiply(run, &self.columns, &cg.direction, &mut cg.image, false)?;
            // As M ≤ G, the energy bounds the gain that is left.
            if !cg.step(curvature, &mut *self.preconditioner, &mut run.workers.team) || 100.0 * cg.energy <= cg.gain {
                break;
            }
        }
        Ok(cg.solution(&mut run.workers.team).into_owned())
    }

    /// Takes a detour if the scaled vector `v` seems null only because some rows are very heavy. Returns ‖Âv‖ if it has
    /// looked.
    pub fn check_row_weights(&mut self, run: &mut Run<T>, v: &[T::Wide]) -> Flow<Option<f64>> {
        let Survey { role, has_rows, has_ridge, has_rank_tol, .. } = self.survey;
        if role != Role::Whole || !has_rows || has_ridge || has_rank_tol {
            return Ok(None);
        }
        let seen = stiff::look(run, &self.columns, v, self.known.null_error)?;
        self.detour = seen.weights.map(Detour::Reweight);
        Ok(Some(seen.image))
    }

    /// A null vector of the factor, of length one.
    pub fn random_null_vector(&mut self, seed: u64) -> Vec<T::Wide> {
        let mut weights = vec![T::Wide::ZERO; self.preconditioner.null_space().nullity()];
        Random::new(seed).fill(&mut weights);
        let mut v = self.null_vector(&weights);
        vector::normalise(&mut v);
        v
    }

    /// What the rounding of the data and of a residual can do to the x that has this `measure`: ε(κ‖x‖ + κ²‖r‖) in
    /// scaled columns (Wedin, 1973), on the shortest column.
    pub fn rounding_error(&self, run: &Run<T>, measure: Measure, spectrum: Spectrum) -> f64 {
        let of_residual = (measure.scaled_x_norm + run.goal.b_norm) / spectrum.least.sqrt();
        2.0 * T::EPSILON * (of_residual + measure.objective / spectrum.least) / self.columns.shortest
    }
}

/// image ← −Gv through the rows, with the ridge or without. An uneven ridge counts as rows. Returns vᴴGv.
pub(super) fn multiply<T: Scalar>(
    run: &mut Run<T>,
    columns: &Columns,
    v: &[T::Wide],
    image: &mut [T::Wide],
    with_ridge: bool,
) -> Flow<f64> {
    multiply_through(run, None, columns, v, image, with_ridge)
}

/// The same through a rounded `copy` of the rows, if there is one.
fn multiply_through<T: Scalar>(
    run: &mut Run<T>,
    copy: Option<&Rounded>,
    columns: &Columns,
    v: &[T::Wide],
    image: &mut [T::Wide],
    with_ridge: bool,
) -> Flow<f64> {
    // Length one keeps the products within the range of single precision.
    let length = if T::EPSILON > f64::EPSILON { vector::norm(v).max(f64::MIN_POSITIVE) } else { 1.0 };
    let inverse = length.recip();
    let mut spare = std::mem::take(&mut run.workers.spare);
    // In double precision the image itself can take the gradient.
    let mut own_gradient = vec![T::ZERO; if T::EPSILON > f64::EPSILON { v.len() } else { 0 }];
    spare.resize(v.len(), T::ZERO);
    vector::in_blocks(&mut run.workers.team, &mut spare, &mut [], |block, x, _| {
        let scaled = v[block.clone()].iter().zip(&columns.scale[block]);
        x.iter_mut().zip(scaled).for_each(|(x, (v, scale))| *x = v.times(inverse * scale).cast());
        [0.0; 2]
    });
    let gradient = if own_gradient.is_empty() { vector::same_type_mut(image) } else { &mut own_gradient[..] };
    let square = match copy {
        Some(copy) => run.rounded_pass(copy, &spare, gradient),
        None => run.pass(Pass::new(Start::Zero, Some(&spare)).gradient(gradient))?,
    };
    run.workers.spare = spare;
    vector::convert(&own_gradient, image);
    let has_ridge = with_ridge && !run.goal.ridge.is_zero() || run.goal.ridge.is_uneven();
    let scaling = columns.scaling();
    let [penalty, _] = vector::in_blocks(&mut run.workers.team, image, &mut [], |block, image, _| {
        image
            .iter_mut()
            .zip(&columns.scale[block.clone()])
            .for_each(|(image, scale)| *image = image.times(length * scale));
        if !has_ridge {
            return [0.0; 2];
        }
        let v = &v[block.clone()];
        let pull: Vec<T::Wide> = v.iter().zip(block).map(|(v, j)| v.times(scaling.diagonal(j))).collect();
        vector::axpy(-1.0, &pull, image);
        [vector::dot(v, &pull), 0.0]
    });
    Ok(square * length * length + penalty)
}
