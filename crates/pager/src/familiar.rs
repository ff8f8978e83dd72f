//! Cheap snapshots of a commit that this handle has read many times.
//!
//! A snapshot takes five system calls, which together cost several searches. Three things save all but one.
//!
//! - The next commit must overwrite the older meta page, and so change the checksum and the transaction in
//!   its header. While that header and the file's stamp are as they were, the commit is still the last.
//! - When snapshots come in quick succession, a lease keeps the commit's pin between them (`lease.rs`).
//! - A file is *quiet* if it was last written a while ago, and has no writer. Any later write must then
//!   give it another time, and a file that is renamed over it takes one of its names. So under a lease the stamp
//!   alone will do. That cannot show a folder above being swapped, so it serves only for a millisecond at a time.

use std::time::{Duration, Instant, UNIX_EPOCH};

use crate::page::{HEADER, offset};
use nearstore_system::Stamp;

use crate::{Backend, Meta};

/// So many snapshots of a commit read both meta pages. It is a count, so that the pages read never depend on timing.
const FULL_SNAPSHOTS: u32 = 16;
/// A lease ends once it has gone unused for this long, or at most for twice as long.
pub(crate) const LEASE_TERM: Duration = Duration::from_millis(10);
/// The snapshots in a lease's term that repay the start of a thread.
const SNAPSHOTS_FOR_LEASE: u32 = 64;
/// How long the stamp of a quiet file is trusted.
pub(crate) const QUIET_TERM: Duration = Duration::from_millis(1);
/// Several ticks of the clock that files take their times from.
const QUIET_AGE: Duration = Duration::from_millis(50);

/// What a glance at a file shows. Any commit changes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Look {
    pub(crate) stamp: Stamp,
    /// The transaction that it is for, and the header of the other meta page.
    txn: u64,
    older_header: [u8; HEADER],
}

impl Look {
    pub(crate) fn of(backend: &dyn Backend, meta: &Meta) -> Option<Self> {
        let mut look = Self { stamp: backend.stamp()?, txn: meta.txn, older_header: [0; HEADER] };
        backend.read_at(&mut look.older_header, offset(1 - meta.page())).ok()?;
        (!backend.is_replaced()).then_some(look)
    }

    /// Whether its time is past, by a clock that is finer than whole seconds.
    pub(crate) fn is_old(&self) -> bool {
        let modified = self.stamp.modified;
        modified.elapsed().is_ok_and(|age| age > QUIET_AGE)
            && modified.duration_since(UNIX_EPOCH).is_ok_and(|time| time.subsec_nanos() != 0)
    }

    /// Whether it is that of a commit, with all its pages.
    pub(crate) fn holds(&self, meta: &Meta) -> bool {
        self.txn == meta.txn && self.stamp.size >= offset(meta.pages)
    }
}

/// What a handle has learnt of the latest commit.
#[derive(Debug, Default)]
pub(crate) struct Familiar {
    full_snapshots: u32,
    pub(crate) look: Option<Look>,
    /// The cheap snapshots in the current term, and when that began.
    recent: u32,
    since: Option<Instant>,
    /// A look that was last found to be that of a quiet file, and when.
    pub(crate) quiet: Option<(Look, Instant)>,
}

impl Familiar {
    /// A look at the file, if the next snapshot of the `latest` commit makes it a familiar one.
    pub(crate) fn look_if_due(&self, backend: &dyn Backend, latest: Option<&Meta>) -> Option<Look> {
        Look::of(backend, latest.filter(|_| self.full_snapshots >= FULL_SNAPSHOTS - 1)?)
    }

    /// Notes a snapshot that has read both meta pages.
    pub(crate) fn note_snapshot(&mut self, look: Option<Look>) {
        self.full_snapshots = self.full_snapshots.saturating_add(1);
        self.look = look;
    }

    /// Notes a cheap snapshot, and says whether there are enough for a lease.
    pub(crate) fn note_cheap_snapshot(&mut self) -> bool {
        if self.since.is_none_or(|since| since.elapsed() > LEASE_TERM) {
            self.since = Some(Instant::now());
            self.recent = 0;
        }
        self.recent += 1;
        self.recent == SNAPSHOTS_FOR_LEASE
    }
}
