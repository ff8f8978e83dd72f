//! A condition on a record's id and columns, as a value that a planner can read.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::dates::TimeText;
use crate::datum::Datum;
use crate::like::Pattern;
use crate::number::DecimalMark;
use crate::one_of::OneOf;
use crate::source::Source;
use crate::types::ColumnType;
use crate::warning::{Warning, Warnings};
use crate::written::DateOrder;

/// A condition, with what it takes to read cells.
#[derive(Debug)]
pub struct Predicate {
    /// The condition.
    pub condition: Condition,
    /// The decimal mark of the store's cells.
    pub decimal_mark: DecimalMark,
    pub(crate) source: Source,
    pub(crate) warnings: Arc<Warnings>,
}

impl PartialEq for Predicate {
    fn eq(&self, other: &Self) -> bool {
        self.condition == other.condition && self.decimal_mark == other.decimal_mark
    }
}

impl Predicate {
    /// The warnings so far, in the order in which they arose.
    pub fn warnings(&self) -> impl Iterator<Item = &Warning> {
        self.warnings.iter()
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
    /// `in`, or the `or` of tests for equality, with many constants.
    OneOf(OneOf),
    /// `is null`, which an empty cell without a type is too.
    IsNull(Operand),
    /// `like`, on the text of a cell of any type. Unknown if the operand is null.
    Like(Operand, Pattern),
    /// `not`.
    Not(Box<Condition>),
    /// `and`, and `between`.
    All(Vec<Condition>),
    /// `or`, and `in`. It is false if it has no parts.
    Any(Vec<Condition>),
}

impl Condition {
    /// Whether it needs more of a record than its number.
    pub fn has_columns(&self) -> bool {
        match self {
            Self::Compare { left, right, .. } => left.is_stored() || right.is_stored(),
            Self::OneOf(set) => set.left.is_stored(),
            Self::IsNull(operand) | Self::Like(operand, _) => operand.is_stored(),
            Self::Not(inner) => inner.has_columns(),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(Self::has_columns),
        }
    }

    /// Whether it may read a cell of text as a date or a time of day.
    pub fn reads_dates_in_text(&self) -> bool {
        match self {
            Self::Compare { left, right, .. } => {
                reads_dates(left, right) || reads_dates(right, left)
            }
            Self::OneOf(set) => reads_dates(&set.left, &set.members[0]),
            Self::IsNull(operand) => matches!(operand, Operand::Dated { .. }),
            Self::Like(..) => false,
            Self::Not(inner) => inner.reads_dates_in_text(),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(Self::reads_dates_in_text),
        }
    }
}

fn reads_dates(column: &Operand, other: &Operand) -> bool {
    match column {
        Operand::Dated { .. } => true,
        Operand::Column { column_type, .. } if column_type.is_text() => match other {
            Operand::Column { column_type, .. } => column_type.is_text() || column_type.is_time(),
            Operand::TimeText(_) | Operand::Constant(Datum::Time(_) | Datum::TimeOfDay(_)) => true,
            _ => false,
        },
        _ => false,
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

    pub(crate) fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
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
    /// A constant of text that looks like a date or a time of day, against a column of text.
    TimeText(Box<TimeText>),
    /// A cell of text that is read as a date, by `date(…)` or `timestamp(…)`.
    Dated {
        /// Its place in the row.
        place: usize,
        /// The column's name.
        name: String,
        /// The order of the date's parts.
        order: DateOrder,
        /// Whether any time of day counts.
        keeps_time: bool,
    },
}

impl Operand {
    fn is_stored(&self) -> bool {
        matches!(self, Self::TextId | Self::Column { .. } | Self::Dated { .. })
    }

    /// Its value, if it is a constant.
    #[inline]
    pub fn constant(&self) -> Option<Datum<'_>> {
        match self {
            Self::Constant(Datum::Text(text)) => Some(Datum::Text((**text).into())),
            Self::Constant(Datum::Decimal(text)) => Some(Datum::Decimal((**text).into())),
            Self::Constant(other) => Some(other.clone()),
            Self::TimeText(time) => Some(Datum::Text(time.text.as_str().into())),
            _ => None,
        }
    }

    /// What a message calls it, if it is read from the record.
    pub(crate) fn name(&self) -> Option<&str> {
        match self {
            Self::Column { name, .. } | Self::Dated { name, .. } => Some(name),
            Self::TextId => Some("id"),
            _ => None,
        }
    }

    /// The same column, with its cells read as another type's.
    pub(crate) fn read_as(mut self, other: ColumnType) -> Self {
        if let Self::Column { column_type, .. } = &mut self {
            *column_type = other;
        }
        self
    }

    pub(crate) fn is_untyped(&self) -> bool {
        matches!(self, Self::Column { column_type: ColumnType::Untyped, .. })
    }
}
