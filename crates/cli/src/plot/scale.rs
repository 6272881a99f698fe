//! The range and the ticks of an axis.

use crate::text::{grouped, significant};

/// The gaps between ticks to aim for: enough to read values off, and few enough that the labels do not touch.
const GAPS: f64 = 8.0;
/// A range narrower than this, beside the size of its values, is treated as a single value.
const NARROWEST: f64 = 1e-4;
/// Linear values beyond this, or ranges below its inverse, would overflow the arithmetic of ticks.
const LARGEST: f64 = 1e300;

/// Places values along an axis. A logarithmic one works on their exponents.
#[derive(Debug)]
pub(super) struct Scale {
    logarithmic: bool,
    /// Whether the first tick stands for zero on a logarithmic axis.
    has_zero: bool,
    /// The ticks are the multiples `first..=last` of `step`.
    step: f64,
    first: i64,
    last: i64,
}

impl Scale {
    pub fn new(logarithmic: bool, values: impl Iterator<Item = f64>) -> Self {
        let (mut low, mut high, mut has_zero) = (f64::INFINITY, f64::NEG_INFINITY, false);
        for value in values {
            has_zero |= logarithmic && value == 0.0;
            if let Some(value) = coordinate(logarithmic, value) {
                (low, high) = (low.min(value), high.max(value));
            }
        }
        if low > high {
            (low, high) = (0.0, 0.0);
        }
        if !logarithmic && high - low <= (NARROWEST * high.abs()).max(1.0 / LARGEST) {
            high = low + low.abs().max(1.0);
        }
        let step = round_step(((high - low) / GAPS).max(if logarithmic { 1.0 } else { 0.0 }));
        let first = (low / step).floor() as i64 - i64::from(has_zero);
        Self { logarithmic, has_zero, step, first, last: ((high / step).ceil() as i64).max(first + 1) }
    }

    /// Where `value` lies, from 0 at the first tick to 1 at the last, if it has a place.
    pub fn place(&self, value: f64) -> Option<f64> {
        if self.has_zero && value == 0.0 {
            return Some(0.0);
        }
        coordinate(self.logarithmic, value).map(|value| self.share(value / self.step))
    }

    fn share(&self, multiple: f64) -> f64 {
        (multiple - self.first as f64) / (self.last - self.first) as f64
    }

    /// The place and the label of each tick.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let is_near_one = self.step == 1.0 && self.first + i64::from(self.has_zero) >= -2 && self.last <= 4;
        (self.first..=self.last).map(move |multiple| {
            let value = multiple as f64 * self.step;
            let label = match self.logarithmic {
                true if self.has_zero && multiple == self.first => "0".into(),
                true if is_near_one || multiple == 0 => significant(10f64.powf(value), 1),
                true => format!("1e{value}"),
                false if (0.0..1e9).contains(&value) && self.step >= 1.0 => grouped(value as u64),
                false => shortest(value),
            };
            (self.share(multiple as f64), label)
        })
    }
}

fn coordinate(logarithmic: bool, value: f64) -> Option<f64> {
    Some(if logarithmic { value.log10() } else { value }).filter(|value| value.abs() <= LARGEST)
}

/// The smallest of 1, 2 or 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power).find(|&step| step >= least).unwrap_or(10.0 * power)
}

/// A tick's value without the digits that rounding added to it.
fn shortest(value: f64) -> String {
    let spelled = significant(value, 7);
    match spelled.split_once('e') {
        Some((digits, exponent)) => format!("{}e{exponent}", digits.trim_end_matches('0').trim_end_matches('.')),
        None => spelled,
    }
}

#[cfg(test)]
mod tests {
    use super::Scale;

    fn labels(logarithmic: bool, values: &[f64]) -> String {
        let scale = Scale::new(logarithmic, values.iter().copied());
        scale.ticks().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_enclose_the_data() {
        assert_eq!(labels(false, &[0.0, 3600.0]), "0 500 1,000 1,500 2,000 2,500 3,000 3,500 4,000");
        assert_eq!(labels(false, &[-0.15, 0.31]), "-0.2 -0.1 0 0.1 0.2 0.3 0.4");
        assert_eq!(labels(false, &[0.0, 0.0045]), "0 1e-3 2e-3 3e-3 4e-3 5e-3");
        assert_eq!(labels(true, &[1.0, 3e-9]), "1e-10 1e-8 1e-6 1e-4 1e-2 1");
        assert_eq!(labels(true, &[1.0, 0.02, 0.0]), "0 0.01 0.1 1");
    }

    #[test]
    fn any_data_gives_a_few_ticks_and_places_within_them() {
        let odd = [0.0, -0.0, 1.0, 1.0 + f64::EPSILON, -3.0, 5e-324, 1e-200, 1e299, f64::MAX, f64::INFINITY, f64::NAN];
        for logarithmic in [false, true] {
            for pair in odd.iter().flat_map(|&a| odd.map(|b| [a, b])) {
                let scale = Scale::new(logarithmic, pair.into_iter());
                assert!((2..=12).contains(&scale.ticks().count()), "{pair:?}: {scale:?}");
                let mut places = pair.iter().filter_map(|&value| scale.place(value));
                assert!(places.all(|place| (-1e-9..=1.0 + 1e-9).contains(&place)), "{pair:?}: {scale:?}");
            }
        }
    }
}
