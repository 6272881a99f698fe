//! Loads one matrix file, and prints the seconds taken and the bytes that the matrix occupies.
//!
//! `against_scipy.py` in this folder runs it beside `scipy.io.mmread`.

use std::time::Instant;

use rbskm_io::{Layout, Reader, Values};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: load FILE")?;
    let start = Instant::now();
    let matrix = Reader::new(&path).matrix()?.matrix;
    let seconds = start.elapsed().as_secs_f64();

    let (layout, values) = matrix.into_parts();
    let index_bytes = match layout {
        Layout::RowMajor | Layout::ColumnMajor => 0,
        Layout::Csr32(pattern) => size_of_val(&pattern.starts[..]) + size_of_val(&pattern.columns[..]),
        Layout::Csr64(pattern) => size_of_val(&pattern.starts[..]) + size_of_val(&pattern.columns[..]),
    };
    let value_bytes = match values {
        Values::F32(values) => size_of_val(&values[..]),
        Values::F64(values) => size_of_val(&values[..]),
        Values::C32(values) => size_of_val(&values[..]),
        Values::C64(values) => size_of_val(&values[..]),
    };
    println!("{seconds} {}", index_bytes + value_bytes);
    Ok(())
}
