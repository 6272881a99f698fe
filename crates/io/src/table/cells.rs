//! Splits a line into cells, and reads a cell as a number.

use crate::text::parse_real;

/// What spreadsheets and statistics packages write where a number is missing.
const MISSING_VALUES: [&str; 15] = [
    "na", "n/a", "<na>", "null", "none", "missing", "-", "?", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?",
    "#null!",
];

pub(super) fn is_missing_value(cell: &str) -> bool {
    // Translated spreadsheets have their own error names, but keep the capitals: `#NV`, `#WERT!`.
    let error_name = |name: &str| {
        let capitals = name.len() > 1 && name.chars().all(|c| c.is_uppercase() || "/0!?¡¿".contains(c));
        capitals && (name.contains(['!', '?', '/']) || name == "NV")
    };
    MISSING_VALUES.iter().any(|name| cell.eq_ignore_ascii_case(name)) || cell.strip_prefix('#').is_some_and(error_name)
}

/// Whether a cell is, or was meant to be, a number. Such a cell is never dropped as a name.
pub(super) fn looks_numeric(cell: &str) -> bool {
    let starts_with_digit = cell.trim_start_matches(|c: char| !c.is_alphanumeric()).starts_with(char::is_numeric);
    starts_with_digit || is_missing_value(cell) || parse_real(cell.as_bytes()).or_else(|| parse_truth(cell)).is_some()
}

/// Indicator columns, which pandas, R and spreadsheets save as words.
fn parse_truth(cell: &str) -> Option<f64> {
    match cell {
        "TRUE" | "True" | "true" => Some(1.0),
        "FALSE" | "False" | "false" => Some(0.0),
        _ => None,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Separator {
    Blanks,
    Mark(char),
}

impl Separator {
    /// The separator of a line of data. A comma comes last, since beside any other it is a decimal comma.
    pub(super) fn of(line: &str) -> Self {
        let unquoted: String = line.split('"').step_by(2).collect::<Vec<_>>().join("0");
        let marks: &[char] = if unquoted.contains(",\t") { &[';', '|', ','] } else { &[';', '|', '\t', ','] };
        match marks.iter().find(|&&mark| unquoted.trim().contains(mark)) {
            // Tabs among blanks only align the columns.
            Some('\t') if unquoted.split('\t').any(Self::is_several_numbers) => Self::Blanks,
            Some(&mark) => Self::Mark(mark),
            // The blanks in a lone `1 + 2im` separate nothing.
            None if line.trim().contains(' ') && Self::Blanks.parse(line.trim()).is_some() => Self::Mark('\t'),
            None => Self::Blanks,
        }
    }

    /// Whether blanks divide `cell` into numbers, and cannot be grouping its thousands.
    fn is_several_numbers(cell: &str) -> bool {
        let is_group = |word: &str| word.bytes().take_while(u8::is_ascii_digit).count() == 3;
        let mut words = cell.split_ascii_whitespace();
        words.clone().all(|word| parse_real(word.as_bytes()).is_some())
            && words.next().is_some()
            && !words.all(is_group)
    }

    /// Replaces `cells` by those of `line`, without their quotes and padding, and without empty ones at the end.
    pub(super) fn split<'a>(self, line: &'a str, cells: &mut Vec<&'a str>) {
        cells.clear();
        let (mut start, mut quoted) = (0, false);
        let mut push = |cell: &'a str| {
            let cell = cell.trim();
            if self != Self::Blanks || !cell.is_empty() {
                cells.push(cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim));
            }
        };
        for (at, byte) in line.bytes().enumerate() {
            quoted ^= byte == b'"';
            let separates = match self {
                Self::Blanks => byte.is_ascii_whitespace(),
                Self::Mark(mark) => char::from(byte) == mark,
            };
            if separates && !quoted {
                push(&line[start..at]);
                start = at + 1;
            }
        }
        push(&line[start..]);
        while cells.last() == Some(&"") {
            cells.pop();
        }
    }

    /// The real part of a cell, and the imaginary part if it has one.
    pub(super) fn parse(self, cell: &str) -> Option<(f64, Option<f64>)> {
        let real = |text: &str| parse_real(text.as_bytes()).or_else(|| parse_real(text.replace(',', ".").as_bytes()));
        if let Some(value) = real(cell).or_else(|| parse_truth(cell)) {
            return Some((value, None));
        }
        let bare = cell.strip_prefix('(').and_then(|cell| cell.strip_suffix(')'));
        // NumPy once wrote `1+-2j`, and Julia writes `1 + 2im`.
        let text = bare.unwrap_or(cell).replace(" + ", "+").replace(" - ", "-").replace("+-", "-");
        let text = text.strip_suffix("im").or(text.strip_suffix(['i', 'j']))?;
        let sign = text.rmatch_indices(['+', '-']).map(|(at, _)| at).find(|&at| !text[..at].ends_with(['e', 'E']));
        match sign.filter(|&at| at > 0) {
            Some(at) => Some((real(&text[..at])?, Some(real(&text[at..])?))),
            // Between blanks, a lone imaginary part with a sign may belong to the cell before it.
            None if self == Self::Blanks && bare.is_none() && sign.is_some() => None,
            None => Some((0.0, Some(real(text)?))),
        }
    }
}
