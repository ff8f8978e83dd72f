//! Aligning rows for a person, without holding them all.

use std::io::{self, Write};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// A table's columns are sized from its first rows, up to this many or this many bytes.
const SIZING_ROWS: usize = 200;
const SIZING_BYTES: usize = 1 << 20;
/// What a waiting cell takes besides its text.
const CELL_OVERHEAD: usize = 32;
/// A longer cell does not widen its column for the other rows.
const MAX_WIDTH: usize = 48;
/// To fit the screen, text is cut down to this before any column is left out.
const MIN_WIDTH: usize = 12;
const GAP: &str = "  ";

/// Rows on their way to the output.
#[derive(Default)]
pub struct Table {
    waiting: Vec<Vec<TableCell>>,
    waiting_bytes: usize,
    /// The width of the terminal, if the table goes to one.
    screen: Option<usize>,
    /// The first rows set them, and a later row may widen one.
    columns: Vec<Column>,
    /// Those of the columns that are shown.
    widths: Vec<usize>,
    /// Whether anything has been cut or left out.
    is_cut: bool,
}

pub struct TableCell {
    pub text: String,
    pub kind: CellKind,
}

/// Only text is ever cut: part of a number would read as another number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CellKind {
    Integer,
    Number,
    Text,
}

/// As much of a text as fits a width with an ellipsis after it.
fn cut(text: &str, width: usize) -> String {
    let mut used = 1;
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= width
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

#[derive(Clone, Copy, Default)]
struct Column {
    /// The width that would show all its cells.
    wanted: usize,
    /// The width that its numbers need, and the start of its text.
    least: usize,
}

/// The columns' widths on a screen. The widest give way, and those for which there is still no room are left out.
fn fit(columns: &[Column], screen: usize) -> Vec<usize> {
    let least = |shown: usize| {
        columns[..shown].iter().map(|column| column.least + GAP.len()).sum::<usize>() - GAP.len()
    };
    // The last place is for the mark that columns are left out.
    let room =
        if least(columns.len()) <= screen { screen } else { screen.saturating_sub(GAP.len() + 1) };
    let shown = (2..=columns.len()).take_while(|&shown| least(shown) <= room).last().unwrap_or(1);
    let widths_under = |cap: usize| {
        columns[..shown].iter().map(move |column| column.wanted.min(cap).max(column.least))
    };
    let fits = |&cap: &usize| widths_under(cap).sum::<usize>() + (shown - 1) * GAP.len() <= room;
    widths_under((0..=room).rev().find(fits).unwrap_or(0)).collect()
}

impl Table {
    pub fn new(screen: Option<usize>) -> Self {
        Self { screen, ..Self::default() }
    }

    pub fn push(&mut self, column: usize, cell: TableCell) {
        if column == 0 {
            self.waiting.push(Vec::new());
        }
        self.waiting_bytes += cell.text.len() + CELL_OVERHEAD;
        if let Some(row) = self.waiting.last_mut() {
            row.push(cell);
        }
    }

    /// Whether the waiting rows need wait no longer.
    pub fn is_sized(&self) -> bool {
        !self.columns.is_empty()
            || self.waiting.len() > SIZING_ROWS
            || self.waiting_bytes > SIZING_BYTES
    }

    /// Whether the screen has been too narrow for something.
    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    pub fn keep_whole(&mut self) {
        self.screen = None;
    }

    /// Widens the columns for a row, and says whether any has changed.
    fn admit(&mut self, row: &[TableCell]) -> bool {
        self.columns.resize(row.len(), Column::default());
        let mut has_changed = false;
        for (column, cell) in self.columns.iter_mut().zip(row) {
            let width = cell.text.width();
            let wanted = if self.screen.is_none() && width > MAX_WIDTH { 0 } else { width };
            let least = if cell.kind == CellKind::Text { width.min(MIN_WIDTH) } else { width };
            has_changed |= wanted > column.wanted || least > column.least;
            *column = Column { wanted: wanted.max(column.wanted), least: least.max(column.least) };
        }
        has_changed
    }

    pub fn write_waiting(&mut self, out: &mut impl Write) -> io::Result<()> {
        let rows = std::mem::take(&mut self.waiting);
        let Some(last) = rows.last() else { return Ok(()) };
        if rows.iter().filter(|row| self.admit(row)).count() > 0 {
            self.widths = match self.screen {
                Some(screen) => fit(&self.columns, screen),
                None => self.columns.iter().map(|column| column.wanted).collect(),
            };
        }
        rows.iter().try_for_each(|row| writeln!(out, "{}", self.line(row, last).trim_end()))
    }

    /// Integers go to the right. The `last` row decides, so that their header goes with them.
    fn line(&mut self, row: &[TableCell], last: &[TableCell]) -> String {
        let mut line = String::new();
        for ((cell, model), &width) in row.iter().zip(last).zip(&self.widths) {
            let is_cut = self.screen.is_some() && cell.text.width() > width;
            self.is_cut |= is_cut;
            let text = if is_cut { &cut(&cell.text, width) } else { &cell.text };
            let padding = " ".repeat(width.saturating_sub(text.width()));
            if model.kind == CellKind::Integer {
                line.extend([&padding, text, GAP]);
            } else {
                line.extend([text, &padding, GAP]);
            }
        }
        if self.widths.len() < row.len() {
            self.is_cut = true;
            line.push('…');
        }
        line
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn laid_out(screen: Option<usize>) -> String {
        let mut table = Table::new(screen);
        let text = |text: &str| TableCell { text: text.into(), kind: CellKind::Text };
        let number = TableCell { text: "0.30000000000000004".into(), kind: CellKind::Number };
        let rows = [
            [text("distance"), text("name"), text("note")],
            [number, text("東京都千代田区丸の内"), text("a rather long remark")],
        ];
        let mut out = Vec::new();
        for row in rows {
            row.into_iter().enumerate().for_each(|(column, cell)| table.push(column, cell));
            // The number comes after the columns have been sized.
            table.write_waiting(&mut out).unwrap();
        }
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_table_fits_the_screen_and_numbers_stay_whole() {
        assert_eq!(laid_out(Some(63)), laid_out(None));
        assert!(
            laid_out(Some(50)).ends_with("0.30000000000000004  東京都千代田…  a rather lon…\n")
        );
        assert!(laid_out(Some(40)).ends_with("0.30000000000000004  東京都千代田区…   …\n"));
        for screen in 22..70 {
            let table = laid_out(Some(screen));
            assert!(
                table.lines().all(|line| line.width() <= screen)
                    && table.contains("0.30000000000000004"),
                "{table}"
            );
        }
    }
}
