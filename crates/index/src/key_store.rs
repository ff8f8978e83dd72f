//! An index that holds the only copy of each key.
//!
//! Its records lie in the slots of numbered *runs*, and the id table has a [`Locator`] in each key's place.

use std::fmt;

use nearstore_geometry::{Key, KeyError, LANES};
use nearstore_pager::{Error, Link, Reader, Result, WriteTxn};

use crate::Root;

/// A slot of a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Locator {
    /// The run's number.
    pub run: u64,
    /// The slot.
    pub slot: usize,
}

impl Locator {
    /// Bytes in a stored locator.
    pub const BYTES: usize = 8;
    const SLOT_BITS: u32 = 16;
    /// The greatest number of a run.
    pub const MAX_RUN: u64 = u64::MAX >> Self::SLOT_BITS;

    /// The stored form.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        (self.run << Self::SLOT_BITS | self.slot as u64).to_le_bytes()
    }

    /// Decodes [`Self::BYTES`] bytes.
    #[inline]
    pub fn read(bytes: &[u8]) -> Self {
        let packed: u64 = bytemuck::pod_read_unaligned(bytes);
        Self { run: packed >> Self::SLOT_BITS, slot: usize::from(packed as u16) }
    }
}

impl fmt::Display for Locator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "run {}, slot {}", self.run, self.slot)
    }
}

/// A record, and where the id table says that it is.
#[derive(Debug, Clone, Copy)]
pub struct Located {
    /// Its id.
    pub id: u64,
    /// Its slot.
    pub at: Locator,
}

/// Is told the id and the new locator of each record that has moved.
pub type Moved<'a> = dyn FnMut(&mut WriteTxn, u64, Locator) -> Result<()> + 'a;

/// Building, changing and reading an index that holds the keys, in their stored form.
pub trait KeyStore {
    /// The slots in a full run.
    fn run_slots(&self) -> usize;
    /// The memory that [`Self::load`] takes for each record, its entry included.
    fn bytes_per_loaded(&self) -> usize;
    /// Adds a batch of entries, each a little-endian id and a key, and returns their locators.
    fn load(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        entries: &[u8],
    ) -> Result<Vec<Locator>>;
    /// Follows the last batch of a load.
    fn finish_load(&self, txn: &mut WriteTxn, root: &mut Option<Root>) -> Result<()>;

    /// Adds a record.
    fn insert(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<Locator>;
    /// May follow an insert. Now and then it puts the last few thousand inserts where a load would have.
    fn cluster_inserts(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        memory: usize,
        moved: &mut Moved<'_>,
    ) -> Result<()>;
    /// Removes some records, which must be there. They are of one run, in the order of their slots.
    fn delete(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        records: &[Located],
        moved: &mut Moved<'_>,
    ) -> Result<()>;
    /// Visits the keys of some such records, in turn.
    fn fetch_each(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
        records: &[Located],
        visit: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()>;

    /// Appends a record's key.
    fn fetch(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
        id: u64,
        at: Locator,
        key: &mut Vec<u8>,
    ) -> Result<()> {
        self.fetch_each(reader, root, &[Located { id, at }], &mut |own| {
            key.extend_from_slice(own);
            Ok(())
        })
    }

    /// A bitmap with no slot set. `None` if it would take more than `memory` bytes.
    fn empty_bitmap(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
        memory: usize,
    ) -> Result<Option<SlotBitmap>>;
    /// The memory that a cache of so many keys takes. `None` if a cache would not be quicker than the index.
    fn cache_bytes(&self, records: usize) -> Option<usize>;
    /// Copies the keys in some slots into memory.
    fn cache(&self, reader: &Reader<'_>, slots: &SlotBitmap) -> Result<Box<dyn KeyCache>>;
}

/// Takes a record's id and stored key, and returns the distance beyond which no more are wanted.
pub type Offer<'a> = dyn FnMut(u64, &[u8]) -> f64 + 'a;

/// The keys of a few records, in memory.
pub trait KeyCache: Send + Sync {
    /// The memory that it takes.
    fn bytes(&self) -> usize;
    /// Offers the records, but perhaps not those that are too far from `key` to be wanted.
    fn offer_near(&self, key: Key<'_>, offer: &mut Offer<'_>) -> Result<(), KeyError>;
}

/// A bit for each slot of each run.
#[derive(Debug)]
pub struct SlotBitmap {
    /// Each run's number and its node, in the order of the numbers.
    runs: Vec<(u64, Link)>,
    blocks_per_run: usize,
    /// The lanes of each block that are set.
    lanes: Vec<u16>,
}

impl SlotBitmap {
    /// The most runs of so many slots that fit in `memory` bytes, while their list is still growing.
    pub fn max_runs(run_slots: usize, memory: usize) -> usize {
        memory / (3 * size_of::<(u64, Link)>() + run_slots / 8)
    }

    /// No slot is set.
    pub fn new(runs: Vec<(u64, Link)>, run_slots: usize) -> Self {
        let blocks_per_run = run_slots / LANES;
        Self { lanes: vec![0; runs.len() * blocks_per_run], runs, blocks_per_run }
    }

    #[inline]
    fn place_of(&self, number: u64) -> Option<usize> {
        // Until a run has been dissolved, each is at its number.
        if self.runs.get(number as usize).is_some_and(|&(own, _)| own == number) {
            return Some(number as usize);
        }
        self.runs.binary_search_by_key(&number, |&(own, _)| own).ok()
    }

    /// Sets the slot of a stored locator, which was read from `page`.
    #[inline]
    pub fn set(&mut self, locator: &[u8], page: u32) -> Result<()> {
        let stray = || Error::damaged(page, "a locator leads to no slot");
        if locator.len() != Locator::BYTES {
            return Err(stray());
        }
        let Locator { run, slot } = Locator::read(locator);
        let block = slot / LANES;
        let place = self.place_of(run).filter(|_| block < self.blocks_per_run).ok_or_else(stray)?;
        self.lanes[place * self.blocks_per_run + block] |= 1 << (slot % LANES);
        Ok(())
    }

    /// The number of slots that are set.
    pub fn count(&self) -> usize {
        self.lanes.iter().map(|lanes| lanes.count_ones() as usize).sum()
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        size_of::<(u64, Link)>() * self.runs.capacity() + size_of_val(&self.lanes[..])
    }

    /// Each run's node, with its lanes.
    pub fn runs(&self) -> impl Iterator<Item = (Link, &[u16])> {
        self.runs.iter().map(|&(_, link)| link).zip(self.lanes.chunks(self.blocks_per_run))
    }

    /// Each run's node, with its lanes to be set.
    pub fn runs_mut(&mut self) -> impl Iterator<Item = (Link, &mut [u16])> {
        self.runs.iter().map(|&(_, link)| link).zip(self.lanes.chunks_mut(self.blocks_per_run))
    }

    /// The lanes of each block of the run with a number.
    #[inline]
    pub fn of(&self, run: u64) -> &[u16] {
        match self.place_of(run) {
            Some(place) => &self.lanes[place * self.blocks_per_run..][..self.blocks_per_run],
            None => &[],
        }
    }
}
