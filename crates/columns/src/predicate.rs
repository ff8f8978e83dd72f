//! A condition on a record's id and columns, as a value that a planner can read.

use std::cmp::Ordering;
use std::fmt;
use std::sync::OnceLock;

use crate::datum::Datum;
use crate::like::Pattern;
use crate::number::{DecimalMark, Number};
use crate::time::Timestamp;
use crate::types::ColumnType;

/// The most characters of a cell that a message quotes.
const EXCERPT_CHARS: usize = 40;

/// A condition, with what it takes to read cells.
#[derive(Debug)]
pub struct Predicate {
    /// The condition.
    pub condition: Condition,
    /// The decimal mark of the store's cells.
    pub decimal_mark: DecimalMark,
    pub(crate) unreadable: OnceLock<Unreadable>,
}

impl PartialEq for Predicate {
    fn eq(&self, other: &Self) -> bool {
        self.condition == other.condition && self.decimal_mark == other.decimal_mark
    }
}

impl Predicate {
    /// The first cell that a comparison could not read, if any has been met.
    pub fn unreadable(&self) -> Option<&Unreadable> {
        self.unreadable.get()
    }

    /// Notes a cell of text that is compared with a time in quotes, if their text would mislead.
    pub fn note_unlike_time(&self, operand: &Operand, text: &str, constant: &str) {
        let (Operand::Column { name, .. }, None) = (operand, self.unreadable.get()) else { return };
        let Some(time) = Timestamp::parse(constant).filter(|_| !text.trim().is_empty()) else {
            return;
        };
        if Timestamp::parse(text)
            .is_none_or(|own| own.nanos().cmp(&time.nanos()) != text.cmp(constant))
        {
            let cell = text.chars().take(EXCERPT_CHARS).collect();
            self.unreadable.get_or_init(|| Unreadable {
                column: name.clone(),
                cell,
                cause: Cause::UnlikeTime,
            });
        }
    }

    /// Notes that the text of an operand could not be read as what `other` is. A blank is only missing.
    pub fn note_unreadable(&self, operand: &Operand, text: &str, other: &Datum<'_>) {
        let column = match operand {
            Operand::Column { name, .. } => name,
            Operand::TextId => "id",
            _ => return,
        };
        let wanted = match other {
            Datum::Number(_) => "a number",
            Datum::Boolean(_) => "true or false",
            Datum::Time(_) => "a time",
            _ => return,
        };
        if !text.trim().is_empty() {
            self.unreadable.get_or_init(|| {
                let cell = text.chars().take(EXCERPT_CHARS).collect();
                Unreadable { column: column.to_owned(), cell, cause: Cause::IsNot(wanted) }
            });
        }
    }
}

/// A cell of text that was compared with something that it does not spell. Its record passes neither
/// the comparison nor its `not`; but against a time or a number in quotes, it has been compared as text.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unreadable {
    /// The column's name.
    pub column: String,
    /// The start of the cell, or a number that stands in quotes.
    pub cell: String,
    cause: Cause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// What it could not be read as.
    IsNot(&'static str),
    /// It was compared as text with a time that is written otherwise.
    UnlikeTime,
    /// As text, `'910'` comes after `'9000'`.
    QuotedNumber,
}

impl Unreadable {
    /// The first number in quotes that a condition puts in order with a column without a type.
    pub(crate) fn quoted_number(condition: &Condition) -> Option<Self> {
        match condition {
            Condition::Compare {
                left: Operand::Column { name, column_type: ColumnType::Untyped, .. },
                comparison,
                right: Operand::Constant(Datum::Text(text)),
            } if !matches!(comparison, Comparison::Equal | Comparison::NotEqual) => {
                Number::parse(text, DecimalMark::Point)?;
                let cell = text.chars().take(EXCERPT_CHARS).collect();
                Some(Self { column: name.clone(), cell, cause: Cause::QuotedNumber })
            }
            Condition::Not(inner) => Self::quoted_number(inner),
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().find_map(Self::quoted_number)
            }
            _ => None,
        }
    }
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { column, cell, cause } = self;
        match cause {
            Cause::IsNot(wanted) => write!(
                f,
                "column {column:?} has cells such as {cell:?} that cannot be read as {wanted}; they pass no such comparison"
            ),
            Cause::UnlikeTime => write!(
                f,
                "column {column:?} is compared as text, and cells such as {cell:?} are not written like the time in the condition"
            ),
            Cause::QuotedNumber => write!(
                f,
                "{cell:?} is text, so column {column:?} is compared with it letter by letter; to compare by value, give it as a number"
            ),
        }
    }
}

/// Something that is true, false or, as in SQL, unknown.
#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    /// Unknown if the operands cannot be compared. A constant is never left of a column.
    Compare {
        /// The operand before the symbol.
        left: Operand,
        /// The symbol.
        comparison: Comparison,
        /// The operand after it.
        right: Operand,
    },
    /// `is null`, which an empty cell without a type is too.
    IsNull(Operand),
    /// `like`, on the text of a cell of any type. Unknown if the operand is null.
    Like(Operand, Pattern),
    /// `not`.
    Not(Box<Condition>),
    /// `and`, and `between`.
    All(Vec<Condition>),
    /// `or`, and `in`.
    Any(Vec<Condition>),
}

impl Condition {
    /// Whether it needs more of a record than its number.
    pub fn has_columns(&self) -> bool {
        match self {
            Self::Compare { left, right, .. } => left.is_stored() || right.is_stored(),
            Self::IsNull(operand) | Self::Like(operand, _) => operand.is_stored(),
            Self::Not(inner) => inner.has_columns(),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(Self::has_columns),
        }
    }
}

/// One of the six comparisons.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// Whether it is true of operands in this order.
    pub fn holds_for(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }

    /// What says the same once the operands have changed places.
    pub(crate) fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }
}

/// One side of a comparison.
#[derive(Debug, Clone, PartialEq)]
pub enum Operand {
    /// The record's id, in a store whose ids are numbers.
    Id,
    /// Its id in a store whose ids are text.
    TextId,
    /// A cell.
    Column {
        /// Its place in the row.
        place: usize,
        /// The column's name.
        name: String,
        /// How the cell is read.
        column_type: ColumnType,
    },
    /// What stands in the condition, or a parameter.
    Constant(Datum<'static>),
}

impl Operand {
    fn is_stored(&self) -> bool {
        matches!(self, Self::TextId | Self::Column { .. })
    }

    pub(crate) fn is_untyped(&self) -> bool {
        matches!(self, Self::Column { column_type: ColumnType::Untyped, .. })
    }
}
