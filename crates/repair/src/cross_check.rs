//! Comparing the leaves of a tree with the id table, both in the order of ids.

use std::ops::RangeInclusive;

use nearstore_engine::View;
use nearstore_pager::{Kind, Result};
use nearstore_spill::Sorted;

use crate::census::{Census, Shaped, TreeAt};

/// The entries in the leaves of a tree that have not been compared yet.
pub(crate) struct LeafEntries {
    /// Each entry's stored key, by its id and its page.
    sorted: Sorted,
    tree_name: &'static str,
    /// Whether the tree was read in full, and must have exactly one entry for each record.
    one_each: bool,
    /// How many there are, if the tree was read in full.
    pub(crate) count: Option<u64>,
}

impl LeafEntries {
    pub(crate) fn collect(census: &mut Census<'_>, tree: TreeAt<'_>) -> Result<Self> {
        let is_index = tree.kind == Kind::Index;
        let mut sorter = census.sorter(3);
        let is_whole = census.tree(tree, &mut |path, node| {
            if node.level == 0 {
                for (index, entry) in node.entries.iter().enumerate() {
                    let key = if is_index {
                        &tree.family.table_key(path, node, index)
                    } else {
                        &entry.extra
                    };
                    sorter.push((entry.id, node.link.page.into()), &[key])?;
                }
            }
            Ok(())
        })?;
        Ok(Self {
            count: is_whole.then(|| sorter.pushed()),
            sorted: sorter.finish()?,
            tree_name: tree.kind.name(),
            one_each: is_whole && is_index,
        })
    }

    /// The same for the table of shapes, whose stored keys are their hulls.
    pub(crate) fn collect_shapes(census: &mut Census<'_>, view: View<'_>) -> Result<Self> {
        let mut sorter = census.sorter(2);
        let mut hull = Vec::new();
        let is_whole = census.shapes(view, &mut |shaped| {
            if let Shaped::Record { id, shape, page, .. } = shaped {
                hull.clear();
                let encoded = view.catalog.space.encode(shape.into(), &mut hull);
                encoded.expect("a shape that has been verified suits its space");
                sorter.push((id, page.into()), &[&hull])?;
            }
            Ok(())
        })?;
        Ok(Self {
            count: None,
            sorted: sorter.finish()?,
            tree_name: "table of shapes",
            one_each: is_whole,
        })
    }

    /// Compares the entries of the next record, which the id table has in `table_page`.
    pub(crate) fn compare(
        &mut self,
        census: &mut Census<'_>,
        id: u64,
        key: &[u8],
        table_page: u32,
    ) -> Result<()> {
        let name = self.tree_name;
        self.report_strays(census, |other| other < id)?;
        let mut seen = 0;
        while let Some((page, own_key)) = self.next_if(|other| other == id)? {
            seen += 1;
            if own_key != key {
                let problem = format!("the key of id {id} differs from that in page {table_page}");
                census.fault(page, problem);
            } else if seen > 1 && self.one_each {
                census.fault(page, format!("id {id} is in the {name} twice"));
            }
        }
        if seen == 0 && self.one_each {
            census.fault(table_page, format!("id {id} is in the id table but not in the {name}"));
        }
        Ok(())
    }

    /// Passes over the entries of a part of the id table that is lost.
    pub(crate) fn skip(
        &mut self,
        census: &mut Census<'_>,
        ids: &RangeInclusive<u64>,
    ) -> Result<()> {
        self.report_strays(census, |other| other < *ids.start())?;
        while self.next_if(|other| other <= *ids.end())?.is_some() {}
        Ok(())
    }

    /// Reports whatever is left when the id table has ended.
    pub(crate) fn finish(mut self, census: &mut Census<'_>) -> Result<()> {
        self.report_strays(census, |_| true)
    }

    fn report_strays(
        &mut self,
        census: &mut Census<'_>,
        is_passed: impl Fn(u64) -> bool,
    ) -> Result<()> {
        let name = self.tree_name;
        while let Some((id, _)) = self.sorted.peek()
            && let Some((page, _)) = self.next_if(&is_passed)?
        {
            census.fault(page, format!("id {id} is in the {name} but not in the id table"));
        }
        Ok(())
    }

    /// The page and the stored key of the next entry, if its id is wanted.
    fn next_if(&mut self, is_wanted: impl Fn(u64) -> bool) -> Result<Option<(u32, &[u8])>> {
        if !self.sorted.peek().is_some_and(|(id, _)| is_wanted(id)) {
            return Ok(None);
        }
        Ok(self.sorted.pop()?.map(|((_, page), key)| (page as u32, key)))
    }
}
