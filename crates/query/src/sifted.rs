//! A tree as a filtered search sees it: without the entries that the filter holds back.
//!
//! Every search of a [`Tree`] so works under a column index as it is.

use nearstore_geometry::{Key, KeyError, LANES, Mask, PerLane, Scale, Space};
use nearstore_index::{Branch, Measured, Tree, TreeNode, Window};
use nearstore_pager::{Link, Reader, Result};

use crate::filter::{AppliedFilter, Sifting};

/// A tree whose records are in its leaves, with a filter.
pub(crate) struct Sifted<'s, T> {
    tree: &'s T,
    filter: AppliedFilter<'s>,
}

impl<'s, T> Sifted<'s, T> {
    /// `None` if there is nothing to sift by.
    #[inline]
    pub(crate) fn new(tree: &'s T, filter: Option<AppliedFilter<'s>>) -> Option<Self> {
        let filter = filter.filter(|filter| !matches!(filter.sifting, Sifting::None))?;
        Some(Self { tree, filter })
    }
}

/// An open node, and the lanes of each block that pass. Without any, all do.
#[derive(Debug)]
pub(crate) struct SiftedNode<N> {
    node: N,
    lanes: Vec<u16>,
}

impl<N> SiftedNode<N> {
    #[inline]
    fn lanes(&self, block: usize) -> Mask {
        self.lanes.get(block).map_or(Mask::MAX, |&lanes| lanes.into())
    }
}

impl<N: TreeNode> TreeNode for SiftedNode<N> {
    fn level(&self) -> u16 {
        self.node.level()
    }

    fn count(&self) -> usize {
        self.node.count()
    }

    fn bounds_blocks(&self) -> bool {
        self.node.bounds_blocks()
    }

    fn has_balls(&self) -> bool {
        self.node.has_balls()
    }

    fn id(&self, slot: usize) -> u64 {
        self.node.id(slot)
    }

    fn branch(&self, slot: usize, min_dist: f64, to_centre: f64) -> Branch {
        self.node.branch(slot, min_dist, to_centre)
    }

    fn key(&self, slot: usize, out: &mut Vec<u8>) {
        self.node.key(slot, out);
    }
}

impl<T: Tree + 'static> Tree for Sifted<'_, T> {
    type Query<'a>
        = T::Query<'a>
    where
        Self: 'a;
    type Node<'a>
        = SiftedNode<T::Node<'a>>
    where
        Self: 'a;

    const REFINES: bool = T::REFINES;

    fn space(&self) -> &Space {
        self.tree.space()
    }

    fn scale(&self) -> Scale {
        self.tree.scale()
    }

    fn query(&self, key: Key<'_>) -> Result<Self::Query<'_>, KeyError> {
        self.tree.query(key)
    }

    fn stored_query(&self, space: &Space, key: &[u8]) -> Self::Query<'_> {
        self.tree.stored_query(space, key)
    }

    fn open<'a>(&'a self, reader: &Reader<'a>, branch: &Branch) -> Result<Self::Node<'a>> {
        let node = self.tree.open(reader, branch)?;
        let lanes = self.filter.lanes(reader, branch.link, &node)?;
        Ok(SiftedNode { node, lanes })
    }

    fn measure_blocks(
        &self,
        query: &T::Query<'_>,
        node: &SiftedNode<T::Node<'_>>,
        group: usize,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        let passes = |lane: usize| Mask::from(node.lanes(group * LANES + lane) != 0) << lane;
        self.tree.measure_blocks(query, &node.node, group, limit, out)
            & (0..LANES).map(passes).sum::<Mask>()
    }

    fn measure(
        &self,
        query: &T::Query<'_>,
        node: &SiftedNode<T::Node<'_>>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        let lanes = node.lanes(block);
        // A list of clusters must see each of a directory's blocks.
        if lanes == 0 && node.level() == 0 {
            return 0;
        }
        self.tree.measure(query, &node.node, block, limit, out) & lanes
    }

    fn max_dists(
        &self,
        query: &T::Query<'_>,
        node: &SiftedNode<T::Node<'_>>,
        block: usize,
        measured: &Measured,
    ) -> PerLane {
        self.tree.max_dists(query, &node.node, block, measured)
    }

    fn refine(
        &self,
        shapes: Option<Link>,
        reader: &Reader<'_>,
        query: &T::Query<'_>,
        record: &Branch,
        limit: f64,
    ) -> Result<Option<f64>> {
        self.tree.refine(shapes, reader, query, record, limit)
    }

    fn meeting_blocks(
        &self,
        window: &Window<'_>,
        node: &SiftedNode<T::Node<'_>>,
        group: usize,
    ) -> Mask {
        self.tree.meeting_blocks(window, &node.node, group)
    }

    fn meeting(&self, window: &Window<'_>, node: &SiftedNode<T::Node<'_>>, block: usize) -> Mask {
        match node.lanes(block) {
            0 => 0,
            lanes => self.tree.meeting(window, &node.node, block) & lanes,
        }
    }
}
