//! Terms: bytes that sort as the values of cells do.
//!
//! The first byte is a *class*. A cell of text that spells a number or a truth value gets the term of
//! that, since a condition may read it so.

use nearstore_columns::{
    ColumnType, Datum, DecimalMark, Number, TimeUnit, Timestamp, cell_of_bytes, element_cells,
    truth_of_word,
};
use nearstore_index::{of_sortable, sortable};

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

/// The term of a list that has no element but nulls.
const EMPTY_LIST: [u8; 2] = [NULL, 1];
/// Added to the nanoseconds of a time, so that none is negative.
const TIME_BIAS: i128 = 1 << 79;

/// The distinct terms of a cell, ascending. There is at least one, and only a list has more.
pub fn terms_of_cell(cell: Option<&str>, column_type: &ColumnType, mark: DecimalMark) -> Vec<Term> {
    let Some(element_type) = column_type.element() else {
        return vec![term_of(&Datum::of_cell(cell, column_type), mark)];
    };
    let Some(elements) = element_cells(cell) else { return vec![vec![NULL]] };
    let term = |cell: &str| term_of(&Datum::of_cell(Some(cell), element_type), mark);
    let mut terms = Vec::from_iter(elements.flatten().map(|cell| term(&cell)));
    terms.retain(|term| term[0] != NULL);
    terms.sort_unstable();
    terms.dedup();
    if terms.is_empty() { vec![EMPTY_LIST.to_vec()] } else { terms }
}

/// A cell with the value of all that have a term, if they have one value. In a column of text they are all that very
/// cell. The inner `None` is a null.
pub fn cell_of_term(term: &[u8], value_type: &ColumnType) -> Option<Option<String>> {
    let (&class, rest) = term.split_first()?;
    let cell = match class {
        NULL => return Some(None),
        TEXT if rest.len() > KEPT_BYTES => return None,
        TEXT if *value_type == ColumnType::Bytes => cell_of_bytes(rest).into_owned(),
        TEXT => str::from_utf8(rest).ok()?.to_owned(),
        NUMBER => {
            let value = of_sortable(u64::from_be_bytes(padded(rest)?));
            let is_float = matches!(value_type, ColumnType::Float32 | ColumnType::Float64);
            (is_float || value.abs() < EXACT_INTEGERS).then(|| value.to_string())?
        }
        TIME => {
            let nanos = i128::from_be_bytes(padded(&[&[0; 6], rest].concat())?) - TIME_BIAS;
            time_cell(nanos, value_type)?
        }
        _ => return None,
    };
    Some(Some(cell))
}

/// The reverse of [`trimmed`]. `None` if there are too many bytes.
fn padded<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    let mut all = [0; N];
    all.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(all)
}

fn time_cell(nanos: i128, column_type: &ColumnType) -> Option<String> {
    let time = match i64::try_from(nanos) {
        Ok(nanos) => Timestamp::new(nanos, TimeUnit::Nanosecond)?,
        Err(_) => Timestamp::new((nanos / 1000).try_into().ok()?, TimeUnit::Microsecond)?,
    };
    let has_zone = matches!(column_type, ColumnType::Timestamp { zone: Some(_), .. });
    Some(if has_zone { time.in_utc() } else { time }.to_string())
}

/// The term of a value.
pub(crate) fn term_of(datum: &Datum<'_>, mark: DecimalMark) -> Term {
    match datum {
        Datum::Null => vec![NULL],
        Datum::Boolean(value) => of_float(u8::from(*value).into()),
        Datum::Number(number) => of_float(number.rounded()),
        Datum::Bytes(bytes) => of_bytes(bytes),
        Datum::Time(time) => {
            let nanos = (time.nanos() + TIME_BIAS).to_be_bytes();
            trimmed([&[TIME], &nanos[6..]].concat())
        }
        // No cell is read as a time of day, and only a damaged list has a list for an element.
        Datum::TimeOfDay(_) | Datum::Nested => vec![NULL],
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

/// The place after every term that starts with a prefix.
pub(crate) fn past_prefix(prefix: &[u8]) -> Term {
    let mut place = prefix.to_vec();
    while place.pop_if(|byte| *byte == u8::MAX).is_some() {}
    if let Some(last) = place.last_mut() {
        *last += 1;
    }
    place
}
