//! Looking into a cell of JSON without building its tree, so that every number keeps its digits.

use std::borrow::Cow;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// One step of a path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    /// To the member of an object that has this name.
    Member(String),
    /// To the element of an array at this place, from 0.
    Element(usize),
}

/// Whether a text is one JSON value.
pub(crate) fn is_json(text: &str) -> bool {
    serde_json::from_str::<&RawValue>(text).is_ok()
}

/// A JSON string.
pub fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// The JSON of each element, if the text is an array.
pub fn elements(json: &str) -> Option<Vec<&str>> {
    let elements: Vec<&RawValue> = serde_json::from_str(json).ok()?;
    Some(elements.into_iter().map(RawValue::get).collect())
}

/// The text of the cell for a JSON value: what a string says, and any other as it is written. `None` for null.
pub fn cell_of_json(json: &str) -> Option<Cow<'_, str>> {
    let Some(inside) = json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return (json != "null").then_some(json.into());
    };
    if !inside.contains('\\') {
        return Some(inside.into());
    }
    // Half of a surrogate pair is valid JSON and no text. Its escape then stays as it is written.
    Some(serde_json::from_str(json).map_or(inside.into(), Cow::Owned))
}

/// The JSON that a path leads to, if there is any.
pub(crate) fn follow<'a>(json: &'a str, steps: &[Step]) -> Option<&'a str> {
    steps.iter().try_fold(json.trim(), |json, step| match step {
        Step::Element(place) => elements(json)?.get(*place).copied(),
        Step::Member(name) => {
            serde_json::Deserializer::from_str(json).deserialize_map(Member(name)).ok()?
        }
    })
}

/// Finds the member with a name. Of several, the last counts, as in Python and JavaScript.
struct Member<'n>(&'n str);

impl<'de> Visitor<'de> for Member<'_> {
    type Value = Option<&'de str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some(is_wanted) = map.next_key_seed(IsName(self.0))? {
            let value: &RawValue = map.next_value()?;
            if is_wanted {
                found = Some(value.get());
            }
        }
        Ok(found)
    }
}

/// Compares a member's name without copying it.
struct IsName<'n>(&'n str);

impl<'de> DeserializeSeed<'de> for IsName<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<bool, D::Error> {
        deserializer.deserialize_bytes(self)
    }
}

impl Visitor<'_> for IsName<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a name")
    }

    fn visit_bytes<E>(self, name: &[u8]) -> Result<bool, E> {
        Ok(name == self.0.as_bytes())
    }
}
