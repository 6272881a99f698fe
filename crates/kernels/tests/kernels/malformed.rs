//! Arrays that do not describe a matrix are an error, before any kernel reads them.

use rbskm_kernels::{Error, Index, Matrix, Pass, Random, RowWriter, Rows, Simd, Start, Team, Workers};

/// ‖A·1‖², which reads every entry.
fn read_all(matrix: Result<Matrix<f64>, Error>) -> Result<f64, Error> {
    let mut workers = Workers::new(Team::new(2));
    let mut rows = Rows::new(matrix?, Simd::best(), &mut workers.team)?;
    let sums = rows.pass(&mut workers, Pass::new(Start::Zero, Some(&vec![1.0; rows.cols()])));
    rows.take_fault().map(|()| sums.residual)
}

fn csr<I: Index>(cols: usize, starts: &[I], indices: &[I]) -> Result<f64, Error> {
    read_all(Matrix::csr(starts.len() - 1, cols, starts, indices, &vec![1.0; indices.len()]))
}

#[track_caller]
fn assert_says(outcome: Result<f64, Error>, words: &str) {
    assert!(outcome.as_ref().is_err_and(|error| error.to_string().contains(words)), "{words}: {outcome:?}");
}

#[test]
fn each_fault_of_compressed_arrays_is_named() {
    assert_eq!(csr(4, &[0, 2, 2, 3], &[0, 3, 1]), Ok(5.0));
    assert_says(csr(4, &[0, 2, 2, 3], &[0, 4, 1]), "row 0 has column index 4");
    assert_says(csr(4, &[0, 2, 2, 3], &[0, 3, -1]), "row 2 has column index -1");
    assert_says(csr(4, &[0i64, 2, 2, 3], &[0, 3, 1 << 32]), "row 2 has column index 4294967296");
    assert_says(csr(4, &[0, 2, 1, 3], &[0, 3, 1]), "row 1 starts at 2 and ends before that");
    assert_says(csr(4, &[0, 2, -1, 3], &[0, 3, 1]), "row 1 starts at 2 and ends before that");
    assert_says(csr(4, &[0, 2, 2, 4], &[0, 3, 1]), "row 2 ends at 4, but there are 3 entries");
    assert_says(csr(4, &[1, 2, 2, 3], &[0, 3, 1]), "must start at 0");
    assert_says(csr(0, &[0, 1], &[0]), "row 0 has column index 0");
    assert_says(read_all(Matrix::csr(2, 4, &[0, 1], &[0], &[1.0])), "one more row start");
    assert_says(read_all(Matrix::csr::<u32>(0, 4, &[], &[], &[])), "one more row start");
    assert_says(read_all(Matrix::csr(1, 4, &[0, 1], &[0], &[1.0, 2.0])), "1 indices but 2 values");
    assert_says(read_all(Matrix::csr_one_based(1, 4, &[1, 2], &[0], &[1.0])), "row 1 has column index 0");
    assert_says(read_all(Matrix::csc(2, 1, &[0, 1], &[2], &[1.0])), "column 0 has row index 2");
}

#[test]
fn a_random_change_is_refused_exactly_when_it_breaks_the_arrays() {
    // Enough rows for several chunks and two threads of the check.
    const ROWS: i32 = 20_000;
    const COLS: i32 = 9;
    let (mut random, mut refused) = (Random::new(1), 0);
    for _ in 0..300 {
        let mut starts = Vec::from_iter((0..=ROWS).map(|i| 3 * i));
        let mut indices = Vec::from_iter((0..3 * ROWS).map(|k| k % COLS));
        let changed = if random.below(2) == 0 { &mut starts } else { &mut indices };
        let last = changed.len() - 1;
        let place = [0, 1024, last / 2, last - 1, last, random.below(last)][random.below(6)];
        changed[place] = changed[place].wrapping_add([-7, -2, 2, 7, i32::MAX, i32::MIN][random.below(6)]);
        let end = starts[ROWS as usize];
        let is_valid = starts[0] == 0
            && starts.is_sorted()
            && end <= 3 * ROWS
            && indices[..end as usize].iter().all(|j| (0..COLS).contains(j));
        let expected = is_valid.then(|| starts.windows(2).map(|row| f64::from(row[1] - row[0]).powi(2)).sum());
        let widened = |values: &[i32]| Vec::from_iter(values.iter().map(|&value| i64::from(value)));
        assert_eq!(csr(COLS as usize, &starts, &indices).ok(), expected);
        assert_eq!(csr(COLS as usize, &widened(&starts), &widened(&indices)).ok(), expected);
        refused += usize::from(!is_valid);
    }
    assert!((100..280).contains(&refused), "{refused}");
}

#[test]
fn dense_sizes_must_fit_the_values() {
    let values = [1.0; 7];
    assert_eq!(read_all(Matrix::row_major_strided(2, 3, 4, &values)), Ok(18.0));
    assert_says(read_all(Matrix::row_major(2, 3, &values)), "has 7 values");
    assert_says(read_all(Matrix::col_major(usize::MAX, 2, &values)), "has 7 values");
    assert_says(read_all(Matrix::row_major_strided(2, 3, 2, &values)), "leading dimension 2");
    assert_says(read_all(Matrix::row_major_strided(2, 3, 5, &values)), "too few");
    assert_says(read_all(Matrix::col_major_strided(2, 3, usize::MAX, &values)), "too few");
}

#[test]
fn a_source_may_not_write_past_the_last_column() {
    let source = |i: usize, row: &mut RowWriter<f64>| {
        row.push(i, 1.0);
        Ok(())
    };
    assert_eq!(read_all(Matrix::from_rows(3, 3, source)), Ok(3.0));
    assert_says(read_all(Matrix::from_rows(4, 3, source)), "row 3 has an entry in column 3");
}
