//! Walks that need no order: radius and box queries, and whole scans.

use std::cell::Cell;

use nearstore_geometry::{LANES, Mask, first_lanes, lanes_of};
use nearstore_index::{Branch, Measured, PageBudget, Tree, TreeNode, Window};
use nearstore_pager::{Reader, Result};

use crate::request::{Conditions, Neighbour, Source};

/// Picks entries from a node.
pub(crate) struct Selector<B, E> {
    /// The blocks of a group that are worth a look. It is asked only where a node has boxes around its blocks.
    pub(crate) blocks: B,
    /// The wanted lanes of a block.
    pub(crate) entries: E,
}

/// Either part of a [`Selector`]. It is given the number of a group or of a block.
pub(crate) trait Select<N>: FnMut(&N, usize, &mut Measured) -> Mask {}

impl<N, F: FnMut(&N, usize, &mut Measured) -> Mask> Select<N> for F {}

/// Walks the entries that a selector picks, depth first. `visit` takes the wanted lanes of a leaf's block.
struct Walk<'a, 'r, T, B, E, V> {
    tree: &'a T,
    reader: &'r Reader<'a>,
    budget: PageBudget,
    selector: Selector<B, E>,
    visit: V,
    distances: u64,
}

impl<'a, T: Tree, B, E, V> Walk<'a, '_, T, B, E, V>
where
    B: Select<T::Node<'a>>,
    E: Select<T::Node<'a>>,
    V: FnMut(&T::Node<'a>, usize, Mask, &Measured) -> Result<()>,
{
    fn descend(&mut self, branch: &Branch) -> Result<()> {
        self.budget.spend(branch.link)?;
        let node = self.tree.open(self.reader, branch)?;
        let mut measured = Measured::default();
        for group in 0..node.blocks().div_ceil(LANES) {
            let first = group * LANES;
            let mut blocks = first_lanes(node.blocks() - first);
            if node.bounds_blocks() {
                blocks &= (self.selector.blocks)(&node, group, &mut measured);
                lanes_of(blocks).for_each(|lane| node.prefetch(first + lane));
            }
            for lane in lanes_of(blocks) {
                self.enter(&node, first + lane, &mut measured)?;
            }
        }
        self.distances += measured.distances;
        Ok(())
    }

    #[inline(always)]
    fn enter(&mut self, node: &T::Node<'a>, block: usize, measured: &mut Measured) -> Result<()> {
        let wanted = (self.selector.entries)(node, block, measured);
        if node.level() == 0 && wanted != 0 {
            return (self.visit)(node, block, wanted, measured);
        }
        if node.level() == 1 && self.reader.gains_by_reading_ahead(wanted.count_ones() as usize) {
            let leaf = |lane| node.branch(block * LANES + lane, 0.0, f64::NAN).link;
            self.reader.read_ahead(lanes_of(wanted).map(leaf));
        }
        for lane in lanes_of(wanted) {
            self.descend(&node.branch(
                block * LANES + lane,
                measured.reduced[lane],
                measured.to_centres[lane],
            ))?;
        }
        Ok(())
    }
}

/// Visits the records that a selector picks from the subtrees that it picks, a block at a time. Returns
/// the number of distances that it computed.
pub(crate) fn walk_blocks<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    selector: Selector<impl Select<T::Node<'a>>, impl Select<T::Node<'a>>>,
    visit: impl FnMut(&T::Node<'a>, usize, Mask, &Measured) -> Result<()>,
) -> Result<u64> {
    let budget = PageBudget::new(reader);
    let mut walk = Walk { tree: source.tree, reader, budget, selector, visit, distances: 0 };
    source.root.map_or(Ok(()), |root| walk.descend(&root.branch()))?;
    Ok(walk.distances)
}

/// As [`walk_blocks`], where `select` sees every block, and `visit` takes a slot at a time with its reduced distance.
pub(crate) fn walk<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    select: impl FnMut(&T::Node<'a>, usize, &mut Measured) -> Mask,
    visit: impl FnMut(&T::Node<'a>, usize, f64) -> Result<()>,
) -> Result<u64> {
    let blocks = |_: &T::Node<'a>, _, _: &mut Measured| Mask::MAX;
    walk_blocks(source, reader, Selector { blocks, entries: select }, by_slot(visit))
}

fn by_slot<N>(
    mut visit: impl FnMut(&N, usize, f64) -> Result<()>,
) -> impl FnMut(&N, usize, Mask, &Measured) -> Result<()> {
    move |node, block, lanes, measured| {
        lanes_of(lanes)
            .try_for_each(|lane| visit(node, block * LANES + lane, measured.reduced[lane]))
    }
}

/// Visits the records within a reduced distance, each with its leaf, its slot and its own.
pub(crate) fn within_reduced<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    query: &T::Query<'_>,
    limit: f64,
    visit: impl FnMut(&T::Node<'a>, usize, f64) -> Result<()>,
) -> Result<u64> {
    walk_blocks(source, reader, select_within(source.tree, query, limit), by_slot(visit))
}

/// Selects the entries within a reduced distance.
pub(crate) fn select_within<'a, T: Tree>(
    tree: &'a T,
    query: &T::Query<'_>,
    limit: f64,
) -> Selector<impl Select<T::Node<'a>>, impl Select<T::Node<'a>>> {
    Selector {
        blocks: move |node: &T::Node<'a>, group, measured: &mut Measured| {
            tree.measure_blocks(query, node, group, limit, &mut measured.reduced)
        },
        entries: move |node: &T::Node<'a>, block, measured: &mut Measured| {
            tree.measure(query, node, block, limit, measured)
        },
    }
}

/// Selects the entries that meet a window.
pub(crate) fn select_meeting<'a, T: Tree>(
    tree: &'a T,
    window: &Window<'_>,
) -> Selector<impl Select<T::Node<'a>>, impl Select<T::Node<'a>>> {
    Selector {
        blocks: move |node: &T::Node<'a>, group, _: &mut Measured| {
            tree.meeting_blocks(window, node, group)
        },
        entries: move |node: &T::Node<'a>, block, _: &mut Measured| {
            tree.meeting(window, node, block)
        },
    }
}

/// Visits the records that meet the conditions, in no order. Returns the distances computed.
pub(crate) fn within<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    query: &T::Query<'_>,
    conditions: Conditions<'_>,
    visit: &mut dyn FnMut(Neighbour) -> Result<()>,
) -> Result<u64> {
    let scale = source.tree.scale();
    let limit = scale.reduced_limit(conditions.max_distance);
    let mut refined = 0;
    let measured = within_reduced(source, reader, query, limit, |node, slot, measured| {
        let id = node.id(slot);
        refined += u64::from(T::REFINES);
        let Some(reduced) = source.refined(reader, query, (id, measured), limit)? else {
            return Ok(());
        };
        let distance = scale.distance(reduced);
        let wanted = distance <= conditions.max_distance && conditions.passes(id)?;
        if wanted { visit(Neighbour { id, distance }) } else { Ok(()) }
    })?;
    Ok(measured + refined)
}

/// Visits the ids of the records that meet a window, a few at a time and in no order.
pub(crate) fn in_window<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    window: &Window<'_>,
    visit: &mut dyn FnMut(&[u64]) -> Result<()>,
) -> Result<()> {
    let mut ids = [0; LANES];
    walk_blocks(source, reader, select_meeting(source.tree, window), |node, block, lanes, _| {
        let id = node.ids(block);
        if lanes == first_lanes(LANES) {
            return visit(&std::array::from_fn::<_, LANES, _>(id));
        }
        for (slot, lane) in ids.iter_mut().zip(lanes_of(lanes)) {
            *slot = id(lane);
        }
        visit(&ids[..lanes.count_ones() as usize])
    })?;
    Ok(())
}

/// Takes records' ids and stored keys.
pub type VisitRecord<'a> = dyn FnMut(u64, &[u8]) -> Result<()> + 'a;

/// Visits every record, leaf by leaf, so that neighbours come close together.
pub(crate) fn each_record<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    visit: &mut VisitRecord<'_>,
) -> Result<()> {
    let mut key = Vec::new();
    let select = |node: &T::Node<'a>, block, _: &mut _| first_lanes(node.count() - block * LANES);
    let visit = |node: &T::Node<'a>, slot, _| {
        key.clear();
        node.key(slot, &mut key);
        visit(node.id(slot), &key)
    };
    walk(source, reader, select, visit).map(drop)
}

/// Visits the stored keys in the leaves that are within a distance, until `most` have been visited. The
/// leaf's block in which that happens is finished.
pub(crate) fn each_key_near<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    query: &T::Query<'_>,
    radius: f64,
    most: usize,
    visit: &mut dyn FnMut(&[u8]),
) -> Result<()> {
    let limit = source.tree.scale().reduced_limit(radius);
    let visited = Cell::new(0);
    let select = |node: &T::Node<'a>, block, measured: &mut _| {
        if visited.get() >= most {
            0
        } else if node.level() == 0 {
            first_lanes(node.count() - block * LANES)
        } else {
            source.tree.measure(query, node, block, limit, measured)
        }
    };
    let mut key = Vec::new();
    let visit = |leaf: &T::Node<'a>, slot, _| {
        key.clear();
        leaf.key(slot, &mut key);
        visit(&key);
        visited.set(visited.get() + 1);
        Ok(())
    };
    walk(source, reader, select, visit).map(drop)
}
