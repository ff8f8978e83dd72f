//! The terms of the cells that pass one test.
//!
//! A null passes neither a test nor its `not`. So each function is told which outcome is `wanted`, and
//! `not` is never a complement.

use std::cmp::Ordering;
use std::ops::Range;

use nearstore_columns::{ColumnType, Comparison, Datum, DecimalMark, Number, Pattern};
use nearstore_records::past;

use crate::term::{self, END, KEPT_BYTES, NULL, NUMBER, TEXT, TIME, Term, WORD, term_of};
use crate::term_set::{TermSet, Verdict};

/// The letters of a pattern's prefix that are tried in both cases.
const FOLDED_LETTERS: usize = 3;

/// Where a constant falls among the terms of its class.
struct Position {
    /// Earlier terms are of smaller values.
    from: Term,
    /// Those from here on are of greater ones.
    to: Term,
    /// Whether those between are of equal ones.
    is_exact: bool,
}

impl Position {
    fn of_term(term: Term) -> Self {
        Self { to: past(&term), from: term, is_exact: true }
    }

    fn of_number(number: Number) -> Self {
        let value = number.rounded();
        Self {
            from: term::of_float(value),
            to: term::past_float(value),
            is_exact: term::is_exact(number),
        }
    }

    fn of_bytes(bytes: &[u8]) -> Self {
        if bytes.len() <= KEPT_BYTES {
            return Self::of_term(term::of_bytes(bytes));
        }
        let from = term::of_bytes(&bytes[..KEPT_BYTES]);
        Self { to: term::past_prefix(&from), from, is_exact: false }
    }

    /// The terms of its class that pass.
    fn passing(self, passes: impl Fn(Ordering) -> bool) -> TermSet {
        let Self { from, to, is_exact } = self;
        let class = from[0];
        let between = if is_exact { passes(Ordering::Equal).into() } else { Verdict::Maybe };
        TermSet::union([
            TermSet::range(vec![class], from.clone(), passes(Ordering::Less).into()),
            TermSet::range(from, to.clone(), between),
            TermSet::range(to, vec![class + 1], passes(Ordering::Greater).into()),
        ])
    }
}

fn not_null(verdict: Verdict) -> TermSet {
    TermSet::range(vec![NULL + 1], vec![END], verdict)
}

/// Numbers and truth values in cells of text, whose terms do not sort as their text does.
fn spelled_values() -> TermSet {
    TermSet::range(vec![NUMBER], vec![WORD + 1], Verdict::Maybe)
}

/// A cell against a constant.
pub(crate) fn comparison(
    column_type: &ColumnType,
    comparison: Comparison,
    constant: &Datum<'_>,
    mark: DecimalMark,
    wanted: bool,
) -> TermSet {
    let passes = |ordering| comparison.holds_for(ordering) == wanted;
    let is_equality = passes(Ordering::Less) == passes(Ordering::Greater);
    match constant {
        Datum::Null | Datum::Nested => TermSet::default(),
        Datum::Number(number) => Position::of_number(*number).passing(passes),
        // Decimals that differ in a late digit have the same term.
        Datum::Decimal(_) => match constant.number(mark) {
            Some(number) => {
                Position { is_exact: false, ..Position::of_number(number) }.passing(passes)
            }
            None => TermSet::default(),
        },
        Datum::Boolean(value) => TermSet::union([
            Position::of_number(Number::whole((*value).into())).passing(passes),
            Position::of_term(vec![WORD, (*value).into()]).passing(passes),
        ]),
        Datum::Time(_) if column_type.is_time() => {
            let position = Position::of_term(term_of(constant, mark));
            debug_assert_eq!(position.from[0], TIME);
            position.passing(passes)
        }
        Datum::Bytes(bytes) if *column_type == ColumnType::Bytes => {
            Position::of_bytes(bytes).passing(passes)
        }
        Datum::Text(text) if is_equality => {
            let own = term_of(constant, mark);
            let equal = passes(Ordering::Equal).into();
            let unequal = passes(Ordering::Less).into();
            let verdict = if term::is_only_spelling(text, mark) { equal } else { Verdict::Maybe };
            TermSet::union([
                TermSet::range(vec![NULL + 1], own.clone(), unequal),
                TermSet::range(past(&own), vec![END], unequal),
                TermSet::range(own.clone(), past(&own), verdict),
            ])
        }
        Datum::Text(text) => {
            TermSet::union([Position::of_bytes(text.as_bytes()).passing(passes), spelled_values()])
        }
        Datum::Time(_) | Datum::TimeOfDay(_) | Datum::Bytes(_) => not_null(Verdict::Maybe),
    }
}

/// The verdicts of a comparison as text, but for some ranges of cells, whose terms do not say.
pub(crate) fn in_doubt(as_text: TermSet, ranges: Vec<Range<String>>) -> TermSet {
    let doubtful = |Range::<String> { start, end }| {
        TermSet::range(
            term::of_bytes(start.as_bytes()),
            term::of_bytes(end.as_bytes()),
            Verdict::Maybe,
        )
    };
    as_text.overridden_by(TermSet::union(ranges.into_iter().map(doubtful)))
}

/// `is null`.
pub(crate) fn is_null(column_type: &ColumnType, wanted: bool) -> TermSet {
    let empty = vec![TEXT];
    let is_empty_null = *column_type == ColumnType::Untyped;
    TermSet::union([
        TermSet::class(NULL, wanted.into()),
        TermSet::range(vec![NULL + 1], empty.clone(), (!wanted).into()),
        TermSet::range(past(&empty), vec![END], (!wanted).into()),
        TermSet::range(empty.clone(), past(&empty), (is_empty_null == wanted).into()),
    ])
}

/// `is null`, of a list.
pub(crate) fn is_null_list() -> TermSet {
    TermSet::range(vec![NULL], past(&[NULL]), Verdict::Yes)
}

/// `like`, which narrows the terms only by the characters before its first wildcard.
pub(crate) fn like(column_type: &ColumnType, pattern: &Pattern, wanted: bool) -> TermSet {
    if !wanted || !column_type.is_text() {
        return not_null(Verdict::Maybe);
    }
    let mut prefixes = vec![vec![TEXT]];
    for byte in String::from_iter(pattern.prefix()).bytes().take(KEPT_BYTES) {
        let mut cases = vec![byte.to_ascii_lowercase(), byte.to_ascii_uppercase()];
        cases.dedup();
        if prefixes.len() * cases.len() > 1 << FOLDED_LETTERS {
            break;
        }
        let longer = |prefix: &Term| {
            Vec::from_iter(cases.iter().map(|&case| [&prefix[..], &[case]].concat()))
        };
        prefixes = prefixes.iter().flat_map(longer).collect();
    }
    let starting =
        |prefix: Term| TermSet::range(prefix.clone(), term::past_prefix(&prefix), Verdict::Maybe);
    TermSet::union(prefixes.into_iter().map(starting).chain([spelled_values()]))
}
