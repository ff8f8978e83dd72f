//! The `vec_` functions.

use nearstore::{Key, KeyError, KeyType, Metric, Scalar};
use nearstore_geometry::Space;

use crate::error::{Result, refuse};
use crate::ffi::{Argument, Connection, Purity, with_six_decimals};
use crate::value::{Answer, Sql};
use crate::vector::{Element, Vector};

/// The release of sqlite-vec whose interface this is.
const VERSION: &str = concat!("v0.1.9+nearstore.", env!("CARGO_PKG_VERSION"));
/// The tag by which SQLite's own functions know JSON.
const JSON_SUBTYPE: u32 = b'J' as u32;

type Function = fn(&[Argument<'_>]) -> Result<Answer>;

const FUNCTIONS: [(&str, i32, Function); 18] = [
    ("vec_version", 0, |_| Ok(Sql::text(VERSION).into())),
    ("vec_debug", 0, |_| Ok(Sql::text(format!("Version: {VERSION}")).into())),
    ("vec_f32", 1, |given| convert(&given[0], Element::Float32)),
    ("vec_int8", 1, |given| convert(&given[0], Element::Int8)),
    ("vec_bit", 1, |given| convert(&given[0], Element::Bit)),
    ("vec_length", 1, |given| Ok(Sql::Integer(Vector::of(&given[0])?.dimensions() as i64).into())),
    ("vec_type", 1, |given| Ok(Sql::text(Vector::of(&given[0])?.element.name()).into())),
    ("vec_add", 2, |given| add(given, 1.0)),
    ("vec_sub", 2, |given| add(given, -1.0)),
    ("vec_normalize", 1, normalize),
    ("vec_slice", 3, slice),
    ("vec_to_json", 1, to_json),
    ("vec_distance_l2", 2, |given| distance(given, Metric::L2)),
    ("vec_distance_l1", 2, |given| distance(given, Metric::L1)),
    ("vec_distance_cosine", 2, |given| distance(given, Metric::Cosine)),
    ("vec_distance_hamming", 2, |given| distance(given, Metric::Bits)),
    ("vec_quantize_binary", 1, quantize_binary),
    ("vec_quantize_int8", 2, quantize_int8),
];

pub fn register(connection: Connection) -> Result<()> {
    for (name, arity, function) in FUNCTIONS {
        let named = move |given: &[Argument<'_>]| function(given).map_err(|error| error.of(name));
        connection.add_function(name, arity, Purity::Pure, Box::new(named))?;
    }
    Ok(())
}

/// Tags a blob, or reads JSON. Floats of another width are converted, since their bytes would be misread.
fn convert(argument: &Argument<'_>, element: Element) -> Result<Answer> {
    let own = Element::of(argument).filter(|own| own.float().and(element.float()).is_some());
    Ok(Vector { element, ..Vector::read(&argument.get(), own.unwrap_or(element))? }.into())
}

/// Two vectors of one type and length.
fn pair(given: &[Argument<'_>]) -> Result<[Vector; 2]> {
    let [a, b] = [Vector::of(&given[0])?, Vector::of(&given[1])?];
    let are_floats = a.element.float().is_some() && b.element.float().is_some();
    if a.element != b.element && !are_floats {
        return refuse(format!(
            "one vector is of {}, and the other of {}",
            a.element.name(),
            b.element.name()
        ));
    }
    if a.dimensions() != b.dimensions() {
        return refuse(format!(
            "one vector has {} dimensions, and the other {}",
            a.dimensions(),
            b.dimensions()
        ));
    }
    Ok([a, b])
}

fn ensure_numbers(vector: &Vector) -> Result<()> {
    if vector.element == Element::Bit { refuse("it takes no vector of bits") } else { Ok(()) }
}

fn ensure_floats(vector: &Vector) -> Result<()> {
    if vector.element.float().is_none() { refuse("it takes a vector of floats") } else { Ok(()) }
}

fn add(given: &[Argument<'_>], sign: f64) -> Result<Answer> {
    let [mut sum, other] = pair(given)?;
    ensure_numbers(&sum)?;
    for (own, other) in sum.numbers.iter_mut().zip(other.numbers) {
        *own += sign * other;
    }
    Ok(sum.into())
}

fn normalize(given: &[Argument<'_>]) -> Result<Answer> {
    let mut vector = Vector::of(&given[0])?;
    ensure_floats(&vector)?;
    let length = vector.numbers.iter().map(|x| x * x).sum::<f64>().sqrt();
    vector.numbers.iter_mut().for_each(|x| *x /= length);
    Ok(vector.into())
}

fn slice(given: &[Argument<'_>]) -> Result<Answer> {
    let vector = Vector::of(&given[0])?;
    let dimensions = vector.dimensions();
    let place = |argument: &Argument<'_>| {
        usize::try_from(argument.with_numeric_affinity().whole_number()?).ok()
    };
    let (start, end) = match (place(&given[1]), place(&given[2])) {
        (Some(start), Some(end)) if start < end && end <= dimensions => (start, end),
        _ => return refuse(format!("it needs a start and a later end, from 0 to {dimensions}")),
    };
    let step = vector.element.dimensions_per_number();
    if !start.is_multiple_of(step) || !end.is_multiple_of(step) {
        return refuse("a vector of bits is cut at multiples of 8");
    }
    Ok(Vector { numbers: vector.numbers[start / step..end / step].to_vec(), ..vector }.into())
}

fn to_json(given: &[Argument<'_>]) -> Result<Answer> {
    let vector = Vector::of(&given[0])?;
    let mut words = Vec::new();
    for number in vector.numbers {
        match vector.element {
            Element::Bit => words.extend((0..8).map(|bit| (number as u8 >> bit & 1).to_string())),
            _ if number.is_nan() => words.push("null".to_owned()),
            Element::Float32 => words.push(with_six_decimals(number)),
            _ => words.push(number.to_string()),
        }
    }
    Ok(Answer { value: Sql::text(format!("[{}]", words.join(","))), subtype: JSON_SUBTYPE })
}

/// The same bits as a table's `distance`.
fn distance(given: &[Argument<'_>], metric: Metric) -> Result<Answer> {
    let [a, b] = pair(given)?;
    let of_bits = metric == Metric::Bits;
    if of_bits != (a.element == Element::Bit) {
        return refuse(format!("it takes no vectors of {}", a.element.name()));
    }
    let is_whole = metric == Metric::L1 && a.element == Element::Int8;
    let scalar = if of_bits { Scalar::U8 } else { Scalar::F64 };
    let space = Space::new(KeyType::Point, a.numbers.len(), scalar, metric);
    let mut stored = Vec::new();
    let origin = space
        .encode(Key::Point(&a.numbers), &mut stored)
        .and_then(|()| space.origin(Key::Point(&b.numbers)));
    Ok(match origin.map(|origin| origin.distance(&stored)) {
        Ok(distance) if is_whole => Sql::Integer(distance as i64),
        Ok(distance) => Sql::Real(distance),
        Err(KeyError::ZeroVector | KeyError::NotFinite { .. }) => Sql::Null,
        Err(error) => return Err(error.into()),
    }
    .into())
}

fn quantize_binary(given: &[Argument<'_>]) -> Result<Answer> {
    let vector = Vector::of(&given[0])?;
    ensure_numbers(&vector)?;
    let (eights, []) = vector.numbers.as_chunks::<8>() else {
        return refuse("the dimensions must be a multiple of 8");
    };
    let byte =
        |eight: &[f64; 8]| eight.iter().rev().fold(0.0, |byte, &x| 2.0 * byte + f64::from(x > 0.0));
    Ok(Vector { element: Element::Bit, numbers: eights.iter().map(byte).collect() }.into())
}

/// Spreads -1 to 1 over the 256 values, and rounds towards zero.
fn quantize_int8(given: &[Argument<'_>]) -> Result<Answer> {
    let vector = Vector::of(&given[0])?;
    ensure_floats(&vector)?;
    if !matches!(given[1].get(), Sql::Text(range) if range.eq_ignore_ascii_case(b"unit")) {
        return refuse("its second argument must be 'unit'");
    }
    let step = f64::from(2f32 / 255.0);
    let numbers = vector.numbers.iter().map(|x| (((x + 1.0) / step - 128.0) as i8).into());
    Ok(Vector { element: Element::Int8, numbers: numbers.collect() }.into())
}
