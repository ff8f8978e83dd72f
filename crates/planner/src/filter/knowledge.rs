//! What has been learnt about one condition's matches at one commit.

use std::ops::RangeInclusive;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use nearstore_column_index::Sieve;
use nearstore_index::{KeyCache, SlotBitmap};
use nearstore_pager::{Poll, Result};
use parking_lot::Mutex;
use roaring::RoaringTreemap;

/// A thread that waits for another to learn something asks this often whether to stop.
const NAP: Duration = Duration::from_millis(10);

/// Each part is worked out when it is first wanted, and never changes after that.
#[derive(Default)]
pub(crate) struct Knowledge {
    /// `None` inside if no column index helps.
    pub(super) sieve: OnceLock<Option<Sieve>>,
    /// `None` inside if the condition does not bound the ids.
    pub(super) id_ranges: OnceLock<Option<IdRanges>>,
    /// Whether the zone maps at the top of the index rule out any subtree.
    pub(super) is_clustered: OnceLock<bool>,
    /// The matches' ids, from a pass over the id table. `None` inside if they do not fit in memory.
    pub(super) ids: OnceLock<Option<RoaringTreemap>>,
    /// Whether the index holds the keys, and a bitmap of its slots fits in memory.
    pub(super) can_hold_slots: OnceLock<bool>,
    pub(super) slots: OnceLock<Slots>,
    /// The matches' keys, if they are few.
    pub(super) keys: OnceLock<Box<dyn KeyCache>>,

    /// The pages that lookups of single records have requested.
    pub(super) lookup_pages: AtomicU64,
    /// The queries that passes have answered.
    pub(super) searches: AtomicUsize,
    /// Whether learning has raised a warning, which a later user of the condition would miss.
    pub(super) has_warned: AtomicBool,
    /// Held while something large is learnt, so that other threads wait for it and make no copy of their own.
    learning: Mutex<()>,
}

/// The ids that may be those of matches.
pub(super) struct IdRanges {
    /// Ascending.
    pub(super) ranges: Vec<RangeInclusive<u64>>,
    /// No more records than this lie in them.
    pub(super) most: u64,
}

/// The slots that may hold matches.
pub(crate) struct Slots {
    pub(crate) bitmap: SlotBitmap,
    /// Whether all of them do.
    pub(crate) is_exact: bool,
}

impl Knowledge {
    /// The value of one of its parts, which `learn` works out if need be. That must not call this again.
    pub(super) fn get_or_learn<'k, T>(
        &self,
        part: &'k OnceLock<T>,
        poll: &Poll,
        learn: impl FnOnce() -> Result<T>,
    ) -> Result<&'k T> {
        loop {
            if let Some(known) = part.get() {
                return Ok(known);
            }
            let Some(_alone) = self.learning.try_lock_for(NAP) else {
                poll.poll()?;
                continue;
            };
            if let Some(known) = part.get() {
                return Ok(known);
            }
            let learnt = learn()?;
            return Ok(part.get_or_init(|| learnt));
        }
    }

    /// The memory that it takes so far.
    pub(super) fn bytes(&self) -> usize {
        let ids =
            self.ids.get().and_then(Option::as_ref).map_or(0, |ids| 2 * ids.serialized_size());
        let slots = self.slots.get().map_or(0, |slots| slots.bitmap.bytes());
        let keys = self.keys.get().map_or(0, |keys| keys.bytes());
        let ranges = self.id_ranges.get().and_then(Option::as_ref);
        ids + slots + keys + ranges.map_or(0, |own| size_of_val(&own.ranges[..]))
    }
}
