//! Verifying every invariant of a file. `storage-format.md` lists them.

use nearstore_engine::auxiliary::{Auxiliary, AuxiliaryKind};
use nearstore_engine::{Digest, Resources, State, View};
use nearstore_pager::{Damage, Error, Meta, Pager, Result};

use crate::census::{Census, Listed, TreeAt, truncation};
use crate::copies::passing_damage;
use crate::cross_check::LeafEntries;

/// What a check found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckReport {
    /// The number of faults. The store is sound if this is 0.
    pub problems: u64,
    /// The records that the id table yielded.
    pub records: u64,
    /// The pages in the last commit.
    pub pages: u64,
}

/// Verifies the last commit of a file, and hands each fault to `on_damage`.
pub fn check(
    pager: &Pager,
    resources: &Resources,
    on_damage: &mut dyn FnMut(Damage),
) -> Result<CheckReport> {
    let txn = match pager.begin_repair() {
        Ok(txn) => txn,
        Err(error) => {
            on_damage(match error {
                Error::Damaged(damage) => *damage,
                Error::Truncated { expected, actual } => truncation(expected, actual),
                other => return Err(other),
            });
            return Ok(CheckReport { problems: 1, ..CheckReport::default() });
        }
    };
    let meta = txn.meta();
    let census = &mut Census::new(&txn, resources, "checking", on_damage);
    check_other_meta_page(census);
    match pager.ensure_whole(meta) {
        Err(Error::Truncated { expected, actual }) => census.report(truncation(expected, actual)),
        other => other?,
    }
    census.free_list()?;

    let mut records = None;
    if let Some(state) = &census.tolerate(State::decode(meta, meta.page()))?
        && let Some(catalog) = &census.catalog(state)?
    {
        records = Some(check_contents(
            census,
            View { resources, catalog, state, pages: &txn, changed_indexes: None },
        )?);
    }
    // Below an unreadable node, pages are unclaimed through no fault of their own.
    let all_seen = records.is_some() && census.lost == 0;
    census.unclaimed(&mut |census, pages| {
        if !all_seen {
            return census.verify_pages(pages);
        }
        let problem = format!("a run of {} from here is neither in use nor free", pages.len());
        census.fault(pages.start, problem);
        Ok(())
    })?;
    Ok(CheckReport {
        problems: census.problems,
        records: records.unwrap_or(0),
        pages: meta.pages.into(),
    })
}

fn check_other_meta_page(census: &mut Census<'_>) {
    let txn = census.txn;
    if let Some(fault) = txn.meta_fault() {
        let Damage { page, problem, .. } = &fault.damage;
        return census.fault(*page as u32, format!("meta page: {problem}"));
    }
    // A writer may be at that page now, so it may be torn or later. An earlier commit there than the
    // last but one is a lost write.
    let last = txn.meta().txn;
    let page = 1 - txn.meta().page();
    if let Ok(other) = txn.raw_page(page).and_then(|bytes| Meta::decode(&bytes, page))
        && other.txn + 1 < last
    {
        census
            .fault(page, format!("holds transaction {}, and not the one before {last}", other.txn));
    }
}

/// An auxiliary structure, and the page of its head.
struct Kept {
    structure: Box<dyn Auxiliary>,
    page: u32,
}

/// Checks the trees and what hangs on them. Returns the number of records.
fn check_contents(census: &mut Census<'_>, view: View<'_>) -> Result<u64> {
    let problems_before = census.problems;
    let mut auxiliaries = Vec::new();
    for kind in AuxiliaryKind::ALL {
        if let Some(structure) = census.head(view, kind, |view| kind.read(view))? {
            let page = view.state.head(kind).unwrap_or_default().page;
            census.other_pages(&*structure)?;
            auxiliaries.push(Kept { structure, page });
        }
    }

    let mut trees = vec![LeafEntries::collect(census, TreeAt::index(view))?];
    if view.shapes().is_some() {
        trees.push(LeafEntries::collect_shapes(census, view)?);
    }
    for Kept { structure, page } in &auxiliaries {
        let Some(tree) = structure.tree(view.catalog) else { continue };
        let entries = LeafEntries::collect(census, TreeAt::from(&tree))?;
        if let Some(found) = entries.count.filter(|&found| found != tree.entries) {
            census.fault(*page, format!("counts {} boxes, but there are {found}", tree.entries));
        }
        trees.push(entries);
    }
    let records = check_table(census, view, trees)?;

    // The rest is verified by searching, which means something only if all else is sound.
    if census.problems == problems_before && view.catalog.space.is_measurable() {
        for Kept { structure, page } in &auxiliaries {
            structure.verify(view, &mut |problem| census.fault(*page, problem))?;
        }
    }
    Ok(records)
}

/// Walks the id table beside the leaves of the trees, of which the index is the first. Returns the number of records.
fn check_table(
    census: &mut Census<'_>,
    view: View<'_>,
    mut trees: Vec<LeafEntries>,
) -> Result<u64> {
    let mut records = 0;
    let mut payloads = 0;
    let mut value = Vec::new();
    let mut text_ids = Digest::default();
    let are_text_ids_whole = check_text_ids(census, view.state, &mut text_ids)?;
    let is_whole = census.table(view, &mut |census, listed| match listed {
        Listed::Lost(ids) => trees.iter_mut().try_for_each(|tree| tree.skip(census, &ids)),
        Listed::Record { id, parts, page, .. } => {
            records += 1;
            if let Some(text) = parts.text_id {
                text_ids.remove((id, text.as_bytes()));
            }
            payloads += u64::from(!parts.payload.is_empty());
            let [index, auxiliaries @ ..] = &mut trees[..] else { return Ok(()) };
            index.compare(census, id, parts.key, page)?;
            for tree in auxiliaries {
                // These have the key itself, where the id table may have only its locator.
                let key = if view.catalog.has_locators() {
                    passing_damage(view.stored_key(&view.pages.reader(), id, &mut value))?.flatten()
                } else {
                    Some(parts.key)
                };
                match key {
                    Some(key) => tree.compare(census, id, key, page)?,
                    None => tree.skip(census, &(id..=id))?,
                }
            }
            Ok(())
        }
    })?;
    for tree in trees {
        tree.finish(census)?;
    }
    let state = view.state;
    if is_whole && (records != state.records || payloads != state.payloads) {
        let problem = format!(
            "counts {} records, {} with a payload, but there are {records} and {payloads}",
            state.records, state.payloads
        );
        census.fault(census.txn.meta().page(), problem);
    }
    if is_whole && are_text_ids_whole && !text_ids.is_empty() {
        let page = state.text_ids().root.map_or(census.txn.meta().page(), |root| root.page);
        census.fault(page, "the tree of text ids disagrees with the id table");
    }
    Ok(records)
}

/// Walks the tree of text ids, and adds each to a digest. Returns whether it was read in full.
fn check_text_ids(census: &mut Census<'_>, state: &State, digest: &mut Digest) -> Result<bool> {
    let mut previous = Vec::new();
    let mut repeated = None;
    let is_whole = census.text_ids(state, &mut |posting| {
        digest.add((posting.id, posting.term));
        if posting.term == previous {
            repeated = Some(String::from_utf8_lossy(posting.term).into_owned());
        }
        posting.term.clone_into(&mut previous);
        Ok(())
    })?;
    if let Some(text) = repeated {
        census.fault(
            state.text_ids().root.unwrap_or_default().page,
            format!("two records have the id {text:?}"),
        );
    }
    Ok(is_whole)
}
