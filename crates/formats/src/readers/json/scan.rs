//! Taking one value at a time out of a JSON document that is too large to parse whole.

use std::io::BufRead;

use crate::error::{InputError, Place, Result};
use crate::readers::json::layout::{Layout, RECORD_SEPARATOR};
use crate::readers::json::nesting::Nesting;
use crate::stream::Stream;

/// The elements of a top-level array or of a GeoJSON collection's `features`, or objects one after another.
pub(super) struct Elements {
    source: Stream,
    layout: Layout,
    /// The most bytes in an element.
    limit: usize,
    pub(super) bytes: Vec<u8>,
    number: u64,
    state: State,
    /// The JSON of the reference system that a collection has named so far.
    crs: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    InArray,
    AfterArray,
    Ended,
}

impl Elements {
    /// Moves to the first element.
    pub(super) fn new(source: Stream, layout: Layout, limit: usize) -> Result<Self> {
        let mut elements = Self {
            source,
            layout,
            limit,
            bytes: Vec::new(),
            number: 0,
            state: State::InArray,
            crs: None,
        };
        let is_found = match layout {
            Layout::Collection => {
                elements.opens(b'{')?
                    && elements.members_until_features()?
                    && elements.opens(b'[')?
            }
            Layout::Array => elements.opens(b'[')?,
            Layout::Objects | Layout::Lines => true,
        };
        let wrong = "expected JSON Lines, an array of rows, or a GeoJSON FeatureCollection";
        if is_found { Ok(elements) } else { Err(InputError::new(wrong)) }
    }

    /// The reference system that a collection names, before its features or after them.
    pub(super) fn into_crs(mut self) -> Result<Option<String>> {
        while self.crs.is_none() && self.next()?.is_some() {}
        Ok(self.crs)
    }

    /// Passes over white space, and returns the byte after it without taking that.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            let buffer = self.source.fill_buf()?;
            let blank = buffer
                .iter()
                .take_while(|&&byte| byte.is_ascii_whitespace() || byte == RECORD_SEPARATOR)
                .count();
            if blank == 0 {
                return Ok(buffer.first().copied());
            }
            self.source.consume(blank);
        }
    }

    /// Takes a mark, if it is next.
    fn opens(&mut self, mark: u8) -> Result<bool> {
        let is_next = self.peek()? == Some(mark);
        self.source.consume(usize::from(is_next));
        Ok(is_next)
    }

    /// Reads an object's members as far as the value of `features`, or else to its end.
    fn members_until_features(&mut self) -> Result<bool> {
        while self.until(b":}")? == b':' {
            let is_crs = self.bytes.trim_ascii() == b"\"crs\"";
            if self.bytes.trim_ascii() == b"\"features\"" {
                return Ok(true);
            }
            let stop = self.until(b",}")?;
            if is_crs && self.bytes.trim_ascii() != b"null" {
                self.crs = Some(String::from_utf8_lossy(self.bytes.trim_ascii()).into_owned());
            }
            if stop == b'}' {
                break;
            }
        }
        Ok(false)
    }

    /// Collects the bytes before the first of `stops` that is outside brackets and strings.
    fn until(&mut self, stops: &[u8]) -> Result<u8> {
        let mut nesting = Nesting::default();
        let place = Place::Row(self.number + 1);
        self.bytes.clear();
        loop {
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() {
                return Err(InputError::fatal(
                    place,
                    "the JSON ends too early; the file may be truncated",
                ));
            }
            let stop = nesting.find(stops, buffer, place)?;
            let taken = stop.unwrap_or(buffer.len());
            let stop_byte = stop.map(|at| buffer[at]);
            self.bytes.extend_from_slice(&buffer[..taken]);
            self.source.consume(taken + usize::from(stop.is_some()));
            if self.bytes.len() > self.limit {
                return Err(InputError::too_long_text(place, self.limit, &self.bytes));
            }
            if let Some(byte) = stop_byte {
                return Ok(byte);
            }
        }
    }

    /// Reads the next element into `self.bytes`.
    pub(super) fn next(&mut self) -> Result<Option<Place>> {
        let has_more = if self.layout == Layout::Objects {
            self.next_object()?
        } else {
            self.next_in_array()?
        };
        self.number += u64::from(has_more);
        Ok(has_more.then_some(Place::Row(self.number)))
    }

    fn next_object(&mut self) -> Result<bool> {
        if !self.opens(b'{')? {
            return self.expect_end().map(|()| false);
        }
        self.until(b"}")?;
        self.bytes.insert(0, b'{');
        self.bytes.push(b'}');
        Ok(true)
    }

    fn next_in_array(&mut self) -> Result<bool> {
        while self.state == State::InArray {
            if self.until(b",]")? == b']' {
                self.state = State::AfterArray;
            }
            if !self.bytes.trim_ascii().is_empty() {
                return Ok(true);
            }
        }
        let is_just_after = std::mem::replace(&mut self.state, State::Ended) == State::AfterArray;
        if is_just_after
            && self.layout == Layout::Collection
            && self.until(b",}")? == b','
            && self.members_until_features()?
        {
            return Err(InputError::new("the collection has its features twice"));
        }
        self.expect_end().map(|()| false)
    }

    fn expect_end(&mut self) -> Result<()> {
        match self.peek()? {
            None => Ok(()),
            Some(_) => Err(InputError::new("more text follows the JSON document")),
        }
    }
}
