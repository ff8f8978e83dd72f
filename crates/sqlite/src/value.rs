//! SQL values.

use std::borrow::Cow;
use std::fmt;

/// Text is UTF-8 if the application has kept it so.
#[derive(Debug, Clone, PartialEq)]
pub enum Sql<'a> {
    Null,
    Integer(i64),
    Real(f64),
    Text(Cow<'a, [u8]>),
    Blob(Cow<'a, [u8]>),
}

impl Sql<'_> {
    pub fn text(text: impl Into<String>) -> Sql<'static> {
        Sql::Text(text.into().into_bytes().into())
    }

    /// An integer, or a real number that equals one. JavaScript's drivers bind every number as a real one.
    pub fn whole_number(&self) -> Option<i64> {
        match *self {
            Self::Integer(number) => Some(number),
            Self::Real(number) if number.fract() == 0.0 => i64::try_from(number as i128).ok(),
            _ => None,
        }
    }

    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Integer(number) => Some(number as f64),
            Self::Real(number) => Some(number),
            _ => None,
        }
    }
}

/// What a function or a column gives.
pub struct Answer {
    pub value: Sql<'static>,
    /// A tag that the next function can see, or 0.
    pub subtype: u32,
}

impl From<Sql<'static>> for Answer {
    fn from(value: Sql<'static>) -> Self {
        Self { value, subtype: 0 }
    }
}

/// A name, for use in a statement.
pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// For a message.
impl fmt::Display for Sql<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => write!(f, "null"),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Real(number) => write!(f, "{number:?}"),
            Self::Text(text) => {
                write!(f, "{:?}", String::from_utf8_lossy(&text[..text.len().min(60)]))
            }
            Self::Blob(_) => write!(f, "a blob"),
        }
    }
}
