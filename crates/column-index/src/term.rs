//! Terms: bytes that sort as the values of cells do.
//!
//! The first byte is a *class*. A cell of text that spells a number or a truth value gets the term of
//! that, since a condition may read it so.

use nearstore_columns::{Datum, DecimalMark, Number, truth_of_word};
use nearstore_index::sortable;

/// A term, or a place among terms.
pub type Term = Vec<u8>;

pub(crate) const NULL: u8 = 0;
pub(crate) const NUMBER: u8 = 1;
pub(crate) const WORD: u8 = 2;
pub(crate) const TEXT: u8 = 3;
pub(crate) const TIME: u8 = 4;
/// Past every class.
pub(crate) const END: u8 = 5;

/// The bytes of a text that its term has. A checksum of the whole follows those of a longer one.
pub(crate) const KEPT_BYTES: usize = 60;
/// Below this, no other integer rounds to the same `f64`.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

/// The term of a cell.
pub fn term_of(datum: &Datum<'_>, mark: DecimalMark) -> Term {
    match datum {
        Datum::Null => vec![NULL],
        Datum::Boolean(value) => of_float(u8::from(*value).into()),
        Datum::Number(number) => of_float(number.rounded()),
        Datum::Bytes(bytes) => of_bytes(bytes),
        Datum::Time(time) => {
            let nanos = (time.nanos() + (1 << 79)).to_be_bytes();
            trimmed([&[TIME], &nanos[6..]].concat())
        }
        Datum::TimeOfDay(_) => unreachable!("no cell is read as a time of day"),
        Datum::Text(text) | Datum::Decimal(text) => {
            match (Number::parse(text, mark), truth_of_word(text)) {
                (Some(number), _) if is_plain_integer(text, number) => of_float(number.rounded()),
                // Other spellings sort just after, so that `'7'` can be told from `'007'` by its term.
                (Some(number), _) => {
                    [&[NUMBER], &sortable(number.rounded()).to_be_bytes()[..], &[1]].concat()
                }
                (None, Some(value)) => vec![WORD, value.into()],
                (None, None) => of_bytes(text.as_bytes()),
            }
        }
    }
}

/// Whether no other cell of text has the same term as this one.
pub(crate) fn is_only_spelling(text: &str, mark: DecimalMark) -> bool {
    match Number::parse(text, mark) {
        Some(number) => is_plain_integer(text, number),
        None => truth_of_word(text).is_none() && text.len() <= KEPT_BYTES,
    }
}

/// Whether no other number rounds to the same `f64`.
pub(crate) fn is_exact(number: Number) -> bool {
    number.rounded().abs() < EXACT_INTEGERS
}

fn is_plain_integer(text: &str, number: Number) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_plain = text == "0" || !digits.starts_with('0');
    is_plain && is_exact(number) && digits.bytes().all(|byte| byte.is_ascii_digit())
}

pub(crate) fn of_float(value: f64) -> Term {
    trimmed([&[NUMBER], &sortable(value).to_be_bytes()[..]].concat())
}

/// The place after every term of a number that rounds to `value`.
pub(crate) fn past_float(value: f64) -> Term {
    [&[NUMBER], &sortable(value).to_be_bytes()[..], &[2]].concat()
}

pub(crate) fn of_bytes(bytes: &[u8]) -> Term {
    if bytes.len() <= KEPT_BYTES {
        return [&[TEXT], bytes].concat();
    }
    [&[TEXT], &bytes[..KEPT_BYTES], &crc32fast::hash(bytes).to_be_bytes()].concat()
}

/// Zeros at the end change no order.
fn trimmed(mut term: Term) -> Term {
    while term.pop_if(|byte| *byte == 0).is_some() {}
    term
}

/// The place right after a term.
pub(crate) fn past(term: &[u8]) -> Term {
    [term, &[0]].concat()
}

/// The place after every term that starts with a prefix.
pub(crate) fn past_prefix(prefix: &[u8]) -> Term {
    let mut place = prefix.to_vec();
    while place.pop_if(|byte| *byte == u8::MAX).is_some() {}
    if let Some(last) = place.last_mut() {
        *last += 1;
    }
    place
}
