//! Cutting text into lines, which end in LF, CR LF or a lone CR.

use std::collections::VecDeque;
use std::io::BufRead;

use crate::error::{InputError, Place, Result};
use crate::stream::Stream;
use crate::text::encoding::Charset;

/// A look ahead ends after this many bytes, once it has [`MIN_LINES_AHEAD`] lines that count.
const BYTES_AHEAD: usize = 1 << 20;
const MIN_LINES_AHEAD: usize = 3;
/// It also ends after this many lines for each that is wanted, in case hardly any count.
const LINES_PER_WANTED: usize = 100;
/// Old Windows programs end a file with it.
const CTRL_Z: u8 = 0x1a;

pub(crate) struct Line {
    pub(crate) number: u64,
    /// With its line end.
    pub(crate) text: String,
}

/// Where a look ahead starts to count lines.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CountFrom {
    Start,
    /// The first line with a digit, so that titles and a header do not use up a small count.
    FirstDigit,
}

pub(crate) struct Lines {
    source: Stream,
    charset: Charset,
    /// The most bytes in a row.
    pub(crate) limit: usize,
    /// Lines that were read to look at, and are still to be given out.
    ahead: VecDeque<Result<Line>>,
    /// The number of the line last read from the source.
    number: u64,
    bytes: Vec<u8>,
}

pub(crate) fn without_end(line: &str) -> &str {
    line.trim_end_matches(['\r', '\n'])
}

/// Whether a quote is open at the end of a line, under any delimiter. Only a cell's start can open one.
fn ends_in_quotes(line: &str, mut is_open: bool) -> bool {
    let mut before = b',';
    for byte in line.bytes() {
        if byte == b'"' {
            is_open = !is_open && b",;\t| \"".contains(&before);
        }
        before = byte;
    }
    is_open
}

impl Lines {
    pub(crate) fn new(source: Stream, charset: Charset, limit: usize) -> Self {
        Self { source, charset, limit, ahead: VecDeque::new(), number: 0, bytes: Vec::new() }
    }

    /// Reads the next line into `line`, and returns its number.
    #[inline]
    pub(crate) fn next(&mut self, line: &mut String) -> Result<Option<u64>> {
        let Some(next) = self.ahead.pop_front() else { return self.read(line) };
        let Line { number, text } = next?;
        *line = text;
        Ok(Some(number))
    }

    /// Reads up to `wanted` lines that are not blank, to look at. It ends early after a line that `is_last`.
    pub(crate) fn look_ahead(
        &mut self,
        wanted: usize,
        from: CountFrom,
        is_last: impl Fn(&str) -> bool,
    ) -> Result<()> {
        let mut bytes = 0;
        let mut counted = 0;
        while counted < wanted
            && (bytes < BYTES_AHEAD || counted < MIN_LINES_AHEAD)
            && self.ahead.len() < LINES_PER_WANTED * wanted
        {
            let mut text = String::new();
            match self.read(&mut text) {
                Ok(None) => break,
                Ok(Some(number)) => {
                    let has_started = from == CountFrom::Start
                        || counted > 0
                        || text.contains(|c: char| c.is_ascii_digit());
                    if has_started && !text.trim().is_empty() {
                        counted += 1;
                    }
                    bytes += text.len();
                    let is_last = is_last(&text);
                    self.ahead.push_back(Ok(Line { number, text }));
                    if is_last {
                        break;
                    }
                }
                Err(error) if error.is_bad_row() => self.ahead.push_back(Err(error)),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Looks further ahead if the last line there is inside a quoted cell, whose lines would otherwise pass for rows.
    pub(crate) fn look_past_open_quote(&mut self) {
        let mut is_open =
            self.ahead().fold(false, |is_open, line| ends_in_quotes(&line.text, is_open));
        let mut bytes = 0;
        while is_open && bytes <= self.limit {
            let mut text = String::new();
            match self.read(&mut text) {
                Ok(None) => break,
                Ok(Some(number)) => {
                    is_open = ends_in_quotes(&text, is_open);
                    bytes += text.len() + size_of::<Result<Line>>();
                    self.ahead.push_back(Ok(Line { number, text }));
                }
                Err(error) => {
                    self.ahead.push_back(Err(error));
                    break;
                }
            }
        }
    }

    /// The next line, which is still to be given out. `None` at the end, or if it cannot be read.
    pub(crate) fn peek(&mut self) -> Option<&str> {
        if self.ahead.is_empty() {
            let mut text = String::new();
            let line = self.read(&mut text).transpose()?;
            self.ahead.push_back(line.map(|number| Line { number, text }));
        }
        Some(&self.ahead.front()?.as_ref().ok()?.text)
    }

    /// Whether any line that is not blank has been read and not given out.
    pub(crate) fn has_ahead(&self) -> bool {
        self.ahead().any(|line| !line.text.trim().is_empty())
    }

    /// The lines ahead that could be decoded.
    pub(crate) fn ahead(&self) -> impl Iterator<Item = &Line> {
        self.ahead.iter().flatten()
    }

    /// Drops the lines ahead that come before line `number`. Errors among them stay.
    pub(crate) fn skip_to(&mut self, number: u64) {
        self.ahead.retain(|line| !line.as_ref().is_ok_and(|line| line.number < number));
    }

    fn read(&mut self, line: &mut String) -> Result<Option<u64>> {
        let place = Place::Line(self.number + 1);
        self.bytes.clear();
        loop {
            let buffer = self.source.fill_buf()?;
            if self.bytes.last() == Some(&b'\r') {
                if buffer.first() == Some(&b'\n') {
                    self.bytes.push(b'\n');
                    self.source.consume(1);
                }
                break;
            }
            let taken = memchr::memchr3(b'\n', b'\r', 0, buffer).map_or(buffer.len(), |at| at + 1);
            self.bytes.extend_from_slice(&buffer[..taken]);
            self.source.consume(taken);
            match self.bytes.last() {
                _ if self.bytes.len() > self.limit => {
                    return Err(InputError::too_long_text(place, self.limit, &self.bytes));
                }
                Some(0) => {
                    return Err(InputError::fatal(
                        place,
                        "there is a zero byte, so this is not text; name the format with --input-format, or the encoding with --encoding",
                    ));
                }
                Some(b'\n') => break,
                _ if taken == 0 => break,
                _ => {}
            }
        }
        if self.bytes.is_empty() || self.bytes == [CTRL_Z] {
            return Ok(None);
        }
        self.number += 1;
        self.charset.decode(&mut self.bytes, place, line)?;
        Ok(Some(self.number))
    }
}
