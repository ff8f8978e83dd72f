//! Vectors and geometries in one cell, which the wrong delimiter cuts up.
//!
//! Their pieces pass for columns of numbers, and so make a good table. But the outer pieces stick to the brackets or to
//! the next cells, or the header stops fitting.

use crate::geometry::shape_of;
use crate::options::Delimiter;
use crate::readers::delimited::geometries::is_one_geometry;
use crate::readers::delimited::sniff::{Reading, is_mostly, is_numeric};
use crate::row::{Cell, Row};
use crate::vectors::append_written;

/// What it takes for a cell to count as a key. Each accepts what those after it do.
#[derive(Clone, Copy)]
enum Sign {
    /// Any numbers.
    Numbers,
    /// Numbers that all have a point. In `gene|12 0.5 0.25`, the 12 may well belong to the name.
    Fractions,
    /// Brackets.
    Brackets,
}

impl Sign {
    /// Whether a cell is one geometry, or a vector of several numbers.
    fn is_in(self, cell: Cell<'_>) -> bool {
        let text = cell.text();
        let text = text.trim();
        if text.ends_with([']', ')', '}']) {
            return is_one_geometry(text) || is_vector(cell);
        }
        let mut words = text.split([' ', ',']).filter(|word| !word.is_empty());
        // Without brackets, a spelling such as `2L` or `'007'` is more likely text.
        let is_plain = |word: &str| word.parse::<f64>().is_ok();
        let has_sign = match self {
            Self::Numbers => words.all(is_plain),
            Self::Fractions => words.all(|word| word.contains('.') && is_plain(word)),
            Self::Brackets => false,
        };
        has_sign && !is_numeric(cell) && is_vector(cell)
    }

    fn is_in_column(self, rows: &[&Row], at: usize) -> bool {
        is_mostly(|cell| self.is_in(cell), rows, at)
    }
}

fn is_vector(cell: Cell<'_>) -> bool {
    let mut numbers = Vec::new();
    append_written(cell, &mut numbers) && numbers.len() > 1
}

/// Whether one reading keeps a column of keys whole that `other` cuts up.
pub(super) fn mends(reading: &Reading, other: &Reading) -> bool {
    if reading.regularity() < other.regularity() {
        return false;
    }
    // Any lines fit a table of one column, and spaces would make a vector of the end of `dose 0.5,2.5,3.5`. Numbers that
    // each have a name above them are columns.
    let is_doubtful = reading.width < 2
        || reading.delimiter == Delimiter::Spaces
        || other.has_names_above_numbers();
    let fits_better = !is_doubtful && reading.regularity() > other.regularity();
    let sign = if is_doubtful {
        Sign::Brackets
    } else if fits_better {
        Sign::Numbers
    } else {
        Sign::Fractions
    };
    let mut rows = Vec::from_iter(reading.rows.iter().filter(|row| reading.fits(row)));
    let Some(at) = (0..reading.width).find(|&at| sign.is_in_column(&rows, at)) else {
        return false;
    };
    // The digits of a title or a header say nothing of the keys.
    rows.retain(|row| sign.is_in(row.cell(at)));
    let lines = Vec::from_iter(rows.iter().map(|row| row.place.number()));
    let strays = stray_digits(reading, &lines);
    let other_strays = stray_digits(other, &lines);
    strays < other_strays || (fits_better && strays == other_strays)
}

/// The digits on some lines that belong to no number, vector or geometry.
fn stray_digits(reading: &Reading, lines: &[u64]) -> usize {
    let rows = reading.rows.iter().filter(|row| lines.contains(&row.place.number()));
    let cells = rows.flat_map(Row::cells);
    let texts = cells.filter(|&cell| !is_numeric(cell) && !Sign::Numbers.is_in(cell));
    texts.map(|cell| cell.text().bytes().filter(u8::is_ascii_digit).count()).sum()
}

/// Whether a row has a key where the rows below it do, and so is no header.
pub(super) fn has_key_like(row: &Row, below: &[Row]) -> bool {
    let below = Vec::from_iter(below);
    let is_key_column = |at| below.is_empty() || Sign::Fractions.is_in_column(&below, at);
    // A column may be named `Polygon (2020)`.
    let is_sound = |cell: Cell<'_>| is_vector(cell) || shape_of(&cell.text()).is_ok();
    let is_key = |cell| Sign::Fractions.is_in(cell) && is_sound(cell);
    (0..row.len()).any(|at| is_key(row.cell(at)) && is_key_column(at))
}
