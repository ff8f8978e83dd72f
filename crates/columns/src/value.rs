//! Values, and their text in a cell.

use std::borrow::Cow;
use std::fmt::{self, Write};

use crate::json::quoted;
use crate::row::push_cell;
use crate::time::{Date, Timestamp};

/// The value of a cell, or what a `?` in a condition stands for.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Value {
    Null,
    Boolean(bool),
    Integer(i128),
    Float(f64),
    Text(String),
    Bytes(Vec<u8>),
    Date(Date),
    Timestamp(Timestamp),
    /// A parameter such as `"9.50"`, of which every digit counts against a column of decimals.
    Decimal(String),
    /// The cell of a list column, or a parameter for `in ?`.
    List(Vec<Value>),
    /// The cell of a JSON column, as JSON.
    Json(String),
    /// A parameter as it is typed on a command line. It is text, unless only a number or a JSON list makes sense.
    #[doc(hidden)]
    Unquoted(String),
    /// A parameter that was a float of 16 or 32 bits, with the shortest digits that it has as one.
    #[doc(hidden)]
    NarrowFloat {
        value: f64,
        digits: String,
    },
}

impl Value {
    /// The cell of a list column, or a parameter for `in ?`.
    pub fn list(members: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::List(members.into_iter().map(Into::into).collect())
    }

    /// The text of its cell, unless it is null.
    pub fn cell(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::Null => None,
            Self::Text(text) | Self::Json(text) => Some(text.into()),
            other => Some(other.to_string().into()),
        }
    }

    /// It as JSON. Times, bytes and floats that are not finite become strings.
    pub fn to_json(&self) -> String {
        match self {
            Self::Null => "null".to_owned(),
            Self::Float(value) if value.is_finite() => format!("{value:?}"),
            Self::Boolean(_) | Self::Integer(_) | Self::List(_) | Self::Json(_) => self.to_string(),
            _ => quoted(&self.to_string()),
        }
    }
}

macro_rules! from {
    ($variant:ident: $($source:ty),+) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+};
}

from!(Boolean: bool);
from!(Integer: i32, i64, u32, u64);
from!(Float: f32, f64);
from!(Text: &str, String);
from!(Bytes: &[u8], Vec<u8>);
from!(Date: Date);
from!(Timestamp: Timestamp);

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// The text of its cell.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => Ok(()),
            Self::Boolean(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Float(value) => value.fmt(f),
            Self::Text(text)
            | Self::Decimal(text)
            | Self::Json(text)
            | Self::Unquoted(text)
            | Self::NarrowFloat { digits: text, .. } => text.fmt(f),
            Self::List(members) => {
                let members = Vec::from_iter(members.iter().map(Self::to_json));
                write!(f, "[{}]", members.join(","))
            }
            Self::Bytes(bytes) => cell_of_bytes(bytes).fmt(f),
            Self::Date(date) => date.fmt(f),
            Self::Timestamp(timestamp) => timestamp.fmt(f),
        }
    }
}

/// The payload for a row of values.
pub fn encode_values<'v>(values: impl IntoIterator<Item = &'v Value>) -> Vec<u8> {
    let mut payload = Vec::new();
    for value in values {
        push_cell(&mut payload, value.cell().as_deref());
    }
    payload
}

/// The cell for some bytes: themselves if they are UTF-8 that does not start with `0x`, and else
/// `0x` and their hexadecimal digits.
pub fn cell_of_bytes(bytes: &[u8]) -> Cow<'_, str> {
    if let Some(text) = str::from_utf8(bytes).ok().filter(|text| !text.starts_with("0x")) {
        return text.into();
    }
    let mut cell = String::from("0x");
    for byte in bytes {
        let _ = write!(cell, "{byte:02x}");
    }
    cell.into()
}

/// The reverse of [`cell_of_bytes`]. `None` if what follows `0x` is not pairs of hexadecimal digits.
pub fn bytes_of_cell(cell: &str) -> Option<Cow<'_, [u8]>> {
    let Some(digits) = cell.strip_prefix("0x") else { return Some(cell.as_bytes().into()) };
    let (pairs, []) = digits.as_bytes().as_chunks() else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let byte = |&[high, low]: &[u8; 2]| Some((digit(high)? << 4 | digit(low)?) as u8);
    pairs.iter().map(byte).collect::<Option<Vec<u8>>>().map(Cow::Owned)
}
