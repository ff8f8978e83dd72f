//! Records, and their *values*: the stored key, any text id, then the payload. A string key and a text id
//! each come after their length, as a `u16`. A shape's stored key is only its hull.

use std::borrow::Cow;

use nearstore_columns::{ColumnType, KeyCells, Row, with_gaps, without_gaps};
use nearstore_geometry::{Key, KeyBuf, Shape};
use nearstore_pager as pager;

use crate::catalog::Catalog;
use crate::error::{Error, Result};

/// The most bytes in a payload: 4 MiB.
pub const MAX_PAYLOAD: usize = 4 << 20;

/// The most bytes in a text id.
pub const MAX_TEXT_ID: usize = nearstore_records::MAX_TERM;

/// The most characters of a cell that a message quotes.
const EXCERPT_CHARS: usize = 40;

/// With no more columns than this, gaps never save enough to be made.
const MAX_COLUMNS_WITHOUT_GAPS: usize = 16;

/// A stored record.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// Its id. In a store of text ids, this is the number that the store gave it.
    pub id: u64,
    /// Its text id, if the store has them.
    pub text_id: Option<String>,
    /// Its key.
    pub key: KeyBuf,
    /// Its payload, which may be empty.
    pub payload: Vec<u8>,
}

/// A record that has been checked, and is about to be stored.
#[derive(Debug, Clone, Default)]
pub struct Encoded {
    pub(crate) value: Vec<u8>,
    /// Its key, if the value has only the hull of that.
    pub(crate) shape: Option<Shape>,
}

/// The parts of a record's value.
#[derive(Debug, Clone, Copy)]
pub struct Parts<'v> {
    /// The stored key.
    pub key: &'v [u8],
    /// Any text id.
    pub text_id: Option<&'v str>,
    /// The payload.
    pub payload: &'v [u8],
    /// Both of those as they are stored: all that follows the key.
    pub tail: &'v [u8],
}

impl<'v> Parts<'v> {
    /// What a condition sees of the record with this number.
    #[inline]
    pub fn row(self, id: u64) -> Row<'v> {
        Row { id, text_id: self.text_id, payload: self.payload }
    }
}

/// What a condition sees of a key.
pub fn key_cells(key: &KeyBuf) -> KeyCells<'_> {
    match key {
        KeyBuf::Point(point) => KeyCells::Numbers(point, &[]),
        KeyBuf::Box { low, high } => KeyCells::Numbers(low, high),
        KeyBuf::Text(text) => KeyCells::Text(text),
        _ => KeyCells::Unread,
    }
}

/// Splits off what follows a `u16` length.
#[inline]
fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u16::from_le_bytes(*len).into())
}

fn invalid(problem: String) -> Error {
    Error::InvalidRecord { row: None, problem }
}

pub(crate) fn check_size(payload: &[u8]) -> Result<()> {
    if payload.len() <= MAX_PAYLOAD {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "the payload has {} bytes, past the limit of 4 MiB",
        payload.len()
    )))
}

#[inline]
pub(crate) fn check_cell(name: &str, column_type: &ColumnType, cell: Option<&str>) -> Result<()> {
    if column_type.is_text() || column_type.read(cell).is_some() {
        return Ok(());
    }
    let cell = String::from_iter(cell.unwrap_or_default().chars().take(EXCERPT_CHARS));
    let column_type = column_type.stored();
    let form = if column_type.is_nested() { ", which is written as JSON" } else { "" };
    Err(invalid(format!("column {name:?} is {column_type}{form}, and cannot hold {cell:?}")))
}

impl Catalog {
    /// Checks a record, and makes `record` that.
    pub fn encode(
        &self,
        text_id: Option<&str>,
        key: Key<'_>,
        payload: &[u8],
        record: &mut Encoded,
    ) -> Result<()> {
        self.check_text_id(text_id)?;
        let payload = self.stored_payload(payload)?;
        self.encode_key(key, record)?;
        let value = &mut record.value;
        if let Some(text) = text_id {
            value.extend((text.len() as u16).to_le_bytes());
            value.extend_from_slice(text.as_bytes());
        }
        value.extend_from_slice(&payload);
        Ok(())
    }

    /// Checks a payload and any key, as [`Self::encode`] would.
    pub fn check_record(&self, key: Option<Key<'_>>, payload: &[u8]) -> Result<()> {
        self.stored_payload(payload)?;
        key.map_or(Ok(()), |key| self.encode_key(key, &mut Encoded::default()))
    }

    /// Checks a key, and makes `record` one that has nothing else yet.
    pub(crate) fn encode_key(&self, key: Key<'_>, record: &mut Encoded) -> Result<()> {
        let Encoded { value, shape } = record;
        value.clear();
        *shape = if let Key::Shape(own) = key { Some(own.clone()) } else { None };
        if let Key::Text(text) = key {
            // Text that is too long for this is refused next.
            value.extend((text.len() as u16).to_le_bytes());
        }
        Ok(self.space.encode(key, value)?)
    }

    /// Checks a payload, and gives it the gaps that it is stored with.
    pub(crate) fn stored_payload<'p>(&self, payload: &'p [u8]) -> Result<Cow<'p, [u8]>> {
        check_size(payload)?;
        if !self.suits_columns(payload) {
            let message =
                "the store has payload columns, so a payload must come from columns::encode";
            return Err(Error::InvalidArgument(message.into()));
        }
        self.check_cells(payload)?;
        Ok(self.packed(payload))
    }

    /// A sound payload, with the gaps that it is stored with.
    pub(crate) fn packed<'p>(&self, payload: &'p [u8]) -> Cow<'p, [u8]> {
        let repacked = match self.schema.payload_columns.len() {
            0 => None,
            // One from a salvage, or from a store that has lost columns, may have gaps already.
            1..=MAX_COLUMNS_WITHOUT_GAPS => without_gaps(payload),
            _ => with_gaps(payload),
        };
        repacked.map_or(payload.into(), Cow::Owned)
    }

    /// Whether a stored payload has gaps.
    #[inline]
    pub(crate) fn has_gaps(&self, payload: &[u8]) -> bool {
        self.schema.payload_columns.len() > MAX_COLUMNS_WITHOUT_GAPS
            && nearstore_columns::has_gaps(payload)
    }

    /// A stored payload as it was given.
    #[inline]
    pub fn unpacked<'p>(&self, payload: &'p [u8]) -> Cow<'p, [u8]> {
        if self.has_gaps(payload) {
            without_gaps(payload).unwrap_or_default().into()
        } else {
            payload.into()
        }
    }

    /// Fails unless the store's ids are text exactly if they are `given` so.
    pub fn ensure_text_ids(&self, given: bool) -> Result<()> {
        let message = match (self.schema.has_text_ids, given) {
            (true, false) => "the store's ids are text, so each record needs a text id",
            (false, true) => "the store's ids are numbers, not text",
            _ => return Ok(()),
        };
        Err(Error::InvalidArgument(message.into()))
    }

    fn check_text_id(&self, text_id: Option<&str>) -> Result<()> {
        self.ensure_text_ids(text_id.is_some())?;
        match text_id.map(str::len) {
            Some(0) => Err(invalid("the id is empty".into())),
            Some(len) if len > MAX_TEXT_ID => {
                Err(invalid(format!("the id has {len} bytes, past the limit of {MAX_TEXT_ID}")))
            }
            _ => Ok(()),
        }
    }

    /// Refuses a cell that its column's type does not admit.
    fn check_cells(&self, payload: &[u8]) -> Result<()> {
        let typed = self.schema.column_types.iter().zip(&self.schema.payload_columns);
        for ((column_type, name), cell) in typed.zip(nearstore_columns::cells(payload)) {
            check_cell(name, column_type, cell)?;
        }
        Ok(())
    }

    fn suits_columns(&self, payload: &[u8]) -> bool {
        let columns = self.schema.payload_columns.len();
        columns == 0 || nearstore_columns::count(payload).is_some_and(|cells| cells <= columns)
    }

    /// Splits a value that was read from `page`.
    #[inline]
    pub fn parts<'v>(&self, value: &'v [u8], page: u32) -> pager::Result<Parts<'v>> {
        let parts = match self.space.key_bytes() {
            Some(len) => value.split_at_checked(len),
            None => split_counted(value),
        };
        self.split_tail(parts, page)
    }

    /// Takes a value that has been split after its key, if it was that long.
    #[inline]
    pub(crate) fn split_tail<'v>(
        &self,
        halves: Option<(&'v [u8], &'v [u8])>,
        page: u32,
    ) -> pager::Result<Parts<'v>> {
        let (key, tail) = halves
            .ok_or_else(|| pager::Error::damaged(page, "a record is shorter than its key"))?;
        if !self.schema.has_text_ids {
            return Ok(Parts { key, text_id: None, payload: tail, tail });
        }
        if let Some((text, payload)) = split_counted(tail)
            && let Ok(text) = str::from_utf8(text)
            && (1..=MAX_TEXT_ID).contains(&text.len())
        {
            return Ok(Parts { key, text_id: Some(text), payload, tail });
        }
        Err(pager::Error::damaged(page, "a record's text id is malformed"))
    }

    /// Decodes a value that was read from `page`. The key is a `shape`, if one is given.
    pub fn record(
        &self,
        id: u64,
        value: &[u8],
        page: u32,
        shape: Option<Shape>,
    ) -> pager::Result<Record> {
        let Parts { key, text_id, payload, .. } = self.parts(value, page)?;
        match shape.map(KeyBuf::Shape).or_else(|| self.space.decode(key)) {
            Some(key) if self.is_payload(payload) => Ok(Record {
                id,
                text_id: text_id.map(str::to_owned),
                key,
                payload: self.unpacked(payload).into_owned(),
            }),
            _ => Err(malformed(id, page)),
        }
    }

    /// Whether bytes from the file could have been stored as a payload.
    pub(crate) fn is_payload(&self, payload: &[u8]) -> bool {
        payload.len() <= MAX_PAYLOAD
            && self.suits_columns(payload)
            && self.check_cells(payload).is_ok()
    }
}

pub(crate) fn malformed(id: u64, page: u32) -> pager::Error {
    pager::Error::damaged(page, format!("the record with id {id} is malformed"))
}
