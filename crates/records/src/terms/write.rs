//! Adding and removing postings.

use byteorder::{ByteOrder, LE};
use nearstore_pager::{Error, Link, Result, WriteTxn};

use super::{CHILD_BYTES, Posting, TermTree};
use crate::node::Entry;
use crate::update::{Changed, Editable, Found, Key, update};

impl Key for (&[u8], u64) {
    fn seek(self, node: &Editable) -> Result<Found> {
        let (term, id) = self;
        node.seek(term, id)
    }

    fn child(directory: &Editable, slot: usize) -> Result<Link> {
        Ok(directory.subtree(slot)?.link)
    }

    fn label(node: &Editable) -> Result<Vec<u8>> {
        node.label()
    }

    fn recount(directory: &mut Editable, slot: usize, gained: i64) -> Result<()> {
        let postings = directory.subtree(slot)?.postings.saturating_add_signed(gained);
        let bytes = directory.bytes_of(slot)?;
        let start = bytes.len() - CHILD_BYTES;
        LE::write_u64(&mut bytes[start..], postings);
        Ok(())
    }
}

impl TermTree {
    /// Adds a posting, in place of any that has its term and its id.
    pub fn put(&mut self, txn: &mut WriteTxn, posting: Posting<'_>) -> Result<()> {
        let add = |_: &mut WriteTxn, leaf: &mut Changed, found: Found| {
            let (Ok(slot) | Err(slot)) = found;
            if found.is_ok() {
                leaf.node.remove(slot)?;
            }
            let bytes = &posting.to_bytes();
            leaf.insert(slot, &[Entry { id: posting.id, overflow: false, bytes }])?;
            Ok(i64::from(found.is_err()))
        };
        update(txn, self.kind, &mut self.root, posting.order(), add).map(drop)
    }

    /// Removes a posting, which must be there.
    pub fn remove(&mut self, txn: &mut WriteTxn, term: &[u8], id: u64) -> Result<()> {
        let take_out = |_: &mut WriteTxn, leaf: &mut Changed, found: Found| {
            let Ok(slot) = found else {
                return Err(Error::damaged(
                    leaf.node.page,
                    format!("lacks the posting of id {id}"),
                ));
            };
            leaf.node.remove(slot)?;
            Ok(-1)
        };
        update(txn, self.kind, &mut self.root, (term, id), take_out).map(drop)
    }
}
