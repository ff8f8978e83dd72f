//! What the column indexes can say of a condition.

use std::collections::VecDeque;

use nearstore_columns::{ColumnType, Predicate};
use nearstore_geometry::LANES;
use nearstore_index::{PageBudget, Root, SlotBitmap, SlotTree, Slots};
use nearstore_pager::{Link, Reader, Result};
use nearstore_records::{Posting, past};

use crate::draft::{Draft, Join};
use crate::slice::Slices;
use crate::term_set::{TermRange, Verdict};
use crate::{ColumnIndex, StaleSlices};

/// A root may have only two subtrees, which say little of where the matches lie.
const ZONE_MAPS_SAMPLED: usize = 16;

/// A test of the terms of one or more columns.
#[derive(Debug)]
enum Test {
    Terms {
        index: ColumnIndex,
        /// Each has postings.
        ranges: Vec<TermRange>,
        postings: u64,
        /// Whether a record may have several of them.
        may_repeat: bool,
    },
    Joined(Join, Vec<Test>),
}

impl Test {
    /// `None` if any record may pass. Clears `is_exact` if a record may pass that does not match.
    fn of(
        draft: Draft,
        indexes: &[ColumnIndex],
        reader: &Reader<'_>,
        is_exact: &mut bool,
    ) -> Result<Option<Self>> {
        match draft {
            Draft::Unknown => {
                *is_exact = false;
                Ok(None)
            }
            Draft::Terms(at, set) => {
                let index = indexes[at];
                let mut ranker = index.postings.ranker();
                let mut ranges = Vec::new();
                let mut postings = 0u64;
                for (range, verdict) in set.ranges() {
                    let before = ranker.postings_before(reader, &range.from)?;
                    let own = ranker.postings_before(reader, &range.to)?.saturating_sub(before);
                    if own > 0 {
                        *is_exact &= verdict == Verdict::Yes;
                        postings = postings.saturating_add(own);
                        ranges.push(range);
                    }
                }
                let mut may_repeat = false;
                if let (true, Some(range)) = (index.has_lists, ranges.first()) {
                    let first = ranker.postings_before(reader, &range.from)?;
                    let past_first = past(ranker.posting_at(reader, first)?.term);
                    may_repeat = ranker.postings_before(reader, &past_first)? != first + postings;
                }
                Ok(Some(Self::Terms { index, ranges, postings, may_repeat }))
            }
            Draft::Joined(join, drafts) => {
                let mut parts = Vec::new();
                for draft in drafts {
                    match Self::of(draft, indexes, reader, is_exact)? {
                        Some(part) => parts.push(part),
                        None if join == Join::Any => return Ok(None),
                        None => {}
                    }
                }
                Ok(if parts.len() > 1 { Some(Self::Joined(join, parts)) } else { parts.pop() })
            }
        }
    }

    /// The postings that [`Self::list`] visits.
    fn listed(&self) -> u64 {
        match self {
            Self::Terms { postings, .. } => *postings,
            Self::Joined(Join::All, parts) => parts.iter().map(Self::listed).min().unwrap_or(0),
            Self::Joined(Join::Any, parts) => {
                parts.iter().map(Self::listed).fold(0, u64::saturating_add)
            }
        }
    }

    fn share(&self, records: u64) -> f64 {
        let shares = |parts: &[Self]| Vec::from_iter(parts.iter().map(|part| part.share(records)));
        match self {
            Self::Terms { postings, .. } => (*postings as f64 / records.max(1) as f64).min(1.0),
            Self::Joined(Join::All, parts) => shares(parts).iter().product(),
            Self::Joined(Join::Any, parts) => {
                1.0 - shares(parts).iter().map(|own| 1.0 - own).product::<f64>()
            }
        }
    }

    fn lists_only_passing(&self) -> bool {
        match self {
            Self::Terms { .. } => true,
            Self::Joined(join, parts) => {
                *join == Join::Any && parts.iter().all(Self::lists_only_passing)
            }
        }
    }

    fn list(
        &self,
        reader: &Reader<'_>,
        visit: &mut impl FnMut(Posting<'_>, u32) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Terms { index, ranges, .. } => {
                ranges.iter().try_for_each(|TermRange { from, to }| {
                    index
                        .postings
                        .scan(reader, from, to, |posting, page| visit(posting, page).map(|()| true))
                })
            }
            Self::Joined(Join::All, parts) => parts
                .iter()
                .min_by_key(|part| part.listed())
                .map_or(Ok(()), |part| part.list(reader, visit)),
            Self::Joined(Join::Any, parts) => {
                parts.iter().try_for_each(|part| part.list(reader, visit))
            }
        }
    }

    /// Whether each of its columns has slices.
    fn has_slices(&self) -> bool {
        match self {
            Self::Terms { index, .. } => !index.has_lists,
            Self::Joined(_, parts) => parts.iter().all(Self::has_slices),
        }
    }

    /// `None` if any slot may pass.
    fn lanes(&self, slices: &mut Slices<'_, '_>, node: Link) -> Result<Option<Vec<u16>>> {
        let (join, parts) = match self {
            Self::Terms { index, .. } if index.has_lists => return Ok(None),
            Self::Terms { index, ranges, .. } => {
                return Ok(Some(slices.read(index, node)?.lanes_in(ranges)));
            }
            Self::Joined(join, parts) => (*join, parts),
        };
        let mut joined: Option<Vec<u16>> = None;
        for part in parts {
            match (&mut joined, part.lanes(slices, node)?) {
                (_, None) if join == Join::Any => return Ok(None),
                (_, None) => {}
                (None, lanes) => joined = lanes,
                (Some(joined), Some(lanes)) => {
                    for (own, other) in joined.iter_mut().zip(lanes) {
                        *own = if join == Join::All { *own & other } else { *own | other };
                    }
                }
            }
        }
        Ok(joined)
    }
}

/// A test of terms that every match of a condition passes.
#[derive(Debug)]
pub struct Sieve {
    test: Test,
    /// Whether only matches have the terms that pass.
    are_terms_exact: bool,
    stale: StaleSlices,
}

impl Sieve {
    /// `None` if the indexes rule out no record. `types` are those of the store's columns.
    pub fn of(
        predicate: &Predicate,
        indexes: &[ColumnIndex],
        stale: &StaleSlices,
        types: &[ColumnType],
        reader: &Reader<'_>,
    ) -> Result<Option<Self>> {
        let draft = Draft::of(predicate, indexes, types, reader)?;
        let mut are_terms_exact = true;
        let test = Test::of(draft, indexes, reader, &mut are_terms_exact)?;
        Ok(test.map(|test| Self { test, are_terms_exact, stale: stale.clone() }))
    }

    /// Whether all its columns have slices. Those of lists have none.
    pub fn has_slices(&self) -> bool {
        self.test.has_slices()
    }

    /// Whether only matches pass its slices.
    pub fn is_exact(&self) -> bool {
        self.are_terms_exact && self.has_slices() && self.stale.is_empty()
    }

    /// Whether only matches are listed.
    pub fn lists_exactly(&self) -> bool {
        self.are_terms_exact && self.test.lists_only_passing()
    }

    /// Whether a record may be listed more than once.
    pub fn may_list_twice(&self) -> bool {
        !matches!(self.test, Test::Terms { may_repeat: false, .. })
    }

    /// The number of postings that are listed. No more records than that match.
    pub fn listed(&self) -> u64 {
        self.test.listed()
    }

    /// The share of the records that pass, if the columns are independent.
    pub fn share(&self, records: u64) -> f64 {
        self.test.share(records)
    }

    /// Visits a posting of each match, with its page. Of several columns, those of the rarest serve for
    /// `and`, and a record may come once for each side of an `or`.
    pub fn list(
        &self,
        reader: &Reader<'_>,
        mut visit: impl FnMut(Posting<'_>, u32) -> Result<()>,
    ) -> Result<()> {
        self.test.list(reader, &mut visit)
    }

    /// For each block of a node, the slots that may be or hold a match. `None` if any may.
    pub fn lanes(&self, reader: &Reader<'_>, node: Link) -> Result<Option<Vec<u16>>> {
        self.lanes_by(&mut Slices::new(reader), node)
    }

    fn lanes_by(&self, slices: &mut Slices<'_, '_>, node: Link) -> Result<Option<Vec<u16>>> {
        if self.stale.contains(node) { Ok(None) } else { self.test.lanes(slices, node) }
    }

    /// Whether the zone maps at the top of a tree rule out any subtree.
    pub fn rules_out_any(
        &self,
        tree: &dyn SlotTree,
        reader: &Reader<'_>,
        root: Root,
    ) -> Result<bool> {
        let mut waiting = VecDeque::from([root]);
        let mut seen = 0;
        while let Some(at) = waiting
            .pop_front()
            .filter(|at| at.level > tree.record_level() && seen < ZONE_MAPS_SAMPLED)
        {
            let Slots::Subtrees(children) = tree.slots(reader, at)? else { break };
            if self
                .lanes(reader, at.link)?
                .is_some_and(|lanes| count(&lanes) < children.len() as u64)
            {
                return Ok(true);
            }
            seen += children.len();
            waiting.extend(children);
        }
        Ok(false)
    }

    /// Sets the slots that pass, by each run's slice. Given the index's root, it first
    /// goes by the zone maps, and reads no slice of a run that they rule out.
    pub fn select(
        &self,
        tree: &dyn SlotTree,
        reader: &Reader<'_>,
        root: Option<Root>,
        bitmap: &mut SlotBitmap,
    ) -> Result<()> {
        let mut slices = Slices::new(reader);
        let mut set = |(link, lanes): (Link, &mut [u16])| {
            let passing = match self.lanes_by(&mut slices, link)? {
                Some(passing) => passing,
                None => {
                    filled_lanes(tree.slots(reader, Root { link, level: tree.record_level() })?)
                }
            };
            lanes.iter_mut().zip(passing).for_each(|(own, passing)| *own = passing);
            Ok(())
        };
        let mut runs = bitmap.runs_mut();
        let Some(root) = root else { return runs.try_for_each(set) };
        self.each_node_of_records(tree, reader, root, |node| {
            runs.find(|(link, _)| *link == node).map_or(Ok(()), &mut set)
        })
    }

    /// The number of matches, from the slices alone. It must [be exact](Self::is_exact).
    pub fn count(&self, tree: &dyn SlotTree, reader: &Reader<'_>, root: Root) -> Result<u64> {
        assert!(self.is_exact());
        let mut slices = Slices::new(reader);
        let mut matches = 0;
        self.each_node_of_records(tree, reader, root, |node| {
            matches += count(&self.lanes_by(&mut slices, node)?.unwrap_or_default());
            Ok(())
        })?;
        Ok(matches)
    }

    /// Visits, in order, the nodes of records that no zone map rules out. It reads none of them.
    fn each_node_of_records(
        &self,
        tree: &dyn SlotTree,
        reader: &Reader<'_>,
        root: Root,
        mut visit: impl FnMut(Link) -> Result<()>,
    ) -> Result<()> {
        let mut slices = Slices::new(reader);
        let mut budget = PageBudget::new(reader);
        let mut waiting = vec![root];
        while let Some(at) = waiting.pop() {
            budget.spend(at.link)?;
            if at.level <= tree.record_level() {
                visit(at.link)?;
            } else if let Slots::Subtrees(children) = tree.slots(reader, at)? {
                let lanes = self.lanes_by(&mut slices, at.link)?;
                let passes = |slot: usize| match &lanes {
                    Some(lanes) => {
                        lanes.get(slot / LANES).is_some_and(|own| own >> (slot % LANES) & 1 == 1)
                    }
                    None => true,
                };
                let passing = children.into_iter().enumerate().filter(|(slot, _)| passes(*slot));
                waiting.extend(passing.rev().map(|(_, child)| child));
            }
        }
        Ok(())
    }
}

fn count(lanes: &[u16]) -> u64 {
    lanes.iter().map(|own| u64::from(own.count_ones())).sum()
}

/// For each block of a node, the slots that have a record.
fn filled_lanes(slots: Slots) -> Vec<u16> {
    let Slots::Records(ids) = slots else { return Vec::new() };
    let lanes = |block: &[Option<u64>]| {
        block.iter().rev().fold(0, |lanes, id| lanes << 1 | u16::from(id.is_some()))
    };
    ids.chunks(LANES).map(lanes).collect()
}
