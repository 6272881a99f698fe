//! Output files: checked before the work starts, and written atomically after it.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use same_file::Handle;
use tempfile::NamedTempFile;

use crate::detect::extensions;
use crate::error::{Result, ensure, invalid};
use crate::matrix::Matrix;
use crate::{market, matlab, numpy, table};

/// Large enough that system calls do not show in the time to write a text file.
const BUFFER_BYTES: usize = 256 << 10;

/// Linux gives up on a chain of symbolic links at the same length.
const MAX_LINKS: usize = 40;

#[derive(Debug, Clone, PartialEq, Eq)]
enum Target {
    Stdout,
    /// A device or a pipe, which must not be replaced.
    Special(PathBuf),
    /// A regular file, which need not exist yet, with all links resolved.
    File(PathBuf),
}

#[derive(Clone, Copy)]
enum Form {
    Market,
    Table { separator: u8 },
    Npy,
    Npz,
    Matlab,
}

/// A path that has been found fit to write to. Nothing is created there until it is written, and then all at once.
#[derive(Debug, Clone)]
pub struct Output {
    path: PathBuf,
    target: Target,
}

impl Output {
    /// Checks `path`, which is `-` for standard output, for a file of any kind.
    ///
    /// # Errors
    /// If it cannot be written, or is one of `inputs` under any name. `-` among those is standard input.
    pub fn new(path: impl AsRef<Path>, inputs: &[&Path]) -> Result<Self> {
        let path = path.as_ref();
        let target = find_target(path, inputs).map_err(|error| error.in_file(path))?;
        Ok(Self { path: path.to_owned(), target })
    }

    /// Checks `path` for [`write_matrix`](Self::write_matrix).
    ///
    /// # Errors
    /// As [`new`](Self::new), and if the extension names no format that can be written.
    pub fn for_matrix(path: impl AsRef<Path>, inputs: &[&Path]) -> Result<Self> {
        let output = Self::new(path, inputs)?;
        output.form().map_err(|error| error.in_file(&output.path))?;
        Ok(output)
    }

    /// Whether writing both would leave only one of them, or mix them on standard output.
    pub fn collides_with(&self, other: &Self) -> bool {
        self.target == other.target && !matches!(self.target, Target::Special(_))
    }

    /// Writes `bytes` as the whole file.
    ///
    /// # Errors
    /// If the operating system fails. A file that was there before is then unchanged.
    pub fn write_bytes(&self, bytes: &[u8]) -> Result<()> {
        self.write_stream(|out| Ok(out.write_all(bytes)?)).map_err(|error| error.in_file(&self.path))
    }

    /// Writes `matrix` in the format of the extension. Standard output gets Matrix Market.
    ///
    /// # Errors
    /// As [`write_bytes`](Self::write_bytes), and if the matrix is too large for the format.
    pub fn write_matrix(&self, matrix: &Matrix) -> Result<()> {
        let result = self.form().and_then(|(form, gzip)| match form {
            Form::Market => self.write_text(gzip, |out| market::write(matrix, out)),
            Form::Table { separator } => self.write_text(gzip, |out| table::write(matrix, separator, out)),
            Form::Npy => self.write_stream(|out| numpy::write_npy(matrix, out)),
            Form::Matlab => self.write_stream(|out| matlab::write(matrix, matlab::variable_name(&self.path), out)),
            Form::Npz => self.write_file(|file| numpy::write_npz(matrix, file)),
        });
        result.map_err(|error| error.in_file(&self.path))
    }

    /// The format, and whether it is compressed.
    fn form(&self) -> Result<(Form, bool)> {
        let (extension, compressor) = extensions(&self.path);
        let is_file = matches!(self.target, Target::File(_));
        let form = match (extension.as_str(), compressor.as_deref()) {
            ("", None) if !is_file => Form::Market,
            ("mtx" | "mm", None | Some("gz")) => Form::Market,
            ("csv", None | Some("gz")) => Form::Table { separator: b',' },
            ("tsv", None | Some("gz")) => Form::Table { separator: b'\t' },
            ("txt", None | Some("gz")) => Form::Table { separator: b' ' },
            ("npy", None) => Form::Npy,
            ("mat", None) => Form::Matlab,
            ("npz", None) if is_file => Form::Npz,
            _ => {
                return Err(invalid!(
                    "the extension names no format that can be written here; \
                     use .npy, .npz, .mat, or one of .mtx, .csv, .tsv and .txt with or without .gz"
                ));
            }
        };
        Ok((form, compressor.is_some()))
    }

    fn write_text(&self, gzip: bool, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        if !gzip {
            return self.write_stream(write);
        }
        self.write_stream(|out| {
            let mut encoder = GzEncoder::new(out, Compression::default());
            buffered(&mut encoder, write)?;
            Ok(encoder.finish().map(drop)?)
        })
    }

    fn write_stream(&self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        match self.target {
            Target::Stdout => buffered(&mut io::stdout().lock(), write),
            _ => self.write_file(|file| buffered(file, write)),
        }
    }

    fn write_file(&self, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
        let Target::File(path) = &self.target else {
            return write(&mut File::options().write(true).open(&self.path)?);
        };
        let mut temporary = temporary_beside(path)?;
        if let Ok(old) = fs::metadata(path) {
            temporary.as_file().set_permissions(old.permissions())?;
        }
        write(temporary.as_file_mut())?;
        temporary.as_file().sync_all()?;
        temporary.persist(path).map_err(|failure| failure.error)?;
        Ok(())
    }
}

fn buffered(out: &mut dyn Write, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, out);
    write(&mut out)?;
    Ok(out.flush()?)
}

fn find_target(path: &Path, inputs: &[&Path]) -> Result<Target> {
    if path == Path::new("-") {
        return Ok(Target::Stdout);
    }
    match fs::metadata(path) {
        Ok(existing) => {
            ensure!(!existing.is_dir(), "this is a folder; name a file in it");
            if !existing.is_file() {
                return Ok(Target::Special(path.to_owned()));
            }
            ensure!(!is_input(path, inputs), "this is also an input, and inputs are never overwritten");
            ensure!(!existing.permissions().readonly(), "the file is read-only");
        }
        Err(error) => ensure!(error.kind() == io::ErrorKind::NotFound, "cannot be written: {error}"),
    }
    ensure!(!path.to_string_lossy().ends_with(std::path::is_separator), "this names a folder; name a file in it");
    let resolved = resolve_links(path)?;
    temporary_beside(&resolved)?;
    Ok(Target::File(resolved))
}

fn is_input(path: &Path, inputs: &[&Path]) -> bool {
    let Ok(output) = Handle::from_path(path) else { return false };
    // Opening a named pipe just to compare it would block, or end the stream of its writer.
    let open = |input: &Path| match input {
        _ if input == Path::new("-") => Handle::stdin().ok(),
        _ => input.is_file().then(|| Handle::from_path(input).ok())?,
    };
    inputs.iter().any(|input| open(input).is_some_and(|input| input == output))
}

/// The absolute path of the file that `path` leads to, so that the file is replaced and not a link to it.
fn resolve_links(path: &Path) -> Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let Ok(link) = fs::read_link(&path) else { break };
        path.pop();
        path.push(link);
    }
    let (folder, name) = path.parent().zip(path.file_name()).ok_or_else(|| invalid!("this names no file"))?;
    let found =
        folder.canonicalize().map_err(|error| invalid!("the folder {} is not usable: {error}", folder.display()));
    Ok(found?.join(name))
}

fn temporary_beside(path: &Path) -> Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    // The mode of any new file, which the umask then narrows. A temporary file would be private.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let folder = path.parent().unwrap_or(path);
    let created = builder.prefix(".rbskm-").tempfile_in(folder);
    created.map_err(|error| invalid!("cannot create a file in {}: {}", folder.display(), error.kind()))
}
