//! The entry point for reading.

use std::ops::{ControlFlow, Range};
use std::path::Path;

use crate::balance::Part;
use crate::detect::{Format, detect};
use crate::error::{Error, ErrorKind, Result, ensure, invalid};
use crate::mapped::{Mapped, MappedFile, unmappable};
use crate::market::{Divisible, Shared};
use crate::matrix::{Admitted, Matrix};
use crate::peers::Peers;
use crate::petsc::{self, PetscScalar};
use crate::request::{Found, RHS, Request, Want, check_empty_shape};
use crate::source::{Progress, Source};
use crate::{boeing, market, matlab, numpy, table, tarball};

/// What was read from a file.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Contents<M = Matrix> {
    /// The matrix, or the vectors.
    pub matrix: M,
    /// The file's own right-hand sides, dense and column-major. Only the methods for a system look for them.
    pub rhs: Option<Matrix>,
    /// The name of the file's format.
    pub format: &'static str,
    /// Decisions that the user should be told of, such as a skipped header or the variable that was chosen.
    pub notes: Vec<String>,
}

impl<M> Contents<M> {
    /// The same with `change` applied to the matrix.
    pub fn map<N>(self, change: impl FnOnce(M) -> N) -> Contents<N> {
        let Self { matrix, rhs, format, notes } = self;
        Contents { matrix: change(matrix), rhs, format, notes }
    }
}

/// Reads one file, whose format and compression are recognised by content.
///
/// Each method that reads fails on a file that cannot be opened, is damaged or ambiguous, is too large, or holds a
/// NaN or an infinity. The [`Error`] names the file, and the line or entry.
#[must_use]
pub struct Reader<'a> {
    path: &'a Path,
    request: Request<'a>,
    peers: Option<&'a dyn Peers>,
    progress: Box<Progress<'a>>,
}

impl<'a> Reader<'a> {
    /// Prepares to read `path`, or standard input if it is `-`.
    pub fn new(path: &'a (impl AsRef<Path> + ?Sized)) -> Self {
        let request = Request {
            want: Want::Matrix,
            variable: None,
            rhs_variable: None,
            petsc_scalar: None,
            admitted: Admitted::Finite,
            rhs_is_optional: false,
            rows: None,
            notes: Vec::new(),
        };
        Self { path: path.as_ref(), request, peers: None, progress: Box::new(|_, _| ControlFlow::Continue(())) }
    }

    /// Names the variable to read, such as `K` or `Problem.A`. A format that holds one matrix refuses a name.
    pub fn variable(mut self, name: Option<&'a str>) -> Self {
        self.request.variable = name;
        self
    }

    /// Names the variable that [`system`](Self::system) takes as the right-hand side.
    pub fn rhs_variable(mut self, name: Option<&'a str>) -> Self {
        self.request.rhs_variable = name;
        self
    }

    /// Says what the scalars of a PETSc file are. Otherwise double precision is assumed if it fits, with a note.
    pub fn petsc_scalar(mut self, scalar: Option<PetscScalar>) -> Self {
        self.request.petsc_scalar = scalar;
        self
    }

    /// Says which values the file may hold. By default they must be finite.
    pub fn admit(mut self, admitted: Admitted) -> Self {
        self.request.admitted = admitted;
        self
    }

    /// Calls `report(position, length)` on this thread at least once per MiB read, in bytes of the file as stored.
    ///
    /// A pipe has no length. The position can go back in .mat, .npz and PETSc files. `Break` ends the read with
    /// [`ErrorKind::Cancelled`].
    pub fn progress(mut self, report: impl FnMut(u64, Option<u64>) -> ControlFlow<()> + 'a) -> Self {
        self.progress = Box::new(report);
        self
    }

    /// Names the processes that read other rows of the same file at the same time. With them, an uncompressed Matrix
    /// Market file is parsed only once. All must ask for rows together, and for ranges that follow each other.
    pub fn peers(mut self, peers: &'a dyn Peers) -> Self {
        self.peers = Some(peers).filter(|peers| peers.ranks() > 1);
        self
    }

    /// Also looks for the right-hand sides that the file holds.
    pub fn with_rhs(mut self) -> Self {
        self.request.want = Want::System;
        self
    }

    /// As [`with_rhs`](Self::with_rhs), but passes over a right-hand side that is unclear or unfit, with a note.
    pub fn with_optional_rhs(mut self) -> Self {
        self.request.rhs_is_optional = true;
        self.with_rhs()
    }

    /// Reads the matrix.
    pub fn matrix(mut self) -> Result<Contents> {
        self.run(read)
    }

    /// Reads the matrix, and its right-hand sides if the file has any.
    pub fn system(self) -> Result<Contents> {
        self.with_rhs().matrix()
    }

    /// As [`system`](Self::system), but passes over a right-hand side that is unclear or unfit, with a note.
    pub fn survey(self) -> Result<Contents> {
        self.with_optional_rhs().matrix()
    }

    /// Reads k vectors of length `len` as a dense, column-major `len`×k matrix. A single one may be stored as a row.
    ///
    /// `name` is their role, such as `b` or `x0`. It appears in messages, and a variable of that name is preferred.
    pub fn vectors(mut self, name: &'a str, len: usize) -> Result<Contents> {
        self.request.want = Want::Vectors { name, len };
        self.run(read)
    }

    /// The rows `range` of the [`vectors`](Self::vectors). No others are read, if the file allows that.
    pub fn vector_rows(mut self, name: &'a str, len: usize, range: Range<usize>) -> Result<Contents> {
        self.request.want = Want::Vectors { name, len };
        // A pipe can be opened only once, and a process that is alone may be reading one.
        let is_alone_with_all = self.peers.is_none() && range == (0..len);
        let is_in_parts = !is_alone_with_all && self.run_in_part(shape).is_ok_and(|(rows, _)| rows == len);
        self.request.notes.clear();
        if is_in_parts {
            return self.rows(range);
        }
        let whole = self.run(read)?;
        Ok(Contents { matrix: whole.matrix.dense_rows(range)?, ..whole })
    }

    /// Reads only the numbers of rows and columns, from a Matrix Market, .npy, .npz or PETSc file.
    pub fn shape(mut self) -> Result<(usize, usize)> {
        self.run_in_part(shape)
    }

    /// The range of rows that is number `index` of `count` with about equal work, if the matrix is sparse and the file
    /// lists the lengths of its rows. The ranges follow each other, and cover all rows.
    pub fn balanced_rows(mut self, index: usize, count: usize) -> Result<Option<Range<usize>>> {
        let part = Part { index, count };
        self.run_in_part(|format, source, request| match format {
            Format::Petsc => petsc::balanced_rows(source, request, part),
            Format::Npz => numpy::balanced_npz_rows(source, request, part),
            _ => Ok(None),
        })
    }

    /// Reads only the rows `range`, which may be empty, from a Matrix Market, .npy, .npz or PETSc file.
    pub fn rows(mut self, range: Range<usize>) -> Result<Contents> {
        self.request.rows = Some(range.clone());
        let shared = self.peers.and_then(|peers| Shared::agree(self.divisible(), range, peers));
        let parsed = shared.map(|shared| {
            self.watch(|source, request| {
                let matrix = shared.read(source, request.admitted, &mut request.notes);
                matrix.map(|matrix| checked(Format::Market, (matrix, None), request)).transpose()
            })
        });
        parsed.transpose()?.flatten().map_or_else(|| self.run_in_part(read), Ok)
    }

    /// As [`rows`](Self::rows), with the same rows of the right-hand sides if the file has any.
    pub fn system_rows(self, range: Range<usize>) -> Result<Contents> {
        self.with_rhs().rows(range)
    }

    /// Maps the matrix into memory, or its rows `range`. Only a right-hand side is loaded.
    ///
    /// It fails with [`ErrorKind::NotMappable`] unless the matrix is a .npy array, or a dense or CSR one in a .npz
    /// file, and is not compressed. Nothing is read from a pipe.
    pub fn map(mut self, range: Option<Range<usize>>) -> Result<Contents<Mapped>> {
        let path = self.path;
        if path == Path::new("-") || path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(unmappable("what is not a regular file").in_file(self.name()));
        }
        self.request.rows = range;
        self.watch(|source, request| {
            let source = source?;
            let file = source.plain_file().ok_or_else(|| unmappable("a compressed file"))?.try_clone()?;
            let (format, source) = recognise(source, path, request)?;
            if !matches!(format, Format::Npy | Format::Npz) {
                return Err(unmappable(format_args!("a file in {} format", format.name())));
            }
            let file = MappedFile::new(file)?;
            let (located, rhs) = match format {
                Format::Npy => (numpy::locate_npy(source)?, None),
                _ => numpy::locate_npz(source, request)?,
            };
            check_empty_shape(located.rows, located.cols)?;
            let matrix = Mapped::new(path.to_owned(), file, located, request.kept_rows(located.rows)?)?;
            let rhs = checked_rhs(rhs, matrix.rows(), request)?;
            Ok(Contents { matrix, rhs, format: format.name(), notes: std::mem::take(&mut request.notes) })
        })
    }

    /// The file's header, if it is Matrix Market text whose lines can be found by their position.
    fn divisible(&mut self) -> Option<Divisible> {
        let path = self.path;
        let found = self.watch(|source, request| {
            let source = source?;
            // UTF-16 has a zero byte in every digit.
            let is_bytes = source.plain_file().is_some() && !source.head().contains(&0);
            match recognise(source, path, request)? {
                (Format::Market, source) if is_bytes => Divisible::new(source).map(Some),
                _ => Ok(None),
            }
        });
        found.ok().flatten()
    }

    fn run_in_part<T>(&mut self, job: impl FnOnce(Format, Source<'_>, &mut Request<'_>) -> Result<T>) -> Result<T> {
        ensure!(self.path != Path::new("-"), "standard input cannot be read in parts; name a file");
        self.run(|format, source, request| {
            ensure!(
                matches!(format, Format::Market | Format::Npy | Format::Npz | Format::Petsc),
                "a file in {} format cannot be read in parts; convert it to .npy or .mtx first",
                format.name()
            );
            job(format, source, request)
        })
    }

    fn run<T>(&mut self, job: impl FnOnce(Format, Source<'_>, &mut Request<'_>) -> Result<T>) -> Result<T> {
        let path = self.path;
        self.watch(|source, request| {
            let (format, source) = recognise(source?, path, request)?;
            job(format, source, request)
        })
    }

    /// Hands the opened file to `job`, with its progress reported and its name in any error.
    fn watch<T>(&mut self, job: impl FnOnce(Result<Source<'_>>, &mut Request<'_>) -> Result<T>) -> Result<T> {
        // Kept here because a decompressor may report the failed read as an error of its own.
        let mut cancelled = false;
        let mut progress = |position, len| {
            cancelled = cancelled || (self.progress)(position, len).is_break();
            if cancelled { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let result = job(Source::open(self.path, &mut progress), &mut self.request);
        let result =
            if cancelled { Err(Error::new(ErrorKind::Cancelled, "reading was cancelled".into())) } else { result };
        result.map_err(|error| error.in_file(self.name()))
    }

    fn name(&self) -> &Path {
        if self.path == Path::new("-") { Path::new("standard input") } else { self.path }
    }
}

fn recognise<'s>(source: Source<'s>, path: &Path, request: &Request<'_>) -> Result<(Format, Source<'s>)> {
    let (format, source) = detect(source, path)?;
    let named = request.variable.or(request.rhs_variable).is_some();
    let has_variables = matches!(format, Format::Matlab | Format::Npz | Format::Petsc | Format::Tar);
    ensure!(!named || has_variables, "a file in {} format has no variables to choose from", format.name());
    Ok((format, source))
}

fn shape(format: Format, mut source: Source<'_>, request: &mut Request<'_>) -> Result<(usize, usize)> {
    match format {
        Format::Market => market::shape(source),
        Format::Petsc => petsc::shape(source, request),
        Format::Npz => numpy::npz_shape(source, request),
        _ => numpy::shape(&mut source),
    }
}

fn read(format: Format, source: Source<'_>, request: &mut Request<'_>) -> Result<Contents> {
    let found = match format {
        Format::Market => (market::read(source, request)?, None),
        Format::Npy => (numpy::read_npy(source, request)?, None),
        Format::Table => (table::read(source, request)?, None),
        Format::Boeing => boeing::read(source, request)?,
        Format::Matlab => matlab::read(source, request)?,
        Format::Npz => numpy::read_npz(source, request)?,
        Format::Petsc => petsc::read(source, request)?,
        Format::Tar => tarball::read(source, request)?,
    };
    checked(format, found, request)
}

fn checked(format: Format, (mut matrix, rhs): Found, request: &mut Request<'_>) -> Result<Contents> {
    if request.rows.is_none() {
        check_empty_shape(matrix.rows, matrix.cols)?;
    }
    matrix.check_values(request.admitted, request.first_row())?;
    if let Want::Vectors { name, len } = request.want {
        matrix = matrix.into_vectors(name, request.kept_rows(len)?.len())?;
    }
    let rhs = checked_rhs(rhs, matrix.rows, request)?;
    Ok(Contents { rhs, matrix, format: format.name(), notes: std::mem::take(&mut request.notes) })
}

fn checked_rhs(rhs: Option<Matrix>, rows: usize, request: &mut Request<'_>) -> Result<Option<Matrix>> {
    let rhs = rhs.map(|rhs| {
        check_empty_shape(rhs.rows, rhs.cols)?;
        rhs.check_values(request.admitted, request.first_row()).map_err(|error| invalid!("in {RHS}, {error}"))?;
        rhs.into_vectors(RHS, rows)
    });
    request.excuse_rhs(rhs.transpose())
}
