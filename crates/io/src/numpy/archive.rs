//! The zip archive of a .npz file.

use std::io::Read;

use zip::ZipArchive;
use zip::result::ZipError;

use super::header::Header;
use crate::element::Values;
use crate::error::{Error, Result, ensure, invalid};
use crate::matrix::{Index, Matrix};
use crate::source::{ReadSeek, Source, check_expansion, expect_end};
use crate::variables::shape_of;

/// More than the name of any sparse format takes, even at four bytes a character.
const MAX_WORD_BYTES: u64 = 64;

pub(super) fn zip_error(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => error.into(),
        other => invalid!("the zip archive is damaged or not supported: {other}"),
    }
}

pub(super) struct Archive<'a> {
    zip: ZipArchive<Box<dyn ReadSeek + 'a>>,
    len: u64,
}

impl<'a> Archive<'a> {
    pub(super) fn new(source: Source<'a>) -> Result<Self> {
        let (file, len) = source.into_seekable()?;
        Ok(Self { zip: ZipArchive::new(file).map_err(zip_error)?, len })
    }

    pub(super) fn files(&self) -> Vec<String> {
        self.zip.file_names().flatten().map(String::from).collect()
    }

    pub(super) fn header(&mut self, name: &str) -> Result<Header> {
        self.open(name, |header, _, _| Ok(header))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(&format!("{name}.npy")).is_some()
    }

    /// Calls `read(header, data, (packed, unpacked) sizes)` on a member.
    fn open<T>(&mut self, name: &str, read: impl FnOnce(Header, &mut dyn Read, (u64, u64)) -> Result<T>) -> Result<T> {
        ensure!(self.has(name), "the archive lacks its member {name}.npy");
        let result = self.zip.by_name(&format!("{name}.npy")).map_err(zip_error).and_then(|mut member| {
            let sizes = (member.compressed_size().min(self.len), member.size());
            read(Header::read(&mut member)?, &mut member, sizes)
        });
        result.map_err(|error| error.in_variable(name))
    }

    /// Calls `read(header, data, number of entries)` on a member whose claims have been checked.
    fn load<T>(
        &mut self,
        name: &str,
        read: impl FnOnce(&Header, &mut dyn Read, usize) -> Result<T>,
    ) -> Result<(Header, T)> {
        self.open(name, |header, data, (packed, unpacked)| {
            check_expansion(packed, unpacked)?;
            let loaded = read(&header, data, header.check_fits(unpacked)?)?;
            expect_end(data)?;
            Ok((header, loaded))
        })
    }

    pub(super) fn values(&mut self, name: &str) -> Result<(Header, Values)> {
        self.load(name, |header, data, count| {
            let (encoding, element) = header.numeric()?;
            encoding.read_values(data, count, element)
        })
    }

    pub(super) fn indices<I: Index>(&mut self, name: &str) -> Result<(Header, Vec<I>)> {
        self.load(name, |header, data, count| header.numeric()?.0.read_indices(data, count))
    }

    /// An ASCII word stored as a string of bytes or of Unicode characters.
    pub(super) fn word(&mut self, name: &str) -> Result<Vec<u8>> {
        self.open(name, |_, data, _| {
            let mut word = Vec::new();
            data.take(MAX_WORD_BYTES).read_to_end(&mut word)?;
            word.retain(|&byte| byte != 0);
            Ok(word)
        })
    }

    pub(super) fn dense(&mut self, name: &str) -> Result<Matrix> {
        let (header, values) = self.values(name)?;
        let (rows, cols) = shape_of(&header.dims).map_err(|error| error.in_variable(name))?;
        Matrix::new(rows, cols, header.layout(), values)
    }
}
