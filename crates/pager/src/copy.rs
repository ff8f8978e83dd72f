//! Copying one commit, page for page.

use crate::meta::FIRST_PAGE;
use crate::page::{PAGE_SIZE, PageHeader};
use crate::{Error, FreeItem, Meta, Pages, ReadTxn, Result, visit_free_list};

const PAGES_AT_ONCE: u32 = 128;

impl ReadTxn {
    /// Hands `write` the bytes of a file that holds this commit, in order and in whole pages. Each page
    /// in use is verified. Free ones are zeros: a writer may be at work in them, and they hold
    /// deleted data.
    pub fn copy(&self, mut write: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let is_free = self.free_pages()?;
        // A file has two meta pages, of consecutive transactions. The second is an empty commit.
        let mut metas = [self.meta.clone(), self.meta.next()];
        metas.sort_by_key(Meta::page);
        metas.iter().try_for_each(|meta| write(&meta.encode()))?;

        let disk = &self.pager.0.disk;
        let mut bytes = Vec::new();
        for first in (FIRST_PAGE..self.meta.pages).step_by(PAGES_AT_ONCE as usize) {
            let count = PAGES_AT_ONCE.min(self.meta.pages - first);
            bytes.resize(count as usize * PAGE_SIZE, 0);
            disk.count_requests(count.into());
            disk.read(first, &mut bytes)?;
            for (number, page) in (first..).zip(bytes.chunks_mut(PAGE_SIZE)) {
                if is_free[number as usize / 64] >> (number % 64) & 1 == 1 {
                    page.fill(0);
                } else if PageHeader::verify(page, number)?.link.txn > self.meta.txn {
                    return Err(Error::damaged(number, "is in use, but a later commit wrote it"));
                }
            }
            disk.ensure_not_overwritten()?;
            write(&bytes)?;
        }
        Ok(())
    }

    /// A bit for each page.
    fn free_pages(&self) -> Result<Vec<u64>> {
        let mut bits = vec![0; self.meta.pages.div_ceil(64) as usize];
        visit_free_list(&self.reader(), &self.meta, &mut |item| match item {
            FreeItem::Run(first, len) => {
                (first..first + len).for_each(|page| bits[page as usize / 64] |= 1 << (page % 64));
                Ok(())
            }
            FreeItem::Node(..) => Ok(()),
            FreeItem::Unreadable(error) => Err(error),
        })?;
        Ok(bits)
    }
}
