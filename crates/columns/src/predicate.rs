//! A condition on a record's id and columns, as a value that a planner can read.

use std::sync::Arc;

use crate::comparison::Comparison;
use crate::datum::Datum;
use crate::like::Pattern;
use crate::number::DecimalMark;
use crate::one_of::OneOf;
use crate::operand::Operand;
use crate::source::Source;
use crate::warning::{Warning, Warnings};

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
    /// Whether it names any of the key's columns.
    #[inline]
    pub fn reads_key(&self) -> bool {
        !self.source.keys.is_empty()
    }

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
    /// `'red' in tags`: whether any element of a list passes a test. Unknown if the operand is null, and false if it is JSON
    /// but no array.
    HasElement(Operand, Box<Condition>),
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
            Self::HasElement(..) => true,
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
            Self::Not(inner) | Self::HasElement(_, inner) => inner.reads_dates_in_text(),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(Self::reads_dates_in_text),
        }
    }
}

fn reads_dates(column: &Operand, other: &Operand) -> bool {
    match column {
        Operand::Dated { .. } => true,
        Operand::Path { .. } | Operand::TextId => match other {
            Operand::Column { column_type, .. } => column_type.is_time(),
            _ => matches!(other, Operand::Constant(Datum::Time(_) | Datum::TimeOfDay(_))),
        },
        Operand::Column { column_type, .. } if column_type.is_text() => match other {
            Operand::Column { column_type, .. } => column_type.is_text() || column_type.is_time(),
            Operand::TimeText(_) | Operand::Constant(Datum::Time(_) | Datum::TimeOfDay(_)) => true,
            _ => false,
        },
        _ => false,
    }
}
