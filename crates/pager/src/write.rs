//! The write transaction: copy on write, commit and abort.

use std::time::Duration;

use crate::free::FreeSpace;
use crate::page::{HEADER, Kind, Link, PageHeader, offset, span_for};
use crate::turns::lock_writer;
use crate::{
    Error, Features, Meta, MetaFault, Node, NodeMut, Pager, Pages, ROOT_BYTES, Reader, Result,
};

/// The one transaction that may change the file. Dropping it aborts.
///
/// After any call has failed, the transaction is in no state to go on: drop it.
#[derive(Debug)]
pub struct WriteTxn {
    pub(crate) pager: Pager,
    /// The meta page that a commit will write.
    pub(crate) meta: Meta,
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
        self.0.disk.ensure_not_overwritten()?;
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
        let pages_to_keep = last.pages;
        let meta = Meta { txn: last.txn + 1, ..last };
        Self {
            pager,
            meta,
            free: FreeSpace::default(),
            pages_to_keep,
            has_begun: false,
            follows_damage: false,
        }
    }

    /// The transaction's number and page count, with the roots of the commit before it.
    pub fn meta(&self) -> &Meta {
        &self.meta
    }

    /// Says what readers of this commit and later ones must know.
    pub fn set_features(&mut self, features: Features) {
        self.meta.features = features;
    }

    /// The handle that the transaction began on.
    pub fn pager(&self) -> &Pager {
        &self.pager
    }

    /// Whether another writer is waiting for its turn.
    pub fn is_awaited(&self) -> bool {
        self.pager.backend().has_waiting_writer()
    }

    /// Overwrites a damaged meta page with an empty commit, before any other page is written.
    ///
    /// The damage may be a commit that a crash tore. If it were left, a second torn write could
    /// supply just the missing sectors, and bring that commit back after its pages were reused.
    pub(crate) fn mend_meta(&mut self) -> Result<()> {
        if std::mem::take(&mut self.follows_damage) {
            let disk = &self.pager.0.disk;
            self.meta.write(disk)?;
            disk.change(|file| file.sync())?;
            self.meta.txn += 1;
        }
        Ok(())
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
            origin => {
                if let Some(old) = origin {
                    self.free(old)?;
                }
                self.allocate(node.span())?
            }
        };
        self.put_at(node, link)?;
        Ok(link)
    }

    /// Stores `content` as a node of its own.
    pub fn save_bytes(&mut self, kind: Kind, content: &[u8]) -> Result<Link> {
        let span = span_for(HEADER + content.len()).ok_or(Error::Full)?;
        let room = self.pager.0.pool.lock().take_discarded(span);
        self.save(NodeMut::holding(kind, span, content, room))
    }

    /// Frees a node that was taken out.
    pub fn discard(&mut self, node: NodeMut) -> Result<()> {
        node.origin.map_or(Ok(()), |link| self.free(link))
    }

    pub(crate) fn put_at(&mut self, mut node: NodeMut, link: Link) -> Result<()> {
        debug_assert!(link.txn == self.meta.txn && link.span == node.span());
        PageHeader::of(node.kind, link, 0).write(node.bytes_mut());
        let shared = &self.pager.0;
        shared.disk.ensure_running()?;
        let mut pool = shared.pool.lock();
        pool.keep_dirty(node.frame, node.kind);
        let is_overfull = pool.is_overfull();
        drop(pool);
        if is_overfull { shared.spill() } else { Ok(()) }
    }

    /// Makes the changes durable, with `roots` as the way to them, and goes on as the next
    /// transaction.
    pub fn commit(&mut self, roots: &[u8]) -> Result<()> {
        self.pager.0.disk.ensure_not_overwritten()?;
        self.load_free_list()?;
        self.meta.roots = [0; ROOT_BYTES];
        self.meta.roots[..roots.len()].copy_from_slice(roots);
        self.save_free_list()?;
        self.pager.0.flush()?;
        let disk = &self.pager.0.disk;
        let size = offset(self.meta.pages);
        if disk.backend.size()? != size {
            disk.change(|file| file.resize(size))?;
        }
        if self.meta.txn == 1 {
            // Nobody can open a new file yet, so one sync will do. Both meta pages get this state.
            self.pages_to_keep = self.meta.pages;
            self.meta.write(disk)?;
            self.meta.txn = 2;
            self.meta.write(disk)?;
            disk.change(|file| file.sync())?;
            disk.change(|file| file.publish())?;
        } else {
            disk.change(|file| file.sync())?;
            // From here on the commit may stand, even if a call fails.
            self.pages_to_keep = self.meta.pages;
            self.meta.write(disk)?;
            disk.change(|file| file.sync())?;
        }
        self.meta.txn += 1;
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
