//! A list of strings, one to a line. Empty lines are skipped.

use crate::error::{Place, Result};
use crate::options::Notify;
use crate::row::{Cell, Row};
use crate::table::{Rows, Table};
use crate::text::lines::{Lines, without_end};

pub(crate) fn open(lines: Lines, notify: &Notify) -> Result<Table> {
    let rows = StringRows { lines, line: String::new(), notify: notify.clone(), has_warned: false };
    Table::unnamed(1, rows)
}

struct StringRows {
    lines: Lines,
    line: String,
    notify: Notify,
    has_warned: bool,
}

impl Rows for StringRows {
    fn has_row_at_hand(&self) -> bool {
        self.lines.has_ahead()
    }

    fn read(&mut self, row: &mut Row) -> Result<bool> {
        let mut blank_before = None;
        while let Some(number) = self.lines.next(&mut self.line)? {
            let string = without_end(&self.line);
            if string.is_empty() {
                blank_before.get_or_insert(Place::Line(number));
                continue;
            }
            if !self.has_warned && string.trim().len() < string.len() {
                self.has_warned = true;
                (self.notify)(format!(
                    "line {number} has spaces at an end, which count as part of its key"
                ));
            }
            row.start(Place::Line(number));
            row.blank_before = blank_before;
            row.push(Cell::String(string));
            return Ok(true);
        }
        Ok(false)
    }
}
