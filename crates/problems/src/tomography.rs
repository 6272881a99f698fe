//! Parallel-beam tomography. An entry of A is the length of a ray inside a pixel.

use std::f64::consts::{PI, SQRT_2};
use std::ops::RangeBounds;

use crate::limits::{Error, check_sparse, require, resolve_rows};
use crate::system::{Csr, Matrix, System};

/// Lengths and slopes below this, in pixels, are rounding error: a ray through a corner, or the cosine of 90°.
const NEGLIGIBLE: f64 = 1e-9;

/// An ellipse of the phantom, in a square from −1 to 1 with y upwards. Where ellipses overlap their values add up.
struct Ellipse {
    centre: (f64, f64),
    radii: (f64, f64),
    degrees: f64,
    value: f64,
}

/// A bright shell around a dim body, with cavities and inclusions. It has no symmetry, so a mirrored image shows.
const PHANTOM: [Ellipse; 8] = [
    Ellipse { centre: (0.0, 0.0), radii: (0.78, 0.9), degrees: 0.0, value: 1.0 },
    Ellipse { centre: (0.0, -0.01), radii: (0.7, 0.82), degrees: 0.0, value: -0.75 },
    Ellipse { centre: (-0.3, 0.12), radii: (0.15, 0.36), degrees: -14.0, value: -0.1875 },
    Ellipse { centre: (0.31, 0.16), radii: (0.12, 0.27), degrees: 20.0, value: -0.1875 },
    Ellipse { centre: (0.04, 0.56), radii: (0.2, 0.12), degrees: 10.0, value: 0.375 },
    Ellipse { centre: (0.1, -0.38), radii: (0.26, 0.17), degrees: 30.0, value: 0.25 },
    Ellipse { centre: (0.14, -0.36), radii: (0.07, 0.07), degrees: 0.0, value: 0.375 },
    Ellipse { centre: (-0.3, -0.5), radii: (0.06, 0.06), degrees: 0.0, value: 0.625 },
];

impl Ellipse {
    fn contains(&self, x: f64, y: f64) -> bool {
        let (sin, cos) = self.degrees.to_radians().sin_cos();
        let (x, y) = (x - self.centre.0, y - self.centre.1);
        ((x * cos + y * sin) / self.radii.0).hypot((y * cos - x * sin) / self.radii.1) <= 1.0
    }
}

/// A scan of a square phantom by parallel rays one pixel apart, from angles spread evenly over half a turn.
///
/// The unknowns are the pixels, row after row from the top, with values from 0 to 1. The rows of A are the rays, angle
/// after angle. The rays of an angle span the image's diagonal, so some miss it and give empty rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Scan {
    size: usize,
    angles: usize,
    rays: usize,
}

impl Scan {
    /// A scan of `size`×`size` pixels.
    ///
    /// # Errors
    /// If `size` or `angles` is zero or too large.
    pub fn new(size: usize, angles: usize) -> Result<Self, Error> {
        require(size > 0 && angles > 0, || "a scan needs at least one pixel and one angle".into())?;
        let rays = (size as f64 * SQRT_2).ceil() as usize;
        if size > usize::from(u16::MAX) || (rays + 1).checked_mul(angles).is_none() {
            return Err(Error::TooLarge(format!("{size}×{size} pixels from {angles} angles cannot be indexed")));
        }
        // With the parity of `size`, upright and level rays pass through pixel centres, not along their edges.
        Ok(Self { size, angles, rays: rays + (rays + size) % 2 })
    }

    /// The number of rows of the whole system.
    pub fn rows(&self) -> usize {
        self.angles * self.rays
    }

    /// The rows `part` (`..` for all) of the system, whose planted solution is the image.
    ///
    /// # Errors
    /// If `part` is not within [`rows`](Self::rows), or is too large.
    pub fn system(&self, part: impl RangeBounds<usize>) -> Result<System, Error> {
        let pixels = self.size * self.size;
        let part = resolve_rows(self.rows(), pixels, part)?;
        // A ray meets fewer than 2·size pixels, and a pixel at most two rays of an angle.
        let angles = part.len().div_ceil(self.rays) as f64 + 1.0;
        let most = 2.0 * (part.len() as f64 * self.size as f64).min(angles * pixels as f64);
        check_sparse(part.len(), pixels, most)?;
        let mut csr = Csr::with_capacity(part.len(), most as usize);
        for row in part.clone() {
            self.trace(row, &mut csr);
            csr.end_row();
        }
        csr.columns.shrink_to_fit();
        csr.values.shrink_to_fit();
        Ok(System::planted(Matrix::Sparse(csr), self.image(), part.start))
    }

    fn image(&self) -> Vec<f64> {
        let centre = |pixel: usize| (2 * pixel + 1) as f64 / self.size as f64 - 1.0;
        let value = |x, y| PHANTOM.iter().filter(|e| e.contains(x, y)).fold(0.0, |sum, e| sum + e.value);
        (0..self.size * self.size).map(|pixel| value(centre(pixel % self.size), -centre(pixel / self.size))).collect()
    }

    /// Appends the pixels on the line x·cos θ + y·sin θ = offset, with the origin at the image's centre.
    fn trace(&self, row: usize, csr: &mut Csr) {
        let (sin, cos) = (PI * (row / self.rays) as f64 / self.angles as f64).sin_cos();
        let offset = (row % self.rays) as f64 - (self.rays - 1) as f64 / 2.0;
        let (size, half) = (self.size, self.size as f64 / 2.0);
        for line in 0..size {
            let top = half - line as f64;
            if cos.abs() < NEGLIGIBLE {
                if (top - 1.0..top).contains(&offset) {
                    (0..size).for_each(|column| csr.push(line * size + column, 1.0));
                }
                continue;
            }
            let [enters, leaves] = [top, top - 1.0].map(|y| (offset - y * sin) / cos + half);
            let (left, right) = (enters.min(leaves), enters.max(leaves));
            for column in left.max(0.0) as usize..(right.ceil().max(0.0) as usize).min(size) {
                let overlap = right.min(column as f64 + 1.0) - left.max(column as f64);
                let share = if right - left < NEGLIGIBLE { 1.0 } else { overlap / (right - left) };
                if share / cos.abs() > NEGLIGIBLE {
                    csr.push(line * size + column, share / cos.abs());
                }
            }
        }
    }
}
