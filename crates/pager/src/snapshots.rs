//! Taking snapshots.

use std::sync::Arc;
use std::time::Instant;

use crate::familiar::{Familiar, Look, QUIET_TERM};
use crate::map::Mapping;
use crate::meta::FIRST_PAGE;
use crate::page::PAGE_SIZE;
use crate::pins::{MappedCommit, Snapshots};
use crate::{Meta, MetaFault, Pager, ReadTxn, Result};

impl Pager {
    /// The last transaction whose freed pages nobody can still reach, after the commit `last`.
    pub(crate) fn horizon(&self, last: u64) -> Result<u64> {
        let snapshots = self.0.snapshots.lock();
        let own = snapshots.pins.keys().next().map_or(u64::MAX, |&txn| txn);
        // The older meta page counts as a reader: it must stay usable until it is overwritten.
        Ok(self.backend().oldest_pin(own.min(last.saturating_sub(1)))?)
    }

    /// Takes a snapshot of the last commit.
    pub fn begin_read(&self) -> Result<ReadTxn> {
        self.snapshot(true)
    }

    /// As [`Self::begin_read`], if the last commit is a familiar one and the file's name still leads to it.
    pub fn begin_read_again(&self) -> Option<ReadTxn> {
        let mut snapshots = self.0.snapshots.lock();
        let known = snapshots.familiar.look?;
        let meta = snapshots.latest.clone()?;
        let mapping = self.mapping(&mut snapshots, &meta).ok()?;
        snapshots.pin(self.backend(), meta.txn).ok()?;
        let quiet = snapshots.familiar.quiet;
        let has_lease = snapshots.lease.is_some();
        let wants_lease = !has_lease && snapshots.familiar.note_cheap_snapshot();
        if let Some(lease) = &mut snapshots.lease {
            lease.was_used = true;
        }
        drop(snapshots);
        if wants_lease {
            self.0.start_lease();
        }
        // The commit is pinned before it is found to be the last, so no writer can have passed it over.
        let mut txn = ReadTxn::new(self, meta, None);
        txn.mapping = mapping;
        let backend = self.backend();
        if quiet.is_some_and(|(look, since)| look == known && since.elapsed() < QUIET_TERM) {
            return (backend.stamp() == Some(known.stamp)).then_some(txn);
        }
        // In this order: a commit that the look misses takes its lock, and so its time, after both.
        let quiet_since =
            (has_lease && known.is_old() && backend.can_be_quiet()).then(Instant::now);
        if Look::of(backend, &txn.meta) != Some(known) {
            return None;
        }
        if let Some(since) = quiet_since {
            self.0.snapshots.lock().familiar.quiet = Some((known, since));
        }
        Some(txn)
    }

    /// Takes a snapshot even of a truncated file, to check or salvage it.
    pub fn begin_repair(&self) -> Result<ReadTxn> {
        self.snapshot(false)
    }

    /// As [`Self::begin_repair`], but of the commit in a damaged meta page if that is the newer and can be
    /// worked out, and is whole: its pages were synced before it was written, or are as it lists them.
    pub fn begin_salvage(&self) -> Result<ReadTxn> {
        let older = self.begin_repair()?;
        let Some(fault) = older.fault.as_ref().filter(|fault| fault.maybe_newer) else {
            return Ok(older);
        };
        let Some(meta) = older.meta.mend_next(&older.raw_page(1 - older.meta.page())?) else {
            return Ok(older);
        };
        if self.0.disk.find_missing_page(&meta)?.is_some() {
            return Ok(older);
        }
        self.pin_again(meta.txn)?;
        let fault = Some(MetaFault { maybe_newer: false, ..fault.clone() });
        Ok(ReadTxn::new(self, meta, fault))
    }

    /// A view of whatever pages a file holds, for when neither meta page is intact.
    pub fn begin_without_meta(&self) -> Result<ReadTxn> {
        let pages = u32::try_from(self.backend().size()? / PAGE_SIZE as u64).unwrap_or(u32::MAX);
        let meta = Meta { txn: (1 << 48) - 1, pages: pages.max(FIRST_PAGE), ..Meta::empty() };
        self.pin_again(meta.txn)?;
        Ok(ReadTxn::new(self, meta, None))
    }

    fn snapshot(&self, must_be_whole: bool) -> Result<ReadTxn> {
        let mut snapshots = self.0.snapshots.lock();
        // This comes first, so that any change which the meta pages do not yet show will alter it.
        let look = snapshots.familiar.look_if_due(self.backend(), snapshots.latest.as_ref());
        self.0.disk.ensure_not_overwritten()?;
        let (meta, fault) = self.pin_newest(&mut snapshots)?;
        self.observe(&mut snapshots, &meta, fault.as_ref())
            .inspect_err(|_| snapshots.release(self.backend(), meta.txn))?;
        let is_whole = look.is_some_and(|look| look.holds(&meta));
        snapshots.familiar.note_snapshot(look.filter(|_| is_whole && fault.is_none()));
        let mapping = self.mapping(&mut snapshots, &meta);
        drop(snapshots);
        let mut txn = ReadTxn::new(self, meta, fault);
        txn.mapping = mapping?;
        if must_be_whole {
            self.ensure_whole(&txn.meta)?;
        }
        Ok(txn)
    }

    /// A pin protects its own snapshot and every later one. So the last state seen is pinned first,
    /// and covers the moment between reading the newest state and pinning that.
    fn pin_newest(&self, snapshots: &mut Snapshots) -> Result<(Meta, Option<MetaFault>)> {
        let mut cover = snapshots.latest.as_ref().map_or(0, |meta| meta.txn);
        loop {
            snapshots.pin(self.backend(), cover)?;
            let found = Meta::read(&self.0.disk).and_then(|(meta, fault)| {
                snapshots.pin(self.backend(), meta.txn)?;
                Ok((meta, fault))
            });
            snapshots.release(self.backend(), cover);
            let (meta, fault) = found?;
            if meta.txn >= cover {
                return Ok((meta, fault));
            }
            snapshots.release(self.backend(), meta.txn);
            cover = 0;
        }
    }

    /// Notes the file's state. Only a damaged meta page can take that back to an earlier commit.
    pub(crate) fn observe(
        &self,
        snapshots: &mut Snapshots,
        meta: &Meta,
        fault: Option<&MetaFault>,
    ) -> Result<()> {
        let earlier = snapshots.latest.replace(meta.clone());
        if earlier.as_ref() == Some(meta) {
            return Ok(());
        }
        snapshots.familiar = Familiar::default();
        snapshots.end_lease(self.backend());
        self.0.disk.witnesses.lock().note_commit();
        if earlier.is_some_and(|earlier| earlier.txn >= meta.txn) {
            if fault.is_none() {
                return Err(self.0.disk.witnesses.lock().condemn());
            }
            // The lost commit's number will be used again.
            self.0.pool.lock().forget_clean();
            snapshots.mapping = None;
        }
        Ok(())
    }

    pub(crate) fn mapping(
        &self,
        snapshots: &mut Snapshots,
        meta: &Meta,
    ) -> Result<Option<Arc<Mapping>>> {
        if self.0.config.map
            && snapshots.mapping.as_ref().is_none_or(|mapped| mapped.txn != meta.txn)
        {
            let earlier = snapshots.mapping.as_ref().map(|mapped| &*mapped.mapping);
            let mapping = Mapping::new(self.backend(), meta, earlier)?.map(Arc::new);
            snapshots.mapping = mapping.map(|mapping| MappedCommit { txn: meta.txn, mapping });
        }
        Ok(snapshots.mapping.as_ref().map(|mapped| mapped.mapping.clone()))
    }

    pub(crate) fn pin_again(&self, txn: u64) -> Result<()> {
        self.0.snapshots.lock().pin(self.backend(), txn)
    }

    pub(crate) fn unpin(&self, txn: u64) {
        self.0.snapshots.lock().release(self.backend(), txn);
    }
}
