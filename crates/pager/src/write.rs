//! The write transaction: copy on write, commit and abort.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::free::FreeSpace;
use crate::page::{HEADER, Kind, Link, PageHeader, offset, span_for};
use crate::placement::Small;
use crate::turns::lock_writer;
use crate::{
    Error, Features, Meta, MetaFault, Node, NodeMut, Pager, Pages, ROOT_BYTES, ReadTxn, Reader,
    Result,
};

/// The one transaction that may change the file. Dropping it aborts.
///
/// After any call has failed, the transaction is in no state to go on: drop it.
#[derive(Debug)]
pub struct WriteTxn {
    pub(crate) pager: Pager,
    /// The commit that it builds on.
    pub(crate) last: Meta,
    /// The meta page that a commit will write.
    pub(crate) meta: Meta,
    /// The features that it will have then.
    features: Features,
    /// `None` unless the commit may sync once.
    pub(crate) small: Option<Small>,
    pub(crate) free: FreeSpace,
    /// The pages that an abort must leave: those of the last commit, or of one that may have reached the disk.
    pages_to_keep: u32,
    /// Whether the free list has been loaded, which every change needs first.
    pub(crate) has_begun: bool,
    /// Whether the meta page that a commit will write is damaged.
    pub(crate) follows_damage: bool,
}

impl Pager {
    /// Begins the first transaction of an empty backend. Its commit publishes the file.
    pub fn create(&self) -> Result<WriteTxn> {
        lock_writer(self.backend(), Duration::ZERO)?;
        Ok(WriteTxn::new(self.clone(), Meta::empty()))
    }

    /// Begins the one write transaction, waiting up to `wait` for another to end.
    pub fn begin_write(&self, wait: Duration) -> Result<WriteTxn> {
        self.0.disk.ensure_running().map_err(|_| Error::Stopped)?;
        lock_writer(self.backend(), wait)?;
        let (meta, fault) =
            self.state_for_writer().inspect_err(|_| self.backend().unlock_writer())?;
        let mut txn = WriteTxn::new(self.clone(), meta);
        txn.follows_damage = fault.is_some();
        Ok(txn)
    }

    fn state_for_writer(&self) -> Result<(Meta, Option<MetaFault>)> {
        self.0.disk.ensure_own_file()?;
        let (meta, fault) = Meta::read(&self.0.disk)?;
        meta.ensure_writable()?;
        self.ensure_whole(&meta)?;
        let mut snapshots = self.0.snapshots.lock();
        self.observe(&mut snapshots, &meta, fault.as_ref())?;
        snapshots.end_lease(self.backend());
        Ok((meta, fault))
    }
}

impl WriteTxn {
    /// Follows the commit `last`. The caller has taken the writer's lock.
    pub(crate) fn new(pager: Pager, last: Meta) -> Self {
        Self {
            pager,
            meta: last.next(),
            features: last.features,
            small: None,
            free: FreeSpace::default(),
            pages_to_keep: last.pages,
            has_begun: false,
            follows_damage: false,
            last,
        }
    }

    /// The transaction's number and page count, with the roots of the commit before it.
    pub fn meta(&self) -> &Meta {
        &self.meta
    }

    /// Says what readers of this commit and later ones must know.
    pub fn set_features(&mut self, features: Features) {
        self.features = features;
    }

    /// The handle that the transaction began on.
    pub fn pager(&self) -> &Pager {
        &self.pager
    }

    /// Whether another writer is waiting for its turn.
    pub fn is_awaited(&self) -> bool {
        self.pager.backend().has_waiting_writer()
    }

    /// What must be done to the file before the transaction writes any page.
    pub(crate) fn prepare_file(&mut self) -> Result<()> {
        let disk = &self.pager.0.disk;
        if self.last.is_quick() {
            disk.secure(&self.last)?;
            self.small = Some(Small::default());
        }
        // A damaged meta page may be a commit that a crash tore. If it were left, a second torn write could
        // supply just what it lacks, and bring that commit back after its pages were reused.
        if std::mem::take(&mut self.follows_damage) {
            disk.write_commit(&self.meta)?;
            self.move_on();
        }
        Ok(())
    }

    /// Goes on from the meta page that has just been written.
    fn move_on(&mut self) {
        let next = self.meta.next();
        self.last = std::mem::replace(&mut self.meta, next);
    }

    /// The pages as they are now, with the saved changes. It must be dropped before the next change.
    pub fn snapshot(&self) -> ReadTxn {
        let mut snapshot = ReadTxn::new(&self.pager, self.meta.clone(), None);
        snapshot.is_uncommitted = true;
        snapshot
    }

    /// Reads a node without borrowing the transaction.
    pub fn read(&self, link: Link, kind: Kind) -> Result<Node<'static>> {
        let reader = self.reader();
        reader.request(link)?;
        Ok(Node::pooled(reader.pooled(link, kind)?))
    }

    /// Takes a node out to change it.
    pub fn edit(&mut self, link: Link, kind: Kind) -> Result<NodeMut> {
        let reader = self.reader();
        reader.request(link)?;
        let frame = if link.txn == self.meta.txn {
            let mut pool = self.pager.0.pool.lock();
            let lent = pool.lend(link, kind).ok_or_else(|| pool.take_spare(link.span));
            drop(pool);
            lent.or_else(|room| reader.fetch(link, kind, room))?
        } else {
            // Readers may want the committed version, so it stays; the first change copies it.
            reader.pooled(link, kind)?
        };
        Ok(NodeMut { frame, kind, origin: Some(link) })
    }

    /// Stores a node, and frees the version that it supersedes.
    pub fn save(&mut self, node: NodeMut) -> Result<Link> {
        let link = match node.origin {
            Some(own) if own.txn == self.meta.txn && own.span == node.span() => own,
            Some(old) => {
                self.free(old)?;
                match self.allocate_if_hot(old, node.span())? {
                    Some(link) => link,
                    None => self.allocate(node.span())?,
                }
            }
            None => self.allocate(node.span())?,
        };
        self.put_at(node, link)?;
        Ok(link)
    }

    /// Stores `content` as a node of its own.
    pub fn save_bytes(&mut self, kind: Kind, content: &[u8]) -> Result<Link> {
        self.replace_bytes(None, kind, content)
    }

    /// As [`Self::save_bytes`], and frees any `old` node that it supersedes.
    pub fn replace_bytes(&mut self, old: Option<Link>, kind: Kind, content: &[u8]) -> Result<Link> {
        let span = span_for(HEADER + content.len()).ok_or(Error::Full)?;
        let room = self.pager.0.pool.lock().take_discarded(span);
        let mut node = NodeMut::holding(kind, span, content, room);
        node.origin = old;
        self.save(node)
    }

    /// Frees a node that was taken out.
    pub fn discard(&mut self, node: NodeMut) -> Result<()> {
        node.origin.map_or(Ok(()), |link| self.free(link))
    }

    pub(crate) fn put_at(&mut self, mut node: NodeMut, link: Link) -> Result<()> {
        debug_assert!(link.txn == self.meta.txn && link.span == node.span());
        PageHeader::of(node.kind, link, 0).write(node.bytes_mut());
        self.note_saved(link);
        let shared = &self.pager.0;
        shared.disk.ensure_running()?;
        let mut pool = shared.pool.lock();
        pool.keep_dirty(node.frame, node.kind);
        let is_overfull = pool.is_overfull();
        drop(pool);
        if is_overfull { shared.spill() } else { Ok(()) }
    }

    /// In place of a commit that would change nothing, makes sure that the last is durable. A caller who repeats a change that
    /// a killed writer has left unsynced finds nothing to do, and yet relies on it.
    pub fn confirm_last(&self) -> Result<()> {
        let disk = &self.pager.0.disk;
        if self.last.is_quick() { disk.secure(&self.last) } else { disk.sync_inherited(&self.last) }
    }

    /// Makes the changes durable, with `roots` as the way to them, and goes on as the next
    /// transaction.
    pub fn commit(&mut self, roots: &[u8]) -> Result<()> {
        self.pager.0.disk.ensure_own_file()?;
        self.load_free_list()?;
        self.meta.features = self.features;
        self.meta.roots = [0; ROOT_BYTES];
        self.meta.roots[..roots.len()].copy_from_slice(roots);
        self.grow_ahead()?;
        self.save_free_list()?;
        let checksums = self.pager.0.flush()?;
        let disk = &self.pager.0.disk;
        let size = offset(self.meta.pages);
        let is_resized = disk.backend.size()? != size;
        if is_resized {
            disk.change(|file| file.resize(size))?;
        }
        if self.meta.txn == 1 {
            // Nobody can open a new file yet, so one sync will do. Both meta pages get this state.
            self.pages_to_keep = self.meta.pages;
            self.meta.write(disk)?;
            self.meta.txn = 2;
            disk.write_commit(&self.meta)?;
            disk.change(|file| file.publish())?;
        } else {
            let mut list = None;
            if let Some(small) = self.small.take() {
                self.pager.0.hot_pages.store(small.hot_pages, Relaxed);
                // No list can vouch for the file's size. The last commit's is known to be durable.
                if self.meta.is_quick() && self.meta.pages == self.last.pages && !is_resized {
                    list = checksums.list(&small.pages);
                }
            }
            match list {
                Some(list) => self.meta.listed = list,
                None => disk.change(|file| file.sync())?,
            }
            // From here on the commit may stand, even if a call fails.
            self.pages_to_keep = self.meta.pages;
            disk.write_commit(&self.meta)?;
        }
        self.move_on();
        self.has_begun = false;
        Ok(())
    }
}

impl Pages for WriteTxn {
    #[inline]
    fn reader(&self) -> Reader<'_> {
        let mut reader = Reader::new(&self.pager.0, None, self.meta.pages, self.meta.txn);
        reader.is_writer = true;
        reader
    }
}

impl Drop for WriteTxn {
    fn drop(&mut self) {
        let shared = &self.pager.0;
        if self.has_begun {
            shared.abandon(self.meta.txn);
            // Give back what the file grew by. No meta page leads there, so a stopped handle may do this
            // too, as after a full disk. If it fails, the next commit sets the size.
            if self.meta.pages > self.pages_to_keep && shared.disk.ensure_not_overwritten().is_ok()
            {
                let _ = shared.disk.backend.resize(offset(self.pages_to_keep));
            }
        }
        shared.disk.backend.unlock_writer();
    }
}
