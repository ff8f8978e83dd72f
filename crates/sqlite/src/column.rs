//! A table's columns, and the values that each takes.

use nearstore::columns::{ColumnType, Value};
use nearstore::{KeyBuf, Schema};

use crate::error::{Error, Result, code, refuse};
use crate::ffi::Argument;
use crate::value::{Answer, Sql};
use crate::vector::{Element, Vector};

/// The place of the primary key among the columns.
pub const KEY: usize = 0;

/// What a column other than a vector's holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SqlType {
    Integer,
    Real,
    Boolean,
    Text,
    Blob,
    Any,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Key,
    /// Each store has a copy with an index, so that a search can test it. A partition key is no different.
    Metadata,
    Auxiliary,
    /// It is the key of the store with this number: a vector, or a string.
    Searched(usize),
}

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub role: Role,
    pub sql_type: SqlType,
    pub is_required: bool,
}

/// A column that `match` can search.
#[derive(Debug, Clone)]
pub struct Searched {
    pub column: usize,
    /// `None` for strings.
    pub element: Option<Element>,
    pub schema: Schema,
}

/// The name of a column in the shadow table of rows, and in the stores. It is never one that a user chose.
pub fn inner_name(column: usize) -> String {
    format!("c{column}")
}

impl SqlType {
    pub fn parse(word: &str) -> Result<Self> {
        Ok(match word {
            "int" | "integer" | "int64" | "integer64" => Self::Integer,
            "float" | "double" | "real" | "float64" | "f64" => Self::Real,
            "bool" | "boolean" => Self::Boolean,
            "text" => Self::Text,
            "blob" => Self::Blob,
            _ => {
                return refuse(format!(
                    "the types are integer, float, boolean, text and blob, not {word:?}"
                ));
            }
        })
    }

    /// It gives the column its affinity.
    pub fn name(self) -> &'static str {
        match self {
            Self::Integer => "integer",
            Self::Real => "float",
            Self::Boolean => "boolean",
            Self::Text => "text",
            Self::Blob => "blob",
            Self::Any => "",
        }
    }

    /// A value as SQLite would compare it with such a column.
    pub fn comparand(self, argument: &Argument<'_>) -> Sql<'static> {
        match self {
            Self::Integer | Self::Real | Self::Boolean => argument.with_numeric_affinity(),
            Self::Text => argument.with_text_affinity(),
            Self::Blob | Self::Any => argument.get(),
        }
    }

    /// Text is kept as bytes, which compare as they do in SQLite. A store would compare dates in text by their values.
    pub fn in_store(self) -> ColumnType {
        match self {
            Self::Integer | Self::Boolean => ColumnType::Int64,
            Self::Real => ColumnType::Float64,
            Self::Text | Self::Blob | Self::Any => ColumnType::Bytes,
        }
    }
}

/// A value as a store's cell.
pub fn cell(value: &Sql<'_>) -> Value {
    match value {
        Sql::Null => Value::Null,
        Sql::Integer(number) => Value::Integer((*number).into()),
        // Adding zero turns -0 into 0, as SQLite's tables may.
        Sql::Real(number) => Value::Float(number + 0.0),
        Sql::Text(bytes) | Sql::Blob(bytes) => Value::Bytes(bytes.to_vec()),
    }
}

impl Column {
    /// A value as the column holds it. A number changes its type only if nothing is lost.
    pub fn admit(&self, value: Sql<'static>) -> Result<Sql<'static>> {
        let admitted = match (self.sql_type, &value) {
            (_, Sql::Null) if self.is_required => {
                let message = format!("NOT NULL constraint failed: {}", self.name);
                return Err(Error::new(code::CONSTRAINT_NOTNULL, message));
            }
            (_, Sql::Null)
            | (SqlType::Any, _)
            | (SqlType::Real, Sql::Real(_))
            | (SqlType::Text, Sql::Text(_))
            | (SqlType::Blob, Sql::Blob(_)) => return Ok(value),
            (SqlType::Integer, _) => value.whole_number().map(Sql::Integer),
            (SqlType::Boolean, _) => {
                value.whole_number().filter(|own| matches!(own, 0 | 1)).map(Sql::Integer)
            }
            (SqlType::Real, &Sql::Integer(number)) => {
                Some(Sql::Real(number as f64)).filter(|real| real.whole_number() == Some(number))
            }
            _ => None,
        };
        admitted.map_or_else(
            || {
                refuse(format!(
                    "{} is of the type {}, and cannot hold {value}",
                    self.name,
                    self.sql_type.name()
                ))
            },
            Ok,
        )
    }
}

impl Searched {
    /// The key in a value that is inserted or searched for.
    pub fn key(&self, argument: &Argument<'_>) -> Result<KeyBuf> {
        let value = argument.get();
        let Some(element) = self.element else {
            return match &value {
                Sql::Text(text) if let Ok(text) = str::from_utf8(text) => {
                    Ok(KeyBuf::Text(text.into()))
                }
                Sql::Text(_) => refuse("a string to search must be UTF-8"),
                other => refuse(format!("it holds text, not {other}")),
            };
        };
        let numbers = self.schema.dimensions;
        let is_float = element.float().is_some();
        let given = match (Element::of(argument), &value) {
            (Some(tagged), _) => tagged,
            // SQLite drops a tag in a subquery, so a plain blob is known by its length. Any column of floats takes float32.
            (None, Sql::Blob(bytes)) if is_float && bytes.len() == 4 * numbers => Element::Float32,
            (None, _) => element,
        };
        if given != element && !(is_float && given.float().is_some()) {
            return refuse(format!(
                "it holds vectors of {}, not of {}",
                element.name(),
                given.name()
            ));
        }
        let vector = Vector::read(&value, given)?;
        if vector.numbers.len() != numbers {
            let expected = numbers * element.dimensions_per_number();
            return refuse(format!(
                "it has {expected} dimensions, and this vector of {} has {}",
                given.name(),
                vector.dimensions()
            ));
        }
        Ok(KeyBuf::Point(vector.numbers))
    }

    pub fn answer(&self, key: KeyBuf) -> Result<Answer> {
        match (self.element, key) {
            (Some(element), KeyBuf::Point(numbers)) => Ok(Vector { element, numbers }.into()),
            (None, KeyBuf::Text(text)) => Ok(Sql::text(text).into()),
            _ => Err(Error::damaged("its store has another kind of key")),
        }
    }
}
