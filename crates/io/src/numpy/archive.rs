//! The zip archive of a .npz file.

use std::io::{Read, Seek};
use std::ops::Range;

use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::header::Header;
use super::{locate, read_rows};
use crate::element::Values;
use crate::error::{Error, Result, ensure, invalid};
use crate::mapped::{Array, unmappable};
use crate::matrix::{Index, Matrix};
use crate::source::{ReadSeek, Skip, Source, check_expansion, discard, expect_end, expect_len};
use crate::variables::shape_of;

/// More than the name of any sparse format takes, even at four bytes a character.
const MAX_WORD_BYTES: u64 = 64;

pub(super) fn zip_error(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => error.into(),
        other => invalid!("the zip archive is damaged or not supported: {other}"),
    }
}

/// A member that is read from start to end, which verifies its checksum.
struct Streamed<'a>(&'a mut dyn Read);

/// A member that is stored as it is. Its checksum is not verified.
struct Stored<R>(R);

impl Read for Streamed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Skip for Streamed<'_> {
    fn skip(&mut self, bytes: u64) -> Result<()> {
        discard(self.0, bytes)
    }
}

impl<R: Read> Read for Stored<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer)
    }
}

impl<R: Read + Seek> Skip for Stored<R> {
    fn skip(&mut self, bytes: u64) -> Result<()> {
        self.0.seek_relative(bytes.cast_signed()).map_err(Error::from)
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

    /// The position and the length in the file of a member that is stored as it is.
    fn extent(&mut self, name: &str) -> Result<Option<(u64, u64)>> {
        let member = self.zip.by_name(&format!("{name}.npy")).map_err(zip_error)?;
        let Some(start) = member.data_start().filter(|_| member.compression() == CompressionMethod::Stored) else {
            return Ok(None);
        };
        expect_len(member.compressed_size().min(self.len.saturating_sub(start)), member.size())?;
        Ok(Some((start, member.size())))
    }

    /// Where the entries of a member are in the file.
    pub(super) fn locate(&mut self, name: &str) -> Result<(Header, Array)> {
        let header = self.header(name)?;
        let extent = self.extent(name).map_err(|error| error.in_variable(name))?;
        let (start, bytes) = extent.ok_or_else(|| unmappable("a compressed array"))?;
        let array = locate::array(&header, start, bytes).map_err(|error| error.in_variable(name))?;
        Ok((header, array))
    }

    /// As [`load`](Self::load), for a `read` that passes over most of the member.
    fn load_part<T>(&mut self, name: &str, read: impl FnOnce(&Header, &mut dyn Skip, usize) -> Result<T>) -> Result<T> {
        let header = self.header(name)?;
        let Some((_, bytes)) = self.extent(name).map_err(|error| error.in_variable(name))? else {
            return Ok(self.load(name, |header, data, count| read(header, &mut Streamed(data), count))?.1);
        };
        let part = header.check_fills(bytes).and_then(|count| {
            let mut member = Stored(self.zip.by_name_seek(&format!("{name}.npy")).map_err(zip_error)?);
            member.skip(header.bytes)?;
            read(&header, &mut member, count)
        });
        part.map_err(|error| error.in_variable(name))
    }

    /// Calls `read(header, data)` for the entries `range` of a member, which has them.
    fn load_range<T>(
        &mut self,
        name: &str,
        range: Range<usize>,
        read: impl FnOnce(&Header, &mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        self.load_part(name, |header, data, count| {
            ensure!(range.end <= count, "it has {count} entries, too few for the sparse matrix");
            let item_bytes = header.item_bytes()? as u64;
            data.skip(range.start as u64 * item_bytes)?;
            let loaded = read(header, data)?;
            data.skip((count - range.end) as u64 * item_bytes)?;
            Ok(loaded)
        })
    }

    pub(super) fn values_in(&mut self, name: &str, range: Range<usize>) -> Result<Values> {
        self.load_range(name, range.clone(), |header, data| {
            let (encoding, element) = header.numeric()?;
            encoding.read_values(data, range.len(), element)
        })
    }

    pub(super) fn indices_in<I: Index>(&mut self, name: &str, range: Range<usize>) -> Result<Vec<I>> {
        self.load_range(name, range.clone(), |header, data| header.numeric()?.0.read_indices(data, range.len()))
    }

    pub(super) fn is_compressed(&mut self, name: &str) -> Result<bool> {
        Ok(self.extent(name)?.is_none())
    }

    /// The number of entries of a member.
    pub(super) fn count(&mut self, name: &str) -> Result<usize> {
        self.open(name, |header, _, (_, unpacked)| header.check_fits(unpacked))
    }

    pub(super) fn dense_rows(&mut self, name: &str, kept: Range<usize>) -> Result<Matrix> {
        self.load_part(name, |header, data, _| read_rows(header, data, kept))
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
