//! The types of columns, and which cells each admits.

use std::ops::RangeInclusive;

use crate::json;
use crate::number::truth_of_word;
use crate::time::{TimeUnit, Timestamp};
use crate::value::{Value, bytes_of_cell};

/// What a column holds. Any cell may be null, and so is an empty one, except of text and bytes.
///
/// Its name, as in `"int64"` or `"timestamp[us, UTC]"`, is its `Display` and its `FromStr`.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names of the numbers say it all")]
pub enum ColumnType {
    /// Text as it was typed, which a condition reads as whatever it is compared with.
    #[default]
    Untyped,
    /// Nothing but nulls so far. It can be given another type later.
    Null,
    Boolean,
    Int8,
    Int16,
    Int32,
    Int64,
    UInt8,
    UInt16,
    UInt32,
    UInt64,
    Float32,
    Float64,
    Text,
    Bytes,
    Date,
    Timestamp {
        /// No value is finer than this.
        unit: TimeUnit,
        /// The zone that its values are to be shown in, if they are moments in UTC.
        zone: Option<String>,
    },
    /// Text that conditions compare by the value of all its digits. In every other way it is [`Self::Text`].
    Decimal,
    /// Values of one type, written as a JSON array. A list of lists, of structs or of JSON is like [`Self::Struct`].
    List(Box<ColumnType>),
    /// Any JSON.
    Json,
    /// JSON that came from Arrow's structs, with the name and the type of each field. These serve only to give it back
    /// as structs. In every other way it is [`Self::Json`].
    Struct(Vec<(String, ColumnType)>),
}

/// The type of a column that has not been given one.
pub static UNTYPED: ColumnType = ColumnType::Untyped;

impl ColumnType {
    /// Whether its cells are any text at all.
    #[inline]
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Untyped | Self::Text | Self::Decimal)
    }

    /// The type in which its cells are stored and shown. That of decimals is text, and that of structs JSON.
    pub fn stored(&self) -> &Self {
        match self {
            Self::Decimal => &Self::Text,
            _ if self.is_json() => &Self::Json,
            _ => self,
        }
    }

    /// Whether its cells are lists or JSON.
    #[inline]
    pub fn is_nested(&self) -> bool {
        matches!(self, Self::List(_) | Self::Json | Self::Struct(_))
    }

    /// Whether its cells are any JSON at all.
    pub fn is_json(&self) -> bool {
        self.is_nested() && self.element().is_none()
    }

    /// The type of its elements, if it is a list of plain values.
    pub fn element(&self) -> Option<&Self> {
        match self {
            Self::List(element) if !element.is_nested() => Some(element),
            _ => None,
        }
    }

    /// Whether it holds dates or timestamps.
    pub fn is_time(&self) -> bool {
        matches!(self, Self::Date | Self::Timestamp { .. })
    }

    /// Whether it holds integers or floats.
    pub fn is_number(&self) -> bool {
        self.integers().is_some() || matches!(self, Self::Float32 | Self::Float64)
    }

    #[inline]
    fn integers(&self) -> Option<RangeInclusive<i128>> {
        let signed = |bits: u32| -(1 << (bits - 1))..=(1 << (bits - 1)) - 1;
        let unsigned = |bits: u32| 0..=(1 << bits) - 1;
        Some(match self {
            Self::Int8 => signed(8),
            Self::Int16 => signed(16),
            Self::Int32 => signed(32),
            Self::Int64 => signed(64),
            Self::UInt8 => unsigned(8),
            Self::UInt16 => unsigned(16),
            Self::UInt32 => unsigned(32),
            Self::UInt64 => unsigned(64),
            _ => return None,
        })
    }

    /// Whether a time without an offset could mean two moments here.
    pub(crate) fn needs_offset(&self) -> bool {
        let is_utc = |zone: &str| ["UTC", "Etc/UTC", "+00:00", "Z"].contains(&zone);
        matches!(self, Self::Timestamp { zone: Some(zone), .. } if !is_utc(zone))
    }

    /// What a row that ends before this column has in it.
    #[inline]
    pub fn missing_cell(&self) -> Option<&'static str> {
        (*self == Self::Untyped).then_some("")
    }

    /// The value of a cell, or `None` if a column of this type cannot hold it.
    #[inline]
    pub fn read(&self, cell: Option<&str>) -> Option<Value> {
        let Some(cell) = cell else { return Some(Value::Null) };
        let text = cell.trim();
        Some(match self {
            Self::Untyped | Self::Text | Self::Decimal => cell.into(),
            Self::Bytes => bytes_of_cell(cell)?.into_owned().into(),
            _ if text.is_empty() => Value::Null,
            Self::Null => return None,
            Self::List(_) | Self::Json | Self::Struct(_) => self.read_nested(text)?,
            Self::Boolean => match text {
                "0" | "1" => (text == "1").into(),
                _ => truth_of_word(text)?.into(),
            },
            Self::Float32 | Self::Float64 => self.read_float(text)?.into(),
            _ if text == "NaN" => Value::Null,
            Self::Date => Timestamp::parse(text)?.as_date()?.into(),
            Self::Timestamp { unit, zone } => {
                // An offset would be lost in a column without a zone.
                let suits = |time: &Timestamp| {
                    if time.is_utc() { zone.is_some() } else { !self.needs_offset() }
                };
                let time = Timestamp::parse(text).filter(suits)?;
                let plain = Timestamp::new(time.count(*unit)?, *unit)?;
                if zone.is_some() { plain.in_utc() } else { plain }.into()
            }
            _ => {
                // A program that has only floats writes 7 as 7.0.
                let whole = text.strip_suffix(".0").unwrap_or(text).parse().ok()?;
                self.integers()?.contains(&whole).then_some(Value::Integer(whole))?
            }
        })
    }

    fn read_nested(&self, text: &str) -> Option<Value> {
        match self.element() {
            _ if text == "null" => Some(Value::Null),
            Some(element) => {
                let values = json::elements(text)?.into_iter().map(|own| element.read_json(own));
                values.collect::<Option<_>>().map(Value::List)
            }
            None => json::is_json(text).then(|| Value::Json(text.to_owned())),
        }
    }

    /// The plain value that some JSON is, or `None` if it is of another type. JSON has only strings for times, bytes and
    /// floats that are not finite.
    #[doc(hidden)]
    pub fn read_json(&self, json: &str) -> Option<Value> {
        let value = self.read(json::cell_of_json(json).as_deref())?;
        let is_string = json.starts_with('"');
        let is_fitting = match value {
            Value::Null => json == "null",
            Value::Boolean(_) | Value::Integer(_) => !is_string,
            Value::Float(number) => is_string != number.is_finite(),
            _ if *self == Self::Decimal => !json.starts_with(['[', '{', 't', 'f']),
            _ => is_string,
        };
        is_fitting.then_some(value)
    }

    /// A float as it is written, unless the column would lose digits of it.
    fn read_float(&self, text: &str) -> Option<f64> {
        let value: f64 = text.parse().ok()?;
        if !value.is_finite() {
            return (!text.contains(|c: char| c.is_ascii_digit())).then_some(value);
        }
        if *self == Self::Float32 {
            let is_short = text.len() <= f32::DIGITS as usize && !text.contains(['e', 'E']);
            if is_short || as_written(value as f32) == value {
                return Some(value);
            }
            return shortened(value);
        }
        let is_rounded = |whole: i128| whole != value as i128 && text != value.to_string();
        (!text.parse().is_ok_and(is_rounded)).then_some(value)
    }
}

/// What the shortest text of an `f32` reads as. Conditions compare a `float32` cell by that.
pub(crate) fn as_written(value: f32) -> f64 {
    value.to_string().parse().unwrap_or(f64::NAN)
}

/// [`as_written`], for a number that is exactly an `f32`.
pub(crate) fn shortened(value: f64) -> Option<f64> {
    (f64::from(value as f32) == value).then(|| as_written(value as f32))
}
