//! The traversal trait: all that a query knows of an index.

use nearstore_geometry::{
    Coords, Key, KeyError, LANES, Mask, PerLane, Region, Scale, Simd, Space, first_lanes,
};
use nearstore_pager::{Decoder, Encoder, Error, Link, Reader, Result};

/// Far above the height of any tree that fits in a file. It bounds every recursion.
pub const MAX_LEVEL: u16 = 60;

/// The way into a tree that is not empty.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Root {
    /// The root node.
    pub link: Link,
    /// Its level; leaves are at 0.
    pub level: u16,
}

/// A subtree, as a search sees it before opening it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Branch {
    /// MINDIST: no record in it has a smaller reduced distance.
    pub min_dist: f64,
    /// No record in it has a smaller id.
    pub min_id: u64,
    /// Its number of records.
    pub count: u64,
    /// Its top node.
    pub link: Link,
    /// That node's level.
    pub level: u16,
    /// In a tree of balls, the length from the query to the subtree's centre. Otherwise NaN.
    pub to_centre: f64,
}

impl Branch {
    /// The level of a branch that is no subtree, but one record of a tree that [refines](Tree::REFINES).
    const UNREFINED: u16 = u16::MAX;

    /// Such a record, of whose distance only a lower bound is known.
    #[inline]
    pub fn unrefined(id: u64, min_dist: f64) -> Self {
        let link = Link::default();
        Self { min_dist, min_id: id, count: 1, link, level: Self::UNREFINED, to_centre: f64::NAN }
    }

    /// Whether it is one.
    #[inline]
    pub fn is_unrefined(&self) -> bool {
        self.level == Self::UNREFINED
    }
}

impl Root {
    /// Writes a root, or zeros for none.
    pub fn encode(root: Option<Self>, fields: &mut Encoder) {
        let Self { link, level } = root.unwrap_or(Self { link: Link::default(), level: 0 });
        fields.link(link).u16(level);
    }

    /// Reads what [`Self::encode`] wrote.
    pub fn decode(fields: &mut Decoder<'_>) -> Result<Option<Self>> {
        match (fields.link()?, fields.u16()?) {
            (link, level @ ..=MAX_LEVEL) => Ok(link.present().map(|link| Self { link, level })),
            (_, level) => Err(fields.damaged(format!("a root cannot be at level {level}"))),
        }
    }

    /// The whole tree, about which nothing is known.
    #[inline]
    pub fn branch(self) -> Branch {
        Branch {
            min_dist: 0.0,
            min_id: 0,
            count: 0,
            link: self.link,
            level: self.level,
            to_centre: f64::NAN,
        }
    }
}

/// What measuring one block yields.
#[derive(Debug, Clone, Default)]
pub struct Measured {
    /// The reduced distances of records, or MINDIST to subtrees.
    pub reduced: PerLane,
    /// See [`Branch::to_centre`].
    pub to_centres: PerLane,
    /// If set, a record as far away as the limit's whole part is of no use with a larger id than this. Among
    /// strings most candidates are such ties.
    pub last_tying_id: Option<u64>,
    /// A running count of distances to keys. Bounds from boxes are not counted.
    pub distances: u64,
}

/// An open node: entries in blocks of [`LANES`]. Slot `s` is lane `s % LANES` of block `s / LANES`.
pub trait TreeNode {
    /// 0 for a leaf.
    fn level(&self) -> u16;
    /// The number of entries, at least 1.
    fn count(&self) -> usize;
    /// Whether [`Tree::measure_blocks`] can bound its blocks.
    fn bounds_blocks(&self) -> bool;
    /// Whether its subtrees are balls, whose branches need their [`Branch::to_centre`].
    #[inline]
    fn has_balls(&self) -> bool {
        false
    }

    /// A record's id, or the smallest id in a subtree.
    fn id(&self, slot: usize) -> u64;
    /// [`Self::id`] for the lanes of one block.
    #[inline]
    fn ids(&self, block: usize) -> impl Fn(usize) -> u64 {
        move |lane| self.id(block * LANES + lane)
    }

    /// The subtree in a directory's slot, with what [`Tree::measure`] gave for it.
    fn branch(&self, slot: usize, min_dist: f64, to_centre: f64) -> Branch;
    /// Appends the stored key of a leaf's slot.
    fn key(&self, slot: usize, out: &mut Vec<u8>);

    /// The box of a directory's slot, if it has one: the low corner, then the high one.
    fn corners(&self, _slot: usize) -> Option<Coords> {
        None
    }

    /// Hints that a block is about to be measured.
    #[inline]
    fn prefetch(&self, _block: usize) {}

    /// The number of blocks.
    #[inline]
    fn blocks(&self) -> usize {
        self.count().div_ceil(LANES)
    }
}

/// An index, for searching. The measuring methods work in reduced distances. They return the lanes
/// that are within `limit`, and set the values of those lanes.
pub trait Tree: Sync {
    /// A query key, prepared.
    type Query<'a>: Send
    where
        Self: 'a;
    /// An open node.
    type Node<'a>: TreeNode
    where
        Self: 'a;

    /// Whether measuring a leaf gives only lower bounds. A search then treats the leaf as a directory, whose
    /// [branches](TreeNode::branch) are records, and [refines](Self::refine) each record where it would open a subtree.
    const REFINES: bool = false;

    /// The keys and the metric.
    fn space(&self) -> &Space;
    /// What this tree's reduced distances are.
    fn scale(&self) -> Scale;
    /// Checks and prepares a query.
    fn query(&self, key: Key<'_>) -> Result<Self::Query<'_>, KeyError>;
    /// Prepares as a query a key that is stored in `space`, which has this tree's dimension and
    /// metric. Only a tree of boxes takes a box.
    fn stored_query(&self, space: &Space, key: &[u8]) -> Self::Query<'_>;

    /// Reads a subtree's top node.
    fn open<'a>(&'a self, reader: &Reader<'a>, branch: &Branch) -> Result<Self::Node<'a>>;

    /// MINDIST to sixteen blocks, from block `group * LANES` on.
    fn measure_blocks(
        &self,
        _query: &Self::Query<'_>,
        node: &Self::Node<'_>,
        group: usize,
        _limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        debug_assert!(!node.bounds_blocks());
        out.fill(0.0);
        first_lanes(node.blocks() - group * LANES)
    }

    /// Measures a block. Unless the node bounds its blocks, a directory's are measured in order.
    fn measure(
        &self,
        query: &Self::Query<'_>,
        node: &Self::Node<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask;

    /// [`Self::measure_blocks`], for a caller that is compiled for an instruction set.
    #[inline(always)]
    fn measure_blocks_in<S: Simd>(
        &self,
        _: S,
        query: &Self::Query<'_>,
        node: &Self::Node<'_>,
        group: usize,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        self.measure_blocks(query, node, group, limit, out)
    }

    /// [`Self::measure`], for a caller that is compiled for an instruction set.
    #[inline(always)]
    fn measure_in<S: Simd>(
        &self,
        _: S,
        query: &Self::Query<'_>,
        node: &Self::Node<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        self.measure(query, node, block, limit, out)
    }

    /// MAXDIST to the subtrees of a block that has just been measured.
    fn max_dists(
        &self,
        query: &Self::Query<'_>,
        node: &Self::Node<'_>,
        block: usize,
        measured: &Measured,
    ) -> PerLane;

    /// The reduced distance of an unrefined record, if it is within `limit`. `shapes` is the root of the table of shapes.
    #[inline]
    fn refine(
        &self,
        _shapes: Option<Link>,
        _reader: &Reader<'_>,
        _query: &Self::Query<'_>,
        _record: &Branch,
        _limit: f64,
    ) -> Result<Option<f64>> {
        unreachable!("its leaves give distances")
    }

    /// Of sixteen blocks, from block `group * LANES` on, those that may meet a window.
    #[inline]
    fn meeting_blocks(&self, _window: &Window<'_>, _node: &Self::Node<'_>, _group: usize) -> Mask {
        Mask::MAX
    }

    /// The records of a block that meet a window, or the subtrees that may hold such records.
    fn meeting(&self, window: &Window<'_>, node: &Self::Node<'_>, block: usize) -> Mask;
}

/// The box of a box query, faces included.
#[derive(Debug, Clone, Copy)]
pub struct Window<'a> {
    /// The low corner.
    pub low: &'a [f64],
    /// The high corner.
    pub high: &'a [f64],
    /// Whether the first dimension is a longitude, which repeats every 360.
    pub wraps: bool,
}

impl Window<'_> {
    /// The lanes that `test` gives for the window's box, or for any copy of it a turn away.
    #[inline]
    pub(crate) fn lanes_by(&self, test: impl Fn(Region<'_>) -> Mask) -> Mask {
        let mut mask = test(Region { low: self.low, high: self.high });
        if self.wraps {
            for turn in [360.0, -360.0] {
                let [low, high] = [self.low, self.high].map(|corner| [corner[0] + turn, corner[1]]);
                mask |= test(Region { low: &low, high: &high });
            }
        }
        mask
    }

    /// Whether the window has a point.
    #[inline]
    pub fn contains(&self, point: impl Iterator<Item = f64>) -> bool {
        point.enumerate().all(|(axis, x)| self.meets(axis, x, x))
    }

    /// Whether the window meets an interval of one dimension.
    #[inline]
    pub fn meets(&self, axis: usize, low: f64, high: f64) -> bool {
        let shifted = |turn: f64| low <= self.high[axis] + turn && self.low[axis] + turn <= high;
        shifted(0.0) || (self.wraps && axis == 0 && (shifted(360.0) || shifted(-360.0)))
    }
}

/// Ends a walk that has read more pages than the file has. Only damaged links, which share a child,
/// can cause one, and they could make it take exponential time.
#[derive(Debug)]
pub struct PageBudget {
    pages_left: u32,
}

impl PageBudget {
    /// The budget for one walk.
    #[inline]
    pub fn new(reader: &Reader<'_>) -> Self {
        Self { pages_left: reader.pages() }
    }

    /// Pays for a node.
    #[inline]
    pub fn spend(&mut self, link: Link) -> Result<()> {
        let left = self.pages_left.checked_sub(link.span.into());
        self.pages_left =
            left.ok_or_else(|| Error::damaged(link.page, "the index reaches pages twice"))?;
        Ok(())
    }
}
