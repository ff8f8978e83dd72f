//! The index of a store of shapes: a tree of boxes over their hulls.

use nearstore_geometry::shape::{Place, Surface};
use nearstore_geometry::{Key, KeyError, KeyType, Mask, PerLane, Scale, Simd, Space, with_surface};
use nearstore_index::boxes::{BoxFamily, BoxNode, BoxQuery};
use nearstore_index::{
    Branch, Examine, Measured, NodeView, Root, SlotTree, Slots, Step, Tree, TreeNode, Window,
};
use nearstore_pager::{Link, Node, Reader, Result};

use crate::ShapeTable;
use crate::measure::Reach;

/// It is built, changed and checked as any tree of boxes is. Only its searches know of shapes.
pub struct ShapeIndex {
    /// The tree of hulls.
    pub hulls: BoxFamily,
    space: Space,
    scale: Scale,
    farthest: f64,
}

impl ShapeIndex {
    /// For a sound space of shapes, and a tree in [that of its hulls](Space::of_hulls).
    pub fn new(space: Space, hulls: BoxFamily) -> Self {
        let scale = space.vector_metric().expect("boxes bound each metric of shapes").scale();
        let farthest = with_surface!(space.metric.is_geographic(), |S| S::FARTHEST);
        Self { hulls, space, scale, farthest }
    }

    #[inline]
    fn query_at(&self, point: &[f64]) -> ShapeQuery {
        let place =
            with_surface!(self.space.metric.is_geographic(), |S| S::place([point[0], point[1]]));
        let axes = self.hulls.tree.leaf.form.dimensions;
        ShapeQuery { place, position: BoxQuery::point(&place.position[..axes]) }
    }

    /// Measures hulls, which are not counted as distances. Rounding may put one past the antipode.
    #[inline(always)]
    fn bound(&self, out: &mut Measured, measure: impl FnOnce(&mut Measured) -> Mask) -> Mask {
        let distances = out.distances;
        let mask = measure(out);
        out.distances = distances;
        for bound in &mut out.reduced {
            *bound = if *bound < self.farthest { *bound } else { self.farthest };
        }
        mask
    }
}

/// A point, as shapes and as hulls are measured from it.
#[derive(Debug)]
pub struct ShapeQuery {
    place: Place,
    position: BoxQuery,
}

/// A node of the tree of hulls.
#[derive(Debug)]
pub struct HullNode<'a>(BoxNode<'a, Node<'a>>);

impl TreeNode for HullNode<'_> {
    #[inline]
    fn level(&self) -> u16 {
        self.0.level
    }

    #[inline]
    fn count(&self) -> usize {
        self.0.count
    }

    #[inline]
    fn bounds_blocks(&self) -> bool {
        self.0.bounds_blocks()
    }

    #[inline]
    fn id(&self, slot: usize) -> u64 {
        self.0.id(slot)
    }

    #[inline]
    fn branch(&self, slot: usize, min_dist: f64, to_centre: f64) -> Branch {
        if self.0.level == 0 {
            Branch::unrefined(self.0.id(slot), min_dist)
        } else {
            self.0.branch(slot, min_dist, to_centre)
        }
    }

    fn key(&self, slot: usize, out: &mut Vec<u8>) {
        self.0.key(slot, out);
    }
}

impl Tree for ShapeIndex {
    type Query<'a> = ShapeQuery;
    type Node<'a> = HullNode<'a>;

    const REFINES: bool = true;

    fn space(&self) -> &Space {
        &self.space
    }

    #[inline]
    fn scale(&self) -> Scale {
        self.scale
    }

    #[inline]
    fn query(&self, key: Key<'_>) -> Result<ShapeQuery, KeyError> {
        Ok(self.query_at(&self.space.query_point(key)?))
    }

    fn stored_query(&self, space: &Space, key: &[u8]) -> ShapeQuery {
        debug_assert_eq!(space.key_type, KeyType::Point);
        self.query_at(&space.position_of(key))
    }

    #[inline]
    fn open<'a>(&'a self, reader: &Reader<'a>, branch: &Branch) -> Result<HullNode<'a>> {
        self.hulls.tree.open(reader, branch).map(HullNode)
    }

    #[inline]
    fn measure_blocks(
        &self,
        query: &ShapeQuery,
        node: &HullNode<'_>,
        group: usize,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        self.hulls.tree.measure_blocks(&query.position, &node.0, group, limit, out)
    }

    #[inline]
    fn measure(
        &self,
        query: &ShapeQuery,
        node: &HullNode<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        self.bound(out, |out| self.hulls.tree.measure(&query.position, &node.0, block, limit, out))
    }

    #[inline(always)]
    fn measure_blocks_in<S: Simd>(
        &self,
        simd: S,
        query: &ShapeQuery,
        node: &HullNode<'_>,
        group: usize,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        self.hulls.tree.measure_blocks_in(simd, &query.position, &node.0, group, limit, out)
    }

    #[inline(always)]
    fn measure_in<S: Simd>(
        &self,
        simd: S,
        query: &ShapeQuery,
        node: &HullNode<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        let tree = &self.hulls.tree;
        self.bound(
            out,
            #[inline(always)]
            |out| tree.measure_in(simd, &query.position, &node.0, block, limit, out),
        )
    }

    fn max_dists(
        &self,
        query: &ShapeQuery,
        node: &HullNode<'_>,
        block: usize,
        measured: &Measured,
    ) -> PerLane {
        self.hulls.tree.max_dists(&query.position, &node.0, block, measured)
    }

    fn meeting(&self, _: &Window<'_>, _: &HullNode<'_>, _: usize) -> Mask {
        unreachable!("the planner refuses a box query of shapes")
    }

    #[inline(never)]
    fn refine(
        &self,
        shapes: Option<Link>,
        reader: &Reader<'_>,
        query: &ShapeQuery,
        record: &Branch,
        limit: f64,
    ) -> Result<Option<f64>> {
        let table = ShapeTable { space: &self.space, root: shapes };
        let reach = Reach { least: record.min_dist, most: limit };
        let nearest = table.measure(reader, record.min_id, &query.place, reach)?;
        Ok(nearest.map(|nearest| nearest.reduced))
    }
}

impl Examine for ShapeIndex {
    fn view(&self, reader: &Reader<'_>, link: Link, level: Option<u16>) -> Result<NodeView> {
        self.hulls.view(reader, link, level)
    }

    fn verify(&self, path: &[Step], node: &NodeView, fault: &mut dyn FnMut(String)) {
        self.hulls.verify(path, node, fault);
    }
}

impl SlotTree for ShapeIndex {
    fn slots(&self, reader: &Reader<'_>, at: Root) -> Result<Slots> {
        self.hulls.slots(reader, at)
    }

    fn path_to(&self, reader: &Reader<'_>, root: Root, id: u64, key: &[u8]) -> Result<Vec<Link>> {
        self.hulls.path_to(reader, root, id, key)
    }
}
