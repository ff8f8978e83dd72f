//! The types of columns, and which cells each admits.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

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
}

/// The type of a column that has not been given one.
pub static UNTYPED: ColumnType = ColumnType::Untyped;

const NAMES: [(&str, ColumnType); 17] = [
    ("untyped", ColumnType::Untyped),
    ("null", ColumnType::Null),
    ("bool", ColumnType::Boolean),
    ("int8", ColumnType::Int8),
    ("int16", ColumnType::Int16),
    ("int32", ColumnType::Int32),
    ("int64", ColumnType::Int64),
    ("uint8", ColumnType::UInt8),
    ("uint16", ColumnType::UInt16),
    ("uint32", ColumnType::UInt32),
    ("uint64", ColumnType::UInt64),
    ("float32", ColumnType::Float32),
    ("float64", ColumnType::Float64),
    ("text", ColumnType::Text),
    ("bytes", ColumnType::Bytes),
    ("date", ColumnType::Date),
    ("decimal", ColumnType::Decimal),
];

impl ColumnType {
    /// Whether its cells are any text at all.
    #[inline]
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Untyped | Self::Text | Self::Decimal)
    }

    /// The type in which its cells are stored and given back. That of decimals is text.
    pub fn stored(&self) -> &Self {
        if *self == Self::Decimal { &Self::Text } else { self }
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
fn as_written(value: f32) -> f64 {
    value.to_string().parse().unwrap_or(f64::NAN)
}

/// [`as_written`], for a number that is exactly an `f32`.
pub(crate) fn shortened(value: f64) -> Option<f64> {
    (f64::from(value as f32) == value).then(|| as_written(value as f32))
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timestamp { unit, zone: None } => write!(f, "timestamp[{}]", unit.name()),
            Self::Timestamp { unit, zone: Some(zone) } => {
                write!(f, "timestamp[{}, {zone}]", unit.name())
            }
            plain => {
                f.write_str(NAMES.iter().find(|(_, own)| own == plain).map_or("", |own| own.0))
            }
        }
    }
}

impl FromStr for ColumnType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let timestamp = || {
            let inside = name.strip_prefix("timestamp[")?.strip_suffix(']')?;
            let (unit, zone) = match inside.split_once(", ") {
                Some((unit, zone)) => (unit, Some(zone.to_owned())),
                None => (inside, None),
            };
            let unit = TimeUnit::ALL.into_iter().find(|own| own.name() == unit)?;
            Some(Self::Timestamp { unit, zone })
        };
        let plain = NAMES.into_iter().find(|(own, _)| *own == name).map(|(_, plain)| plain);
        plain.or_else(timestamp).ok_or_else(|| format!("{name:?} is no type of column"))
    }
}
