//! The copies of each record that a salvage finds, and the choice among them.
//!
//! The id table's copy, which has the payload, goes before the index's. Within each, one that is
//! surely current goes before the newest of those that may not be. The index has only the hulls of shapes, so the
//! table of shapes takes its part.

use std::ops::RangeInclusive;

use nearstore_engine::Catalog;
use nearstore_geometry::KeyBuf;
use nearstore_index::NodeView;
use nearstore_pager::{Error, Kind, Link, Reader, Result};
use nearstore_records::{Posting, TableNode, Value};
use nearstore_spill::{Sorted, Sorter};

use crate::losses::stand_in;

/// Bits of a copy's *preference*, by which the best sorts first. Transactions take the 48 below.
const DOUBTFUL: u64 = 1 << 49;
const SOURCE: u64 = 3 << 50;
const FROM_TABLE: u64 = 0;
const FROM_INDEX: u64 = 1 << 50;
const FROM_TEXT_IDS: u64 = 2 << 50;
/// No copy, but the start of a range of ids that the id table cannot speak for. Its bytes are the last of them.
const GAP: u64 = 3 << 50;

/// Whether the page that a copy came from is known to be in use.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Age {
    Current,
    Doubtful { commits_ago: u64 },
}

impl Age {
    fn preference(self) -> u64 {
        match self {
            Self::Current => 0,
            Self::Doubtful { commits_ago } => DOUBTFUL | commits_ago,
        }
    }
}

/// Which structures could be followed from the meta page to their ends.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Whole {
    pub(crate) free_list: bool,
    pub(crate) table: bool,
    /// The index, or else the table of shapes.
    pub(crate) index: bool,
    pub(crate) text_ids: bool,
}

impl Whole {
    /// Whether leaves of a kind may be cut off.
    pub(crate) fn lacks(self, kind: Kind) -> bool {
        match kind {
            Kind::Table => !self.table,
            Kind::Index | Kind::Shapes => !self.index,
            Kind::TextIds => !self.text_ids,
            _ => false,
        }
    }
}

/// Turns damage into `None`.
pub(crate) fn passing_damage<T>(outcome: Result<T>) -> Result<Option<T>> {
    if let Err(Error::Damaged(_)) = outcome { Ok(None) } else { outcome.map(Some) }
}

/// The key that a copy holds, if it is sound: a stored key, or a value of the table of shapes.
pub(crate) fn decode_key(
    catalog: &Catalog,
    reader: &Reader<'_>,
    copy: &[u8],
) -> Result<Option<KeyBuf>> {
    let Some(shapes) = catalog.shapes(None) else { return Ok(catalog.space.decode(copy)) };
    let shape = shapes.verify(reader, (copy, 0), &mut |_| Ok(()));
    Ok(passing_damage(shape)?.map(KeyBuf::Shape))
}

pub(crate) struct Copies<'a> {
    catalog: &'a Catalog,
    /// Values from the id table, stored keys from the index and text ids from their tree, by id and preference.
    sorter: Sorter,
}

impl<'a> Copies<'a> {
    pub(crate) fn new(catalog: &'a Catalog, sorter: Sorter) -> Self {
        Self { catalog, sorter }
    }

    /// Takes a sound value of the id table.
    pub(crate) fn add_value(&mut self, id: u64, value: &[u8], age: Age) -> Result<()> {
        Ok(self.sorter.push((id, FROM_TABLE | age.preference()), &[value])?)
    }

    /// Notes ids for which the id table could not be read. Outside such gaps, an id that it lacks was deleted.
    pub(crate) fn add_gap(&mut self, ids: &RangeInclusive<u64>) -> Result<()> {
        Ok(self.sorter.push((*ids.start(), GAP), &[&ids.end().to_le_bytes()])?)
    }

    pub(crate) fn add_index_leaf(&mut self, leaf: &NodeView, age: Age) -> Result<()> {
        for entry in &leaf.entries {
            if self.catalog.space.decode(&entry.key).is_some() {
                self.sorter.push((entry.id, FROM_INDEX | age.preference()), &[&entry.key])?;
            }
        }
        Ok(())
    }

    /// Takes a value of the table of shapes. One whose shape is lost is empty, and only shows that the record is live.
    pub(crate) fn add_shape(&mut self, id: u64, value: &[u8], age: Age) -> Result<()> {
        Ok(self.sorter.push((id, FROM_INDEX | age.preference()), &[value])?)
    }

    pub(crate) fn add_text_id(&mut self, posting: Posting<'_>, age: Age) -> Result<()> {
        if !posting.term.is_empty() && str::from_utf8(posting.term).is_ok() {
            self.sorter.push((posting.id, FROM_TEXT_IDS | age.preference()), &[posting.term])?;
        }
        Ok(())
    }

    /// Takes the records of a node that nothing leads to. It is damage if that is not a leaf.
    pub(crate) fn add_orphan(
        &mut self,
        reader: &Reader<'_>,
        kind: Kind,
        link: Link,
        age: Age,
    ) -> Result<()> {
        if kind == Kind::Index {
            return self.add_index_leaf(&self.catalog.index.view(reader, link, Some(0))?, age);
        }
        let leaf = TableNode::read(reader, kind, link, Some(0))?;
        if kind == Kind::TextIds {
            return (0..leaf.count).try_for_each(|slot| self.add_text_id(leaf.posting(slot)?, age));
        }
        if kind == Kind::Shapes {
            for slot in 0..leaf.count {
                if let Value::Inline(value) = leaf.value(slot)? {
                    self.add_shape(leaf.id(slot), value, age)?;
                }
            }
            return Ok(());
        }
        if link.txn < self.catalog.rows_since {
            // A column has been dropped since, so its cells would land in the wrong columns.
            return Ok(());
        }
        let mut value = Vec::new();
        for slot in 0..leaf.count {
            let id = leaf.id(slot);
            let loaded = leaf.value(slot).and_then(|found| found.load(reader, &mut value));
            let record =
                loaded.and_then(|()| self.catalog.checked_table_parts(id, &value, link.page));
            if passing_damage(record)?.is_some() {
                self.add_value(id, &value, age)?;
            }
        }
        Ok(())
    }

    /// Ends the search. Unless the store `had_payloads`, a record loses nothing by coming from the index.
    pub(crate) fn finish(
        self,
        reader: &'a Reader<'a>,
        whole: Whole,
        had_payloads: bool,
    ) -> Result<BestCopies<'a>> {
        let sorted = self.sorter.finish()?;
        Ok(BestCopies { catalog: self.catalog, reader, sorted, whole, had_payloads, gap_end: None })
    }
}

/// What may be out of date in a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Doubt {
    None,
    Payload,
    /// Its key, its text id, or that it is there at all.
    Record,
}

/// A record as well as it is known.
pub(crate) struct Recovered {
    pub(crate) id: u64,
    pub(crate) text_id: Option<String>,
    pub(crate) key: KeyBuf,
    /// What [`decode_key`] has made that of.
    pub(crate) key_copy: Vec<u8>,
    pub(crate) payload: Vec<u8>,
    pub(crate) lacks_payload: bool,
    /// Whether `text_id` is a stand-in.
    pub(crate) lacks_text_id: bool,
    pub(crate) doubt: Doubt,
}

/// What has become of a record.
pub(crate) enum Fate {
    Recovered(Recovered),
    /// It was live, but no copy of its key is left.
    Keyless {
        id: u64,
        text_id: Option<String>,
    },
}

struct Found {
    bytes: Vec<u8>,
    is_current: bool,
}

/// The best copy from each structure of the record with one id.
#[derive(Default)]
struct Sources {
    listed: Option<Found>,
    indexed: Option<Found>,
    named: Option<Found>,
}

/// The bytes of a copy that is surely up to date.
fn current(copy: &Option<Found>) -> Option<&[u8]> {
    let found = copy.as_ref()?;
    found.is_current.then_some(&found.bytes)
}

/// The best copy of each record, in the order of ids.
pub(crate) struct BestCopies<'a> {
    catalog: &'a Catalog,
    reader: &'a Reader<'a>,
    sorted: Sorted,
    whole: Whole,
    had_payloads: bool,
    /// The last id of the gaps that have begun.
    gap_end: Option<u64>,
}

impl BestCopies<'_> {
    pub(crate) fn next(&mut self) -> Result<Option<Fate>> {
        while let Some((id, _)) = self.sorted.peek() {
            let sources = self.sources_of(id)?;
            if let Some(fate) = self.choose(id, sources)? {
                return Ok(Some(fate));
            }
        }
        Ok(None)
    }

    fn sources_of(&mut self, id: u64) -> Result<Sources> {
        let mut sources = Sources::default();
        while self.sorted.peek().is_some_and(|(next, _)| next == id)
            && let Some(((_, preference), bytes)) = self.sorted.pop()?
        {
            let best = match preference & SOURCE {
                FROM_TABLE => &mut sources.listed,
                FROM_INDEX => &mut sources.indexed,
                FROM_TEXT_IDS => &mut sources.named,
                _ => {
                    let end = bytes.first_chunk().copied().map(u64::from_le_bytes);
                    self.gap_end = self.gap_end.max(end);
                    continue;
                }
            };
            let is_current = preference & DOUBTFUL == 0;
            best.get_or_insert_with(|| Found { bytes: bytes.to_vec(), is_current });
        }
        Ok(sources)
    }

    /// Whether some structure would have a current copy of a live record with this id.
    fn would_show(&self, id: u64) -> bool {
        let is_in_gap = self.gap_end >= Some(id);
        !is_in_gap || self.whole.index || (self.catalog.schema.has_text_ids && self.whole.text_ids)
    }

    /// Whether a value of the id table is of an earlier record than the index or the text ids surely have.
    fn is_superseded(&self, value: &[u8], sources: &Sources) -> Result<bool> {
        let parts = self.catalog.table_parts(value, 0)?;
        if let Some(text_id) = current(&sources.named)
            && parts.text_id.map(str::as_bytes) != Some(text_id)
        {
            return Ok(true);
        }
        let Some(key) = current(&sources.indexed) else { return Ok(false) };
        Ok(self.catalog.table_has_keys() && parts.key != key)
    }

    /// `None` if there is no sign that the record is live and no key to bring it back by, or if it was deleted.
    fn choose(&self, id: u64, mut sources: Sources) -> Result<Option<Fate>> {
        let is_listed = current(&sources.listed).is_some();
        let is_indexed = current(&sources.indexed).is_some();
        let is_named = current(&sources.named).is_some();
        let is_live = is_listed || is_indexed || is_named;
        if !is_live && self.would_show(id) {
            return Ok(None);
        }
        if !is_listed
            && let Some(found) = &sources.listed
            && self.is_superseded(&found.bytes, &sources)?
        {
            sources.listed = None;
        }
        let listed = match &sources.listed {
            Some(found) => Some(self.catalog.table_parts(&found.bytes, 0)?),
            None => None,
        };

        let mut text_id = match listed {
            Some(parts) => parts.text_id.map(str::to_owned),
            None => sources.named.and_then(|found| String::from_utf8(found.bytes).ok()),
        };
        let is_text_id_certain = is_listed || is_named || text_id.is_none();

        let table_has_keys = self.catalog.table_has_keys();
        let stored_key = match listed {
            Some(parts) if table_has_keys => Some(parts.key),
            _ => sources.indexed.as_ref().map(|found| &found.bytes[..]),
        };
        let key = stored_key.map(|copy| decode_key(self.catalog, self.reader, copy)).transpose()?;
        let Some((key, key_copy)) = key.flatten().zip(stored_key.map(Vec::from)) else {
            return Ok(is_live.then_some(Fate::Keyless { id, text_id }));
        };
        let is_key_certain = is_indexed || (is_listed && table_has_keys);

        let payload = match listed {
            Some(parts) if self.had_payloads || is_listed => parts.payload.to_vec(),
            _ => Vec::new(),
        };
        let doubt = if !is_key_certain || !is_text_id_certain {
            Doubt::Record
        } else if self.had_payloads && listed.is_some() && !is_listed {
            Doubt::Payload
        } else {
            Doubt::None
        };
        let lacks_payload = self.had_payloads && listed.is_none();
        let lacks_text_id = self.catalog.schema.has_text_ids && text_id.is_none();
        if lacks_text_id {
            text_id = Some(stand_in(id));
        }
        let record =
            Recovered { id, text_id, key, key_copy, payload, lacks_payload, lacks_text_id, doubt };
        Ok(Some(Fate::Recovered(record)))
    }
}
