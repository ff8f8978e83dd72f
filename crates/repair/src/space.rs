//! Where a store's pages go, and how many a compaction would leave.
//!
//! A directory's links give the size of each leaf, so the directories alone give exact counts. Only a sample of the
//! leaves is read, to see how full they are. So this is quick on a store of any size.

use nearstore_engine::auxiliary::{AuxiliaryKind, ColumnIndexes, FromHead};
use nearstore_engine::{IndexKind, View};
use nearstore_index::PageBudget;
use nearstore_pager::visit_free_list;
use nearstore_pager::{FIRST_PAGE, FreeItem, Kind, Link, Pages, ReadTxn, Reader, Result};
use nearstore_records::{Packing, TableNode};

use crate::census::TreeAt;

/// About so many leaves are read, or in a smaller file all.
const SAMPLED_LEAVES: u32 = 4096;

/// Where a store's pages go.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SpaceReport {
    /// The pages of each part that has any. They add up to the file's. The parts are `index`, `id table`,
    /// `shapes`, `long values`, `text ids`, `column indexes`, `cells`, `other` and `free`.
    pub parts: Vec<(&'static str, u64)>,
    /// About how many pages the file would have after a compaction.
    pub compacted_pages: u64,
}

/// The pages of some structures, now and once they have been built anew.
#[derive(Debug, Clone, Copy, Default)]
struct Size {
    pages: u64,
    compacted: f64,
}

impl Size {
    fn fixed(pages: u64) -> Self {
        Self { pages, compacted: pages as f64 }
    }

    fn add(&mut self, other: Self) {
        self.pages += other.pages;
        self.compacted += other.compacted;
    }
}

/// What the survey needs of a node.
struct Branch {
    level: u16,
    children: Vec<Link>,
    /// The pages that hang from it and are no children.
    attached_pages: u16,
}

type ReadBranch<'a> = dyn FnMut(Link, Option<u16>) -> Result<Branch> + 'a;

/// The pages of one tree.
#[derive(Default)]
struct Tally {
    pages: u64,
    leaves: u64,
    sampled_pages: u64,
}

impl Tally {
    /// The tree's size, if the sampled leaves would take `packed_pages`, and the rest would shrink as they do.
    fn size(&self, packed_pages: f64) -> Size {
        let share = packed_pages / self.sampled_pages.max(1) as f64;
        Size { pages: self.pages, compacted: (self.pages as f64 * share.min(1.0)).ceil() }
    }
}

struct Survey<'a> {
    reader: &'a Reader<'a>,
    budget: PageBudget,
    /// One leaf in so many is read.
    stride: u64,
}

impl Survey<'_> {
    fn walk(
        &mut self,
        link: Link,
        level: Option<u16>,
        read: &mut ReadBranch<'_>,
        tally: &mut Tally,
    ) -> Result<()> {
        self.budget.spend(link)?;
        tally.pages += u64::from(link.span);
        if level == Some(0) {
            tally.leaves += 1;
            if !(tally.leaves - 1).is_multiple_of(self.stride) {
                return Ok(());
            }
        }
        let branch = read(link, level)?;
        tally.pages += u64::from(branch.attached_pages);
        if branch.level == 0 {
            tally.sampled_pages += u64::from(link.span);
        }
        for child in branch.children {
            self.walk(child, Some(branch.level - 1), read, tally)?;
        }
        Ok(())
    }

    /// A B+tree, without its overflow nodes.
    fn table(&mut self, kind: Kind, root: Option<Link>) -> Result<Size> {
        let Some(root) = root else { return Ok(Size::default()) };
        let reader = self.reader;
        let mut packing = Packing::default();
        let mut read = |link, level| {
            let node = TableNode::read(reader, kind, link, level)?;
            if node.level == 0 {
                packing.add(&node)?;
            }
            Ok(Branch { level: node.level, children: node.children()?, attached_pages: 0 })
        };
        let mut tally = Tally::default();
        self.walk(root, None, &mut read, &mut tally)?;
        Ok(tally.size(packing.leaves() as f64))
    }

    /// A tree whose leaves a bulk load fills to about `built_fill`.
    fn tree(&mut self, tree: TreeAt<'_>, built_fill: f64) -> Result<Size> {
        let Some(root) = tree.root else { return Ok(Size::default()) };
        let reader = self.reader;
        let mut full_pages = 0.0;
        let mut read = |link: Link, level| {
            let node = tree.family.view(reader, link, level)?;
            if node.level == 0 {
                full_pages += node.fill * f64::from(link.span);
            }
            let children = node.entries.iter().filter_map(|entry| entry.child).collect();
            let attached_pages = node.attached.map_or(0, |attached| attached.link.span);
            Ok(Branch { level: node.level, children, attached_pages })
        };
        let mut tally = Tally::default();
        self.walk(root.link, Some(root.level), &mut read, &mut tally)?;
        Ok(tally.size((full_pages / built_fill).ceil()))
    }
}

/// How full a bulk load leaves an index's leaves. Where that depends on the data, this is near the least, so as not
/// to promise too much.
fn built_fill(index: IndexKind) -> f64 {
    match index {
        IndexKind::Mbrqt => 0.4,
        IndexKind::MTree => 0.6,
        _ => 0.9,
    }
}

/// Reads a store's directories and a sample of its leaves. Damage there is an error.
pub fn space(txn: &ReadTxn, view: View<'_>) -> Result<SpaceReport> {
    let meta = txn.meta();
    let state = view.state;
    let reader = &txn.reader();
    let stride = meta.pages.div_ceil(SAMPLED_LEAVES).into();
    let mut survey = Survey { reader, budget: PageBudget::new(reader), stride };

    let index = survey.tree(TreeAt::index(view), built_fill(view.catalog.schema.index))?;
    let table = survey.table(Kind::Table, state.table)?;
    let mut shapes = survey.table(Kind::Shapes, state.shapes)?;
    let text_ids = survey.table(Kind::TextIds, state.text_ids().root)?;
    let mut columns = Size::default();
    for column in ColumnIndexes::read(view)?.unwrap_or_default().indexes {
        columns.add(survey.table(Kind::Postings, column.postings.root)?);
        columns.add(survey.table(Kind::Slices, column.slices)?);
    }
    let mut cells = Size::default();
    if let Some(structure) = AuxiliaryKind::Cells.read(view)?
        && let Some(tree) = structure.tree(view.catalog)
    {
        cells = survey.tree(TreeAt::from(&tree), built_fill(IndexKind::XTree))?;
    }

    let heads = AuxiliaryKind::ALL.into_iter().filter_map(|kind| state.head(kind));
    let head_pages: u64 = heads.chain(state.schemas).map(|link| u64::from(link.span)).sum();
    let mut other = Size::fixed(u64::from(FIRST_PAGE) + head_pages);
    visit_free_list(reader, meta, &mut |item| match item {
        FreeItem::Node(link, _) => {
            other.pages += u64::from(link.span);
            Ok(())
        }
        FreeItem::Run(..) => Ok(()),
        FreeItem::Unreadable(error) => Err(error),
    })?;
    let free = Size { pages: meta.free_pages.into(), compacted: 0.0 };

    // Only the leaves of tables lead to overflow nodes, so those are the pages that are left. In a store of shapes
    // nearly all are blocks of large shapes, which only reading those could tell apart.
    let counted =
        [index, table, shapes, text_ids, columns, cells, other, free].map(|part| part.pages);
    let mut overflow = Size::fixed(u64::from(meta.pages).saturating_sub(counted.iter().sum()));
    if state.shapes.is_some() {
        shapes.add(std::mem::take(&mut overflow));
    }
    let mut parts = vec![
        ("index", index),
        ("id table", table),
        ("shapes", shapes),
        ("long values", overflow),
        ("text ids", text_ids),
        ("column indexes", columns),
        ("cells", cells),
        ("other", other),
        ("free", free),
    ];
    parts.retain(|(_, size)| size.pages > 0);
    Ok(SpaceReport {
        compacted_pages: parts.iter().map(|(_, size)| size.compacted as u64).sum(),
        parts: parts.into_iter().map(|(name, size)| (name, size.pages)).collect(),
    })
}
