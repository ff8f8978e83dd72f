//! A tree of boxes as queries see it.

use byteorder::{ByteOrder, LE};
use nearstore_geometry::{
    Coords, Key, KeyError, LANES, Mask, Ranks, Region, Scale, Space, VectorMetric, lanes_of,
};
use nearstore_pager::{Link, Node, Reader, Result};

use super::rows::{COUNT, DIRECTORY_TAIL, LINK};
use super::{BoxNode, BoxTree};
use crate::{Branch, Measured, Tree, TreeNode, Window};

/// A query point, placed as the tree's positions are.
#[derive(Debug, Clone)]
pub struct BoxQuery(pub Coords);

impl TreeNode for BoxNode<'_, Node<'_>> {
    #[inline]
    fn count(&self) -> usize {
        self.count
    }

    #[inline]
    fn bounds_blocks(&self) -> bool {
        self.has_groups()
    }

    #[inline]
    fn id(&self, slot: usize) -> u64 {
        BoxNode::id(self, slot)
    }

    #[inline]
    fn branch(&self, slot: usize, near: f64, pivot: f64) -> Branch {
        let tail = &self.tail(slot)[..DIRECTORY_TAIL];
        let (min_id, count) = (LE::read_u64(tail), LE::read_u64(&tail[COUNT..]));
        Branch {
            near,
            min_id,
            count,
            link: Link::read(&tail[LINK..]),
            level: self.level - 1,
            pivot,
        }
    }

    fn key(&self, slot: usize, out: &mut Vec<u8>) {
        let (form, size) = (&self.layout.form, self.layout.scalar.bytes());
        for number in 0..form.tail_at - form.key_at {
            out.extend_from_slice(&self.bytes[self.number_at(slot, number)..][..size]);
        }
    }
}

impl BoxTree {
    /// Lower bounds between a region and sixteen blocks, as [`Tree::measure_blocks`] gives them.
    #[inline]
    pub fn blocks_near(
        &self,
        from: &Region<'_>,
        node: &BoxNode<'_, Node<'_>>,
        group: usize,
        limit: f64,
        out: &mut Ranks,
    ) -> Mask {
        self.block_kernels.near(from, node.group(group), limit, out) & node.group_lanes(group)
    }
}

impl BoxNode<'_, Node<'_>> {
    /// The ranks, or lower bounds, between a region and a block. For a leaf of points, the region
    /// must be a point.
    #[inline]
    pub fn near(&self, from: &Region<'_>, block: usize, limit: f64, out: &mut Ranks) -> Mask {
        let (kernels, columns) = (&self.layout.kernels, self.columns(block));
        self.lanes(block)
            & if self.layout.form.has_extent() {
                kernels.near(from, columns, limit, out)
            } else {
                kernels.points(from, columns, limit, out)
            }
    }

    /// Upper bounds between a region and a directory's block.
    #[inline]
    pub fn far(&self, from: &Region<'_>, block: usize) -> Ranks {
        let mut ranks = [f64::INFINITY; LANES];
        self.layout.kernels.far(from, self.columns(block), f64::INFINITY, &mut ranks);
        ranks
    }
}

impl Tree for BoxTree {
    type Query<'a> = BoxQuery;
    type Node<'a> = BoxNode<'a, Node<'a>>;

    fn space(&self) -> &Space {
        &self.space
    }

    #[inline]
    fn scale(&self) -> Scale {
        self.metric.scale()
    }

    #[inline]
    fn query(&self, key: Key<'_>) -> Result<BoxQuery, KeyError> {
        let mut point = self.space.query_point(key)?;
        self.metric.place(&mut point);
        Ok(BoxQuery(point))
    }

    fn stored_query(&self, key: &[u8]) -> BoxQuery {
        let mut point: Coords = self.space.read_numbers(key).take(self.space.dimensions).collect();
        self.metric.place(&mut point);
        BoxQuery(point)
    }

    #[inline]
    fn open<'a>(&'a self, reader: &Reader<'a>, branch: &Branch) -> Result<Self::Node<'a>> {
        self.read(reader, branch.link, Some(branch.level))
    }

    #[inline]
    fn measure_blocks(
        &self,
        query: &BoxQuery,
        node: &Self::Node<'_>,
        group: usize,
        limit: f64,
        out: &mut Ranks,
    ) -> Mask {
        self.blocks_near(&Region::point(&query.0), node, group, limit, out)
    }

    #[inline]
    fn measure(
        &self,
        query: &BoxQuery,
        node: &Self::Node<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        if node.level == 0 {
            out.distances += (node.count - block * LANES).min(LANES) as u64;
        }
        node.near(&Region::point(&query.0), block, limit, &mut out.ranks)
    }

    fn measure_far(
        &self,
        query: &BoxQuery,
        node: &Self::Node<'_>,
        block: usize,
        _: &Measured,
    ) -> Ranks {
        node.far(&Region::point(&query.0), block)
    }

    fn meeting(&self, window: &Window<'_>, node: &Self::Node<'_>, block: usize) -> Mask {
        // Under cosine a directory's boxes bound directions, and say nothing of the keys' places.
        if node.level > 0 && self.metric == VectorMetric::Cosine {
            return node.lanes(block);
        }
        let form = &node.layout.form;
        let meets = |slot: usize| {
            (0..form.dimensions).all(|axis| {
                window.meets(axis, node.number(slot, axis), node.number(slot, form.high_at + axis))
            })
        };
        lanes_of(node.lanes(block))
            .fold(0, |mask, lane| mask | Mask::from(meets(block * LANES + lane)) << lane)
    }
}
