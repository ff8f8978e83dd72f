//! Parsers for the values of options.

use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};

/// A size must be less than this, so that it fits in 64 bits.
const SIZE_LIMIT: f64 = 1e18;

/// Parses one of the library's named values, and lists them in help and completions.
pub fn one_of<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err: std::error::Error + Send + Sync + 'static> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

/// Parses a count, which may be written like 1e6.
pub fn parse_count(text: &str) -> Result<usize, String> {
    if let Ok(count) = text.parse() {
        return Ok(count);
    }
    match text.parse::<f64>() {
        Ok(count) if count >= 0.0 && count.fract() == 0.0 => Ok(count as usize),
        _ => Err("expected a whole number, 0 or more".into()),
    }
}

pub fn parse_distance(text: &str) -> Result<f64, String> {
    text.parse()
        .map_err(|_| "expected a number without a unit; haversine distances are in metres, and separations in degrees".into())
}

pub fn parse_size(text: &str) -> Result<usize, String> {
    let invalid = || "expected a size such as 64KiB or 256MiB".to_owned();
    let unit_start = text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len());
    let (number, unit) = text.split_at(unit_start);
    let unit: u32 = match unit.to_lowercase().as_str() {
        "" | "b" => 1,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        _ => return Err(invalid()),
    };
    let bytes = f64::from(unit) * number.trim().parse::<f64>().map_err(|_| invalid())?;
    if (0.0..SIZE_LIMIT).contains(&bytes) { Ok(bytes as usize) } else { Err(invalid()) }
}

pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| "expected a number of seconds".into())
}

/// Parses a decimal mark, and says whether it is a comma.
pub fn parse_decimal(text: &str) -> Result<bool, String> {
    match text {
        "," | "comma" => Ok(true),
        "." | "point" | "dot" => Ok(false),
        _ => Err("expected , or .".into()),
    }
}

/// Reads `NAME=VALUE`. The value may have `=` too.
pub fn parse_pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected a name, then =, then a value")?;
    Ok((name.to_owned(), value.to_owned()))
}
