//! The folder of results. A file appears whole or not at all.

use std::path::PathBuf;

use rbskm_cli::Failure;
use rbskm_cli::plot::{Plot, sheet};
use rbskm_io::Output;

const PLOTS_ACROSS: usize = 2;

pub struct Folder(PathBuf);

impl Folder {
    pub fn create(path: PathBuf) -> Result<Self, Failure> {
        std::fs::create_dir_all(&path).map_err(|error| Failure(format!("{}: {error}", path.display())))?;
        Ok(Self(path))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn table(&self, name: &str, lines: &[String]) -> Result<(), Failure> {
        self.write(name, &(lines.join("\n") + "\n"))
    }

    pub fn figure(&self, name: &str, plots: &[Plot]) -> Result<(), Failure> {
        self.write(name, &sheet(plots, PLOTS_ACROSS))
    }

    fn write(&self, name: &str, text: &str) -> Result<(), Failure> {
        Output::new(self.path(name), &[])?.write_bytes(text.as_bytes())?;
        eprintln!("Wrote {}", self.path(name).display());
        Ok(())
    }
}
