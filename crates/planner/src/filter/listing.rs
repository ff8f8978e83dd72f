//! The records that match a condition, from one pass over the id table.

use nearstore_columns::Predicate;
use nearstore_engine::View;
use nearstore_geometry::{Key, KeyError};
use nearstore_index::{KeyCache, Offer, SlotBitmap};
use nearstore_pager::{Reader, Result};
use roaring::RoaringTreemap;

use super::candidates::Candidates;
use super::costs::{Alternative, few};

/// Keys are kept if they are few for this k. Searches for a smaller one use them too, since a search by lookups
/// has shown that the matches are hard to find.
const LARGE_K: usize = 64;
/// What the set takes for each stretch of 65,536 ids that it has any of, besides their bits.
const BYTES_PER_STRETCH: usize = 192;

/// The matches.
pub(super) struct Listing {
    pub(super) ids: RoaringTreemap,
    /// Their keys, if the id table has those and they are few.
    pub(super) keys: Option<ListedKeys>,
}

impl Listing {
    /// `None` if the ids do not fit in half of `memory`. The other half is for the keys, or for `slots`, which
    /// are set if the id table has locators.
    pub(super) fn of<'r>(
        predicate: &Predicate,
        view: View<'_>,
        reader: &Reader<'r>,
        mut candidates: Candidates<'r>,
        memory: usize,
        mut slots: Option<&mut SlotBitmap>,
    ) -> Result<Option<Self>> {
        let most_keys = few(view, Alternative::Descent { k: LARGE_K });
        let mut ids = RoaringTreemap::new();
        let mut keys = view.catalog.table_has_keys().then(ListedKeys::default);
        let mut count = 0;
        let mut next_weighing = 0;
        let mut stretches = 0;
        let mut last_stretch = None;

        let mut value = Vec::new();
        while let Some(found @ (id, page)) = candidates.next(reader, &mut value)? {
            if !view.examine(reader, found, &value, predicate.reads_key(), |own| {
                predicate.matches(*own)
            })? {
                continue;
            }
            let record = view.catalog.table_parts(&value, page)?;
            ids.insert(id);
            count += 1;
            stretches += usize::from(last_stretch.replace(id >> 16) != Some(id >> 16));
            // Weighing the set takes a while, so it is done whenever it has grown by an eighth.
            if count > next_weighing {
                next_weighing = count + count / 8;
                if 2 * ids.serialized_size() + stretches * BYTES_PER_STRETCH > memory / 2 {
                    return Ok(None);
                }
            }
            if let Some(slots) = &mut slots {
                slots.set(record.key, page)?;
            }
            if let Some(keys) = &mut keys {
                keys.push(id, record.key);
            }
            keys.take_if(|keys| count > most_keys || keys.bytes > memory / 2);
        }
        Ok(Some(Self { ids, keys }))
    }
}

#[derive(Default)]
pub(super) struct ListedKeys {
    records: Vec<(u64, Box<[u8]>)>,
    bytes: usize,
}

impl ListedKeys {
    fn push(&mut self, id: u64, key: &[u8]) {
        // A list that grows may take twice its length.
        self.bytes += key.len() + 2 * size_of::<(u64, Box<[u8]>)>();
        self.records.push((id, key.into()));
    }
}

impl KeyCache for ListedKeys {
    fn bytes(&self) -> usize {
        self.bytes
    }

    fn offer_near(&self, _: Key<'_>, offer: &mut Offer<'_>) -> Result<(), KeyError> {
        for (id, key) in &self.records {
            offer(*id, key);
        }
        Ok(())
    }
}
