//! The shape of a store's trees, and where its pages go.

use nearstore_engine::View;
use nearstore_engine::auxiliary::{AuxiliaryKind, FromHead};
use nearstore_geometry::{Origin, Region, Space};
use nearstore_index::{Bounds, EntryView, NodeView, Step};
use nearstore_pager::{Error, Kind, ReadTxn, Result};
use nearstore_query::cells::Cells;

use crate::census::{Census, TreeAt};

/// The records of each leaf that overlap is measured by.
const PROBES: usize = 8;

/// The nodes at one level of a tree.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct LevelReport {
    /// 0 for the leaves.
    pub level: u16,
    /// The number of nodes.
    pub nodes: u64,
    /// Their pages.
    pub pages: u64,
    /// Their entries.
    pub entries: u64,
    /// The mean share of a page's room that is used.
    pub fill: f64,
    /// The share of the records that lie in their own node's box or ball at this level and in a
    /// sibling's too, from a few records of each leaf. Unlike volume, it has a meaning in any
    /// dimension and metric.
    pub overlap: f64,
    /// The X-tree's supernodes.
    pub supernodes: u64,
}

/// A store's NN-cells.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct CellsReport {
    /// The number of boxes.
    pub boxes: u64,
    /// Their total volume over the data space's: the mean number of candidates for a query that is
    /// uniform in it. It is 1 if no boxes overlap.
    pub overlap: f64,
    /// The levels of their tree, leaves first.
    pub levels: Vec<LevelReport>,
}

/// The shape of a store.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Inspection {
    /// The levels of the index, leaves first. Their number is its height.
    pub levels: Vec<LevelReport>,
    /// The pages of each kind.
    pub space: Vec<(&'static str, u64)>,
    /// The NN-cells, if there are any.
    pub cells: Option<CellsReport>,
}

/// Reads a whole store, and reports its shape. Damage is an error.
pub fn inspect(txn: &ReadTxn, view: View<'_>) -> Result<Inspection> {
    let mut first_damage = None;
    let on_damage = &mut |damage| _ = first_damage.get_or_insert(damage);
    let mut census = Census::new(txn, view.resources, "inspecting", on_damage);
    census.free_list()?;
    census.catalog(view.state)?;
    census.table(view, &mut |_, _| Ok(()))?;
    census.text_ids(view.state, &mut |_| Ok(()))?;
    census.shapes(view, &mut |_| Ok(()))?;
    let levels = survey(&mut census, &view.catalog.space, TreeAt::index(view), &mut |_| {})?;
    let mut cells = None;
    for kind in AuxiliaryKind::ALL {
        // Only the cells have a report of their own.
        if kind == AuxiliaryKind::Cells {
            cells = survey_cells(&mut census, view)?;
        } else if let Some(structure) = census.head(view, kind, |view| kind.read(view))? {
            census.other_pages(&*structure)?;
            if let Some(tree) = structure.tree(view.catalog) {
                census.tree(TreeAt::from(&tree), &mut |_, _| Ok(()))?;
            }
        }
    }
    let space = census.space();
    match first_damage {
        Some(damage) => Err(Error::Damaged(Box::new(damage))),
        None => Ok(Inspection { levels, space, cells }),
    }
}

fn survey_cells(census: &mut Census<'_>, view: View<'_>) -> Result<Option<CellsReport>> {
    let cells = census.head(view, AuxiliaryKind::Cells, Cells::read)?;
    let (Some(cells), Some(family)) = (cells, &view.catalog.cells) else { return Ok(None) };
    let space = &view.catalog.space;
    let (low, high) = cells.design.domain.split_at(space.dimensions);
    let share_of_space = |own: Region<'_>| -> f64 {
        let thick = (0..low.len()).filter(|&axis| high[axis] > low[axis]);
        thick.map(|axis| (own.high[axis] - own.low[axis]) / (high[axis] - low[axis])).product()
    };
    let mut overlap = 0.0;
    let tree = TreeAt { family, root: cells.root, kind: Kind::Cells };
    let levels = survey(census, space, tree, &mut |leaf| {
        for own in leaf.entries.iter().filter_map(|entry| entry.bounds.region()) {
            overlap += share_of_space(own);
        }
    })?;
    Ok(Some(CellsReport { boxes: cells.boxes, overlap, levels }))
}

fn survey(
    census: &mut Census<'_>,
    space: &Space,
    tree: TreeAt<'_>,
    each_leaf: &mut dyn FnMut(&NodeView),
) -> Result<Vec<LevelReport>> {
    let height = tree.root.map_or(0, |root| root.level + 1);
    let mut levels: Vec<_> =
        (0..height).map(|level| LevelReport { level, ..LevelReport::default() }).collect();
    // Until the walk has ended, these are sums over each level's pages and over the records.
    let mut full_pages = vec![0.0; levels.len()];
    let mut overlapped = vec![0.0; levels.len()];
    census.tree(tree, &mut |path, node| {
        let own = &mut levels[usize::from(node.level)];
        own.nodes += 1;
        own.pages += u64::from(node.link.span);
        own.entries += node.entries.len() as u64;
        own.supernodes += u64::from(node.supernode);
        full_pages[usize::from(node.level)] += node.fill * f64::from(node.link.span);
        if node.level == 0 {
            each_leaf(node);
            count_overlapped(space, path, node, &mut overlapped);
        }
        Ok(())
    })?;
    let records = levels.first().map_or(1, |leaves| leaves.entries.max(1));
    for (at, level) in levels.iter_mut().enumerate() {
        level.fill = full_pages[at] / level.pages.max(1) as f64;
        level.overlap = overlapped[at] / records as f64;
    }
    Ok(levels)
}

/// Adds, for each level, about how many of a leaf's records lie in a sibling of their own node.
fn count_overlapped(space: &Space, path: &[Step], leaf: &NodeView, overlapped: &mut [f64]) {
    let probes = leaf.entries.iter().step_by(leaf.entries.len().div_ceil(PROBES));
    let weight = leaf.entries.len() as f64 / probes.len() as f64;
    for probe in probes.map(|record| Probe::new(space, record)) {
        for Step { node: above, slot } in path {
            let mut siblings = above.entries.iter().enumerate().filter(|(other, _)| other != slot);
            if siblings.any(|(_, sibling)| probe.lies_in(sibling)) {
                overlapped[usize::from(above.level) - 1] += weight;
            }
        }
    }
}

/// A record, prepared to be tested against directory entries.
enum Probe<'a> {
    /// It counts by its centre.
    InBoxes(Region<'a>),
    InBalls(&'a Space, Origin<'a>),
}

impl<'a> Probe<'a> {
    fn new(space: &'a Space, record: &'a EntryView) -> Self {
        match record.bounds.region() {
            Some(region) => Self::InBoxes(region),
            None => Self::InBalls(space, space.stored_origin(space, &record.key)),
        }
    }

    fn lies_in(&self, entry: &EntryView) -> bool {
        match (self, &entry.bounds) {
            (Self::InBalls(space, origin), Bounds::Ball { radius, .. }) => {
                space.is_measurable() && space.length(origin.distance(&entry.key)) <= *radius
            }
            (Self::InBalls(..), _) => false,
            (Self::InBoxes(own), bounds) => bounds.region().is_some_and(|outer| {
                (0..own.low.len()).all(|axis| {
                    let centre = own.low[axis].midpoint(own.high[axis]);
                    (outer.low[axis]..=outer.high[axis]).contains(&centre)
                })
            }),
        }
    }
}
