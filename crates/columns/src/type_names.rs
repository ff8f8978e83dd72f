//! The names of the types of columns.

use std::fmt;
use std::str::FromStr;

use crate::json::quoted;
use crate::time::TimeUnit;
use crate::types::ColumnType;

/// The most lists and structs that a type has one inside another.
pub const MAX_NESTING: usize = 32;

const NAMES: [(&str, ColumnType); 18] = [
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
    ("json", ColumnType::Json),
];

/// Further names that are read, and never written.
const ALIASES: [(&str, ColumnType); 6] = [
    ("int", ColumnType::Int64),
    ("float", ColumnType::Float64),
    ("str", ColumnType::Text),
    ("string", ColumnType::Text),
    ("time", ColumnType::Text),
    ("timestamp", ColumnType::Timestamp { unit: TimeUnit::Microsecond, zone: None }),
];

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timestamp { unit, zone: None } => write!(f, "timestamp[{}]", unit.name()),
            Self::Timestamp { unit, zone: Some(zone) } => {
                write!(f, "timestamp[{}, {zone}]", unit.name())
            }
            Self::List(element) => write!(f, "list[{element}]"),
            Self::Struct(fields) => {
                let field = |(name, own): &(String, Self)| format!("{}: {own}", quoted(name));
                write!(f, "struct[{}]", Vec::from_iter(fields.iter().map(field)).join(", "))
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
        // Outside a list, the name of a zone may have any character.
        if let Some(inside) = name.strip_prefix("timestamp[").and_then(|own| own.strip_suffix(']'))
            && let Some(timestamp) = timestamp(inside)
        {
            return Ok(timestamp);
        }
        let mut rest = name;
        take_type(&mut rest, 0).filter(|_| rest.is_empty()).ok_or_else(|| {
            format!(
                "{name:?} is no type of column; some are text, bool, int64, float64, decimal, date, timestamp[us, UTC], \
                 bytes, list[text] and json"
            )
        })
    }
}

/// The type that has this between its brackets.
fn timestamp(inside: &str) -> Option<ColumnType> {
    let (unit, zone) = match inside.split_once(", ") {
        Some((unit, zone)) => (unit, Some(zone.to_owned())),
        None => (inside, None),
    };
    let unit = TimeUnit::ALL.into_iter().find(|own| own.name() == unit)?;
    Some(ColumnType::Timestamp { unit, zone })
}

fn take(rest: &mut &str, start: &str) -> bool {
    rest.strip_prefix(start).inspect(|after| *rest = after).is_some()
}

/// Takes the name of a type that lies inside `depth` others.
fn take_type(rest: &mut &str, depth: usize) -> Option<ColumnType> {
    if depth > MAX_NESTING {
        return None;
    }
    if take(rest, "list[") {
        let element = take_type(rest, depth + 1)?;
        return take(rest, "]").then(|| ColumnType::List(Box::new(element)));
    }
    if take(rest, "struct[") {
        let mut fields = Vec::new();
        while !take(rest, "]") {
            take(rest, ", ");
            let mut names = serde_json::Deserializer::from_str(rest).into_iter::<String>();
            let name = names.next()?.ok()?;
            *rest = rest[names.byte_offset()..].strip_prefix(": ")?;
            fields.push((name, take_type(rest, depth + 1)?));
        }
        return Some(ColumnType::Struct(fields));
    }
    if take(rest, "timestamp[") {
        let (inside, after) = rest.split_once(']')?;
        *rest = after;
        return timestamp(inside);
    }
    let (name, after) = rest.split_at(rest.find([',', ']']).unwrap_or(rest.len()));
    *rest = after;
    NAMES.into_iter().chain(ALIASES).find(|(own, _)| *own == name).map(|(_, plain)| plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_read_back_as_they_are_written() {
        for name in [
            "list[timestamp[ms, Europe/Oslo]]",
            r#"struct["a], \"b": list[struct[]], "c": json]"#,
            "list[list[float32]]",
        ] {
            assert_eq!(name.parse::<ColumnType>().map(|own| own.to_string()).as_deref(), Ok(name));
        }
        for name in
            ["list", "list[]", "list[text", "text]", "struct[a: text]", &"list[".repeat(9999)]
        {
            assert!(name.parse::<ColumnType>().is_err(), "{name}");
        }
    }
}
