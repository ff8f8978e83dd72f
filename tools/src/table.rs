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
    /// Each column's width, once the first rows have set it. A later row may widen it.
    widths: Option<Vec<usize>>,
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

/// Narrows the widest columns, each no further than its floor, until all fit a screen. Those that still do not are left out.
fn fit(mut widths: Vec<usize>, floors: &[usize], screen: usize) -> Vec<usize> {
    let total =
        |widths: &[usize]| widths.iter().map(|width| width + GAP.len()).sum::<usize>() - GAP.len();
    // The last place is for the mark that columns are left out.
    let is_whole = total(floors) <= screen;
    let room = if is_whole { screen } else { screen.saturating_sub(GAP.len() + 1) };
    widths.truncate(
        (2..=floors.len()).take_while(|&shown| total(&floors[..shown]) <= room).last().unwrap_or(1),
    );
    while total(&widths) > room
        && let Some((widest, _)) = widths
            .iter_mut()
            .zip(floors)
            .filter(|(width, floor)| **width > **floor)
            .max_by_key(|(width, _)| **width)
    {
        *widest -= 1;
    }
    widths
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
        self.widths.is_some()
            || self.waiting.len() > SIZING_ROWS
            || self.waiting_bytes > SIZING_BYTES
    }

    /// Whether the screen has been too narrow for something.
    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    fn size(&self, rows: &[Vec<TableCell>]) -> Vec<usize> {
        let each_column = |width: &dyn Fn(&TableCell) -> usize| {
            let widest = |at: usize| rows.iter().map(|row| width(&row[at])).max().unwrap_or(0);
            Vec::from_iter((0..rows[0].len()).map(widest))
        };
        let Some(screen) = self.screen else {
            return each_column(&|cell| {
                Some(cell.text.width()).filter(|&width| width <= MAX_WIDTH).unwrap_or(0)
            });
        };
        let floors = each_column(&|cell| match cell.kind {
            CellKind::Text => cell.text.width().min(MIN_WIDTH),
            _ => cell.text.width(),
        });
        fit(each_column(&|cell| cell.text.width().min(screen)), &floors, screen)
    }

    pub fn write_waiting(&mut self, out: &mut impl Write) -> io::Result<()> {
        let rows = std::mem::take(&mut self.waiting);
        let Some(last) = rows.last() else { return Ok(()) };
        let mut widths = self.widths.take().unwrap_or_else(|| self.size(&rows));
        for row in &rows {
            // Integers go to the right. The last row decides, so that their header goes with them.
            writeln!(out, "{}", self.line(row, last, &mut widths).trim_end())?;
        }
        self.widths = Some(widths);
        Ok(())
    }

    fn line(&mut self, row: &[TableCell], model: &[TableCell], widths: &mut [usize]) -> String {
        let is_whole = widths.len() == row.len();
        let used = widths.iter().map(|width| width + GAP.len()).sum::<usize>()
            + if is_whole { 0 } else { 1 + GAP.len() };
        let mut spare = self.screen.map(|screen| (screen + GAP.len()).saturating_sub(used));
        let mut line = String::new();
        for ((cell, model), width) in row.iter().zip(model).zip(widths) {
            let lacking = cell.text.width().saturating_sub(*width);
            match &mut spare {
                None => *width = cell.text.width().min(MAX_WIDTH).max(*width),
                Some(spare) => {
                    let granted =
                        if cell.kind == CellKind::Text { lacking.min(*spare) } else { lacking };
                    *width += granted;
                    *spare = spare.saturating_sub(granted);
                }
            }
            let is_cut = spare.is_some() && cell.text.width() > *width;
            self.is_cut |= is_cut;
            let text = if is_cut { &cut(&cell.text, *width) } else { &cell.text };
            let padding = " ".repeat(width.saturating_sub(text.width()));
            if model.kind == CellKind::Integer {
                line.extend([&padding, text, GAP]);
            } else {
                line.extend([text, &padding, GAP]);
            }
        }
        if !is_whole {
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
        for row in rows {
            row.into_iter().enumerate().for_each(|(column, cell)| table.push(column, cell));
        }
        let mut out = Vec::new();
        table.write_waiting(&mut out).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_table_fits_the_screen_and_numbers_stay_whole() {
        assert_eq!(laid_out(Some(63)), laid_out(None));
        assert!(
            laid_out(Some(50)).ends_with("0.30000000000000004  東京都千代田…   a rather lon…\n")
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
