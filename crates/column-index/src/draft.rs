//! Turning a condition into sets of terms.

use std::collections::BTreeMap;

use nearstore_columns::{ColumnType, Comparison, Condition, Datum, Operand, Place, Predicate};
use nearstore_pager::{Error, Reader, Result};

use crate::term::{TEXT, TIME, WORD};
use crate::term_set::TermSet;
use crate::{ColumnIndex, passing};

/// How parts combine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Join {
    All,
    Any,
}

/// A condition over sets of terms, before the postings have been counted.
pub(crate) enum Draft {
    /// The terms that pass, in the index at this place.
    Terms(usize, TermSet),
    Joined(Join, Vec<Draft>),
    /// No index helps.
    Unknown,
}

impl Draft {
    /// The records for which a condition is true. `types` are those of the store's columns.
    pub(crate) fn of(
        predicate: &Predicate,
        indexes: &[ColumnIndex],
        types: &[ColumnType],
        reader: &Reader<'_>,
    ) -> Result<Self> {
        let mut drafter =
            Drafter { predicate, indexes, types, reader, probed: Vec::new(), list: None };
        drafter.draft(&predicate.condition, true)
    }
}

struct Drafter<'a, 'r> {
    predicate: &'a Predicate,
    indexes: &'a [ColumnIndex],
    types: &'a [ColumnType],
    reader: &'a Reader<'r>,
    /// The indexes that have been searched for cells that spell no number.
    probed: Vec<usize>,
    /// The index of the list whose elements are being tested.
    list: Option<usize>,
}

impl Drafter<'_, '_> {
    /// The place of an operand's index, if it has one whose terms are of the operand's type.
    fn index_of<'o>(&self, operand: &'o Operand) -> Option<(usize, &'o ColumnType)> {
        let Operand::Column { place, column_type, .. } = operand else { return None };
        let column = match *place {
            Place::Cell(column) => column,
            Place::Element => return Some((self.list?, column_type)),
            Place::Key(_) => return None,
        };
        let at = self.indexes.iter().position(|index| index.column == column)?;
        let indexed = self.types.get(column).unwrap_or(&ColumnType::Untyped);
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
                // Two elements of one list may pass one test each.
                Draft::Terms(at, set) if join == Join::Any || !self.indexes[at].has_lists => {
                    by_index.entry(at).or_default().push(set)
                }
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
            // The postings do not say which lists lack an element.
            Condition::HasElement(list, test)
                if wanted && let Some((at, _)) = self.index_of(list) =>
            {
                self.list = Some(at);
                self.draft(test, true)?
            }
            Condition::IsNull(operand) if let Some((at, column_type)) = self.index_of(operand) => {
                match (column_type.is_nested(), wanted) {
                    (false, _) => Draft::Terms(at, passing::is_null(column_type, wanted)),
                    (true, true) => Draft::Terms(at, passing::is_null_list()),
                    (true, false) => Draft::Unknown,
                }
            }
            Condition::Like(operand, pattern)
                if let Some((at, column_type)) = self.index_of(operand)
                    && !column_type.is_nested() =>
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
            self.indexes[at].postings.scan::<Error>(
                self.reader,
                &from,
                &[TIME],
                |posting, _| {
                    let cell = match posting.term {
                        [WORD, value] => (*value == 1).to_string().into(),
                        other => String::from_utf8_lossy(other.get(1..).unwrap_or_default()),
                    };
                    self.predicate.warn_of(column, &cell, comparison, constant);
                    Ok(false)
                },
            )?;
        }
        Ok(())
    }
}
