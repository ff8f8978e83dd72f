//! What a user should know of a condition, since its answer may not be the one that was meant.

use std::fmt;
use std::sync::OnceLock;

use crate::written::DateOrder;

/// The most characters of a cell that a message quotes.
const EXCERPT_CHARS: usize = 40;

/// A reason why a condition may not mean what it seems to. Its `Display` says what to write instead.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// The column's name.
    pub column: String,
    /// The start of a cell that gave the reason, or a number that stands in quotes. It is empty if the
    /// reason is the column's name.
    pub cell: String,
    pub(crate) cause: Cause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    /// What the cell could not be read as.
    IsNot(&'static str),
    /// The cell is no date, and was compared with one as text.
    NoDate,
    /// The answer depends on the order of the day and the month, or on the century.
    AmbiguousDate,
    /// One side looks like a date, and cannot be read.
    VagueDate,
    /// Two dates in ISO 8601 were compared as text, and their values give another answer.
    DateAsText,
    /// The cell is a date, but not in the order that the condition states.
    OtherOrder(DateOrder),
    /// As text, `'910'` comes after `'9000'`.
    QuotedNumber,
    /// The same, of two cells.
    NumbersAsText,
    /// A JSON value was ordered against one of another type.
    OtherJsonType,
    /// `id` names a payload column.
    HidesId,
}

impl Cause {
    /// Whether a date may have been taken for another, or passed over.
    pub(crate) fn is_doubt_about_date(self) -> bool {
        matches!(
            self,
            Self::AmbiguousDate | Self::VagueDate | Self::DateAsText | Self::OtherOrder(_)
        )
    }
}

impl Warning {
    /// Whether it is about text, and not about a column's name.
    #[doc(hidden)]
    pub fn is_about_text(&self) -> bool {
        self.cause != Cause::HidesId
    }
}

/// A column's name as a condition spells it.
fn spelled(name: &str) -> String {
    let is_word = name.starts_with(char::is_alphabetic)
        && name.chars().all(|own| own.is_alphanumeric() || own == '_');
    if is_word { name.to_owned() } else { format!("`{}`", name.replace('`', "``")) }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { column, cell, cause } = self;
        let name = spelled(column);
        match cause {
            Cause::IsNot(wanted) => write!(
                f,
                "column {column:?} has cells such as {cell:?} that cannot be read as {wanted}; they pass no such comparison"
            ),
            Cause::NoDate => write!(
                f,
                "column {column:?} is compared as text, and cells such as {cell:?} are not written like the time in the condition; \
                 to leave out what is no date or time, write the constant as date '2024-06-01' or time '12:30'"
            ),
            Cause::AmbiguousDate => write!(
                f,
                "in column {column:?}, the answer for dates such as {cell:?} depends on how they are read, and may be wrong; \
                 in a column of text, state their order, as in date({name}, 'mdy') or date({name}, 'dmy'), or with times \
                 timestamp({name}, 'mdy'); in an id or in JSON, store them like 2024-06-01"
            ),
            Cause::VagueDate => write!(
                f,
                "column {column:?} is compared as text, since cells such as {cell:?}, or what they are compared with, cannot be read as a date; \
                 to compare by value, write a whole date, as in {name} < date '2024-06-01'"
            ),
            Cause::DateAsText => write!(
                f,
                "column {column:?} is compared as text, and cells such as {cell:?} are not written like the time in the condition; \
                 to compare dates by value, write timestamp '2024-06-01 12:30', or timestamp({name}, 'ymd')"
            ),
            Cause::OtherOrder(order) => write!(
                f,
                "column {column:?} has dates such as {cell:?} that are not in the order '{}'; they pass no comparison",
                order.name()
            ),
            Cause::QuotedNumber => write!(
                f,
                "{cell:?} is text, so column {column:?} is compared with it letter by letter; to compare by value, give it as a number"
            ),
            Cause::NumbersAsText => write!(
                f,
                "column {column:?} is text, so numbers in it such as {cell:?} are compared with another column letter by letter; \
                 to compare by value, build the store with both as numbers or decimals"
            ),
            Cause::OtherJsonType => write!(
                f,
                "{column:?} has values such as {cell:?} whose JSON type is not that of what they are compared with; they pass no such comparison"
            ),
            Cause::HidesId => write!(
                f,
                "id means the payload's column {column:?} here, which hides the record's id; write id() for the record's id, or `{column}` for the column"
            ),
        }
    }
}

/// The first warning of each cause in each column.
///
/// Every record of a scan may give one, on several threads. So it is a list that only grows, and is read
/// without a lock.
#[derive(Debug, Default)]
pub(crate) struct Warnings(OnceLock<Box<Node>>);

#[derive(Debug)]
struct Node {
    warning: Warning,
    rest: Warnings,
}

impl Warnings {
    pub(crate) fn note(&self, column: &str, cell: &str, cause: Cause) {
        let mut list = self;
        loop {
            let node = list.0.get_or_init(|| {
                let cell = cell.chars().take(EXCERPT_CHARS).collect();
                let warning = Warning { column: column.to_owned(), cell, cause };
                Box::new(Node { warning, rest: Self::default() })
            });
            if node.warning.cause == cause && node.warning.column == column {
                return;
            }
            list = &node.rest;
        }
    }

    /// In the order in which they were noted.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Warning> {
        std::iter::successors(self.0.get(), |node| node.rest.0.get()).map(|node| &node.warning)
    }
}
