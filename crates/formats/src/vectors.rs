//! Vectors in a cell, as programs other than JSON's writers spell them.
//!
//! A vector is either written out, as in `{1,2}` or `tensor([1., 2.])`, or packed: its numbers'
//! bytes, in base64 or hexadecimal.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use nearstore::columns::bytes_of_cell;
use serde_json::Value;

use crate::element::Element;
use crate::number::append_list;
use crate::row::Cell;

/// The most pairs of brackets around a vector. `array([[1, 2]])` has three.
const MAX_WRAPPERS: usize = 4;
/// A name before a bracket must have one of these, since `range(1, 5)` and `sqrt(2)` mean other numbers.
const TYPE_WORDS: [&str; 9] =
    ["array", "tensor", "vec", "list", "seq", "tuple", "float", "int", "decimal"];

/// Appends the numbers of a vector that is written out. Returns whether the cell is one.
pub(crate) fn append_written(cell: Cell<'_>, out: &mut Vec<f64>) -> bool {
    let start = out.len();
    if append_list(cell, out) {
        return true;
    }
    out.truncate(start);
    let (Cell::Text(text) | Cell::String(text)) = cell else { return false };
    if let Some(values) = dense_values(text) {
        out.extend(values);
        return true;
    }
    // SQL casts a literal, as in `'[1,2]'::vector`.
    let literal = text.split("::").next().unwrap_or_default();
    let mut items = unquoted(literal);
    for _ in 0..MAX_WRAPPERS {
        let Some(group) = Group::of(items) else { break };
        items = group.inside;
    }
    let push = |item: &str| number(item).map(|value| out.push(value)).is_some();
    match [',', ';', '|'].into_iter().find(|&mark| items.contains(mark)) {
        Some(mark) => items.split_terminator(mark).all(push),
        None => items.split_whitespace().all(push),
    }
}

/// The numbers of the struct in which Spark keeps a vector, unless it is sparse.
fn dense_values(text: &str) -> Option<Vec<f64>> {
    if !text.starts_with("{\"") {
        return None;
    }
    let members: serde_json::Map<String, Value> = serde_json::from_str(text).ok()?;
    for (name, value) in &members {
        if !(name == "values" || name == "type" || value.is_null()) {
            return None;
        }
    }
    members.get("values")?.as_array()?.iter().map(Value::as_f64).collect()
}

fn unquoted(text: &str) -> &str {
    text.trim().trim_matches(['"', '\''])
}

/// One of a vector's numbers, perhaps in quotes or in its type, as in `np.float32(0.5)`.
fn number(item: &str) -> Option<f64> {
    let bare = match Group::of(item.trim()) {
        Some(group) if !group.name.is_empty() => unquoted(group.inside),
        _ => unquoted(item),
    };
    if let Ok(value) = bare.parse() {
        return Some(value);
    }
    // R writes 1L, C writes 0.5f, and Julia writes 1.0f-5.
    bare.trim_end_matches(['L', 'f']).replace('f', "e").parse().ok()
}

/// A text that is one pair of brackets, perhaps after the name of a type and before Python's
/// keyword arguments.
struct Group<'a> {
    name: &'a str,
    inside: &'a str,
}

impl<'a> Group<'a> {
    fn of(text: &'a str) -> Option<Self> {
        let open = text.find(['[', '(', '{'])?;
        let name = &text[..open];
        if !name.is_empty() && !is_type_name(name) {
            return None;
        }
        let close = open + closing_bracket(&text[open..])?;
        let after = text[close + 1..].trim_start_matches([',', ' ', '\n', '\r']);
        if !after.is_empty() && !after.split_once('=').is_some_and(|(name, _)| is_name(name)) {
            return None;
        }
        Some(Self { name, inside: text[open + 1..close].trim() })
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '.')
}

fn is_type_name(text: &str) -> bool {
    if !is_name(text) {
        return false;
    }
    let name = text.to_ascii_lowercase();
    // R's vectors are `c(1, 2)`.
    name == "c" || TYPE_WORDS.iter().any(|word| name.contains(word))
}

/// Where the bracket that starts a text is closed.
fn closing_bracket(text: &str) -> Option<usize> {
    let open = text.as_bytes()[0];
    let close = match open {
        b'[' => b']',
        b'(' => b')',
        _ => b'}',
    };
    let mut depth = 0;
    for at in memchr::memchr2_iter(open, close, text.as_bytes()) {
        depth += if text.as_bytes()[at] == open { 1 } else { -1 };
        if depth == 0 {
            return Some(at);
        }
    }
    None
}

/// How bytes are put into text. It is settled for a whole column, since `AAAA` could be either.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    /// As the cells of a column of bytes are.
    Binary,
    /// Perhaps after `0x` or `\x`.
    Hexadecimal,
    Base64,
}

impl Encoding {
    pub(crate) fn decode(self, text: &str) -> Option<Vec<u8>> {
        match self {
            Self::Binary => Some(bytes_of_cell(text)?.into_owned()),
            Self::Hexadecimal => {
                let text = text.trim();
                let digits = text.strip_prefix("0x").or(text.strip_prefix("\\x")).unwrap_or(text);
                Self::Binary.decode(&format!("0x{digits}"))
            }
            Self::Base64 => {
                // Python's encoder returns bytes, which print so. Others break their lines.
                let text = text.strip_prefix("b'").map_or(text, unquoted);
                let digits = text.trim().trim_end_matches('=').replace(['\r', '\n'], "");
                STANDARD_NO_PAD.decode(&digits).or_else(|_| URL_SAFE_NO_PAD.decode(&digits)).ok()
            }
        }
    }
}

/// How a column's vectors are packed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Packing {
    pub(crate) encoding: Encoding,
    pub(crate) element: Element,
}

impl Packing {
    /// Appends the numbers of a cell. Returns whether it was packed so.
    pub(crate) fn append(self, cell: Cell<'_>, out: &mut Vec<f64>) -> bool {
        let Some(bytes) = self.encoding.decode(&cell.text()) else { return false };
        out.extend(bytes.chunks_exact(self.element.size).map(|own| self.element.read(own)));
        bytes.len().is_multiple_of(self.element.size)
    }
}
