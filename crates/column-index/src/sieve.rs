//! What the column indexes can say of a condition.

use std::collections::{BTreeMap, VecDeque};

use nearstore_columns::{ColumnType, Comparison, Condition, Datum, Operand, Predicate};
use nearstore_geometry::LANES;
use nearstore_index::{Root, SlotBitmap, SlotTree, Slots};
use nearstore_pager::{Error, Kind, Link, Reader, Result};
use nearstore_records::{Finder, Posting, Value};

use crate::slice::Slice;
use crate::term::{TEXT, TIME, WORD};
use crate::term_set::{TermRange, TermSet, Verdict};
use crate::{ColumnIndex, passing};

/// A root may have only two subtrees, which say little of where the matches lie.
const ZONE_MAPS_SAMPLED: usize = 16;

/// How parts combine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Join {
    All,
    Any,
}

/// A condition over sets of terms, before the postings have been counted.
enum Draft {
    /// The terms that pass, in the index at this place.
    Terms(usize, TermSet),
    Joined(Join, Vec<Draft>),
    /// No index helps.
    Unknown,
}

struct Drafter<'a, 'r> {
    predicate: &'a Predicate,
    indexes: &'a [ColumnIndex],
    types: &'a [ColumnType],
    reader: &'a Reader<'r>,
    /// The indexes that have been searched for cells that spell no number.
    probed: Vec<usize>,
}

impl Drafter<'_, '_> {
    /// The place of an operand's index, if it has one whose terms are of the operand's type.
    fn index_of<'o>(&self, operand: &'o Operand) -> Option<(usize, &'o ColumnType)> {
        let Operand::Column { place, column_type, .. } = operand else { return None };
        let at = self.indexes.iter().position(|index| index.column == *place)?;
        let indexed = self.types.get(*place).unwrap_or(&ColumnType::Untyped);
        (indexed == column_type).then_some((at, column_type))
    }

    /// The records for which a condition has the `wanted` outcome.
    fn draft(&mut self, condition: &Condition, wanted: bool) -> Result<Draft> {
        let (join, parts) = match condition {
            Condition::Not(inner) => return self.draft(inner, !wanted),
            // An empty list has no column whose index could speak for it.
            Condition::Any(parts) if parts.is_empty() => return Ok(Draft::Unknown),
            Condition::All(parts) => (if wanted { Join::All } else { Join::Any }, parts),
            Condition::Any(parts) => (if wanted { Join::Any } else { Join::All }, parts),
            test => return self.draft_test(test, wanted),
        };
        let mut others = Vec::new();
        let mut by_index = BTreeMap::<usize, Vec<TermSet>>::new();
        for part in parts {
            match self.draft(part, wanted)? {
                Draft::Terms(at, set) => by_index.entry(at).or_default().push(set),
                other => others.push(other),
            }
        }
        others.extend(by_index.into_iter().map(|(at, sets)| match join {
            Join::All => Draft::Terms(at, TermSet::intersection(sets)),
            Join::Any => Draft::Terms(at, TermSet::union(sets)),
        }));
        Ok(if others.len() == 1 { others.remove(0) } else { Draft::Joined(join, others) })
    }

    fn draft_test(&mut self, test: &Condition, wanted: bool) -> Result<Draft> {
        Ok(match test {
            Condition::Compare { left, comparison, right }
                if let Some((at, column_type)) = self.index_of(left)
                    && let Some(terms) = self.passing(column_type, *comparison, right, wanted) =>
            {
                self.warn_of_cells(at, left, *comparison, right)?;
                Draft::Terms(at, terms)
            }
            Condition::OneOf(set) if let Some((at, column_type)) = self.index_of(&set.left) => {
                self.warn_of_cells(at, &set.left, Comparison::Equal, &set.members[0])?;
                let each = |member| self.passing(column_type, Comparison::Equal, member, wanted);
                match set.members.iter().map(each).collect::<Option<Vec<_>>>() {
                    Some(sets) if wanted => Draft::Terms(at, TermSet::union(sets)),
                    Some(sets) => Draft::Terms(at, TermSet::intersection(sets)),
                    None => Draft::Unknown,
                }
            }
            Condition::IsNull(operand) if let Some((at, column_type)) = self.index_of(operand) => {
                Draft::Terms(at, passing::is_null(column_type, wanted))
            }
            Condition::Like(operand, pattern)
                if let Some((at, column_type)) = self.index_of(operand) =>
            {
                Draft::Terms(at, passing::like(column_type, pattern, wanted))
            }
            _ => Draft::Unknown,
        })
    }

    /// The terms for which a comparison has the `wanted` outcome. `None` if they do not say.
    fn passing(
        &self,
        column_type: &ColumnType,
        comparison: Comparison,
        right: &Operand,
        wanted: bool,
    ) -> Option<TermSet> {
        let mark = self.predicate.decimal_mark;
        let terms = passing::comparison(column_type, comparison, &right.constant()?, mark, wanted);
        match right {
            Operand::TimeText(time) => Some(passing::in_doubt(terms, time.ranges_read_by_value()?)),
            _ => Some(terms),
        }
    }

    /// A search through an index passes over the cells that would bring a warning, so this looks for them.
    fn warn_of_cells(
        &mut self,
        at: usize,
        column: &Operand,
        comparison: Comparison,
        constant: &Operand,
    ) -> Result<()> {
        if !matches!(column, Operand::Column { column_type, .. } if column_type.is_text()) {
            return Ok(());
        }
        // This passes over the empty cells, which may be many.
        let first_text = vec![TEXT, 0];
        let starts = match constant {
            // The first cell, the first past the years that start with 2, the first word, and the first of the
            // same day.
            Operand::TimeText(time) => {
                let day = time.text.bytes().take("2024-06-01".len());
                vec![
                    first_text,
                    vec![TEXT, b'3'],
                    vec![TEXT, b':'],
                    [TEXT].into_iter().chain(day).collect(),
                ]
            }
            Operand::Constant(Datum::Number(_) | Datum::Decimal(_) | Datum::Boolean(_))
                if !self.probed.contains(&at) =>
            {
                self.probed.push(at);
                vec![vec![WORD], first_text]
            }
            _ => return Ok(()),
        };
        for from in starts {
            self.indexes[at].postings.scan(self.reader, &from, &[TIME], |posting, _| {
                let cell = match posting.term {
                    [WORD, value] => (*value == 1).to_string().into(),
                    other => String::from_utf8_lossy(other.get(1..).unwrap_or_default()),
                };
                self.predicate.warn_of(column, &cell, comparison, constant);
                Ok(false)
            })?;
        }
        Ok(())
    }
}

/// A test of the terms of one or more columns.
#[derive(Debug)]
enum Test {
    Terms {
        index: ColumnIndex,
        /// Each has postings.
        ranges: Vec<TermRange>,
        postings: u64,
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
                Ok(Some(Self::Terms { index, ranges, postings }))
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

    fn lanes<'r>(&self, slices: &mut Slices<'_, 'r>, node: Link) -> Result<Vec<u16>> {
        let (join, parts) = match self {
            Self::Terms { index, ranges, .. } => {
                return Ok(slices.read(index, node)?.lanes_in(ranges));
            }
            Self::Joined(join, parts) => (*join, parts),
        };
        let mut lanes = parts[0].lanes(slices, node)?;
        for part in &parts[1..] {
            for (own, other) in lanes.iter_mut().zip(part.lanes(slices, node)?) {
                *own = if join == Join::All { *own & other } else { *own | other };
            }
        }
        Ok(lanes)
    }
}

/// Reads slices, and keeps to the pages of the last ones.
pub(crate) struct Slices<'s, 'r> {
    reader: &'s Reader<'r>,
    finders: BTreeMap<usize, Finder<'r>>,
    bytes: Vec<u8>,
}

impl<'s, 'r> Slices<'s, 'r> {
    pub(crate) fn new(reader: &'s Reader<'r>) -> Self {
        Self { reader, finders: BTreeMap::new(), bytes: Vec::new() }
    }

    /// The slice of the node at a link. It must not be asked of an index that has changed meanwhile.
    pub(crate) fn read(&mut self, index: &ColumnIndex, node: Link) -> Result<Slice<'_>> {
        let finder = self
            .finders
            .entry(index.column)
            .or_insert_with(|| Finder::new(Kind::Slices, index.slices));
        let lacks = || {
            let problem = format!("the slices lack that of page {}", node.page);
            Error::damaged(index.slices.unwrap_or_default().page, problem)
        };
        let (value, page) = finder.find(self.reader, node.page.into())?.ok_or_else(lacks)?;
        let bytes = match value {
            Value::Inline(bytes) => bytes,
            overflow => {
                overflow.load(self.reader, &mut self.bytes)?;
                &self.bytes
            }
        };
        Slice::decode(bytes, page)?.of_node(node)
    }
}

/// A test of terms that every match of a condition passes.
#[derive(Debug)]
pub struct Sieve {
    test: Test,
    is_exact: bool,
}

impl Sieve {
    /// `None` if the indexes rule out no record. `types` are those of the store's columns.
    pub fn of(
        predicate: &Predicate,
        indexes: &[ColumnIndex],
        types: &[ColumnType],
        reader: &Reader<'_>,
    ) -> Result<Option<Self>> {
        let mut drafter = Drafter { predicate, indexes, types, reader, probed: Vec::new() };
        let draft = drafter.draft(&predicate.condition, true)?;
        let mut is_exact = true;
        Ok(Test::of(draft, indexes, reader, &mut is_exact)?.map(|test| Self { test, is_exact }))
    }

    /// Whether only matches pass its slices.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Whether only matches are listed.
    pub fn lists_exactly(&self) -> bool {
        self.is_exact && self.test.lists_only_passing()
    }

    /// Whether a record may be listed more than once.
    pub fn may_list_twice(&self) -> bool {
        !matches!(self.test, Test::Terms { .. })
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

    /// For each block of a node, the slots that may be or hold a match.
    pub fn lanes(&self, reader: &Reader<'_>, node: Link) -> Result<Vec<u16>> {
        self.test.lanes(&mut Slices::new(reader), node)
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
            let passing: u32 =
                self.lanes(reader, at.link)?.iter().map(|lanes| lanes.count_ones()).sum();
            if (passing as usize) < children.len() {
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
        let mut runs = bitmap.runs_mut().peekable();
        let set = |slices: &mut Slices<'_, '_>, (link, lanes): (Link, &mut [u16])| {
            lanes
                .iter_mut()
                .zip(self.test.lanes(slices, link)?)
                .for_each(|(own, passing)| *own = passing);
            Ok(())
        };
        let Some(root) = root else { return runs.try_for_each(|run| set(&mut slices, run)) };
        let mut waiting = vec![root];
        while let Some(at) = waiting.pop().filter(|_| runs.peek().is_some()) {
            if at.level == tree.record_level() {
                runs.find(|(link, _)| *link == at.link)
                    .map_or(Ok(()), |run| set(&mut slices, run))?;
            } else if let Slots::Subtrees(children) = tree.slots(reader, at)? {
                let lanes = self.test.lanes(&mut slices, at.link)?;
                let passes = |slot: usize| {
                    lanes.get(slot / LANES).is_some_and(|own| own >> (slot % LANES) & 1 == 1)
                };
                let passing = children.into_iter().enumerate().filter(|(slot, _)| passes(*slot));
                waiting.extend(passing.rev().map(|(_, child)| child));
            }
        }
        Ok(())
    }
}
