//! The mapped read path.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nearstore_system::Map;

use crate::disk::Disk;
use crate::page::offset;
use crate::page::{self, Kind, Link, PAGE_SIZE};
use crate::{Backend, Error, Meta, Result};

/// One snapshot's view through the map. A page's checksum is verified when it is first touched.
#[derive(Debug)]
pub(crate) struct Mapping {
    bytes: Arc<Map>,
    verified: Box<[AtomicU64]>,
}

impl Mapping {
    /// Maps a commit, sharing the map of an earlier snapshot if that will do.
    ///
    /// On overlayfs the first write copies a file to another layer, and a map of the lower one never changes
    /// again. So a map must show the commit's meta page. `None` if not even a new one does.
    pub(crate) fn new(
        backend: &dyn Backend,
        meta: &Meta,
        earlier: Option<&Self>,
    ) -> Result<Option<Self>> {
        let size = offset(meta.pages).min(backend.size()?);
        let shows_commit = |bytes: &Map| {
            let page = bytes.get(offset(meta.page()) as usize..offset(meta.page() + 1) as usize);
            bytes.len() as u64 == size
                && page.is_some_and(|page| page::link_of(page).txn >= meta.txn)
        };
        let bytes = match earlier {
            Some(earlier) if shows_commit(&earlier.bytes) => earlier.bytes.clone(),
            _ => Arc::new(backend.map(size)?),
        };
        let words = (size as usize / PAGE_SIZE).div_ceil(64);
        let verified = (0..words).map(|_| AtomicU64::new(0)).collect();
        Ok(shows_commit(&bytes).then_some(Self { bytes, verified }))
    }

    /// A node's pages, unverified.
    #[inline]
    pub(crate) fn run(&self, link: Link) -> Result<&[u8]> {
        let start = offset(link.page) as usize;
        let run = self.bytes.get(start..start + usize::from(link.span) * PAGE_SIZE);
        run.ok_or_else(|| Error::damaged(link.page, "lies past the end of the file"))
    }

    /// A node of one page.
    #[inline(always)]
    pub(crate) fn page(&self, link: Link, kind: Kind, disk: &Disk) -> Result<&[u8]> {
        let bytes = self.run(link)?;
        crate::prefetch::<9>(bytes);
        let word = &self.verified[link.page as usize / 64];
        let bit = 1 << (link.page % 64);
        if word.load(Relaxed) & bit == 0 || !page::is_node(bytes, link, kind) {
            disk.witness(link.page, bytes)?;
            page::verify_run(bytes, link, kind)?;
            word.fetch_or(bit, Relaxed);
        }
        Ok(bytes)
    }
}
