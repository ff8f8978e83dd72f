//! Going through a column's postings by value, to order or count its records.
//!
//! Terms sort nearly as values do. Those of one *group* may be in any order among themselves, such as long texts with
//! the same start. In a column of text, a few classes are *astray*: `'10'` has the term of a number, and sorts as text.

use nearstore_columns::ColumnType;
use nearstore_pager::{Error, Reader, Result};
use nearstore_records::{Posting, TermTree, past};

use crate::term::{END, KEPT_BYTES, NULL, NUMBER, TEXT, Term, WORD, cell_of_term, past_prefix};
use crate::term_set::TermRange;

/// The postings of a column that is no list, in the order of its values.
#[derive(Debug, Clone, Copy)]
pub struct TermOrder<'a> {
    /// The postings.
    pub postings: TermTree,
    /// The column's type.
    pub column_type: &'a ColumnType,
    /// Whether the greatest value comes first.
    pub is_descending: bool,
    /// Whether records with equal values go by id, as their postings do.
    pub breaks_ties_by_id: bool,
}

/// The terms that a term's values cannot be ordered against by their terms alone.
fn group_of(term: &[u8]) -> TermRange {
    match term {
        [TEXT, ..] if term.len() > 1 + KEPT_BYTES => {
            let start = &term[..1 + KEPT_BYTES];
            TermRange { from: past(start), to: past_prefix(start) }
        }
        // Text that spells a number has one term if it is a plain integer, and another if not.
        [NUMBER, ..] => {
            let mut to = term.to_vec();
            to.resize(1 + size_of::<f64>(), 0);
            let kept = to.iter().rposition(|&byte| byte != 0).unwrap_or(0);
            let from = to[..=kept].to_vec();
            to.push(2);
            TermRange { from, to }
        }
        _ => TermRange { from: term.to_vec(), to: past(term) },
    }
}

impl TermOrder<'_> {
    fn astray(&self) -> TermRange {
        match self.column_type {
            ColumnType::Text => TermRange { from: vec![NUMBER], to: vec![TEXT] },
            // Without a type, an empty cell sorts as a null.
            other if other.is_text() => TermRange { from: vec![WORD], to: past(&[TEXT]) },
            _ => TermRange { from: vec![END], to: vec![END] },
        }
    }

    /// Offers postings, in no order, until the first `wanted` of those that `offer` accepts are sure to be among them.
    pub fn offer_first<E: From<Error>>(
        &self,
        reader: &Reader<'_>,
        wanted: u64,
        mut offer: impl FnMut(Posting<'_>) -> Result<bool, E>,
    ) -> Result<(), E> {
        let astray = self.astray();
        self.postings
            .scan(reader, &astray.from, &astray.to, |posting, _| offer(posting).map(|_| true))?;
        let mut scan = |from: &[u8], to: &[u8], enough: u64| {
            let mut accepted = 0;
            self.postings.scan::<E>(reader, from, to, |posting, _| {
                if !(&astray.from[..]..&astray.to[..]).contains(&posting.term) {
                    accepted += u64::from(offer(posting)?);
                }
                Ok(accepted < enough)
            })?;
            Ok::<_, E>(accepted)
        };

        let mut ranker = self.postings.ranker();
        let total = ranker.postings_before(reader, &[END])?;
        // The postings on one side of the edge have been offered.
        let mut edge: Term = vec![if self.is_descending { END } else { NULL }];
        let mut passed = 0;
        let mut accepted = 0;
        while accepted < wanted && passed < total {
            // If a filter refuses many, the steps double.
            let last = passed.saturating_add((wanted - accepted).max(passed)).min(total) - 1;
            let rank = if self.is_descending { total - 1 - last } else { last };
            let term = ranker.posting_at(reader, rank)?.term.to_vec();
            let group = group_of(&term);
            accepted += match self.is_descending {
                true => scan(&group.to, &edge, u64::MAX)?,
                false => scan(&edge, &group.from, u64::MAX)?,
            };
            if accepted >= wanted {
                break;
            }
            let start = ranker.postings_before(reader, &group.from)?;
            let end = ranker.postings_before(reader, &group.to)?;
            let has_one_value = cell_of_term(&term, self.column_type).is_some()
                && ranker.postings_before(reader, &term)? == start
                && ranker.postings_before(reader, &past(&term))? == end;
            let enough =
                if has_one_value && self.breaks_ties_by_id { wanted - accepted } else { u64::MAX };
            accepted += scan(&group.from, &group.to, enough)?;
            (edge, passed) = match self.is_descending {
                true => (group.from, total.saturating_sub(start)),
                false => (group.to, end),
            };
            if passed <= last {
                let page = self.postings.root.unwrap_or_default().page;
                return Err(Error::damaged(page, "its postings are out of order").into());
            }
        }
        Ok(())
    }
}
