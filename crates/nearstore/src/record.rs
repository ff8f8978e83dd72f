//! Records, and how the id table holds them: the key, then the payload. A string comes after its
//! length, as a `u16`.

use std::fmt;

use nearstore_pager::{self as pager, Link, Reader};
use nearstore_records::Cursor;

use crate::catalog::Catalog;
use crate::{Error, Key, KeyBuf, Result, columns};

/// The most bytes in a payload: 4 MiB.
pub const MAX_PAYLOAD: usize = 4 << 20;

/// A stored record.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// Its id.
    pub id: u64,
    /// Its key.
    pub key: KeyBuf,
    /// Its payload, which may be empty.
    pub payload: Vec<u8>,
}

/// A value's stored key and its payload.
pub(crate) type Parts<'v> = (&'v [u8], &'v [u8]);

impl Catalog {
    /// Checks a record, and makes `value` its value in the id table.
    pub(crate) fn encode<'v>(
        &self,
        key: Key<'_>,
        payload: &[u8],
        value: &'v mut Vec<u8>,
    ) -> Result<Parts<'v>> {
        if payload.len() > MAX_PAYLOAD {
            let len = payload.len();
            return Err(Error::TooLarge(format!(
                "the payload has {len} bytes, past the limit of 4 MiB"
            )));
        }
        if !self.suits_columns(payload) {
            let message =
                "the store has payload columns, so a payload must come from columns::encode";
            return Err(Error::InvalidArgument(message.into()));
        }
        let prefix = if self.space.key_bytes().is_some() { 0 } else { 2 };
        value.clear();
        value.resize(prefix, 0);
        self.space.encode(key, value)?;
        let len = value.len() - prefix;
        value[..prefix].copy_from_slice(&len.to_le_bytes()[..prefix]);
        value.extend_from_slice(payload);
        Ok(value[prefix..].split_at(len))
    }

    fn suits_columns(&self, payload: &[u8]) -> bool {
        let columns = self.schema.payload_columns.len();
        columns == 0 || columns::count(payload).is_some_and(|cells| cells <= columns)
    }

    /// Splits a value that was read from `page`.
    #[inline]
    pub(crate) fn parts<'v>(&self, value: &'v [u8], page: u32) -> pager::Result<Parts<'v>> {
        let parts = match self.space.key_bytes() {
            Some(len) => value.split_at_checked(len),
            None => value
                .split_first_chunk()
                .and_then(|(len, rest)| rest.split_at_checked(u16::from_le_bytes(*len).into())),
        };
        parts.ok_or_else(|| pager::Error::damaged(page, "a record is shorter than its key"))
    }

    /// Decodes a value that was read from `page`.
    pub(crate) fn record(&self, id: u64, value: &[u8], page: u32) -> pager::Result<Record> {
        let (key, payload) = self.parts(value, page)?;
        match self.space.decode(key) {
            Some(key) if payload.len() <= MAX_PAYLOAD && self.suits_columns(payload) => {
                Ok(Record { id, key, payload: payload.to_vec() })
            }
            _ => Err(pager::Error::damaged(page, format!("the record with id {id} is malformed"))),
        }
    }

    /// Looks a record's stored key and payload up, using `value` for their bytes.
    pub(crate) fn look_up<'v>(
        &self,
        reader: &Reader<'_>,
        table: Option<Link>,
        id: u64,
        value: &'v mut Vec<u8>,
    ) -> pager::Result<Option<Parts<'v>>> {
        nearstore_records::get(reader, table, id, value)?
            .map(|page| self.parts(value, page))
            .transpose()
    }
}

/// Every record of a snapshot, in the order of ids. After an error it yields nothing more.
pub struct Records<'a> {
    pub(crate) catalog: &'a Catalog,
    pub(crate) reader: Reader<'a>,
    pub(crate) cursor: Option<Cursor<'a>>,
    pub(crate) value: Vec<u8>,
}

impl Iterator for Records<'_> {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.cursor.as_mut()?.next(&self.reader, &mut self.value).transpose()?;
        let record = next.and_then(|(id, page)| self.catalog.record(id, &self.value, page));
        Some(record.map_err(Error::from).inspect_err(|_| self.cursor = None))
    }
}

impl fmt::Debug for Records<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").finish_non_exhaustive()
    }
}
