//! Working out a table's delimiter and its width, from its first lines.

use crate::error::{InputError, Result};
use crate::number::is_number;
use crate::options::{Delimiter, Quotes};
use crate::readers::delimited::split::{Dialect, LineSource};
use crate::readers::delimited::whole_keys::mends;
use crate::row::{Cell, Row};
use crate::text::lines::Line;

const CANDIDATES: [Delimiter; 5] = [
    Delimiter::Byte(b','),
    Delimiter::Byte(b';'),
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b'|'),
    Delimiter::Spaces,
];

// A reading of several columns scores up to 1 for regular rows and up to 1 for columns of numbers.
// These are on that scale.
/// One column of numbers, which beats a regular table of text.
const ONE_NUMERIC_COLUMN: f64 = 1.5;
/// Any other single column, which beats only an irregular table.
const ONE_COLUMN: f64 = 0.6;
/// Added for a row of text above columns of numbers.
const HEADER_BONUS: f64 = 0.5;
/// Taken off for spaces, which also occur inside cells.
const SPACES_PENALTY: f64 = 0.2;

/// Titles are text, so a row with numbers has this many votes on the table's width.
const NUMERIC_ROW_VOTES: usize = 4;

/// The first lines, read with one delimiter.
pub(super) struct Reading {
    pub(super) delimiter: Delimiter,
    /// The rows that are not blank.
    pub(super) rows: Vec<Row>,
    /// The commonest number of cells.
    pub(super) width: usize,
    /// The most cells that a row of that width fills.
    pub(super) filled: usize,
    /// For each column, whether it is mostly numbers.
    pub(super) numeric: Vec<bool>,
}

pub(super) fn is_numeric(cell: Cell<'_>) -> bool {
    is_number(&cell.text())
}

pub(super) fn is_comment(row: &Row) -> bool {
    ["#", "//", "%"].iter().any(|mark| row.cell(0).text().trim_start().starts_with(mark))
}

impl Reading {
    pub(super) fn new(lines: &[&Line], delimiter: Delimiter, quotes: Quotes) -> Self {
        let rows = split_rows(lines, delimiter, quotes);
        // Comments say nothing of the table, unless every row looks like one.
        let all_comments = rows.iter().all(is_comment);
        let mut body: Vec<_> = rows.iter().filter(|row| all_comments || !is_comment(row)).collect();
        let width = commonest_width(&body);
        body.retain(|row| row.len() == width);
        let filled = body.iter().map(|row| row.used()).max().unwrap_or(0);
        // The first row may be a header.
        let data = if body.len() > 1 { &body[1..] } else { &body[..] };
        let numeric = (0..width).map(|at| is_mostly(is_numeric, data, at)).collect();
        Self { delimiter, rows, width, filled, numeric }
    }

    /// The reading that makes the best table of the lines.
    pub(super) fn best(lines: &[&Line], quotes: Quotes) -> Result<Self> {
        struct Scored {
            score: f64,
            reading: Reading,
        }
        let mut scored = CANDIDATES.map(|delimiter| {
            let reading = Self::new(lines, delimiter, quotes);
            Scored { score: reading.score(), reading }
        });
        scored.sort_by(|a, b| b.score.total_cmp(&a.score));
        let keeps_keys = |own: &Scored| mends(&own.reading, &scored[0].reading);
        if let Some(at) = scored[1..].iter().position(keeps_keys) {
            scored.swap(0, 1 + at);
            let [whole, ..] = scored;
            return Ok(whole.reading);
        }
        let [best, next, ..] = scored;
        if best.score == next.score
            && next.reading.width > 1
            && let Delimiter::Byte(first) = best.reading.delimiter
            && let Delimiter::Byte(second) = next.reading.delimiter
        {
            return Err(InputError::new(format!(
                "both {:?} and {:?} could separate the cells; say which with --delimiter",
                char::from(first),
                char::from(second)
            )));
        }
        Ok(best.reading)
    }

    /// Regular rows, columns of numbers and a header above them each count towards a table.
    fn score(&self) -> f64 {
        let is_spaced = self.delimiter == Delimiter::Spaces;
        if self.width < 2 {
            return if self.has_numbers() && !is_spaced { ONE_NUMERIC_COLUMN } else { ONE_COLUMN };
        }
        let numeric_columns = self.numeric.iter().filter(|&&numeric| numeric).count();
        let mut score = self.regularity() + numeric_columns as f64 / self.filled.max(1) as f64;
        if self.has_names_above_numbers() {
            score += HEADER_BONUS;
        }
        if is_spaced {
            score -= SPACES_PENALTY;
        }
        score
    }

    /// The share of the rows that belong to the table.
    pub(super) fn regularity(&self) -> f64 {
        let regular_rows = self.rows.iter().filter(|row| self.fits(row) || is_comment(row)).count();
        regular_rows as f64 / self.rows.len() as f64
    }

    pub(super) fn has_names_above_numbers(&self) -> bool {
        let first = self.rows.iter().find(|row| self.fits(row));
        self.has_numbers() && first.is_some_and(|row| self.numbers_in(row) == 0)
    }

    pub(super) fn has_numbers(&self) -> bool {
        self.numeric.contains(&true)
    }

    /// Whether a row has the table's width, give or take blank cells at its end.
    pub(super) fn fits(&self, row: &Row) -> bool {
        row.len() == self.width || (self.filled..=self.width).contains(&row.used())
    }

    /// The numbers that a row has in the columns of numbers.
    pub(super) fn numbers_in(&self, row: &Row) -> usize {
        (0..self.width).filter(|&at| self.numeric[at] && is_numeric(row.cell(at))).count()
    }

    /// Whether over a quarter of the numbers, or any cell of the header, has spaces around it.
    pub(super) fn is_padded(&self, header: Option<&[String]>) -> bool {
        let has_padding = |text: &str| text.trim() != text;
        let mut numbers = 0;
        let mut padded = 0;
        for cell in self.rows.iter().flat_map(Row::cells).filter(|&cell| is_numeric(cell)) {
            numbers += 1;
            padded += usize::from(has_padding(&cell.text()));
        }
        4 * padded > numbers || header.unwrap_or_default().iter().any(|name| has_padding(name))
    }
}

impl LineSource for &[&Line] {
    fn next(&mut self, text: &mut String) -> Result<Option<u64>> {
        let Some(line) = self.split_off_first() else { return Ok(None) };
        text.clone_from(&line.text);
        Ok(Some(line.number))
    }

    fn peek(&mut self) -> Option<&str> {
        Some(&self.first()?.text)
    }
}

/// The rows that are not blank.
fn split_rows(mut lines: &[&Line], delimiter: Delimiter, quotes: Quotes) -> Vec<Row> {
    let mut dialect = Dialect { delimiter, padded: false, quotes, width: 0 };
    let mut widths = Vec::from_iter(lines.iter().map(|line| dialect.count_cells(&line.text)));
    widths.dedup();
    if let [same] = widths[..] {
        dialect.width = same;
    }

    let mut rows = Vec::new();
    while let [_, after_first @ ..] = lines {
        let mut row = Row::default();
        // A row that cannot be read counts as far as it got. It fails when it is read in earnest.
        if dialect.read(&mut lines, &mut String::new(), &mut row).is_err() {
            lines = after_first;
            // This stands for the cell that was left open.
            row.push(Cell::Text("\""));
        }
        if row.used() > 0 {
            rows.push(row);
        }
    }
    rows
}

/// Of widths with as many votes, the greatest.
fn commonest_width(rows: &[&Row]) -> usize {
    let votes = |row: &&Row| if row.cells().any(is_numeric) { NUMERIC_ROW_VOTES } else { 1 };
    let votes_for = |width| rows.iter().filter(|row| row.len() == width).map(votes).sum::<usize>();
    let mut widths: Vec<_> = rows.iter().map(|row| row.len()).collect();
    widths.sort_unstable();
    widths.dedup();
    widths.into_iter().max_by_key(|&width| votes_for(width)).unwrap_or(0)
}

/// Whether at least half of a column's filled cells are of some kind.
pub(super) fn is_mostly(is_of_kind: impl Fn(Cell<'_>) -> bool, rows: &[&Row], at: usize) -> bool {
    let filled = || rows.iter().map(|row| row.cell(at)).filter(|cell| !cell.is_blank());
    2 * filled().filter(|&cell| is_of_kind(cell)).count() >= filled().count().max(1)
}
