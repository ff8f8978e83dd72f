//! A tree of boxes as queries see it.

use byteorder::{ByteOrder, LE};
use nearstore_geometry::{
    Block, Coords, Key, KeyError, LANES, Mask, PerLane, Region, Scalar, Scale, Simd, Space,
    coordinates_of, lanes_of, meeting,
};
use nearstore_pager::{Link, Node, Reader, Result};

use super::rows::{COUNT, DIRECTORY_TAIL, LINK};
use super::{BoxNode, BoxTree, Form};
use crate::{Branch, Measured, Tree, TreeNode, Window};

/// A query, placed as the tree's positions are: a point or a box.
#[derive(Debug, Clone)]
pub struct BoxQuery {
    corners: Coords,
    dimensions: usize,
}

impl BoxQuery {
    /// The query at a decoded entry's position.
    #[inline]
    pub fn at(form: &Form, row: &[f64]) -> Self {
        Self {
            corners: Coords::from_slice(&row[..form.high_at + form.dimensions]),
            dimensions: form.dimensions,
        }
    }

    /// The query at a position.
    #[inline]
    pub fn point(position: &[f64]) -> Self {
        Self { corners: Coords::from_slice(position), dimensions: position.len() }
    }

    #[inline(always)]
    fn is_point(&self) -> bool {
        self.corners.len() == self.dimensions
    }

    /// The query's position.
    #[inline]
    pub fn region(&self) -> Region<'_> {
        let corners = &self.corners[..];
        Region {
            low: &corners[..self.dimensions],
            high: &corners[corners.len() - self.dimensions..],
        }
    }
}

impl TreeNode for BoxNode<'_, Node<'_>> {
    #[inline]
    fn level(&self) -> u16 {
        self.level
    }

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

    #[inline(always)]
    fn ids(&self, block: usize) -> impl Fn(usize) -> u64 {
        let size = self.layout.form.tail_bytes;
        let tails = &self.bytes[self.tail_at(block * LANES)..];
        move |lane| LE::read_u64(&tails[lane * size..][..8])
    }

    #[inline(always)]
    fn branch(&self, slot: usize, min_dist: f64, to_centre: f64) -> Branch {
        let tail = &self.tail(slot)[..DIRECTORY_TAIL];
        Branch {
            min_dist,
            min_id: LE::read_u64(tail),
            count: LE::read_u64(&tail[COUNT..]),
            link: Link::read(&tail[LINK..]),
            level: self.level - 1,
            to_centre,
        }
    }

    #[inline(always)]
    fn prefetch(&self, block: usize) {
        let bytes =
            self.bytes.get(self.blocks_at + block * self.layout.block_bytes..).unwrap_or_default();
        // The start of the columns, and the ids.
        nearstore_pager::prefetch::<4>(bytes);
        nearstore_pager::prefetch::<2>(bytes.get(self.layout.column_bytes..).unwrap_or_default());
    }

    fn corners(&self, slot: usize) -> Option<Coords> {
        Some((0..2 * self.layout.form.dimensions).map(|number| self.number(slot, number)).collect())
    }

    fn key(&self, slot: usize, out: &mut Vec<u8>) {
        let size = self.layout.scalar.bytes();
        for number in 0..self.layout.form.key_numbers() {
            out.extend_from_slice(&self.bytes[self.number_at(slot, number)..][..size]);
        }
    }
}

impl BoxTree {
    #[inline(always)]
    fn query_at(&self, mut corners: Coords) -> BoxQuery {
        self.metric.to_position(&mut corners);
        BoxQuery { corners, dimensions: self.space.dimensions }
    }

    /// Appends the query for a point. It is finished in place, since copying it afterwards would be a tenth of a
    /// search that shares its descent.
    #[inline(always)]
    pub fn push_query(&self, point: Key<'_>, queries: &mut Vec<BoxQuery>) -> Result<(), KeyError> {
        let dimensions = self.space.dimensions;
        let query = queries.push_mut(BoxQuery { corners: coordinates_of(point)?, dimensions });
        self.space.admit_query(&mut query.corners)?;
        self.metric.to_position(&mut query.corners);
        Ok(())
    }

    /// The reduced distances between a box and a block of points, for which there is no kernel.
    #[cold]
    fn measure_from_box(
        &self,
        from: Region<'_>,
        node: &BoxNode<'_, Node<'_>>,
        block: usize,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        let mut row = Coords::from_elem(0.0, node.layout.form.width);
        let mut mask = 0;
        for lane in lanes_of(node.lanes(block)) {
            node.read_row(block * LANES + lane, &mut row);
            out[lane] =
                self.metric.reduced_distance_to_box(node.layout.form.region(&row).low, from);
            mask |= Mask::from(out[lane] <= limit) << lane;
        }
        mask
    }
}

impl BoxNode<'_, Node<'_>> {
    /// MINDIST between a region and sixteen blocks, if the node bounds its blocks.
    #[inline(always)]
    fn min_dist_to_blocks(
        &self,
        from: &Region<'_>,
        group: usize,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        self.layout.block_kernels.min_dist(from, self.group(group), limit, out)
            & self.group_lanes(group)
    }

    /// The blocks that may have an entry within a reduced distance of a region.
    pub fn blocks_within(&self, from: &Region<'_>, limit: f64) -> impl Iterator<Item = usize> {
        (0..self.blocks().div_ceil(LANES)).flat_map(move |group| {
            let mask = if self.has_groups() {
                self.min_dist_to_blocks(from, group, limit, &mut [0.0; LANES])
            } else {
                self.group_lanes(group)
            };
            lanes_of(mask).map(move |lane| group * LANES + lane)
        })
    }

    /// MINDIST between a region and a block of boxes. In a leaf, that is the reduced distance.
    #[inline(always)]
    pub fn min_dist(&self, from: &Region<'_>, block: usize, limit: f64, out: &mut PerLane) -> Mask {
        self.layout.kernels.min_dist(from, self.columns(block), limit, out) & self.lanes(block)
    }

    /// MAXDIST between a region and a directory's block.
    #[inline]
    pub fn max_dist(&self, from: &Region<'_>, block: usize) -> PerLane {
        let mut max_dists = [f64::INFINITY; LANES];
        self.layout.kernels.max_dist(from, self.columns(block), f64::INFINITY, &mut max_dists);
        max_dists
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

    #[inline(always)]
    fn query(&self, key: Key<'_>) -> Result<BoxQuery, KeyError> {
        Ok(self.query_at(self.space.query_corners(key)?))
    }

    fn stored_query(&self, space: &Space, key: &[u8]) -> BoxQuery {
        self.query_at(space.read_numbers(key).collect())
    }

    #[inline(always)]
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
        out: &mut PerLane,
    ) -> Mask {
        node.min_dist_to_blocks(&query.region(), group, limit, out)
    }

    #[inline(never)]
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
        let from = query.region();
        let reduced = &mut out.reduced;
        if node.layout.form.has_extent() {
            node.min_dist(&from, block, limit, reduced)
        } else if query.is_point() {
            node.layout.kernels.points(&from, node.columns(block), limit, reduced)
                & node.lanes(block)
        } else {
            self.measure_from_box(from, node, block, limit, reduced)
        }
    }

    #[inline(always)]
    fn measure_blocks_in<S: Simd>(
        &self,
        simd: S,
        query: &BoxQuery,
        node: &Self::Node<'_>,
        group: usize,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        let boxes = Block { columns: node.group(group), has_boxes: true };
        let mask = node.layout.block_kernels.inline(simd, &query.region(), boxes, limit, out);
        mask & node.group_lanes(group)
    }

    #[inline(always)]
    fn measure_in<S: Simd>(
        &self,
        simd: S,
        query: &BoxQuery,
        node: &Self::Node<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        if !query.is_point() {
            return self.measure(query, node, block, limit, out);
        }
        let columns =
            Block { columns: node.columns(block), has_boxes: node.layout.form.has_extent() };
        let lanes = node.lanes(block);
        out.distances += if node.level == 0 { lanes.count_ones().into() } else { 0 };
        let from = Region::point(&query.corners);
        node.layout.kernels.inline(simd, &from, columns, limit, &mut out.reduced) & lanes
    }

    fn max_dists(
        &self,
        query: &BoxQuery,
        node: &Self::Node<'_>,
        block: usize,
        _: &Measured,
    ) -> PerLane {
        node.max_dist(&query.region(), block)
    }

    fn meeting(&self, window: &Window<'_>, node: &Self::Node<'_>, block: usize) -> Mask {
        // Under cosine a directory's boxes bound directions, and say nothing of the keys' places.
        if node.level > 0 && self.metric.normalises() {
            return node.lanes(block);
        }
        let entries =
            Block { columns: node.columns(block), has_boxes: node.layout.form.has_extent() };
        window.lanes_by(|region| meeting(node.layout.scalar, entries, region)) & node.lanes(block)
    }

    #[inline]
    fn meeting_blocks(&self, window: &Window<'_>, node: &Self::Node<'_>, group: usize) -> Mask {
        if self.metric.normalises() {
            return Mask::MAX;
        }
        let boxes = Block { columns: node.group(group), has_boxes: true };
        window.lanes_by(|region| meeting(Scalar::F32, boxes, region))
    }
}
