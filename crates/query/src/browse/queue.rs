//! What a browse asks of its priority queue.

use nearstore_index::Branch;
use nearstore_pager::Result;

use crate::knn::Queued;
use crate::order::ResultOrder;

/// What comes first in a queue.
pub(super) enum Next {
    Record(ResultOrder),
    Subtree(Branch),
    /// The queue has dropped what lies past here. A new pass must find it from the root.
    EndOfPass(ResultOrder),
    End,
}

/// The priority queue. A subtree's `min_dist` is a distance here, and not a reduced one.
pub(super) trait Queue: Send {
    fn push_record(&mut self, record: ResultOrder) -> Result<()>;
    fn push_subtree(&mut self, subtree: Queued) -> Result<()>;
    fn pop(&mut self) -> Result<Next>;
    fn len(&self) -> u64;
}
