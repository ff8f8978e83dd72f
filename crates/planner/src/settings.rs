//! The ways of searching among which a caller can choose.

use nearstore_geometry::named;

/// How the k nearest neighbours are found. All give the same answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Algorithm {
    /// The planner's choice.
    #[default]
    Auto,
    /// Always open the nearest subtree. It reads the fewest pages.
    BestFirst,
    /// Finish the nearest child of each node first. It needs no queue.
    DepthFirst,
    /// The textbook search, which queues every entry that it meets: the papers' baseline.
    Incremental,
    /// Best first, from a bound that the histogram gives; see `Store::analyze`.
    Nnh,
    /// Best first, counting on each waiting subtree for all its records.
    Bubbles,
    /// Best first, counting on each waiting subtree for two records, as Samet does.
    Samet,
    /// A point query on the NN-cells; see `Store::build_cells`.
    Cells,
    /// Measure every record.
    Scan,
    /// Scan the codes of a VA-file, and measure the few records that they do not rule out.
    Va,
}

named!(Algorithm: Auto "auto", BestFirst "best-first", DepthFirst "depth-first", Incremental "incremental", Nnh "nnh", Bubbles "bubbles", Samet "samet", Cells "cells", Scan "scan", Va "va");

/// How a filter is applied. All give the same answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum FilterMethod {
    /// The planner's choice.
    #[default]
    Auto,
    /// List the matches from a column's index, and measure only those. It is for few matches.
    List,
    /// Search as usual, and test each leaf's records a block at a time. It is for many that lie everywhere.
    Blocks,
    /// The same, and pass over subtrees whose zone maps, or summaries, rule them out. It is for many that lie far away.
    Summaries,
    /// Look each candidate up in the id table. It needs no index.
    Lookup,
}

named!(FilterMethod: Auto "auto", List "list", Blocks "blocks", Summaries "summaries", Lookup "lookup");

/// How browsing keeps to the memory limit. Both give the same records, and until the limit is
/// reached they do the same work.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum BrowseAlgorithm {
    /// `Spill`, which reads each page once.
    #[default]
    Auto,
    /// Write the far part of the queue to temporary files.
    Spill,
    /// Write nothing: forget the far part, and search from the root again when it is needed.
    Multipass,
}

named!(BrowseAlgorithm: Auto "auto", Spill "spill", Multipass "multipass");

/// Where an estimate comes from. None reads a leaf. A VA-file is estimated from its codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Estimator {
    /// The stored tree's own directory, for any index and metric. It is the most accurate. For a
    /// small k on clustered data, it needs the summary that `Store::analyze` keeps.
    #[default]
    Tree,
    /// The grid of counts that `analyze` keeps for Euclidean points in up to 10 dimensions.
    Grid,
    /// The closed form, which takes the points to be uniform in the root's box.
    Uniform,
}

named!(Estimator: Tree "tree", Grid "grid", Uniform "uniform");
