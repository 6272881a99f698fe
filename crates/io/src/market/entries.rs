//! Parses the entries in parallel chunks, and delivers them in the file's order.

use std::io::{BufRead, Read};

use num_complex::Complex64;

use super::header::{Field, Header, MAX_LINE_BYTES, check_line_length};
use crate::element::Element;
use crate::error::{Error, Result, ensure, invalid, quote};
use crate::text::{check_value, parse_real};

/// A chunk and its entries fit in a core's second-level cache.
const CHUNK_BYTES: usize = 256 << 10;

/// Several chunks for each thread even out their finishing times.
const CHUNKS_PER_THREAD: usize = 4;

/// The one thread that reads and stores cannot keep more chunks busy, and each costs memory.
const MAX_CHUNKS: usize = 32;

/// Indices of up to this many digits cannot overflow while they are summed up.
const SAFE_DIGITS: usize = usize::MAX.ilog10() as usize;

/// Row and column from 0, and the value. Array entries have no indices and get zeros.
type Entry<T> = (usize, usize, T);

/// The rest of a file after its header.
pub(super) struct Body<'a> {
    pub input: &'a mut dyn BufRead,
    pub header: &'a Header,
    pub allow_infinite: bool,
}

impl Body<'_> {
    /// Hands all entries to `store`, and checks that there are as many as declared.
    pub(super) fn for_each_batch<T: Element>(self, mut store: impl FnMut(&[Entry<T>]) -> Result<()>) -> Result<()> {
        let Self { input, header, allow_infinite } = self;
        let count = (CHUNKS_PER_THREAD * rayon::current_num_threads()).min(MAX_CHUNKS);
        let [mut parsing, mut parsed] = [(); 2].map(|()| (0..count).map(|_| Chunk::new()).collect::<Vec<Chunk<T>>>());
        let (mut line, mut missing) = (header.size_line, header.entries);
        loop {
            // While the pool parses one set of chunks, this thread empties and refills the other.
            rayon::in_place_scope(|scope| {
                for chunk in parsing.iter_mut().filter(|chunk| !chunk.text.is_empty()) {
                    scope.spawn(move |_| chunk.failed = chunk.parse(header, allow_infinite, usize::MAX).is_err());
                }
                parsed.iter_mut().try_for_each(|chunk| {
                    if chunk.failed || chunk.entries.len() > missing {
                        // Only now is it known how many entries came before, and so which fault is the first.
                        chunk.parse(header, allow_infinite, missing).map_err(|e| e.at_line(line + chunk.lines + 1))?;
                    }
                    (line, missing) = (line + chunk.lines, missing - chunk.entries.len());
                    store(&chunk.entries)?;
                    chunk.refill(input)
                })
            })?;
            std::mem::swap(&mut parsing, &mut parsed);
            if parsing[0].text.is_empty() && parsed[0].text.is_empty() {
                break;
            }
        }
        if missing > 0 {
            let (found, declared) = (header.entries - missing, header.entries);
            return Err(invalid!("the file ends after {found} of the {declared} entries it declares").at_line(line));
        }
        Ok(())
    }
}

/// Whole lines of the file, and what was parsed from them.
struct Chunk<T> {
    text: Vec<u8>,
    entries: Vec<Entry<T>>,
    /// The lines parsed without a fault.
    lines: usize,
    failed: bool,
}

impl<T: Element> Chunk<T> {
    fn new() -> Self {
        Self { text: Vec::new(), entries: Vec::new(), lines: 0, failed: false }
    }

    fn refill(&mut self, input: &mut dyn BufRead) -> Result<()> {
        self.entries.clear();
        self.lines = 0;
        if input.fill_buf()?.is_empty() {
            self.text.clear();
            return Ok(());
        }
        self.text.resize(CHUNK_BYTES, 0);
        let mut filled = 0;
        while filled < CHUNK_BYTES {
            match input.read(&mut self.text[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        self.text.truncate(filled);
        check_line_length(input.take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut self.text)?)
    }

    fn parse(&mut self, header: &Header, allow_infinite: bool, most: usize) -> Result<()> {
        self.entries.clear();
        self.lines = 0;
        let mut scanner = Scanner { rest: &self.text, header, allow_infinite };
        while !scanner.rest.is_empty() {
            if !scanner.at_line_end() {
                ensure!(self.entries.len() < most, "there are more entries than the {} declared", header.entries);
                self.entries.push(scanner.entry()?);
            }
            scanner.next_line();
            self.lines += 1;
        }
        Ok(())
    }
}

struct Scanner<'a> {
    rest: &'a [u8],
    header: &'a Header,
    allow_infinite: bool,
}

impl<'a> Scanner<'a> {
    /// Passes over blanks, and says whether only a comment or nothing is left of the line.
    #[inline]
    fn at_line_end(&mut self) -> bool {
        while let [b' ' | b'\t' | b'\x0c' | b'\x1a', rest @ ..] = self.rest {
            self.rest = rest;
        }
        matches!(self.rest, [] | [b'\n' | b'%', ..])
    }

    #[inline]
    fn next_line(&mut self) {
        self.rest = match self.rest {
            [b'\n', rest @ ..] => rest,
            comment => memchr::memchr(b'\n', comment).map_or(&[], |end| &comment[end + 1..]),
        };
    }

    #[inline]
    fn entry<T: Element>(&mut self) -> Result<Entry<T>> {
        let header = self.header;
        let row = if header.sparse { self.index("row", header.rows)? } else { 0 };
        let col = if header.sparse && !header.vector { self.index("column", header.cols)? } else { 0 };
        let re = if header.field == Field::Pattern { 1.0 } else { self.real()? };
        let im = if header.field == Field::Complex { self.real()? } else { 0.0 };
        if self.at_line_end() { Ok((row, col, T::narrow(Complex64::new(re, im)))) } else { Err(self.miscount("more")) }
    }

    #[inline]
    fn index(&mut self, role: &str, count: usize) -> Result<usize> {
        self.at_line_end();
        let (mut index, mut len) = (0, 0);
        while let Some(digit @ b'0'..=b'9') = self.rest.get(len).filter(|_| len < SAFE_DIGITS) {
            (index, len) = (10 * index + usize::from(digit - b'0'), len + 1);
        }
        if (1..=count).contains(&index) && self.take_word_of(len) { Ok(index - 1) } else { self.odd_index(role, count) }
    }

    /// An index written like `+3` or `3.0e0`, or a bad one.
    #[cold]
    fn odd_index(&mut self, role: &str, count: usize) -> Result<usize> {
        let word = self.word()?;
        let index = parse_real(word).filter(|index| index.fract() == 0.0).map(|index| index as usize);
        match index.filter(|index| (1..=count).contains(index)) {
            Some(index) => Ok(index - 1),
            None => Err(invalid!("the {role} index {} is not a whole number from 1 to {count}", quote(word))),
        }
    }

    #[inline]
    fn real(&mut self) -> Result<f64> {
        self.at_line_end();
        match fast_float2::parse_partial::<f64, _>(self.rest) {
            Ok((value, len)) if value.is_finite() && self.take_word_of(len) => Ok(value),
            _ => self.odd_real(),
        }
    }

    #[cold]
    fn odd_real(&mut self) -> Result<f64> {
        let word = self.word()?;
        let value = parse_real(word).ok_or_else(|| invalid!("{} is not a number", quote(word)))?;
        check_value(value.into(), word, self.allow_infinite)?;
        Ok(value)
    }

    /// Passes over `len` bytes if a word ends there.
    #[inline]
    fn take_word_of(&mut self, len: usize) -> bool {
        let ends = self.rest.get(len).is_none_or(u8::is_ascii_whitespace);
        if ends {
            self.rest = &self.rest[len..];
        }
        ends
    }

    fn word(&mut self) -> Result<&'a [u8]> {
        if self.at_line_end() {
            return Err(self.miscount("fewer"));
        }
        let len = self.rest.iter().position(u8::is_ascii_whitespace).unwrap_or(self.rest.len());
        let word;
        (word, self.rest) = self.rest.split_at(len);
        Ok(word)
    }

    #[cold]
    fn miscount(&self, how: &str) -> Error {
        invalid!("the line has {how} numbers than the {} that make an entry", self.header.numbers_per_entry())
    }
}
