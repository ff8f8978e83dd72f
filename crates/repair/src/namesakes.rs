//! Keeping one record for each text id.
//!
//! Where a salvage takes pages that may be out of date, a deleted record may come back beside a later
//! one with its text id. One that is surely live wins. Otherwise the later most likely has the larger number.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use nearstore_engine::{Catalog, Result};
use nearstore_spill::Sorter;

use crate::copies::{Doubt, Recovered};

/// Bits of the byte that goes before a value.
const LACKS_PAYLOAD: u8 = 1;
const LACKS_TEXT_ID: u8 = 2;
const DOUBTFUL_PAYLOAD: u8 = 4;

pub(crate) struct Namesakes<'a> {
    catalog: &'a Catalog,
    /// Records by the hash of their text id, whose lowest bit says whether they are doubtful, and then the
    /// largest number first.
    sorter: Sorter,
    value: Vec<u8>,
}

impl<'a> Namesakes<'a> {
    pub(crate) fn new(catalog: &'a Catalog, sorter: Sorter) -> Self {
        Self { catalog, sorter, value: Vec::new() }
    }

    pub(crate) fn add(&mut self, record: &Recovered) -> Result<()> {
        let text_id = record.text_id.as_deref();
        self.catalog.encode(text_id, (&record.key).into(), &record.payload, &mut self.value)?;
        let flags = (u8::from(record.lacks_payload) * LACKS_PAYLOAD)
            | (u8::from(record.lacks_text_id) * LACKS_TEXT_ID)
            | (u8::from(record.doubt == Doubt::Payload) * DOUBTFUL_PAYLOAD);
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(text_id);
        let rank = hash << 1 | u64::from(record.doubt == Doubt::Record);
        Ok(self.sorter.push((rank, !record.id), &[&[flags], &self.value])?)
    }

    /// Hands over the best record with each text id.
    pub(crate) fn finish(self, mut keep: impl FnMut(&Recovered) -> Result<()>) -> Result<()> {
        let mut sorted = self.sorter.finish()?;
        let mut last_hash = None;
        let mut with_that_hash = Vec::new();
        while let Some(((rank, inverted_id), bytes)) = sorted.pop()? {
            let hash = rank >> 1;
            if last_hash.replace(hash) != Some(hash) {
                with_that_hash.clear();
            }
            let flags = bytes[0];
            let stored = self.catalog.record(!inverted_id, &bytes[1..], 0)?;
            if with_that_hash.contains(&stored.text_id) {
                continue;
            }
            let doubt = if rank & 1 == 1 {
                Doubt::Record
            } else if flags & DOUBTFUL_PAYLOAD != 0 {
                Doubt::Payload
            } else {
                Doubt::None
            };
            let record = Recovered {
                id: stored.id,
                text_id: stored.text_id,
                key: stored.key,
                payload: stored.payload,
                lacks_payload: flags & LACKS_PAYLOAD != 0,
                lacks_text_id: flags & LACKS_TEXT_ID != 0,
                doubt,
            };
            keep(&record)?;
            with_that_hash.push(record.text_id);
        }
        Ok(())
    }
}
