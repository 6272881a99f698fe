//! Finds the block of numbers in a table, below its titles and names and beside its row labels.

use super::Line;
use super::cells::{Separator, is_missing_value, looks_numeric};
use crate::error::{Result, ensure, invalid, quote};
use crate::request::{Request, Want};
use crate::text::{parse_count, words};

/// Names of a column that numbers the rows. pandas writes the second for an index that it has read back.
const INDEX_NAMES: [&str; 7] = ["", "unnamed: 0", "index", "id", "row", "no", "no."];

/// Labels of a row that a spreadsheet computed from the others.
const SUMMARY_LABELS: [&str; 5] = ["total", "totals", "sum", "mean", "average"];

pub(super) struct Frame<'a> {
    pub rows: &'a [Line<'a>],
    /// The cells of each row that hold its numbers, in ascending order.
    pub columns: Vec<usize>,
    pub has_column_names: bool,
    has_heading: bool,
    /// The cell of each row that holds its label.
    label: Option<usize>,
}

impl<'a> Frame<'a> {
    pub(super) fn find(lines: &'a [Line<'a>], separator: Separator, notes: &mut Vec<String>) -> Result<Self> {
        let cells_of = |line: &Line<'a>| line.cells(separator);
        let last = lines.iter().rev().map(cells_of).find(|cells| cells.iter().any(|cell| looks_numeric(cell)));
        let last = last.ok_or_else(|| invalid!("the file holds no numbers, and is in no format that is read"))?;
        let quoted_names = starts_with_quoted_names(lines, separator).then_some(lines[0].number);
        let is_heading = |line: &Line<'a>| quoted_names == Some(line.number) || is_heading(line, &last, separator);
        let (headings, rows) = lines.split_at(lines[..lines.len() - 1].iter().take_while(|l| is_heading(l)).count());
        if let Some(heading) = headings.last() {
            notes.push(format!(
                "skipped the text down to line {} as a header: {}",
                heading.number,
                quote(heading.text)
            ));
        }
        let names = headings.last().map(cells_of).unwrap_or_default();
        let first = cells_of(&rows[0]);
        let located = |error: crate::Error| error.at_line(rows[0].number);
        check_not_triplets(&names).map_err(|error| error.at_line(headings[headings.len() - 1].number))?;
        check_not_bannerless(rows, separator).map_err(located)?;

        let mut columns: Vec<usize> = (0..first.len()).filter(|&at| !first[at].is_empty()).collect();
        let mut label = None;
        if let [lead, _, ..] = columns[..] {
            let lead_cells = || rows.iter().map(|line| cells_of(line).get(lead).copied().unwrap_or_default());
            let is_name = |cell: &str| cell.contains(char::is_alphabetic) && !looks_numeric(cell);
            let named = (rows.len() > 1 || names.len() == first.len()) && lead_cells().all(is_name);
            let one_name_short = names.len() + 1 == first.len() && !names.is_empty();
            let numbered = [0, 1].map(|start| (start..).zip(lead_cells()).all(|(at, cell)| cell.parse() == Ok(at)));
            // R leaves the name of its index column out, and quotes the numbers in it. pandas leaves a blank.
            let indented = headings.last().is_some_and(|heading| heading.text.starts_with(' '));
            let lead_alone_is_quoted = |line: &Line<'a>| line.text.starts_with('"') && quotes(line) == 2;
            let unnamed_index = one_name_short && (rows[0].text.starts_with('"') || indented && numbered[0])
                || names.is_empty() && rows.iter().all(lead_alone_is_quoted) && lead_cells().all(is_whole);
            let name =
                if unnamed_index { Some("") } else { names.get(lead).copied().filter(|_| names.len() == first.len()) };
            // R calls a vector x. Any other lone word above several columns is a title.
            let is_title = names.len() == 1 && names != ["x"];
            let index_name = name.is_some_and(is_index_name);
            if named || index_name && lead_cells().all(is_whole) {
                notes
                    .push(format!("skipped the first column, which starts with {}, as row labels", quote(first[lead])));
                label = Some(columns.remove(0));
            } else if name == Some("") || one_name_short && numbered.contains(&true) && rows.len() > 1 && !is_title {
                return Err(located(invalid!(
                    "the first column has no name, so it may be an index; name or remove it, \
                     or start the line above with `#` if it is a title"
                )));
            }
        }
        // A column that is empty throughout is spacing, unless the header gives it a name.
        let unfilled = (0..names.len()).find(|&at| !names[at].is_empty() && first.get(at) == Some(&""));
        if let Some(at) = unfilled.filter(|_| names.len() == first.len()) {
            return Err(located(super::unreadable("", at)));
        }
        if separator != Separator::Blanks && names.len() > first.len() {
            let name = quote(names[names.len() - 1]);
            let advice = "fill or remove it, or start the line above with `#` if it is a title";
            return Err(located(invalid!("the column {name} has no value; {advice}")));
        }
        ensure!(!columns.is_empty(), "the file holds no numbers");
        Ok(Self {
            rows,
            columns,
            has_column_names: names.len() == first.len(),
            has_heading: !headings.is_empty(),
            label,
        })
    }

    /// Looks for the header `0,1,2` that pandas gives to a plain array, which is also a possible row of data.
    pub(super) fn check_not_column_numbers(&self, separator: Separator, request: &mut Request<'_>) -> Result<()> {
        let [first, rest @ ..] = self.rows else { return Ok(()) };
        if self.has_heading || rest.is_empty() || !counts_from_zero(&first.cells(separator)) {
            return Ok(());
        }
        let all_fractions = rest.iter().all(|line| line.cells(separator).iter().all(|cell| is_fraction(cell)));
        // A lone 0 starts many a vector, so there only the length can tell.
        let (likely, possible) = match request.want {
            Want::Vectors { len, .. } if self.columns.len() == 1 => (rest.len() == len, false),
            _ if self.columns.len() == 1 => (false, all_fractions),
            _ => (all_fractions, true),
        };
        if likely {
            let advice = "save with `header=False, index=False`, or write its first number as 0.0";
            let error = invalid!("this line could be data, or the column numbers that pandas writes; {advice}");
            return Err(error.at_line(first.number));
        } else if possible {
            request.notes.push(format!("read line {} as data, though it could be column numbers", first.number));
        }
        Ok(())
    }

    /// Looks for the index that pandas writes even without a header, which is also a possible column of data.
    pub(super) fn note_row_numbers(&self, separator: Separator, notes: &mut Vec<String>) {
        let is_numbered = |(row, line): (usize, &Line<'_>)| match &line.cells(separator)[..] {
            [index, rest @ ..] => index.parse() == Ok(row) && rest.iter().any(|cell| is_fraction(cell)),
            [] => false,
        };
        if !self.has_heading
            && self.label.is_none()
            && self.rows.len() > 1
            && self.rows.iter().enumerate().all(is_numbered)
        {
            notes.push("read the first column as data, though it could be row numbers".into());
        }
    }

    /// Checks that a row has its cells where the first row has them.
    pub(super) fn check_row(&self, cells: &[&str]) -> Result<()> {
        let width = self.columns[self.columns.len() - 1] + 1;
        let found = cells.len();
        if found != width {
            let text = cells.iter().enumerate().find(|(_, cell)| !cell.is_empty() && !looks_numeric(cell));
            if let Some((at, cell)) = text.filter(|&(at, _)| Some(at) != self.label) {
                return Err(super::unreadable(cell, at));
            }
            let ending = if found == 1 { "" } else { "s" };
            return Err(invalid!("the line has {found} cell{ending}, but line {} has {width}", self.rows[0].number));
        }
        if self.columns.len() < width {
            let is_spacing = |at: &usize| Some(*at) != self.label && self.columns.binary_search(at).is_err();
            if let Some(at) = (0..width).filter(is_spacing).find(|&at| !cells[at].is_empty()) {
                return Err(invalid!(
                    "cell {} is empty on line {}; write 0 if it is zero",
                    at + 1,
                    self.rows[0].number
                ));
            }
        }
        if let Some(label) = self.label.map(|at| cells[at]) {
            let summary = SUMMARY_LABELS.iter().any(|name| label.eq_ignore_ascii_case(name));
            ensure!(!summary, "the row {} looks like a summary of the others; remove or rename it", quote(label));
        }
        Ok(())
    }
}

fn is_index_name(name: &str) -> bool {
    INDEX_NAMES.contains(&name.to_lowercase().as_str())
}

fn is_whole(cell: &str) -> bool {
    parse_count(cell.as_bytes()).is_some()
}

fn quotes(line: &Line<'_>) -> usize {
    line.text.matches('"').count()
}

/// Whole numbers in quotes above bare ones are names: R quotes those, and never its numbers.
fn starts_with_quoted_names(lines: &[Line<'_>], separator: Separator) -> bool {
    let [first, second, ..] = lines else { return false };
    let names = first.cells(separator);
    let is_bare = !second.text.trim_end_matches([',', '|', ' ', '\t']).ends_with('"');
    is_bare && quotes(first) == 2 * names.len() && names.iter().all(|name| name.is_empty() || is_whole(name))
}

fn is_fraction(cell: &str) -> bool {
    cell.contains(['.', ',', 'e'])
}

fn counts_from_zero(cells: &[&str]) -> bool {
    cells.iter().enumerate().all(|(at, cell)| *cell == at.to_string())
}

/// Whether a line above the data is a title or names. `data` is the last row. A row with a typo must not pass.
fn is_heading(line: &Line<'_>, data: &[&str], separator: Separator) -> bool {
    let cells = &line.cells(separator)[..];
    let filled = |cells: &[&str]| cells.iter().filter(|cell| !cell.is_empty()).count();
    let numbers = cells.iter().filter(|cell| looks_numeric(cell)).count();
    let words = cells.iter().filter(|cell| !looks_numeric(cell) && cell.contains(char::is_alphabetic)).count();
    let other_width = filled(cells) != filled(data);
    let pandas_names = match cells {
        [index, names @ ..] if cells.len() == data.len() => {
            is_index_name(index) && !data[0].is_empty() && counts_from_zero(names)
        }
        names => line.text.starts_with(' ') && names.len() + 1 == data.len() && counts_from_zero(names),
    };
    let lone_title = other_width && filled(cells) == 1 && cells.iter().all(|cell| separator.parse(cell).is_none());
    let prose = other_width && (words > numbers || words == numbers && numbers + 1 < filled(data));
    // Such as `Run 7` or `Saved 2024-01-02`: it starts with a word, and its digits are not written as the data are.
    let is_label = |cell: &str| other_width && is_whole(cell) && data.iter().all(|c| is_fraction(c));
    let caption = cells.first().is_some_and(|cell| cell.starts_with(char::is_alphabetic) && !looks_numeric(cell))
        && looks_numeric(data[0])
        && cells.iter().all(|cell| separator.parse(cell).is_none() && !is_missing_value(cell) || is_label(cell));
    numbers == 0 || caption || pandas_names || lone_title && cells.concat().contains(char::is_alphabetic) || prose
}

fn check_not_triplets(names: &[&str]) -> Result<()> {
    let names: Vec<String> = names.iter().map(|name| name.to_lowercase()).collect();
    if let [.., row, col, _] = &names[..] {
        let triplets = row.starts_with("row") && col.starts_with("col") && !col.ends_with(char::is_numeric);
        ensure!(
            names.len() > 4 || !(triplets || row == "i" && col == "j"),
            "these names suggest a list of entries and not a matrix; save it as Matrix Market, or rename the columns"
        );
    }
    Ok(())
}

/// Refuses `rows columns entries` followed by that many entries, which would pass for a table with three columns.
fn check_not_bannerless(lines: &[Line<'_>], separator: Separator) -> Result<()> {
    let counts = |line: &Line<'_>| words(line.text.as_bytes()).map_while(parse_count).collect::<Vec<_>>();
    if let (Separator::Blanks | Separator::Mark('\t'), &[rows, cols, entries]) = (separator, &counts(&lines[0])[..]) {
        let within = |index: usize, count: usize| (1..=count).contains(&index);
        let is_entry = |line| matches!(counts(line)[..], [row, col, ..] if within(row, rows) && within(col, cols));
        ensure!(
            entries == 0 || entries != lines.len() - 1 || !lines[1..].iter().all(is_entry),
            "this looks like the size line of a Matrix Market file; add the banner \
             `%%MatrixMarket matrix coordinate real general`, or write {rows} as {rows}.0 if the line is data"
        );
    }
    Ok(())
}
