//! A B+tree of *postings*: ids, each under a *term*, in the order of terms and then ids.
//!
//! An entry's bytes are the term's length, the term, and whatever else it carries. In a directory
//! that is the number of postings below and the link, and the term and the id are at most those of any
//! of them. With the counts, a descent says how many postings a range of terms has.

mod read;
mod sort;
mod write;

use std::ops::Deref;

use byteorder::{ByteOrder, LE};
use nearstore_pager::{Kind, Link, Result};
pub use read::{Ranker, past};
pub use sort::PostingSorter;

use crate::TableNode;

/// The most bytes in a term. A node holds seven such, so one that gains two splits in two.
pub const MAX_TERM: usize = 1024;
/// The most bytes that a posting carries besides.
const MAX_EXTRA: usize = 100;
/// A count and a link.
const CHILD_BYTES: usize = size_of::<u64>() + Link::BYTES;

/// The way into a tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TermTree {
    /// The kind of its pages.
    pub kind: Kind,
    /// `None` if it is empty.
    pub root: Option<Link>,
}

/// An id under a term.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Posting<'a> {
    /// The term.
    pub term: &'a [u8],
    /// The id.
    pub id: u64,
    /// A few bytes that go with it.
    pub extra: &'a [u8],
}

impl<'a> Posting<'a> {
    /// What it is sorted by.
    #[inline]
    fn order(&self) -> (&'a [u8], u64) {
        (self.term, self.id)
    }

    fn to_bytes(self) -> Vec<u8> {
        debug_assert!(self.term.len() <= MAX_TERM && self.extra.len() <= MAX_EXTRA);
        [&(self.term.len() as u16).to_le_bytes(), self.term, self.extra].concat()
    }

    #[inline]
    fn read(id: u64, bytes: &'a [u8]) -> Option<Self> {
        let (len, rest) = bytes.split_first_chunk()?;
        let (term, extra) = rest.split_at_checked(u16::from_le_bytes(*len).into())?;
        (term.len() <= MAX_TERM && extra.len() <= MAX_EXTRA).then_some(Self { term, id, extra })
    }
}

/// What a directory says of a subtree.
#[derive(Debug, Clone, Copy)]
pub struct Subtree {
    /// The number of its postings.
    pub postings: u64,
    /// Its top node.
    pub link: Link,
}

impl<B: Deref<Target = [u8]>> TableNode<B> {
    /// The posting in a slot of a [`TermTree`]'s leaf, or the least that a directory's subtree can have.
    #[inline]
    pub fn posting(&self, slot: usize) -> Result<Posting<'_>> {
        let entry = self.entry(slot)?;
        let posting = Posting::read(entry.id, entry.bytes).filter(|_| !entry.overflow);
        posting.ok_or_else(|| self.bad_entry(slot))
    }

    /// The subtree in a slot of a [`TermTree`]'s directory.
    pub fn subtree(&self, slot: usize) -> Result<Subtree> {
        match self.posting(slot)?.extra {
            extra if extra.len() == CHILD_BYTES => {
                Ok(Subtree { postings: LE::read_u64(extra), link: Link::read(&extra[8..]) })
            }
            _ => Err(self.bad_entry(slot)),
        }
    }

    /// The postings in or below the slots before `end`.
    pub(crate) fn postings_before(&self, end: usize) -> Result<u64> {
        if self.level == 0 {
            return Ok(end as u64);
        }
        (0..end).try_fold(0u64, |sum, slot| Ok(sum.saturating_add(self.subtree(slot)?.postings)))
    }

    /// The slot that has a term and an id, or else where they would go.
    fn seek(&self, term: &[u8], id: u64) -> Result<std::result::Result<usize, usize>> {
        let mut low = 0;
        let mut high = self.count;
        while low < high {
            let middle = low.midpoint(high);
            match self.posting(middle)?.order().cmp(&(term, id)) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(Ok(middle)),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Ok(Err(low))
    }

    /// In a leaf, the first slot that is not before a term and an id. In a directory, the child to
    /// follow for them.
    fn slot_for(&self, term: &[u8], id: u64) -> Result<usize> {
        let step_back = usize::from(self.level > 0);
        Ok(self.seek(term, id)?.unwrap_or_else(|after| after.saturating_sub(step_back)))
    }

    /// The bytes of its entry in its parent, without the link.
    fn label(&self) -> Result<Vec<u8>> {
        let extra = &self.postings_before(self.count)?.to_le_bytes();
        Ok(Posting { extra, ..self.posting(0)? }.to_bytes())
    }
}
