//! A filter, as one search applies it.

use nearstore_index::{SlotBitmap, TreeNode};
use nearstore_pager::{Error, Link, Reader, Result};

/// What a search may ask about the records that match. It asks on any thread, with that thread's reader.
pub trait Matcher: Sync {
    /// Whether a record matches.
    fn passes(&self, reader: &Reader<'_>, id: u64) -> Result<bool>;
    /// For each block of a node, the slots that may be or hold a match. `None` if any may.
    fn lanes(&self, reader: &Reader<'_>, node: Link) -> Result<Option<Vec<u16>>>;
}

/// How a search passes over records without testing each.
#[derive(Debug, Clone, Copy)]
pub enum Sifting<'a> {
    /// It does not.
    None,
    /// A descent asks for the [lanes](Matcher::lanes) of each leaf.
    Leaves,
    /// It asks for those of directory nodes too.
    Nodes,
    /// A pass takes only these slots.
    Slots(&'a SlotBitmap),
}

/// Which records a search may return.
#[derive(Clone, Copy)]
pub struct AppliedFilter<'a> {
    /// Knows the matches.
    pub matcher: &'a dyn Matcher,
    /// It must suit the search's [`Strategy`](crate::Strategy).
    pub sifting: Sifting<'a>,
    /// Whether only matches get through the sifting, so that no record need be tested.
    pub is_exact: bool,
}

impl<'a> AppliedFilter<'a> {
    /// The test for the records that get through, if they need one.
    #[inline]
    pub(crate) fn test(self) -> Option<&'a dyn Matcher> {
        if self.is_exact { None } else { Some(self.matcher) }
    }

    /// For each block of the node at a link, the lanes that get through. If there are none, all do.
    pub(crate) fn lanes(
        self,
        reader: &Reader<'_>,
        link: Link,
        node: &impl TreeNode,
    ) -> Result<Vec<u16>> {
        match self.sifting {
            Sifting::None => Ok(Vec::new()),
            Sifting::Leaves if node.level() > 0 => Ok(Vec::new()),
            Sifting::Leaves | Sifting::Nodes => {
                let Some(lanes) = self.matcher.lanes(reader, link)? else { return Ok(Vec::new()) };
                if lanes.len() != node.blocks() {
                    return Err(Error::damaged(link.page, "its slice has other slots than it has"));
                }
                Ok(lanes)
            }
            Sifting::Slots(_) => unreachable!("only a pass is given slots"),
        }
    }
}
