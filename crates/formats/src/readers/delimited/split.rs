//! Cutting lines into cells.
//!
//! The `csv` crate is not used here: it takes an unclosed quote to run to the end of the file
//! without a word, does not count lone carriage returns as lines, and knows neither runs of spaces
//! nor padding before a quote.

use crate::error::{InputError, Place, Result};
use crate::limits::MAX_LINE;
use crate::options::{Delimiter, Quotes};
use crate::row::{Cell, Row};
use crate::table::check_width;
use crate::text::lines::without_end;

#[derive(Debug, Clone, Copy)]
pub(super) struct Dialect {
    pub(super) delimiter: Delimiter,
    /// Whether the file pads its cells, so that spaces around one are no part of it.
    pub(super) padded: bool,
    pub(super) quotes: Quotes,
    /// The cells in a whole row, or 0 if that is not known.
    pub(super) width: usize,
}

/// Where lines come from.
pub(super) trait LineSource {
    /// Reads a line into a buffer, and returns its number.
    fn next(&mut self, line: &mut String) -> Result<Option<u64>>;
    /// The line that `next` would read.
    fn peek(&mut self) -> Option<&str>;
    /// The most bytes in a record.
    fn limit(&self) -> usize {
        MAX_LINE
    }
    /// Is told of a quote that its line does not close, although that line and the next are whole rows.
    fn note_stray_quote(&mut self, _place: Place, _is_taken_as_text: bool) {}
}

impl Dialect {
    fn is_padding(self, c: char) -> bool {
        c == ' ' || (c == '\t' && self.delimiter != Delimiter::Byte(b'\t'))
    }

    /// Where the cell at the start of `rest` ends.
    #[inline]
    fn end_of_cell(self, rest: &str) -> usize {
        let found = match self.delimiter {
            Delimiter::Byte(byte) => rest.bytes().position(|other| other == byte),
            Delimiter::Spaces => memchr::memchr2(b' ', b'\t', rest.as_bytes()),
        };
        found.unwrap_or(rest.len())
    }

    /// The cells of a line, if quotes mean nothing.
    pub(super) fn count_cells(self, line: &str) -> usize {
        match self.delimiter {
            Delimiter::Byte(byte) => 1 + line.bytes().filter(|&other| other == byte).count(),
            Delimiter::Spaces => {
                without_end(line).split([' ', '\t']).filter(|cell| !cell.is_empty()).count()
            }
        }
    }

    /// Whether a quote that its line leaves open is only a character. Many programs that separate cells by
    /// tabs or spaces never quote; those that use commas must.
    fn is_stray(self, lines: &mut dyn LineSource, line: &str, place: Place) -> bool {
        let is_whole = |line: &str| self.width > 1 && self.count_cells(line) == self.width;
        if self.quotes != Quotes::Guess || !is_whole(line) || !lines.peek().is_none_or(is_whole) {
            return false;
        }
        let is_text = matches!(self.delimiter, Delimiter::Spaces | Delimiter::Byte(b'\t'));
        lines.note_stray_quote(place, is_text);
        is_text
    }

    /// Reads the next record, which has more than one line if a quoted cell does.
    pub(super) fn read(
        self,
        lines: &mut dyn LineSource,
        line: &mut String,
        row: &mut Row,
    ) -> Result<bool> {
        let Some(number) = lines.next(line)? else { return Ok(false) };
        row.start(Place::Line(number));
        let mut at = 0;
        loop {
            check_width(row.len())?;
            let rest = &without_end(line)[at..];
            let unpadded = rest.trim_start_matches(|c| self.is_padding(c));
            let start = at + rest.len() - unpadded.len();
            if self.delimiter == Delimiter::Spaces {
                if unpadded.is_empty() {
                    return Ok(true);
                }
                at = start;
            }
            let end_of_quoted = if unpadded.starts_with('"') && self.quotes != Quotes::Never {
                self.quoted(lines, line, start + 1, row)?
            } else {
                None
            };
            at = match end_of_quoted {
                Some(end) => end,
                None => {
                    let rest = &without_end(line)[at..];
                    let cell = &rest[..self.end_of_cell(rest)];
                    row.push(Cell::Text(if self.padded { cell.trim() } else { cell }));
                    at + cell.len()
                }
            };
            if at == without_end(line).len() {
                return Ok(true);
            }
            at += 1;
        }
    }

    /// Reads a quoted cell whose text starts at `at`, and returns where it ends in what is by then
    /// the line. Returns `None` for a cell such as `"Big" Apple`, whose quotes are part of it.
    fn quoted(
        self,
        lines: &mut dyn LineSource,
        line: &mut String,
        mut at: usize,
        row: &mut Row,
    ) -> Result<Option<usize>> {
        let mut cell = String::new();
        let mut spans_lines = false;
        let stray = |place| {
            InputError::fatal(
                place,
                "a quote opens here and is never closed properly; if quotes are ordinary characters, add --no-quotes",
            )
        };
        loop {
            let Some(quote) = line[at..].find('"').map(|offset| at + offset) else {
                if !spans_lines && self.is_stray(lines, line, row.place) {
                    return Ok(None);
                }
                cell.push_str(&line[at..]);
                if cell.len() + row.bytes() > lines.limit() {
                    return Err(InputError::too_long_text(
                        row.place,
                        lines.limit(),
                        cell.as_bytes(),
                    ));
                }
                // An error in the next line cannot be skipped: the quote would be left open.
                let next = lines.next(line).map_err(|error| InputError::new(error.to_string()));
                next?.ok_or_else(|| stray(row.place))?;
                at = 0;
                spans_lines = true;
                continue;
            };
            cell.push_str(&line[at..quote]);
            if line[quote + 1..].starts_with('"') {
                cell.push('"');
                at = quote + 2;
                continue;
            }
            let rest = &without_end(line)[quote + 1..];
            let after = &rest[..self.end_of_cell(rest)];
            if after.chars().all(|c| self.is_padding(c)) {
                row.push(Cell::Text(&cell));
                return Ok(Some(quote + 1 + after.len()));
            }
            return if spans_lines { Err(stray(row.place)) } else { Ok(None) };
        }
    }
}
