//! The slices that an open transaction has outdated.

use std::sync::Arc;

use nearstore_pager::Link;
use roaring::RoaringBitmap;

/// The nodes whose slices are missing or untrue until the next commit.
#[derive(Debug, Clone, Default)]
pub struct StaleSlices {
    /// The open transaction, once it has changed a record. No node that it has written has a slice yet.
    txn: Option<u64>,
    /// The first pages of the older nodes below which it has changed a cell.
    pages: Arc<RoaringBitmap>,
}

impl StaleSlices {
    /// Notes that transaction `txn` has changed a record, below these nodes if it has not written them.
    pub fn note(&mut self, txn: u64, above: &[Link]) {
        self.txn = Some(txn);
        for node in above.iter().filter(|node| node.txn != txn) {
            Arc::make_mut(&mut self.pages).insert(node.page);
        }
    }

    /// Whether no record has changed.
    pub fn is_empty(&self) -> bool {
        self.txn.is_none()
    }

    pub(crate) fn contains(&self, node: Link) -> bool {
        self.txn == Some(node.txn) || self.pages.contains(node.page)
    }
}
