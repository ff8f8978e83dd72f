//! What a condition says of the ids. The id table and the tree of text ids serve as their index.

use std::ops::RangeInclusive;

use nearstore_columns::{Comparison, Condition, Datum, Operand, Pattern};
use nearstore_pager::{Error, Reader, Result};
use nearstore_records::{Ranker, TermTree, past};

use crate::term::{Term, past_prefix};
use crate::term_set::{TermSet, Verdict};

/// After every text, since UTF-8 has no such byte, and after every number's eight bytes.
const END: [u8; 9] = [0xff; 9];
/// The most spellings of a pattern's prefix, in upper and lower case, that are followed.
const MAX_SPELLINGS: usize = 16;

/// Ascending ranges that hold the numbers of all matches. `None` if the condition does not bound the ids, or if that
/// takes more than `most` ranges.
pub fn id_ranges(
    condition: &Condition,
    text_ids: TermTree,
    reader: &Reader<'_>,
    most: usize,
) -> Result<Option<Vec<RangeInclusive<u64>>>> {
    let mut bounder = Bounder { ranker: text_ids.ranker(), reader };
    let Some(set) = bounder.bounds(condition)? else { return Ok(None) };
    let mut ranges = Vec::new();
    for (range, _) in set.ranges() {
        if text_ids.root.is_none() {
            ranges.push(number_of(&range.from)..=last_before(&range.to));
            continue;
        }
        let first = bounder.ranker.postings_before(reader, &range.from)?;
        match bounder.ranker.postings_before(reader, &range.to)?.saturating_sub(first) {
            0 => {}
            // The ranker has its leaf at hand.
            1 => ranges.push(alone(bounder.ranker.posting_at(reader, first)?.id)),
            count if count > most.saturating_sub(ranges.len()) as u64 => return Ok(None),
            _ => text_ids.scan::<Error>(reader, &range.from, &range.to, |posting, _| {
                ranges.push(alone(posting.id));
                Ok(true)
            })?,
        }
    }
    ranges.sort_unstable_by_key(|range| *range.start());
    Ok((ranges.len() <= most).then_some(ranges))
}

fn alone(id: u64) -> RangeInclusive<u64> {
    id..=id
}

/// The place of a number, which may lie outside those of ids.
fn place_of(number: i128) -> Term {
    u64::try_from(number.max(0)).map_or(END.to_vec(), |id| id.to_be_bytes().to_vec())
}

fn number_of(place: &[u8]) -> u64 {
    place.first_chunk().map_or(0, |&bytes| u64::from_be_bytes(bytes))
}

fn last_before(place: &[u8]) -> u64 {
    if place == END { u64::MAX } else { number_of(place).saturating_sub(1) }
}

struct Bounder<'a, 'r> {
    ranker: Ranker<'r>,
    reader: &'a Reader<'r>,
}

impl Bounder<'_, '_> {
    /// A set that has the id of every match, as big-endian bytes or as text. `None` if any id may match.
    fn bounds(&mut self, condition: &Condition) -> Result<Option<TermSet>> {
        Ok(match condition {
            Condition::Compare { left, comparison, right } => compared(left, *comparison, right),
            Condition::OneOf(set) => {
                let equal = |member| compared(&set.left, Comparison::Equal, member);
                set.members.iter().map(equal).collect::<Option<Vec<_>>>().map(TermSet::union)
            }
            Condition::Like(Operand::TextId, pattern) => Some(self.starting_like(pattern)?),
            Condition::All(parts) => {
                let sets = parts.iter().filter_map(|part| self.bounds(part).transpose());
                let sets = sets.collect::<Result<Vec<_>>>()?;
                (!sets.is_empty()).then(|| TermSet::intersection(sets))
            }
            Condition::Any(parts) => {
                let sets = parts.iter().map(|part| self.bounds(part));
                sets.collect::<Result<Option<Vec<_>>>>()?.map(TermSet::union)
            }
            _ => None,
        })
    }

    /// Letters match in either case, so it follows those spellings of the prefix that some id has.
    fn starting_like(&mut self, pattern: &Pattern) -> Result<TermSet> {
        let mut prefixes = vec![Term::new()];
        for byte in String::from_iter(pattern.prefix()).bytes() {
            let mut cases = vec![byte.to_ascii_uppercase(), byte.to_ascii_lowercase()];
            cases.dedup();
            let mut longer = Vec::new();
            for prefix in &prefixes {
                for &case in &cases {
                    let prefix = [&prefix[..], &[case]].concat();
                    let before = self.ranker.postings_before(self.reader, &prefix)?;
                    if self.ranker.postings_before(self.reader, &past_prefix(&prefix))? > before {
                        longer.push(prefix);
                    }
                }
            }
            if longer.len() > MAX_SPELLINGS {
                break;
            }
            prefixes = longer;
        }
        Ok(TermSet::union(prefixes.into_iter().map(|prefix| {
            let end = if prefix.is_empty() { END.to_vec() } else { past_prefix(&prefix) };
            TermSet::range(prefix, end, Verdict::Maybe)
        })))
    }
}

fn compared(left: &Operand, comparison: Comparison, right: &Operand) -> Option<TermSet> {
    // Earlier ids are less than the constant, and those from the second place on are greater.
    let (from, to) = match (left, right.constant()?) {
        (Operand::TextId, Datum::Text(text)) => (text.as_bytes().to_vec(), past(text.as_bytes())),
        (Operand::Id, Datum::Number(number)) => {
            let least = number.as_whole().unwrap_or(number.rounded().ceil() as i128);
            let most = number.as_whole().unwrap_or(number.rounded().floor() as i128);
            (place_of(least), place_of(most.saturating_add(1)))
        }
        _ => return None,
    };
    let start = if *left == Operand::Id { place_of(0) } else { Term::new() };
    let (from, to) = match comparison {
        Comparison::Equal => (from, to),
        Comparison::Less => (start, from),
        Comparison::LessOrEqual => (start, to),
        Comparison::Greater => (to, END.to_vec()),
        Comparison::GreaterOrEqual => (from, END.to_vec()),
        Comparison::NotEqual => return None,
    };
    Some(TermSet::range(from, to, Verdict::Maybe))
}
