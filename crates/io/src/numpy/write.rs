//! Writes .npy arrays, and .npz archives that `numpy.load` or `scipy.sparse.load_npz` opens.

use std::fs::File;
use std::io::Write;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::archive::zip_error;
use super::header::MAGIC;
use crate::element::{ElementType, with_values};
use crate::error::Result;
use crate::matrix::{Index, Layout, Matrix, Pattern};

/// The format pads its header so that the data can be mapped at this alignment.
const ALIGNMENT: usize = 64;

fn write_array(out: &mut dyn Write, code: &str, fortran_order: bool, dims: &[usize], data: &[u8]) -> Result<()> {
    let byte_order = if cfg!(target_endian = "big") { '>' } else { '<' };
    let order = if fortran_order { "True" } else { "False" };
    let shape: String = dims.iter().map(|dim| format!("{dim},")).collect();
    let text = format!("{{'descr': '{byte_order}{code}', 'fortran_order': {order}, 'shape': ({shape}), }}");
    let prefix = MAGIC.len() + 4;
    let len = (prefix + text.len() + 1).next_multiple_of(ALIGNMENT) - prefix;
    out.write_all(&[MAGIC, &[1, 0], &(len as u16).to_le_bytes()].concat())?;
    writeln!(out, "{text:0$}", len - 1)?;
    Ok(out.write_all(data)?)
}

fn write_values(out: &mut dyn Write, matrix: &Matrix, fortran_order: bool, dims: &[usize]) -> Result<()> {
    let code = match matrix.element_type() {
        ElementType::F32 => "f4",
        ElementType::F64 => "f8",
        ElementType::C32 => "c8",
        ElementType::C64 => "c16",
    };
    write_array(out, code, fortran_order, dims, with_values!(&matrix.values, values => bytemuck::cast_slice(values)))
}

/// Writes a dense array, which is one-dimensional if the matrix has one column.
pub(crate) fn write_npy(matrix: &Matrix, out: &mut dyn Write) -> Result<()> {
    if matrix.is_sparse() {
        write_npy(&matrix.to_column_major()?, out)
    } else if matrix.cols == 1 {
        write_values(out, matrix, false, &[matrix.rows])
    } else {
        write_values(out, matrix, matrix.layout == Layout::ColumnMajor, &[matrix.rows, matrix.cols])
    }
}

/// Members are stored uncompressed: measured values hardly compress, and reading them back is then quick.
pub(crate) fn write_npz(matrix: &Matrix, file: &mut File) -> Result<()> {
    let mut zip = ZipWriter::new(file);
    match &matrix.layout {
        Layout::RowMajor | Layout::ColumnMajor => write_npy(matrix, member(&mut zip, "arr_0")?)?,
        Layout::Csr32(pattern) => write_csr(&mut zip, matrix, pattern)?,
        Layout::Csr64(pattern) => write_csr(&mut zip, matrix, pattern)?,
    }
    zip.finish().map(drop).map_err(zip_error)
}

fn member<'a>(zip: &'a mut ZipWriter<&mut File>, name: &str) -> Result<&'a mut dyn Write> {
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    zip.start_file(format!("{name}.npy"), options).map_err(zip_error)?;
    Ok(zip)
}

fn write_csr<I: Index>(zip: &mut ZipWriter<&mut File>, matrix: &Matrix, pattern: &Pattern<I>) -> Result<()> {
    // SciPy's own indices are signed. It converts unsigned ones, which are needed from 2³¹ on.
    let signed = size_of::<I>() == 8 || i32::try_from(matrix.values.len().max(matrix.cols)).is_ok();
    let code = format!("{}{}", if signed { 'i' } else { 'u' }, size_of::<I>());
    for (name, indices) in [("indices", &pattern.columns), ("indptr", &pattern.starts)] {
        write_array(member(zip, name)?, &code, false, &[indices.len()], bytemuck::cast_slice(indices))?;
    }
    write_array(member(zip, "format")?, "S3", false, &[], b"csr")?;
    let shape = [matrix.rows as u64, matrix.cols as u64];
    write_array(member(zip, "shape")?, "i8", false, &[2], bytemuck::cast_slice(&shape))?;
    write_values(member(zip, "data")?, matrix, false, &[matrix.values.len()])
}
