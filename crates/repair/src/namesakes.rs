//! Keeping one record for each text id.
//!
//! Where a salvage takes pages that may be out of date, a deleted record may come back beside a later
//! one with its text id. One that is surely live wins. Otherwise the later most likely has the larger number.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use nearstore_engine::{Catalog, Result};
use nearstore_pager::{Decoder, Encoder, Reader};
use nearstore_spill::Sorter;

use crate::copies::{Doubt, Recovered, decode_key};

/// Bits of the byte that goes before a record.
const LACKS_PAYLOAD: u8 = 1;
const LACKS_TEXT_ID: u8 = 2;
const DOUBTFUL_PAYLOAD: u8 = 4;

pub(crate) struct Namesakes<'a> {
    catalog: &'a Catalog,
    /// Records by the hash of their text id, whose lowest bit says whether they are doubtful, and then the
    /// largest number first.
    sorter: Sorter,
}

impl<'a> Namesakes<'a> {
    pub(crate) fn new(catalog: &'a Catalog, sorter: Sorter) -> Self {
        Self { catalog, sorter }
    }

    pub(crate) fn add(&mut self, record: &Recovered) -> Result<()> {
        let text_id = record.text_id.as_deref();
        let flags = (u8::from(record.lacks_payload) * LACKS_PAYLOAD)
            | (u8::from(record.lacks_text_id) * LACKS_TEXT_ID)
            | (u8::from(record.doubt == Doubt::Payload) * DOUBTFUL_PAYLOAD);
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(text_id);
        let rank = hash << 1 | u64::from(record.doubt == Doubt::Record);
        let mut fields = Encoder::default();
        fields.u8(flags).bytes(text_id.unwrap_or_default().as_bytes());
        fields.bytes(&record.key_copy).bytes(&record.payload);
        Ok(self.sorter.push((rank, !record.id), &[&fields.0])?)
    }

    /// Hands over the best record with each text id.
    pub(crate) fn finish(
        self,
        reader: &Reader<'_>,
        mut keep: impl FnMut(&Recovered) -> Result<()>,
    ) -> Result<()> {
        let mut sorted = self.sorter.finish()?;
        let mut last_hash = None;
        let mut with_that_hash = Vec::new();
        while let Some(((rank, inverted_id), bytes)) = sorted.pop()? {
            let hash = rank >> 1;
            if last_hash.replace(hash) != Some(hash) {
                with_that_hash.clear();
            }
            let fields = &mut Decoder::new(bytes, 0);
            let flags = fields.u8()?;
            let text_id = Some(fields.text()?.to_owned());
            if with_that_hash.contains(&text_id) {
                continue;
            }
            let doubt = if rank & 1 == 1 {
                Doubt::Record
            } else if flags & DOUBTFUL_PAYLOAD != 0 {
                Doubt::Payload
            } else {
                Doubt::None
            };
            let key_copy = fields.bytes()?.to_vec();
            let key = decode_key(self.catalog, reader, &key_copy)?;
            let record = Recovered {
                id: !inverted_id,
                text_id,
                key: key.ok_or_else(|| fields.damaged("a key has changed since it was read"))?,
                key_copy,
                payload: fields.bytes()?.to_vec(),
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
