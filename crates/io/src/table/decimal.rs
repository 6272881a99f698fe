//! Decides whether the commas and points inside numbers can be trusted to be decimal marks.

use super::Line;
use super::cells::Separator;
use crate::error::{Result, invalid, quote};

/// The uses of one mark within the cells of a table.
#[derive(Default)]
struct Uses<'a> {
    /// The first cell that has it, and its line.
    first: Option<(&'a str, usize)>,
    /// Some cell has it where it cannot separate thousands.
    surely_decimal: bool,
}

#[derive(Default)]
pub(super) struct DecimalMarks<'a> {
    point: Uses<'a>,
    comma: Uses<'a>,
}

impl<'a> DecimalMarks<'a> {
    pub(super) fn observe(&mut self, cell: &'a str, line: usize) {
        for (mark, uses) in [('.', &mut self.point), (',', &mut self.comma)] {
            if let Some((whole, fraction)) = (!uses.surely_decimal).then(|| cell.split_once(mark)).flatten() {
                let whole = whole.trim_start_matches(['+', '-']);
                let could_group = (1..=3).contains(&whole.len()) && !whole.starts_with('0') && fraction.len() == 3;
                uses.first = uses.first.or(Some((cell, line)));
                uses.surely_decimal = !(could_group && all_digits(whole) && all_digits(fraction));
            }
        }
    }

    /// Refuses a mix of both marks, and a mark that is foreign to the separator and could always group thousands.
    pub(super) fn check(&self, separator: Separator, notes: &mut Vec<String>) -> Result<()> {
        if let (Some((point, line)), Some((comma, other_line))) = (self.point.first, self.comma.first) {
            let (point, comma) = (quote(point), quote(comma));
            let error = invalid!("{point} and {comma} have different marks; use one, and no thousands separators");
            return Err(error.at_line(line.max(other_line)));
        }
        let foreign = if separator == Separator::Mark(';') { &self.point } else { &self.comma };
        match foreign.first {
            Some((cell, line)) if !foreign.surely_decimal => Err(invalid!(
                "{} could have a decimal mark or a thousands separator; \
                 save with commas between cells, decimal points, and no thousands separators",
                quote(cell)
            )
            .at_line(line)),
            Some((cell, _)) if separator == Separator::Blanks => {
                notes.push(format!("read the comma in {} as a decimal mark, not as a separator", quote(cell)));
                Ok(())
            }
            _ => {
                // Spreadsheets that group thousands with points use tabs too, and need no separator for one column.
                let doubtful = !self.point.surely_decimal && separator != Separator::Mark(',');
                if let Some((cell, _)) = self.point.first.filter(|_| doubtful) {
                    notes.push(format!("read the point in {} as a decimal mark, not as thousands", quote(cell)));
                }
                Ok(())
            }
        }
    }
}

fn all_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Refuses lines like `1,5` where they may be one column with decimal commas, and not two of whole numbers.
///
/// A matrix is taken to have two columns unless its digits speak against that. Vectors usually have one.
pub(super) fn check_not_one_column(rows: &[Line<'_>], wants_vectors: bool, notes: &mut Vec<String>) -> Result<()> {
    let (mut example, mut doubtful) = (None, wants_vectors && rows.len() > 1);
    for line in rows {
        let text = line.text.trim();
        let (whole, fraction) = text.split_once(',').unwrap_or((text, "0"));
        let (digits, exponent) = fraction.split_once(['e', 'E']).unwrap_or((fraction, ""));
        if !all_digits(whole.trim_start_matches(['+', '-'])) || !all_digits(digits) {
            return Ok(());
        }
        let leading_zero = digits.len() > 1 && digits.starts_with('0');
        doubtful |= leading_zero || whole == "-0" || !exponent.is_empty();
        example = example.or(text.contains(',').then_some(line));
    }
    let Some(line) = example else { return Ok(()) };
    if let Some(short) = rows.iter().find(|line| !line.text.contains(',')) {
        let (pair, number) = (quote(line.text), line.number);
        let error =
            invalid!("the line has 1 cell, but line {number} has 2; write a decimal point if {pair} is one number");
        return Err(error.at_line(short.number));
    } else if doubtful {
        let advice = "write decimal points if it is one, or a blank after each comma if it is two";
        let error = invalid!("{} could be one number with a decimal comma, or two; {advice}", quote(line.text));
        return Err(error.at_line(line.number));
    }
    notes.push(format!("read {} as two numbers, not as one with a decimal comma", quote(line.text)));
    Ok(())
}
