//! The two triangles of G = L + I + Lᴴ, in an order in which solves with them run in parallel.
//!
//! The unknowns are sorted by *colour*, and no two of one colour are coupled. So a solve finds all of a colour at once.
//! Vectors in that order have one more entry, the first. It is always zero, and padding points to it.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::Upper;
use super::sliced::{ARRANGING_COST, BLOCK_ENTRIES, BLOCK_ROWS, DEALING_COST, Shared, Slice, Sliced, Waiting, work};
use crate::{Scalar, Team, memory, tally, vector};

/// Colours follow each other without a pause, so the workers are at hand, and a part this many times smaller than usual
/// repays its hand-off.
const EAGERNESS: f64 = 4.0;

/// L or Lᴴ.
struct Triangle<T> {
    rows: Sliced<T>,
    /// The slices of each colour, in the order of a solve. Their indices are zero, or of the colours before.
    colours: Vec<Range<usize>>,
}

/// A Hermitian matrix with a unit diagonal, for Gauss-Seidel sweeps. C is I + L.
pub struct Coloured<T> {
    /// The place of each unknown in the order of the colours.
    places: Vec<u32>,
    lower: Triangle<T>,
    upper: Triangle<T>,
}

/// Gives each unknown in turn the first colour that none of its earlier neighbours has. Returns the colours' sizes too.
fn colour<T>(upper: Upper<T>) -> (Vec<u32>, Vec<u32>) {
    let mut colours: Vec<u32> = Vec::with_capacity(upper.order());
    let mut sizes = Vec::new();
    // For each colour, the last unknown that had a neighbour of it.
    let mut met = Vec::new();
    for j in 0..upper.order() {
        upper.indices[upper.above(j)].iter().for_each(|&i| met[colours[i as usize] as usize] = j);
        let colour = met.iter().position(|&last| last != j).unwrap_or_else(|| {
            met.push(j);
            sizes.push(0);
            met.len() - 1
        });
        sizes[colour] += 1;
        colours.push(colour as u32);
    }
    tally::count(tally::SCATTERED * upper.indices.len() as f64);
    (colours, sizes)
}

impl<T: Scalar> Triangle<T> {
    /// The `colours` are ranges of `places`.
    fn new<const IS_LOWER: bool>(upper: Upper<T>, places: &[u32], colours: impl Iterator<Item = Range<usize>>) -> Self {
        tally::count(DEALING_COST * upper.indices.len() as f64 + ARRANGING_COST * places.len() as f64);
        // Which of its two ends has an entry cannot be foreseen, so no branch depends on it.
        let is_in_row = |own: u32, other: u32| (own > other) == IS_LOWER;
        let mut lengths = vec![0u32; places.len() + 1];
        for (j, &own) in places.iter().enumerate() {
            let mut length = 0;
            for other in upper.indices[upper.above(j)].iter().map(|&i| places[i as usize]) {
                length += u32::from(is_in_row(own, other));
                lengths[other as usize] += u32::from(!is_in_row(own, other));
            }
            lengths[own as usize] += length;
        }
        let mut rows = Sliced::new(lengths.len());
        let mut waiting = Waiting::new();
        let arrange = |colour: Range<usize>| {
            let first_slice = rows.slices.len();
            let mut first = colour.start;
            let mut held = 0;
            for i in colour.clone() {
                waiting.push(i, lengths[i]);
                held += lengths[i] as usize;
                if i + 1 == colour.end || i + 1 - first == BLOCK_ROWS || held >= BLOCK_ENTRIES {
                    rows.add_slices(&mut waiting, &lengths);
                    first = i + 1;
                    held = 0;
                }
            }
            first_slice..rows.slices.len()
        };
        let colours = colours.map(arrange).collect();
        rows.make_room();
        let indices = rows.indices.as_flattened_mut();
        let values = rows.values.as_flattened_mut();
        // For each row the position of its next entry, and the distance to the one after.
        let mut free: Vec<[u32; 2]> = rows.places.iter().map(|place| [place.first, place.stride()]).collect();
        for (j, &own) in places.iter().enumerate() {
            let span = upper.above(j);
            let [mut own_next, own_stride] = free[own as usize];
            for (&i, &value) in upper.indices[span.clone()].iter().zip(&upper.values[span]) {
                let other = places[i as usize];
                let is_own = is_in_row(own, other);
                let [next, stride] = &mut free[other as usize];
                let position = select_unpredictable(is_own, own_next, *next) as usize;
                own_next += own_stride * u32::from(is_own);
                *next += *stride * u32::from(!is_own);
                indices[position] = select_unpredictable(is_own, other, own);
                values[position] = if is_own { value.conjugate() } else { value };
            }
            free[own as usize][0] = own_next;
        }
        Self { rows, colours }
    }

    /// Solves for the right-hand side whose entries `given` gives.
    fn solve(&self, team: &mut Team, given: impl Fn(usize) -> T + Sync, solution: &mut [T]) {
        assert!(solution.len() == self.rows.places.len());
        let solution = Shared(solution.as_mut_ptr());
        for colour in &self.colours {
            let slices = &self.rows.slices[colour.clone()];
            let work = work(slices);
            let parts = (Coloured::<T>::parts_of_colour(work as f64) as usize).clamp(1, team.threads());
            let boundary = |part: usize| {
                let work_before = |slice: &Slice| (slice.work_before - slices[0].work_before) as usize;
                colour.start + slices.partition_point(|slice| (work_before(slice) * parts) < work * part)
            };
            team.run(0..parts, |part| {
                for slice in self.rows.counted(boundary(part)..boundary(part + 1)) {
                    // SAFETY: the length was checked. The slice reads no entry of this colour, and only those are written.
                    for (row, product) in unsafe { self.rows.products(slice, solution.at(0)) } {
                        // SAFETY: the row is of this colour, and in no other slice.
                        unsafe { *solution.at(row) = given(row) + product };
                    }
                }
            });
        }
    }
}

impl<T: Scalar> Coloured<T> {
    /// # Panics
    /// If the matrix has 2³⁰ entries or more in a triangle.
    pub fn new(upper: Upper<T>, team: &mut Team) -> Self {
        assert!(upper.indices.len() < 1 << 30);
        let (mut places, sizes) = colour(upper);
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for size in sizes {
            let start = ranges.last().map_or(1, |last| last.end);
            ranges.push(start..start + size as usize);
        }
        let mut free = ranges.clone();
        places.iter_mut().for_each(|place| *place = free[*place as usize].next().unwrap_or_default() as u32);
        let mut triangles = [None, None];
        let alone = &mut Team::new(1);
        let team = if team.parts(DEALING_COST * upper.indices.len() as f64) > 1 { team } else { alone };
        team.run(triangles.iter_mut().enumerate(), |(k, triangle)| {
            *triangle = Some(match k {
                0 => Triangle::new::<true>(upper, &places, ranges.iter().cloned()),
                _ => Triangle::new::<false>(upper, &places, ranges.iter().rev().cloned()),
            });
        });
        let [lower, upper] = triangles.map(|triangle| triangle.expect("the team has made both"));
        Self { places, lower, upper }
    }

    /// Into how many parts of a size that repays a thread a colour of so many `entries` in a triangle splits.
    pub fn parts_of_colour(entries: f64) -> f64 {
        EAGERNESS * tally::GATHERED * entries / Team::SMALLEST_PART
    }

    /// The counted nanoseconds of [`Coloured::multiply`].
    pub fn cost(&self) -> f64 {
        tally::GATHERED * (work(&self.lower.rows.slices) + work(&self.upper.rows.slices)) as f64
    }

    /// A vector of zeros in the order of the colours.
    pub fn zeros(&self) -> Vec<T> {
        memory::zeroed(self.places.len() + 1)
    }

    fn in_own_order(&self, v: &[T]) -> Vec<T> {
        tally::count(tally::GATHERED * v.len() as f64);
        self.places.iter().map(|&place| v[place as usize]).collect()
    }

    /// C⁻¹g in the order of the colours, for a `g` in the matrix's own.
    pub fn forward(&self, team: &mut Team, g: &[T]) -> Vec<T> {
        let mut permuted = self.zeros();
        self.places.iter().zip(g).for_each(|(&place, &g)| permuted[place as usize] = g);
        let mut solved = self.zeros();
        self.lower.solve(team, |row| permuted[row], &mut solved);
        solved
    }

    /// C⁻ᴴy in the matrix's own order, for a `y` in that of the colours.
    pub fn backward(&self, team: &mut Team, y: &[T]) -> Vec<T> {
        let mut solved = self.zeros();
        self.upper.solve(team, |row| y[row], &mut solved);
        self.in_own_order(&solved)
    }

    /// The inverse of [`Coloured::forward`].
    pub fn undo_forward(&self, team: &mut Team, y: &[T]) -> Vec<T> {
        let rows = &self.lower.rows;
        assert!(y.len() == rows.places.len());
        let mut image = self.zeros();
        let shared = Shared(image.as_mut_ptr());
        let parts = team.parts(tally::GATHERED * work(&rows.slices) as f64);
        team.run(0..parts, |part| {
            for slice in rows.counted(rows.slices.len() * part / parts..rows.slices.len() * (part + 1) / parts) {
                // SAFETY: the length of y was checked, and nothing writes to it.
                for (row, product) in unsafe { rows.products(slice, y.as_ptr()) } {
                    // SAFETY: the image is as long, and the row is in no other slice.
                    unsafe { *shared.at(row) = y[row] - product };
                }
            }
        });
        self.in_own_order(&image)
    }

    /// image ← −C⁻¹GC⁻ᴴp, for the work of a product with G alone (Eisenstat, 1981). Returns −pᴴ times that. All three
    /// vectors are in the order of the colours.
    pub fn multiply(&self, team: &mut Team, p: &[T], image: &mut [T], spare: &mut [T]) -> f64 {
        // G = C + Cᴴ − I, so with t = C⁻ᴴp the product is t + C⁻¹(p − t).
        self.upper.solve(team, |row| p[row], spare);
        let t = &*spare;
        self.lower.solve(team, |row| p[row] - t[row], image);
        let [product, _] = vector::in_blocks(team, image, &mut [], |block, image, _| {
            image.iter_mut().zip(&t[block.clone()]).for_each(|(image, &t)| *image = -(*image + t));
            [vector::dot(&p[block], image), 0.0]
        });
        -product
    }
}
