//! Fortran's edit descriptors, such as `(16I5)` and `(1P,5D16.9)`, and the fields that they describe.

use crate::error::{Result, ensure, invalid, quote};
use crate::text::{parse_real, words};

#[derive(Debug, Clone, Copy)]
pub(super) struct FieldFormat {
    pub per_line: usize,
    pub width: usize,
    /// The descriptor is `F`, whose fields may leave out the decimal point.
    fixed_point: bool,
    decimals: i32,
    /// The k of `kP`: a field without an exponent holds its value times 10^k.
    scale: i32,
}

/// The bracketed formats on a line, without blanks and in upper case.
pub(super) fn split_formats(line: &[u8]) -> Vec<Vec<u8>> {
    let (mut formats, mut current, mut depth) = (Vec::new(), Vec::new(), 0usize);
    for &byte in line.iter().filter(|byte| !byte.is_ascii_whitespace()) {
        depth += usize::from(byte == b'(');
        if depth > 0 {
            current.push(byte.to_ascii_uppercase());
            depth -= usize::from(byte == b')');
            if depth == 0 {
                formats.push(std::mem::take(&mut current));
            }
        }
    }
    formats
}

/// Takes a leading number, if there is one.
fn take_number(text: &mut &[u8]) -> Option<i16> {
    let len = text.iter().take_while(|&&byte| byte.is_ascii_digit() || byte == b'-').count();
    let number = str::from_utf8(&text[..len]).ok()?.parse().ok()?;
    *text = &text[len..];
    Some(number)
}

impl FieldFormat {
    pub(super) fn parse(text: &[u8]) -> Result<Self> {
        Self::try_parse(text).ok_or_else(|| {
            invalid!("the format {} on line 4 is not one repeated field, like (16I5) or (1P,4E20.12)", quote(text))
        })
    }

    fn try_parse(text: &[u8]) -> Option<Self> {
        let mut rest = text.strip_prefix(b"(")?;
        let (mut per_line, mut scale, mut padding, mut grouped) = (1usize, 0, 0, false);
        let letter = loop {
            let number = take_number(&mut rest);
            let count = usize::try_from(number.unwrap_or(1)).ok().filter(|&count| count > 0);
            match *rest.split_off_first()? {
                b',' => {}
                b'P' => scale = number?.into(),
                b'X' if grouped => padding += count?,
                b'(' => (per_line, grouped) = (per_line.checked_mul(count?)?, true),
                letter @ (b'I' | b'E' | b'D' | b'F' | b'G') if padding == 0 || count == Some(1) => {
                    per_line = per_line.checked_mul(count?)?;
                    break letter;
                }
                _ => return None,
            }
        };
        rest = rest.strip_prefix(b"S").or(rest.strip_prefix(b"N")).unwrap_or(rest);
        let width = padding + usize::try_from(take_number(&mut rest)?).ok().filter(|&width| width > 0)?;
        let mut suffix = |mark: &[u8]| {
            rest = rest.strip_prefix(mark)?;
            take_number(&mut rest)
        };
        let decimals = suffix(b".").filter(|_| letter != b'I').unwrap_or(0).into();
        suffix(b"E");
        // `G` does not scale the numbers that it writes without an exponent.
        let scale = if letter == b'G' { 0 } else { scale };
        let format = Self { per_line, width, fixed_point: letter == b'F', decimals, scale };
        rest.iter().all(|&byte| byte == b')').then_some(format)
    }

    /// Fills `slots` from one line. `parse` gets each field, and whether the line keeps to the format's columns.
    ///
    /// Fortran lets fields touch and ignores what follows the last one. Writers in other languages separate them by
    /// blanks and are careless of columns: SciPy's fields are one narrower than it declares.
    pub(super) fn read_line<T>(
        self,
        line: &[u8],
        slots: &mut [T],
        parse: impl Fn(&[u8], bool) -> Result<T>,
    ) -> Result<()> {
        let count = slots.len();
        let mut fill = |fields: &mut dyn Iterator<Item = &[u8]>, aligned| {
            slots.iter_mut().try_for_each(|slot| {
                let field = fields.next().ok_or_else(|| invalid!("the line has fewer than the {count} numbers due"))?;
                parse(field.trim_ascii(), aligned).map(|value| *slot = value)
            })
        };
        let full = count.saturating_mul(self.width);
        let separated = words(line).count() == count;
        let fitting = separated && words(line).all(|word| word.len() <= self.width);
        if fitting && fill(&mut words(line), line.len() == full).is_ok() {
            return Ok(());
        }
        let in_columns = if line.len() > full - self.width {
            fill(&mut line.chunks(self.width), true)
        } else {
            Err(invalid!("the line does not hold the {count} numbers due, each {} characters wide", self.width))
        };
        match in_columns {
            Err(_) if separated => fill(&mut words(line), false),
            Err(_) if self.width > 1 && line.len() == full - count => fill(&mut line.chunks(self.width - 1), false),
            result => result,
        }
    }

    /// The value of a field. Fortran's implied point and scale factor apply only to `aligned` ones.
    pub(super) fn real(self, field: &[u8], aligned: bool) -> Result<f64> {
        let unreadable = || invalid!("{} is not a number", quote(field));
        // The exponent starts with a letter or, when it has three digits, with just its sign.
        let split = field.iter().skip(1).position(|byte| b"EeDdQq+-".contains(byte)).map_or(field.len(), |at| at + 1);
        let (digits, exponent) = field.split_at(split);
        let mantissa = parse_real(digits).ok_or_else(unreadable)?;
        if !mantissa.is_finite() {
            return Ok(mantissa);
        }
        let mut power = match exponent {
            [] => -i64::from(if aligned { self.scale } else { 0 }),
            [b'+' | b'-', ..] => parse_exponent(exponent).ok_or_else(unreadable)?,
            [_, rest @ ..] => parse_exponent(rest).ok_or_else(unreadable)?,
        };
        if aligned && self.decimals != 0 && mantissa != 0.0 && !digits.contains(&b'.') {
            let field = quote(field);
            ensure!(self.fixed_point, "{field} has no decimal point, so Fortran and C read it differently; add one");
            power -= i64::from(self.decimals);
        }
        parse_real(&[digits, format!("e{power}").as_bytes()].concat()).ok_or_else(unreadable)
    }
}

/// An exponent whose plus sign may be a blank.
fn parse_exponent(text: &[u8]) -> Option<i64> {
    str::from_utf8(text).ok()?.replace("+ ", "+").replace("- ", "-").trim().parse::<i32>().ok().map(i64::from)
}
