//! A tree of balls as queries see it. Its reduced distances are the distances themselves.
//!
//! The bounds are those of Ciaccia, Patella and Zezula, "M-tree" (1997). For a query q, and an
//! entry with the routing object o and covering radius r in a node whose own is p:
//! - MINDIST is d(q, o) − r, and MAXDIST is d(q, o) + r.
//! - |d(q, p) − d(o, p)| − r is a lower bound too, and takes no new distance.
//!
//! A list adds that of Chávez and Navarro (2005): every later cluster is at least r − d(q, o) away.
//!
//! We add three things. Each bound gives up a tolerance for rounding; no child's MINDIST is less
//! than its parent's; and in a leaf of strings, sketches take the place of the second bound (`strings.rs`).

use nearstore_geometry::{Key, KeyError, LANES, Mask, Origin, PerLane, Scale, Space};
use nearstore_index::{Branch, Measured, Tree, TreeNode, Window};
use nearstore_pager::{Kind, Node, Reader, Result};

use crate::BallTree;
use crate::entry::Entry;
use crate::node::BallNode;

impl TreeNode for BallNode<Node<'_>> {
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
        false
    }

    #[inline]
    fn has_balls(&self) -> bool {
        true
    }

    #[inline]
    fn id(&self, slot: usize) -> u64 {
        self.id_in(slot)
    }

    #[inline]
    fn branch(&self, slot: usize, min_dist: f64, to_centre: f64) -> Branch {
        let Entry { id, count, link, .. } = self.entry(slot);
        Branch { min_dist, min_id: id, count, link, level: self.level - 1, to_centre }
    }

    fn key(&self, slot: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(self.key_in(slot));
    }
}

impl<B> BallNode<B> {
    /// The lanes of a block, each with its slot.
    #[inline]
    fn slots(&self, block: usize) -> impl Iterator<Item = (usize, usize)> + use<B> {
        (block * LANES..self.count).take(LANES).enumerate()
    }
}

impl BallTree {
    /// The least distance that `plus - minus`, a difference of lengths, can stand for.
    #[inline]
    fn at_least(&self, plus: f64, minus: f64) -> f64 {
        self.space.distance_of_length((plus - minus - self.space.tolerance(plus + minus)).max(0.0))
    }

    /// A lower bound on the distance to an entry, from the lengths to its node's routing object.
    #[inline]
    fn min_dist_by_parent(
        &self,
        query: &Origin<'_>,
        node: &BallNode<Node<'_>>,
        slot: usize,
    ) -> f64 {
        let to_parent = node.to_parent(slot);
        let to_centre = node.to_centre;
        if query.is_box() {
            return self.at_least(to_centre, to_parent + node.covering_radius(slot));
        }
        let longer = if to_centre > to_parent { to_centre } else { to_parent };
        let shorter = if to_centre > to_parent { to_parent } else { to_centre };
        self.at_least(longer, shorter + node.covering_radius(slot))
    }
}

impl Tree for BallTree {
    type Query<'a> = Origin<'a>;
    type Node<'a> = BallNode<Node<'a>>;

    fn space(&self) -> &Space {
        &self.space
    }

    fn scale(&self) -> Scale {
        Scale::Plain
    }

    fn query(&self, key: Key<'_>) -> Result<Origin<'_>, KeyError> {
        self.space.origin(key)
    }

    fn stored_query(&self, space: &Space, key: &[u8]) -> Origin<'_> {
        self.space.stored_origin(space, key)
    }

    fn open<'a>(&'a self, reader: &Reader<'a>, branch: &Branch) -> Result<Self::Node<'a>> {
        let bytes = reader.read(branch.link, Kind::Index)?;
        let mut node = self.parse_header(bytes, branch.link.page, Some(branch.level))?;
        node.to_centre = branch.to_centre;
        node.min_dist_of_rest.set(branch.min_dist);
        Ok(node)
    }

    fn measure(
        &self,
        query: &Origin<'_>,
        node: &Self::Node<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        if node.level == 0 && self.has_sketches() {
            return node.measure_strings(query, block, limit, out);
        }
        let mut mask = 0;
        for (lane, slot) in node.slots(block) {
            let min_dist_of_rest = node.min_dist_of_rest.get();
            if min_dist_of_rest > limit || self.min_dist_by_parent(query, node, slot) > limit {
                continue;
            }
            let distance = query.distance(node.key_in(slot));
            out.distances += 1;
            // That is exact for a record, and for a ball of radius zero.
            let mut reduced = distance;
            if node.level > 0 {
                let length = self.space.length(distance);
                let covering_radius = node.covering_radius(slot);
                out.to_centres[lane] = length;
                if covering_radius != 0.0 {
                    reduced = self.at_least(length, covering_radius).max(min_dist_of_rest);
                }
                if self.is_list(node.level) && !query.is_box() {
                    let to_surface = self.at_least(covering_radius, length);
                    node.min_dist_of_rest.set(min_dist_of_rest.max(to_surface));
                }
            }
            out.reduced[lane] = reduced;
            mask |= Mask::from(reduced <= limit) << lane;
        }
        mask
    }

    fn max_dists(
        &self,
        _: &Origin<'_>,
        node: &Self::Node<'_>,
        block: usize,
        measured: &Measured,
    ) -> PerLane {
        let mut max_dists = [f64::INFINITY; LANES];
        for (lane, slot) in node.slots(block) {
            let reach = measured.to_centres[lane] + node.covering_radius(slot);
            max_dists[lane] = self.space.distance_of_length(reach + self.space.tolerance(reach));
        }
        max_dists
    }

    /// Balls say nothing of coordinates, so every leaf is read.
    fn meeting(&self, window: &Window<'_>, node: &Self::Node<'_>, block: usize) -> Mask {
        let mut mask = 0;
        for (lane, slot) in node.slots(block) {
            let point = self.space.read_numbers(node.key_in(slot));
            let meets = node.level > 0 || window.contains(point);
            mask |= Mask::from(meets) << lane;
        }
        mask
    }
}
