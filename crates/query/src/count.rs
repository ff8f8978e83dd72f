//! Counting the records in a ball or a window. A subtree that lies wholly inside gives its count, and is not read.

use nearstore_geometry::{LANES, Mask, Scale, lanes_of};
use nearstore_index::{Measured, Tree, TreeNode, Window};
use nearstore_pager::{Reader, Result};

use crate::Source;
use crate::visit::{Select, Selector, select_meeting, select_within, walk_blocks};

/// A count, and its cost.
#[derive(Debug, Clone, Copy, Default)]
pub struct Counted {
    /// The records.
    pub records: u64,
    /// The distances that were computed.
    pub distances: u64,
}

/// Of the entries that `select` picks from a block, `whole` says which count with all their records. The other
/// subtrees are opened, and `counts_refined` is asked about any unrefined record, by its id and its bound.
fn count<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    Selector { blocks, entries: mut select }: Selector<
        impl Select<T::Node<'a>>,
        impl Select<T::Node<'a>>,
    >,
    whole: impl Fn(&T::Node<'a>, usize, Mask, &Measured) -> Mask,
    mut counts_refined: impl FnMut(u64, f64) -> Result<bool>,
) -> Result<Counted> {
    let mut records = 0u64;
    let to_open = |node: &T::Node<'a>, block: usize, measured: &mut Measured| {
        let selected = select(node, block, measured);
        if selected == 0 {
            return 0;
        }
        let inside = whole(node, block, selected, measured);
        if node.level() == 0 && !T::REFINES {
            records = records.saturating_add(inside.count_ones().into());
            return 0;
        }
        for lane in lanes_of(inside) {
            records =
                records.saturating_add(node.branch(block * LANES + lane, 0.0, f64::NAN).count);
        }
        selected & !inside
    };
    let mut refined = Counted::default();
    let refine = |leaf: &T::Node<'a>, block: usize, lanes: Mask, measured: &Measured| {
        for lane in lanes_of(lanes) {
            refined.distances += 1;
            refined.records +=
                u64::from(counts_refined(leaf.id(block * LANES + lane), measured.reduced[lane])?);
        }
        Ok(())
    };
    let distances = walk_blocks(source, reader, Selector { blocks, entries: to_open }, refine)?;
    Ok(Counted {
        records: records.saturating_add(refined.records),
        distances: distances + refined.distances,
    })
}

fn lanes_where(mask: Mask, test: impl Fn(usize) -> bool) -> Mask {
    lanes_of(mask).fold(0, |kept, lane| kept | Mask::from(test(lane)) << lane)
}

/// The records at most `radius` away.
pub(crate) fn count_within<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    query: &T::Query<'_>,
    radius: f64,
) -> Result<Counted> {
    let tree = source.tree;
    let scale = tree.scale();
    let limit = scale.reduced_limit(radius);
    let is_within = |reduced: f64| scale.distance(reduced) <= radius;
    let whole = |node: &T::Node<'a>, block, selected, measured: &Measured| {
        if node.level() == 0 && !T::REFINES {
            return lanes_where(selected, |lane| is_within(measured.reduced[lane]));
        }
        let max_dists = tree.max_dists(query, node, block, measured);
        lanes_where(selected, |lane| is_within(Scale::above(max_dists[lane])))
    };
    count(source, reader, select_within(tree, query, limit), whole, |id, bound| {
        Ok(source.refined(reader, query, (id, bound), limit)?.is_some_and(is_within))
    })
}

/// The records that meet a window.
pub(crate) fn count_in_window<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    window: &Window<'_>,
) -> Result<Counted> {
    // Under cosine a directory's boxes bound directions, and not keys.
    let bounds_keys =
        source.tree.space().vector_metric().is_some_and(|metric| !metric.normalises());
    // Two corners that are inside at different turns need not have all between them inside.
    let unwrapped = Window { wraps: false, ..*window };
    let is_inside = |corners: &[f64]| {
        corners.chunks(window.low.len()).all(|corner| unwrapped.contains(corner.iter().copied()))
    };
    count(
        source,
        reader,
        select_meeting(source.tree, window),
        |node, block, selected, _| match node.level() {
            0 => selected,
            _ => lanes_where(selected, |lane| {
                bounds_keys
                    && node.corners(block * LANES + lane).is_some_and(|corners| is_inside(&corners))
            }),
        },
        |_, _| unreachable!("the planner refuses a box query of shapes"),
    )
}
