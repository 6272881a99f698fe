//! The plan as a table: a kind of system, what has happened so far, and the step that must follow.

use super::Step::*;
use super::*;

/// A system that is to be solved to 1e-8, where any solution will do. Its rows are dense if they have `cols` entries.
fn system(rows: usize, cols: usize, row_entries: usize) -> Survey {
    let is_sparse = row_entries < cols;
    Survey {
        role: Role::Whole,
        shape: Shape { rows, cols, row_entries: row_entries as f64, is_complex: false },
        pass: rows as f64 * (if is_sparse { 0.9 } else { 0.32 } * row_entries as f64 + 3.0),
        read: 0.0,
        serial: 2.0,
        is_col_major: false,
        is_alone: true,
        ranks: 1.0,
        is_sparse,
        is_graph: false,
        has_factors: false,
        band_width: cols as f64,
        is_damped: false,
        memory_limit: 1e9,
        transposed_bytes: 0.0,
        unevenness: 1.0,
        has_many_sides: false,
        condition: None,
        has_full_rank: false,
        has_ridge: false,
        has_uneven_ridge: false,
        has_rows: true,
        has_preconditioner: false,
        has_rank_tol: false,
        is_shortest: false,
        is_loose: false,
        is_accurate: false,
        distance: 18.0,
    }
}

fn after(steps: &[Step]) -> Taken {
    Taken { steps: steps.to_vec(), preconditioner: steps.first().copied(), ..Taken::default() }
}

/// An iteration that has taken so many `steps`, and foresees so many more.
fn running(survey: &Survey, steps: f64, left: f64) -> Need {
    let spent = steps * survey.step();
    Need::Speed(Work { observed: spent, spent, forecast: left * survey.step() })
}

#[test]
fn the_first_step() {
    let shortest = Survey { is_shortest: true, ..system(2_000_000, 20_000, 10) };
    let table = [
        ("a narrow table", system(1_000_000, 20, 20), DenseCholesky),
        ("a wider one", system(50_000, 2000, 2000), Jacobi),
        ("a small square", system(100, 100, 100), DenseLu),
        ("the same with a ridge", Survey { has_ridge: true, ..system(100, 100, 100) }, DenseCholesky),
        ("the same across ranks", Survey { is_alone: false, ..system(100, 100, 100) }, DenseCholesky),
        ("factors", Survey { has_factors: true, unevenness: 50.0, ..shortest }, Jacobi),
        ("a small wide one", system(20, 300, 300), Transpose),
        ("no memory", Survey { memory_limit: 0.0, ..system(1000, 20, 20) }, Jacobi),
        ("a noise level", Survey { is_loose: true, ..system(1000, 20, 20) }, Jacobi),
        ("even columns", Survey { is_accurate: true, ..shortest }, Unscaled),
        ("uneven ones", Survey { is_accurate: true, unevenness: 50.0, ..shortest }, Jacobi),
        ("uneven ones and a tol", Survey { unevenness: 50.0, ..shortest }, Unscaled),
    ];
    for (name, survey, step) in table {
        assert_eq!(plan(&survey, &Taken::default(), Need::Start), Some(step), "{name}");
    }
    let ill_conditioned = Survey { condition: Some(1e6), ..system(200_000, 1000, 1000) };
    assert!(matches!(plan(&ill_conditioned, &Taken::default(), Need::Start), Some(Sample(4000..50_000))));
    let correlated = Survey { condition: Some(50.0), ..ill_conditioned };
    assert!(matches!(plan(&correlated, &Taken::default(), Need::Start), Some(SingleSample(4000..))));
    let after_it = Taken { steps: vec![SingleSample(9000)], ..after(&[Jacobi]) };
    assert!(matches!(plan(&correlated, &after_it, Need::Accuracy(f64::INFINITY)), Some(Sample(_))));
}

#[test]
fn steps_read_a_copy_as_coarse_as_the_condition_allows() {
    use Precision::{Bits16, Bits32};
    let known = |condition| Survey { condition: Some(condition), has_full_rank: true, ..system(50_000, 500, 500) };
    let table = [
        ("well-conditioned", known(1.0), Some(Bits16)),
        ("ill-conditioned", known(1e5), Some(Bits32)),
        ("worse", known(1e9), None),
        ("dependent columns", Survey { has_full_rank: false, ..known(1.0) }, None),
        ("no memory", Survey { memory_limit: 5e7, ..known(1.0) }, None),
        ("on a disk", Survey { read: 1.0, ..known(1.0) }, None),
        ("a noise level", Survey { is_loose: true, ..known(1.0) }, None),
    ];
    for (name, survey, precision) in table {
        assert_eq!(first_copy(&survey), precision, "{name}");
    }
    let (survey, sampled) = (known(1.0), after(&[Sample(2000)]));
    assert_eq!(plan(&survey, &sampled, running(&survey, 2.0, 12.0)), Some(Round(Bits16)));
    assert_eq!(plan(&survey, &sampled, running(&survey, 2.0, 3.0)), None);
}

#[test]
fn an_iteration_yields_once_there_is_evidence() {
    let square = system(2000, 2000, 2000);
    let grid = Survey { is_graph: true, ..system(2_000_000, 1_000_000, 2) };
    let units = Survey { is_shortest: true, unevenness: 1e9, memory_limit: 0.0, ..system(100_000, 5000, 8) };
    let table = [
        ("too early to tell", square, Jacobi, 2.0, 1e6, None),
        ("nearly done", square, Jacobi, 30.0, 5.0, None),
        ("slow and square", square, Jacobi, 30.0, 1e6, Some(SingleLu)),
        ("a grid that is nearly done", grid, Jacobi, 8.0, 5.0, None),
        ("slow effects", system(300_000, 10_000, 6), Jacobi, 10.0, 300.0, Some(CountGram)),
        (
            "few rows on a diagonal",
            Survey { is_damped: true, ..system(101_000, 100_000, 4) },
            Jacobi,
            5.0,
            300.0,
            Some(Woodbury),
        ),
        ("wild units", units, Unscaled, 3.0, 1e3, Some(Jacobi)),
        ("nothing fits", Survey { memory_limit: 0.0, ..square }, Jacobi, 1e4, 1e9, None),
    ];
    for (name, survey, present, steps, left, step) in table {
        assert_eq!(plan(&survey, &after(&[present]), running(&survey, steps, left)), step, "{name}");
    }
}

#[test]
fn a_sparse_factor_is_a_chain_that_ends_where_its_price_shows() {
    let survey = system(200_000, 60_000, 3);
    let mut taken = after(&[Jacobi]);
    let next = |taken: &mut Taken, budget: f64| {
        plan(&survey, taken, Need::Accuracy(budget)).inspect(|&step| taken.steps.push(step))
    };
    assert_eq!(next(&mut taken, 1e9), Some(CountGram));
    taken.pattern = Some(Pattern { products: 1e6, entries: 4e5, omits_rows: false });
    assert_eq!(next(&mut taken, 1e9), Some(FormGram));
    taken.has_gram = true;
    assert_eq!(next(&mut taken, 1e9), Some(OrderGram));
    taken.fill = Some(Fill { entries: 2e7, products: 5e10 });
    assert_eq!(next(&mut taken, 1e9), None);
    let rest = [(); 3].map(|()| next(&mut taken, f64::INFINITY));
    assert_eq!(rest, [Some(SparseCholesky), Some(SparseQr), None]);
}

#[test]
fn a_band_is_factored_sooner_than_a_matrix_that_needs_an_ordering() {
    let scattered = system(500_000, 500_000, 3);
    let band = Survey { band_width: 3.0, ..scattered };
    let reduced = Taken { core: Some(500_000), ..after(&[Jacobi, Reduce]) };
    let next = |survey: &Survey| plan(survey, &reduced, running(survey, 5.0, 100.0));
    assert_eq!([next(&band), next(&scattered)], [Some(OrderSymmetric), None]);
}

#[test]
fn a_square_matrix_loses_its_singletons_before_an_ordering_is_priced() {
    let survey = system(500_000, 500_000, 5);
    let next = |taken: &Taken| plan(&survey, taken, running(&survey, 5.0, 100.0));
    let with_core = |order| Taken { core: Some(order), ..after(&[Jacobi, Reduce]) };
    assert_eq!(next(&after(&[Jacobi])), Some(Reduce));
    assert_eq!([next(&with_core(1)), next(&with_core(400_000))], [Some(OrderSymmetric), None]);
}

#[test]
fn a_graph_that_only_seemed_a_band_gets_an_approximate_factor() {
    let chain = Survey { is_graph: true, band_width: 2.0, ..system(1_010_000, 1_000_000, 2) };
    let pattern = Some(Pattern { products: 3e6, entries: 2e6, omits_rows: false });
    let next = |entries, products| {
        let fill = Some(Fill { entries, products });
        let taken = Taken { pattern, has_gram: true, fill, ..after(&[Schur, Jacobi, UseGram, OrderGram]) };
        plan(&chain, &taken, running(&chain, 200.0, 1e5))
    };
    assert_eq!([next(2e6, 1e6), next(3e7, 1e11)], [Some(SparseCholesky), Some(ApproximateCholesky)]);
}

#[test]
fn no_further_ordering_follows_one_whose_factor_is_far_too_large() {
    let symmetric_fill = Some(Fill { entries: 1e9, products: 1e13 });
    let taken = Taken { symmetric_fill, ..after(&[Jacobi, OrderSymmetric]) };
    assert_eq!(plan(&system(100_000, 100_000, 9), &taken, Need::Accuracy(f64::INFINITY)), None);
}

#[test]
fn a_slow_graph_gets_elimination_and_then_an_approximate_factor() {
    let grid = Survey { is_graph: true, ..system(2_000_000, 1_000_000, 2) };
    let pattern = Some(Pattern { products: 6e6, entries: 3e6, omits_rows: false });
    let formed = |steps: &[Step]| Taken { pattern, has_gram: true, ..after(steps) };
    let table = [
        (after(&[Jacobi]), 10.0, Some(CountGram)),
        (formed(&[Jacobi]), 10.0, Some(UseGram)),
        (formed(&[Jacobi, UseGram]), 10.0, Some(Schur)),
        (formed(&[Schur, Jacobi, UseGram]), 2.0, None),
        (formed(&[Schur, Jacobi, UseGram]), 20.0, Some(ApproximateCholesky)),
        (formed(&[ApproximateCholesky, Schur, Jacobi, UseGram]), 20.0, None),
    ];
    for (taken, steps, step) in table {
        assert_eq!(plan(&grid, &taken, running(&grid, steps, 1e4)), step, "{taken:?}");
    }
    let loose = Survey { is_loose: true, ..grid };
    assert_eq!(plan(&loose, &formed(&[Jacobi, UseGram]), running(&grid, 10.0, 100.0)), None);
}

#[test]
fn sweeps_go_before_elimination_unless_dense_columns_or_many_threads_favour_that() {
    let survey = system(500_000, 20_000, 12);
    let pattern = Some(Pattern { products: 4e7, entries: 5e5, omits_rows: false });
    let formed = |dense_share| Taken { pattern, has_gram: true, dense_share, ..after(&[Jacobi]) };
    let table = [
        (survey, Some(0.0), GaussSeidel),
        (survey, Some(0.3), UseGram),
        (Survey { serial: 8.0, ..survey }, Some(0.0), UseGram),
    ];
    for (survey, dense_share, step) in table {
        assert_eq!(plan(&survey, &formed(dense_share), running(&survey, 4.0, 20.0)), Some(step), "{dense_share:?}");
    }
}

#[test]
fn the_shortest_solution_scales_uneven_columns_once_steps_go_through_the_gram_matrix() {
    let survey = Survey { is_shortest: true, unevenness: 25.0, ..system(600_000, 40_000, 14) };
    let pattern = Some(Pattern { products: 6e7, entries: 1e6, omits_rows: false });
    let taken = Taken { pattern, has_gram: true, ..after(&[Unscaled, UseGram]) };
    let table = [
        ("uneven", survey, Some(Jacobi)),
        ("too little to repay a null space", Survey { unevenness: 9.0, ..survey }, None),
        ("a noise level", Survey { is_loose: true, ..survey }, None),
    ];
    for (name, survey, step) in table {
        assert_eq!(plan(&survey, &taken, running(&survey, 5.0, 15.0)), step, "{name}");
    }
}

#[test]
fn a_singular_square_goes_on_to_least_squares() {
    let steps = [SingleLu, DenseLu, DenseCholesky, DenseQr];
    for (n, steps) in [(500, &steps[1..]), (2000, &steps)] {
        let survey = system(n, n, n);
        let mut taken = Taken::default();
        while let Some(step) = plan(&survey, &taken, Need::Accuracy(f64::INFINITY)) {
            taken.steps.push(step);
        }
        assert_eq!(taken.steps, steps);
    }
}
