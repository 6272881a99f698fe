//! The command `demo`: a CT scan, its reconstruction, and a picture of both.

use rbskm::Settings;
use rbskm_problems::Scan;

use crate::args::DemoArgs;
use crate::exit::{print, require};
use crate::files::Destinations;
use crate::solve::{System, Task, solve_here, summary};
use crate::text::{grouped, short, wrapped};
use crate::{Exit, Failure, generate};

/// Large enough to show the small inclusions, and small enough to take about a second.
const SIZE: usize = 96;
/// About π/2 angles for each pixel of a side resolve the image.
const ANGLES: usize = 150;
/// Below this the picture no longer changes.
const TOL: f64 = 1e-4;

/// The side of a panel of the picture, in pixels.
const PANEL: usize = 3 * SIZE;
/// The white gap between panels.
const GAP: usize = 8;

pub(crate) fn run(args: &DemoArgs) -> Result<Exit, Failure> {
    let destination = Destinations::new(&[]).document("--output", &args.output, "png")?;
    require!(!destination.is_stdout, "the demo prints its report on standard output; name a file for the picture");
    let scan = Scan::new(SIZE, ANGLES)?.system(..)?;
    let (object, measured) = (scan.x.clone(), scan.b.clone());
    let introduction = format!(
        "A CT scan sends {} rays through an object of {SIZE}×{SIZE} pixels, from {ANGLES} directions. Each ray gives \
         one equation for the pixels that it crosses. Solving them to a tolerance of {TOL:e} gives the image.",
        grouped(scan.rows as u64)
    );
    print(wrapped(&introduction) + "\n")?;

    let [a, b, _] = generate::matrices(scan)?;
    let system = System { a, b, x0: None, precision: None };
    let outcome = solve_here(system, &Settings::new().tol(TOL), Task::default())?;
    let image = outcome.x.values::<f64>().expect("x has the type of the scan");

    let brightest = measured.iter().copied().fold(0.0, f64::max);
    let panels = [
        Panel { values: &object, rows: SIZE, white: 1.0 },
        Panel { values: &measured, rows: ANGLES, white: brightest },
        Panel { values: image, rows: SIZE, white: 1.0 },
    ];
    destination.write_bytes(picture(&panels).map_err(|error| Failure(format!("the picture: {error}")))?)?;

    let error = image.iter().zip(&object).map(|(image, object)| image - object).fold(0.0, f64::hypot);
    let error = error / object.iter().copied().fold(0.0, f64::hypot);
    let more = vec![
        ("error", format!("‖x − object‖ / ‖object‖ = {}", short(error))),
        ("picture", format!("written to {}: the object, the measurements b, and x", destination.name)),
    ];
    print(summary(&outcome, more))?;
    Ok(outcome.exit())
}

/// Values, row after row, shown from black at zero to `white`.
struct Panel<'a> {
    values: &'a [f64],
    rows: usize,
    white: f64,
}

impl Panel<'_> {
    fn grey(&self, across: usize, down: usize) -> u8 {
        let cols = self.values.len() / self.rows;
        let value = self.values[down * self.rows / PANEL * cols + across * cols / PANEL];
        // The cast saturates.
        (value / self.white * f64::from(u8::MAX)).round() as u8
    }
}

/// The panels side by side, as a PNG file.
fn picture(panels: &[Panel]) -> Result<Vec<u8>, png::EncodingError> {
    let width = panels.len() * (PANEL + GAP) - GAP;
    let grey = |pixel: usize| match (pixel % width / (PANEL + GAP), pixel % width % (PANEL + GAP)) {
        (panel, across) if across < PANEL => panels[panel].grey(across, pixel / width),
        _ => u8::MAX,
    };
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width as u32, PANEL as u32);
    encoder.set_color(png::ColorType::Grayscale);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&(0..width * PANEL).map(grey).collect::<Vec<_>>())?;
    writer.finish()?;
    Ok(file)
}
