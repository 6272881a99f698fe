//! The tagged data elements that a MAT-file is made of.

use std::io::{Read, Take};

use crate::binary::{Encoding, Kind};
use crate::error::{Result, ensure, invalid};
use crate::matrix::Index;
use crate::source::discard;

/// A tag is a type and a size of four bytes each, and elements are padded to a multiple of its length.
pub(super) const TAG_BYTES: u64 = 8;

pub(super) const INT8: u32 = 1;
pub(super) const INT32: u32 = 5;
pub(super) const UINT32: u32 = 6;
pub(super) const SINGLE: u32 = 7;
pub(super) const DOUBLE: u32 = 9;
pub(super) const MATRIX: u32 = 14;
pub(super) const COMPRESSED: u32 = 15;

/// Names, flags and dimensions take a few bytes, and the field names of a struct 64 bytes each.
const MAX_METADATA_BYTES: usize = 1 << 20;

/// A run of elements with a known total size.
pub(super) struct Elements<'a> {
    input: Take<&'a mut dyn Read>,
    big_endian: bool,
}

impl<'a> Elements<'a> {
    pub(super) fn new(input: &'a mut dyn Read, size: u64, big_endian: bool) -> Self {
        Self { input: input.take(size), big_endian }
    }

    pub(super) fn left(&self) -> u64 {
        self.input.limit()
    }

    fn word(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.input.read_exact(&mut bytes)?;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    fn size(&mut self) -> Result<u64> {
        let size = self.word()?.into();
        ensure!(size <= self.left(), "an element declares {size} bytes, more than the file can hold");
        Ok(size)
    }

    /// The type and size of an element that is not in the short form.
    pub(super) fn long_tag(&mut self) -> Result<(u32, u64)> {
        Ok((self.word()?, self.size()?))
    }

    /// Calls `read` on the elements inside the next one, an array, and passes over those that it leaves.
    pub(super) fn nested(&mut self, read: impl FnOnce(&mut Elements<'_>) -> Result<()>) -> Result<()> {
        let (kind, size) = self.long_tag()?;
        ensure!(kind == MATRIX, "the file is damaged: a field of a struct is not an array");
        let mut inner = Elements::new(&mut self.input, size, self.big_endian);
        read(&mut inner)?;
        let rest = inner.left();
        discard(&mut self.input, rest)
    }

    /// Calls `read(encoding, data, size in bytes)` on the next element, and passes over what it leaves.
    pub(super) fn numbers<T>(&mut self, read: impl FnOnce(Encoding, &mut dyn Read, usize) -> Result<T>) -> Result<T> {
        let first = self.word()?;
        // The short form has its size in the upper half of the first word, and its data in the second.
        let (size, room) = match u64::from(first >> 16) {
            0 => self.size().map(|size| (size, size.next_multiple_of(TAG_BYTES)))?,
            size @ 1..=4 => (size, 4),
            _ => return Err(invalid!("the file is damaged: an element has an impossible tag")),
        };
        let (kind, bytes) = match first & 0xffff {
            INT8 => (Kind::Signed, 1),
            2 | 16 => (Kind::Unsigned, 1),
            3 => (Kind::Signed, 2),
            4 => (Kind::Unsigned, 2),
            INT32 => (Kind::Signed, 4),
            UINT32 => (Kind::Unsigned, 4),
            SINGLE => (Kind::Float, 4),
            DOUBLE => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            other => return Err(invalid!("the file is damaged: an element of type {other} stands for numbers")),
        };
        // The padding of the last element may be missing.
        let room = room.min(self.left());
        let mut data = self.input.by_ref().take(room);
        let result = read(Encoding { kind, bytes, big_endian: self.big_endian }, &mut data, size as usize)?;
        let rest = data.limit();
        discard(&mut data, rest)?;
        Ok(result)
    }

    pub(super) fn indices<I: Index>(&mut self) -> Result<Vec<I>> {
        self.numbers(|encoding, data, size| encoding.read_indices(data, size / encoding.bytes))
    }

    /// Flags, dimensions or a length.
    pub(super) fn metadata(&mut self) -> Result<Vec<u64>> {
        self.numbers(|encoding, data, size| encoding.read_indices(data, check_metadata(size)? / encoding.bytes))
    }

    pub(super) fn text(&mut self) -> Result<Vec<u8>> {
        self.numbers(|_, data, size| {
            let mut text = vec![0; check_metadata(size)?];
            data.read_exact(&mut text)?;
            Ok(text)
        })
    }
}

fn check_metadata(size: usize) -> Result<usize> {
    ensure!(size <= MAX_METADATA_BYTES, "the file is damaged: a name or list of sizes claims {size} bytes");
    Ok(size)
}
