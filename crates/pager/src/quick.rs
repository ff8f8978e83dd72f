//! Commits that sync once. This crate's `README.md` has the argument for why they are safe.
//!
//! Such a commit lists its pages and their checksums in its meta page, and one sync covers them all. A power cut may
//! then leave the meta page without some of the pages, so whoever meets a list verifies it before trusting the commit.

use std::time::Duration;

use byteorder::{ByteOrder, LE};

use crate::disk::Disk;
use crate::meta::{ListedPage, Meta};
use crate::page::{PAGE_SIZE, PageHeader, offset};
use crate::turns::lock_writer;
use crate::{Error, Result};

/// What a handle knows of the commits of a store with quick commits.
#[derive(Debug, Default)]
pub(crate) struct QuickCommits {
    /// The last commit that this handle has synced, or has built on while another vouched for it.
    synced: Option<Synced>,
    /// The fingerprint of the last commit whose list was verified, and a page that it lacked.
    verified: Option<(u64, Option<u32>)>,
}

#[derive(Debug, Clone, Copy)]
struct Synced {
    fingerprint: u64,
    has_list: bool,
    /// A forked child must not write to its parent's file.
    process: u32,
}

impl ListedPage {
    /// The page's own checksum would not do: an aborted attempt at the same transaction leaves intact pages.
    fn is(self, bytes: &[u8]) -> bool {
        LE::read_u32(bytes) == self.checksum && PageHeader::verify(bytes, self.page).is_ok()
    }
}

impl Disk {
    fn has_synced(&self, fingerprint: u64) -> bool {
        self.quick.lock().synced.is_some_and(|own| own.fingerprint == fingerprint)
    }

    /// A page that a commit lists and the file lacks, if there is one.
    pub(crate) fn find_missing_page(&self, meta: &Meta) -> Result<Option<u32>> {
        if meta.listed.is_empty() {
            return Ok(None);
        }
        let fingerprint = meta.fingerprint();
        if let Some((known, missing)) = self.quick.lock().verified
            && known == fingerprint
        {
            return Ok(missing);
        }
        // In a commit that was synced, a bad page is damage and no reason to go back.
        let is_synced = self.has_synced(fingerprint) || self.backend.is_vouched(fingerprint);
        let missing = if is_synced { None } else { self.verify_list(meta)? };
        self.quick.lock().verified = Some((fingerprint, missing));
        Ok(missing)
    }

    fn verify_list(&self, meta: &Meta) -> Result<Option<u32>> {
        let mut bytes = vec![0; PAGE_SIZE];
        for listed in &meta.listed {
            self.count_requests(1);
            match self.read(listed.page, &mut bytes) {
                Ok(()) if listed.is(&bytes) => {}
                Ok(()) | Err(Error::Damaged(_)) => return Ok(Some(listed.page)),
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// Makes sure that the commit which a writer is about to build on is durable. Its own writer may have been
    /// killed before its sync, or that sync may have failed.
    pub(crate) fn secure(&self, last: &Meta) -> Result<()> {
        let fingerprint = last.fingerprint();
        if self.has_synced(fingerprint) {
            return Ok(());
        }
        if self.backend.is_vouched(fingerprint) {
            // The other handle cannot settle it while this one has the lock, so this one takes that on.
            self.note_synced(last);
            return Ok(());
        }
        // After a failed sync, Linux keeps the pages in its cache and never writes them. So the device is asked.
        // Only a page that it lacks is written again: a power cut could garble one that is there already.
        let mut cached = vec![0; PAGE_SIZE];
        let mut stored = vec![0; PAGE_SIZE];
        for page in pages_of(last) {
            self.count_requests(2);
            self.read(page, &mut cached)?;
            if last.listed.iter().any(|listed| listed.page == page && !listed.is(&cached)) {
                return Err(Error::damaged(page, "is not as the last commit wrote it"));
            }
            self.read_from_device(page, &mut stored)?;
            if stored != cached {
                self.write(page, &cached)?;
            }
        }
        self.change(|file| file.sync())?;
        self.note_synced(last);
        Ok(())
    }

    /// As [`Self::secure`], for a commit whose pages were synced before its meta page was written.
    pub(crate) fn sync_inherited(&self, last: &Meta) -> Result<()> {
        if !self.has_synced(last.fingerprint()) {
            self.change(|file| file.sync())?;
            self.note_synced(last);
        }
        Ok(())
    }

    /// Writes a commit's meta page, and syncs.
    pub(crate) fn write_commit(&self, meta: &Meta) -> Result<()> {
        meta.write(self)?;
        let outcome = self.change(|file| file.sync());
        match outcome {
            Ok(()) => self.note_synced(meta),
            Err(_) if meta.is_quick() => self.leave_for_next_sync(meta),
            Err(_) => {}
        }
        outcome
    }

    /// Hands a failed commit's pages to the system again, unchanged. Some file systems cannot be read past their
    /// cache, and there [`Self::secure`] would not see that the device lacks them.
    fn leave_for_next_sync(&self, meta: &Meta) {
        let mut bytes = vec![0; PAGE_SIZE];
        for page in pages_of(meta) {
            if self.read(page, &mut bytes).is_ok() {
                let _ = self.backend.write_at(&bytes, offset(page));
            }
        }
    }

    pub(crate) fn note_synced(&self, meta: &Meta) {
        let fingerprint = meta.fingerprint();
        let synced =
            Synced { fingerprint, has_list: !meta.listed.is_empty(), process: std::process::id() };
        let earlier = self.quick.lock().synced.replace(synced);
        if meta.is_quick() {
            self.backend.vouch(fingerprint, earlier.map(|earlier| earlier.fingerprint));
        }
    }

    /// As the handle closes, follows its last commit with an empty one if it has a list. Damage to one of its pages
    /// can then no longer be taken for a power cut.
    pub(crate) fn settle(&self) -> Result<()> {
        let Some(synced) = self.quick.lock().synced else { return Ok(()) };
        if !synced.has_list || synced.process != std::process::id() {
            return Ok(());
        }
        self.ensure_running()?;
        lock_writer(&*self.backend, Duration::ZERO)?;
        let outcome = self.follow_with_empty_commit(synced.fingerprint);
        self.backend.unlock_writer();
        outcome
    }

    fn follow_with_empty_commit(&self, fingerprint: u64) -> Result<()> {
        self.ensure_own_file()?;
        match Meta::read(self)? {
            (last, None) if last.fingerprint() == fingerprint => self.write_commit(&last.next()),
            _ => Ok(()),
        }
    }
}

/// The pages that a commit's last sync was for.
fn pages_of(meta: &Meta) -> impl Iterator<Item = u32> {
    meta.listed.iter().map(|listed| listed.page).chain([meta.page()])
}
