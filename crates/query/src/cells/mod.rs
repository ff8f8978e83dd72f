//! NN-cells: the nearest neighbour as a point query.
//!
//! Berchtold, Ertl, Keim, Kriegel and Seidl, "Fast Nearest Neighbor Search in High-dimensional
//! Space".
//!
//! A record's *NN-cell* is its Voronoi cell, clipped to the data space (Definition 2). Each cell is
//! covered by one or more boxes, in a tree of their own. A query's nearest record is among those
//! whose boxes contain it (Lemma 2).
//!
//! | Paper | Here |
//! |---|---|
//! | Figure 3, from a point to its MBR | `approximate` |
//! | its `switch`: Correct, Point, Sphere and NN-Direction | `strategy` |
//! | its LinOpt | `Cell::lin_opt`, on the solver in `lp` |
//! | section 3, decomposition | `decompose` |
//! | the end of section 2, inserts and deletes | `update` |
//! | the point query | `search` |
//! | DS, the data space | `Design::domain` |
//! | k, the partitions of a cell | at most `Design::pieces` |
//!
//! `build` makes the cells of a whole store, `stored` has their tree and their head, and `verify`
//! checks them.
//!
//! Each file says where it departs from the paper. Two departures concern them all.
//! - The data space is not given. It is the box around the records, and grows with inserts. A query
//!   outside it is left to the index.
//! - Of duplicates, only the one with the smallest id has boxes, since it wins every tie.

mod approximate;
mod build;
mod decompose;
pub mod lp;
mod search;
mod stored;
mod strategy;
mod update;
mod verify;

use nearstore_geometry::Space;
use nearstore_index::Root;
use nearstore_index::boxes::BoxFamily;
use nearstore_pager::{Pages, Reader, Result};

pub use stored::box_space;
pub use update::Pending;

use crate::access::{AccessMethod, Index};
use crate::workers::Workers;

/// The most dimensions in which cells are built.
pub const MAX_CELL_DIMENSIONS: usize = 16;
/// The most boxes for one cell: the paper's limit on k.
pub const MAX_PIECES: u8 = 100;

/// Which other records bound a cell. All give exact answers; fewer give larger boxes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum CellStrategy {
    /// All that matter, found as they are needed. It gives the smallest boxes.
    #[default]
    Correct,
    /// Those in the leaves whose bounds contain the record.
    Point,
    /// Those in the leaves that come within twice the mean spacing of the records.
    Sphere,
    /// For each way along each axis, the nearest and the best aligned of the near records.
    NnDirection,
}

nearstore_geometry::named!(CellStrategy: Correct "correct", Point "point", Sphere "sphere", NnDirection "nn-direction");

/// How a store's cells are made.
#[derive(Debug, Clone)]
pub struct Design {
    /// Which records bound a cell.
    pub strategy: CellStrategy,
    /// The most boxes for a cell.
    pub pieces: u8,
    /// The data space: its low corner, then its high one.
    pub domain: Vec<f64>,
}

/// A store's cells.
#[derive(Debug, Clone)]
pub struct Cells {
    /// How they are made.
    pub design: Design,
    /// The tree of their boxes. Each leaf entry has its record's key as its extra bytes.
    pub root: Option<Root>,
    /// The number of boxes.
    pub boxes: u64,
    /// The mean pages that trial queries read through the cells, and through the index.
    pub trial_reads: [f64; 2],
}

/// Looks a record's stored key up.
pub type KeyOf<'a> = dyn Fn(&Reader<'_>, u64) -> Result<Option<Vec<u8>>> + Sync + 'a;

/// The store that cells belong to.
pub struct Context<'a> {
    /// Its index.
    pub tree: &'a dyn AccessMethod,
    /// That index's root.
    pub root: Option<Root>,
    /// The number of records.
    pub records: u64,
    /// Its id table.
    pub key_of: &'a KeyOf<'a>,
    /// The tree for the cells' boxes.
    pub family: &'a BoxFamily,
    /// Bytes of memory.
    pub memory: usize,
    /// The threads.
    pub workers: Workers<'a>,
}

impl<'a> Context<'a> {
    fn space(&self) -> &'a Space {
        self.tree.tree().key_space()
    }

    /// The store's index in a transaction.
    fn source<'s>(&'s self, pages: &'s dyn Pages) -> Index<'s> {
        Index { tree: self.tree, root: self.root, shapes: None, records: self.records, pages }
    }
}
