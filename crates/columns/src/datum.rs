//! A cell or a constant as a condition sees it, and how two of them compare.

use std::borrow::Cow;
use std::cmp::Ordering;

use crate::decimal::Decimal;
use crate::json::cell_of_json;
use crate::number::{DecimalMark, Number, truth_of_word};
use crate::time::Timestamp;
use crate::types::ColumnType;
use crate::value::Value;

/// One side of a comparison.
#[derive(Debug, Clone, PartialEq)]
pub enum Datum<'a> {
    /// It compares with nothing. So does NaN, as in SQLite.
    Null,
    /// A number.
    Number(Number),
    /// 1 or 0, against which text may also be the word true or false.
    Boolean(bool),
    /// Text, which is read as whatever it is compared with.
    Text(Cow<'a, str>),
    /// Bytes.
    Bytes(Cow<'a, [u8]>),
    /// A timestamp, or the start of a day.
    Time(Timestamp),
    /// The nanoseconds since midnight.
    TimeOfDay(i128),
    /// Text that spells a number, of which every digit counts.
    Decimal(Cow<'a, str>),
    /// A whole list or object. It equals no constant, and is not null.
    Nested,
}

impl From<Value> for Datum<'_> {
    #[inline]
    fn from(value: Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::List(_) | Value::Json(_) => Self::Nested,
            Value::Boolean(value) => Self::Boolean(value),
            Value::Integer(value) => Self::Number(Number::whole(value)),
            Value::Float(value) | Value::NarrowFloat { value, .. } => {
                Number::of_float(value).map_or(Self::Null, Self::Number)
            }
            Value::Decimal(digits) => {
                Number::parse(&digits, DecimalMark::Point).map_or(Self::Null, Self::Number)
            }
            Value::Text(text) | Value::Unquoted(text) => Self::Text(text.into()),
            Value::Bytes(bytes) => Self::Bytes(bytes.into()),
            Value::Date(date) => Self::Time(date.midnight()),
            Value::Timestamp(timestamp) => Self::Time(timestamp),
        }
    }
}

impl<'a> Datum<'a> {
    /// A cell of a column.
    #[inline]
    pub fn of_cell(cell: Option<&'a str>, column_type: &ColumnType) -> Self {
        match cell {
            Some(text) if column_type.is_text() => Self::Text(text.into()),
            Some(text) if column_type.is_nested() => Self::of_json(text.trim()),
            cell => column_type.read(cell).map_or(Self::Null, Self::from),
        }
    }

    /// A JSON value, which says itself what it is.
    pub(crate) fn of_json(json: &'a str) -> Self {
        match json {
            "true" | "false" => Self::Boolean(json == "true"),
            _ if json.starts_with(['[', '{']) => Self::Nested,
            _ if json.starts_with('"') => cell_of_json(json).map_or(Self::Null, Self::Text),
            _ => Number::parse(json, DecimalMark::Point).map_or(Self::Null, Self::Number),
        }
    }

    /// `None` if either is null, or cannot be read as what the other is. Dates in text are not read here.
    pub(crate) fn compare(&self, other: &Datum<'_>, mark: DecimalMark) -> Option<Ordering> {
        match (self, other) {
            (Datum::Text(own), Datum::Text(other)) => Some(own.cmp(other)),
            (Datum::Time(own), Datum::Time(other)) => Some(own.nanos().cmp(&other.nanos())),
            (Datum::TimeOfDay(own), Datum::TimeOfDay(other)) => Some(own.cmp(other)),
            (Datum::Bytes(_), _) | (_, Datum::Bytes(_)) => Some(self.bytes()?.cmp(other.bytes()?)),
            (Datum::Boolean(_), _) | (_, Datum::Boolean(_)) => {
                self.truth(mark)?.compare(other.truth(mark)?)
            }
            (Datum::Decimal(_), _) | (_, Datum::Decimal(_)) => {
                let own = self.number(mark)?;
                let theirs = other.number(mark)?;
                // Only numbers that round alike need their digits compared, and a float has none.
                if own.rounded() == theirs.rounded()
                    && let (Some(own), Some(theirs)) = (self.decimal(mark), other.decimal(mark))
                {
                    return Some(own.cmp(&theirs));
                }
                own.rounded().partial_cmp(&theirs.rounded())
            }
            _ => self.number(mark)?.compare(other.number(mark)?),
        }
    }

    /// It as a number, if it is one or spells one.
    pub fn number(&self, mark: DecimalMark) -> Option<Number> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Boolean(value) => Some(Number::whole((*value).into())),
            Self::Text(text) | Self::Decimal(text) => Number::parse(text, mark),
            _ => None,
        }
    }

    fn truth(&self, mark: DecimalMark) -> Option<Number> {
        match self {
            Self::Text(text) if let Some(value) = truth_of_word(text) => {
                Some(Number::whole(value.into()))
            }
            _ => self.number(mark),
        }
    }

    /// Its digits, if it is an integer or spells a number.
    pub(crate) fn decimal(&self, mark: DecimalMark) -> Option<Decimal> {
        let number = self.number(mark)?;
        match self {
            Self::Text(text) | Self::Decimal(text) => Some(Decimal::of(text)),
            _ => Some(Decimal::of(&number.as_whole()?.to_string())),
        }
    }

    pub(crate) fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            Self::Text(text) | Self::Decimal(text) => Some(text.as_bytes()),
            _ => None,
        }
    }
}
