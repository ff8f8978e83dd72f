//! What a condition compares.

use crate::dates::TimeText;
use crate::datum::Datum;
use crate::json::Step;
use crate::types::ColumnType;
use crate::written::DateOrder;

/// Where a value is read from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// The cell at a place of the row.
    Cell(usize),
    /// The number at a place of the key, or its string.
    Key(usize),
    /// The element of a list that is being tested.
    Element,
}

/// One side of a comparison.
#[derive(Debug, Clone, PartialEq)]
pub enum Operand {
    /// The record's id, in a store whose ids are numbers.
    Id,
    /// Its id in a store whose ids are text.
    TextId,
    /// A cell, or what is read like one.
    Column {
        /// Where it is.
        place: Place,
        /// The column's name.
        name: String,
        /// How the cell is read.
        column_type: ColumnType,
    },
    /// Some or all of a cell of JSON.
    Path {
        /// Where that is.
        place: Place,
        /// The path as it is written.
        name: String,
        /// The way down from the cell.
        steps: Vec<Step>,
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
    pub(crate) fn is_stored(&self) -> bool {
        self.name().is_some()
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
            Self::Column { name, .. } | Self::Dated { name, .. } | Self::Path { name, .. } => {
                Some(name)
            }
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

    /// What stands for each of its elements, if it is a list or JSON.
    pub(crate) fn element(&self) -> Option<Self> {
        let place = Place::Element;
        match self {
            Self::Column { name, column_type, .. } => {
                let column_type = column_type.element()?.clone();
                Some(Self::Column { place, name: name.clone(), column_type })
            }
            Self::Path { name, .. } => {
                Some(Self::Path { place, name: name.clone(), steps: Vec::new() })
            }
            _ => None,
        }
    }

    pub(crate) fn is_untyped(&self) -> bool {
        matches!(self, Self::Column { column_type: ColumnType::Untyped, .. })
    }
}
