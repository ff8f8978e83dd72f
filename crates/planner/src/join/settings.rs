//! What a caller has asked of a join.

use nearstore_engine::View;
use nearstore_geometry::named;
use nearstore_pager::ReadTxn;
use nearstore_query::join::JoinBound;

use crate::cache::SnapshotCache;

/// How a join runs. All give the same pairs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum JoinAlgorithm {
    /// MBA, `Va` or `Strings` where one applies, and else `Nested`. If the pool is too small for the right tree, it keeps
    /// that tree's nodes in half of the memory limit, and does not request those again.
    #[default]
    Auto,
    /// Descend both trees together. Both must be R*-trees, X-trees or quadtrees.
    Mba,
    /// One search of the right tree for each left leaf (BNN). For the same trees as `Mba`.
    Batched,
    /// One search for each left record, on any index.
    Nested,
    /// A queue of pairs that spills to disk. For the same trees as `Mba`, and not for a radius.
    Semi,
    /// One pass over the codes for each group of left records. The right index must be a VA-file.
    Va,
    /// Block nested loops over sorted copies of both sides, on one thread. For points under `l2` or `cosine`, on any index.
    Gorder,
    /// One pass over the right strings for each group of left ones, which are measured together. For edit
    /// distance, and not for a radius. Where the right tree proves to prune well, it is searched as by `Nested`.
    Strings,
}

named!(JoinAlgorithm: Auto "auto", Mba "mba", Batched "batched", Nested "nested", Semi "semi", Va "va", Gorder "gorder", Strings "strings");

/// A snapshot whose records all take part in a join.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    /// The store.
    pub view: View<'a>,
    /// The transaction behind that view.
    pub txn: &'a ReadTxn,
    /// What the snapshot keeps.
    pub cache: &'a SnapshotCache,
}

/// The two sides of a join, and its settings. The public `Join` says what each means.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "the fields are the settings of that name")]
pub struct JoinSettings<'a> {
    pub left: Side<'a>,
    pub right: Side<'a>,
    /// Whether both sides come from one store.
    pub is_self: bool,
    /// Whether a pair and its mirror image are the same.
    pub is_symmetric: bool,
    pub max_distance: f64,
    pub algorithm: JoinAlgorithm,
    pub bound: JoinBound,
    pub nnh: bool,
}
