//! Finds the block of numbers in a table, below its titles and names and beside its row labels.

use super::Line;
use super::cells::{Separator, looks_numeric};
use crate::error::{Result, ensure, invalid, quote};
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
    /// The cell of each row that holds its label.
    label: Option<usize>,
}

impl<'a> Frame<'a> {
    pub(super) fn find(lines: &'a [Line<'a>], separator: Separator, notes: &mut Vec<String>) -> Result<Self> {
        let cells_of = |line: &Line<'a>| {
            let mut cells = Vec::new();
            separator.split(line.text, &mut cells);
            cells
        };
        let last = lines.iter().rev().map(cells_of).find(|cells| cells.iter().any(|cell| looks_numeric(cell)));
        let last = last.ok_or_else(|| invalid!("the file holds no numbers, and is in no format that is read"))?;
        let is_heading = |line: &Line<'a>| is_heading(&cells_of(line), &last, separator);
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
            let is_name = |cell: &str| !cell.is_empty() && !looks_numeric(cell);
            let named = (rows.len() > 1 || names.len() == first.len()) && lead_cells().all(is_name);
            // R leaves the name of its index column out, and quotes the numbers in it.
            let name = if names.len() + 1 == first.len() && rows[0].text.starts_with('"') {
                Some("")
            } else {
                names.get(lead).copied().filter(|_| names.len() == first.len())
            };
            let index_name = name.is_some_and(|name| INDEX_NAMES.contains(&name.to_lowercase().as_str()));
            if named || index_name && lead_cells().all(|cell| cell.parse::<u64>().is_ok()) {
                notes
                    .push(format!("skipped the first column, which starts with {}, as row labels", quote(first[lead])));
                label = Some(columns.remove(0));
            } else if name == Some("") {
                return Err(located(invalid!(
                    "the first column has no name, so it may be an index; name or remove it"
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
        if headings.is_empty() && first.len() > 1 && rows.len() > 1 && counts_from_zero(&first) {
            let all_fractions = rows[1..].iter().all(|line| cells_of(line).iter().all(|c| c.contains(['.', ',', 'e'])));
            if all_fractions {
                return Err(located(invalid!(
                    "this line could be data, or the column numbers that pandas writes; \
                     save with `header=False`, or write its first number as 0.0"
                )));
            }
            notes.push(format!("read line {} as data, though it could be column numbers", rows[0].number));
        }
        ensure!(!columns.is_empty(), "the file holds no numbers");
        Ok(Self { rows, columns, has_column_names: names.len() == first.len(), label })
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
            return Err(invalid!("the line has {found} cells, but line {} has {width}", self.rows[0].number));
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

fn counts_from_zero(cells: &[&str]) -> bool {
    cells.iter().enumerate().all(|(at, cell)| *cell == at.to_string())
}

/// Whether a line above the data is a title or names. `data` is the last row. A row with a typo must not pass.
fn is_heading(cells: &[&str], data: &[&str], separator: Separator) -> bool {
    let filled = |cells: &[&str]| cells.iter().filter(|cell| !cell.is_empty()).count();
    let numbers = cells.iter().filter(|cell| looks_numeric(cell)).count();
    let words = cells.iter().filter(|cell| !looks_numeric(cell) && cell.contains(char::is_alphabetic)).count();
    let other_width = filled(cells) != filled(data);
    let pandas_names = cells.len() == data.len()
        && matches!((cells, data), (["", names @ ..], [index, ..]) if !index.is_empty() && counts_from_zero(names));
    let lone_title = other_width && filled(cells) == 1 && cells.iter().all(|cell| separator.parse(cell).is_none());
    let prose = other_width && (words > numbers || words == numbers && numbers + 1 < filled(data));
    numbers == 0 || pandas_names || lone_title && cells.concat().contains(char::is_alphabetic) || prose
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
