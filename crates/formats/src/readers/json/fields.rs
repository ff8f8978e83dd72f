//! The fields of one JSON value, as they are written, so that `1.50` stays `1.50`.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::error::{InputError, Place, Result};
use crate::names::placeholder;
use crate::readers::json::nesting::Nesting;

pub(super) struct Field<'a> {
    pub(super) name: Cow<'a, str>,
    pub(super) value: &'a RawValue,
}

/// In the order of the file, with any repeats.
#[derive(Default)]
pub(super) struct Fields<'a> {
    pub(super) list: Vec<Field<'a>>,
}

impl<'a> Fields<'a> {
    /// An object's fields. An array's elements, or a lone value, get the names of unnamed columns.
    pub(super) fn parse(text: &'a str, place: Place) -> Result<Self> {
        let mut nesting = Nesting::default();
        for byte in text.bytes() {
            nesting.take(byte, place)?;
        }
        if text.starts_with('{') {
            return parse_as(text, place);
        }
        let values: Vec<&RawValue> = if text.starts_with('[') {
            parse_as(text, place)?
        } else {
            vec![parse_as(text, place)?]
        };
        let field = |(at, value)| Field { name: placeholder(at).into(), value };
        Ok(Self { list: values.into_iter().enumerate().map(field).collect() })
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.list.iter().any(|field| field.name == name)
    }

    /// A field's value, unless it is null.
    pub(super) fn get(&self, name: &str) -> Option<&'a RawValue> {
        let field = self.list.iter().find(|field| field.name == name)?;
        (field.value.get() != "null").then_some(field.value)
    }
}

/// Parses some of the row at `place`.
pub(super) fn parse_as<'a, T: Deserialize<'a>>(text: &'a str, place: Place) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        // The parser sees only this text, so its line 1 is not the file's.
        let why = error.to_string().replace("line 1 column", "character");
        InputError::bad_row(place, format!("invalid JSON: {why}"))
    })
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Fields<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry()? {
            self.list.push(Field { name, value });
        }
        Ok(self)
    }
}
