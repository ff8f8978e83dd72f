//! NumPy's array format.

use std::io::Read;

use nearstore::Scalar;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::element::{Element, Kind};
use crate::error::{InputError, Result};
use crate::options::ReadOptions;
use crate::readers::arrays::{Array, Extent, Layout};
use crate::stream::Peeked;
use crate::table::Table;

/// The bytes before the header's text: the signature, the version and the text's length.
const PREFIX_V1: usize = 10;
const PREFIX_V2: usize = 12;
/// A plain array's header opens two brackets, for itself and its shape; one more is allowed.
const MAX_BRACKETS: usize = 3;
/// Numbers with this many digits in all multiply within 64 bits.
const MAX_DIGITS: usize = 19;

pub(crate) fn open(mut input: Peeked, options: &ReadOptions) -> Result<Table> {
    let (header, data_start) = parse_header(&input.head)?;
    let element = element_of(&header.dtype()).ok_or_else(|| {
        InputError::new(format!(
            "the array's type is {}; save it as integers or floats",
            header.dtype().descr()
        ))
    })?;
    let extent = Extent::of(header.shape(), options)?;
    let layout = if header.order() == Order::Fortran && extent.rows > 1 && extent.width > 1 {
        Layout::ByColumn { file: input.into_file(options)?, data_start: data_start as u64 }
    } else {
        input.stream.read_exact(&mut vec![0; data_start])?;
        Layout::ByRow(input.stream)
    };
    let scalar = if element.kind == Kind::Float { element.scalar() } else { Scalar::F64 };
    Array::new(layout, element, extent)?.into_table(scalar)
}

/// Parses the header, and returns it with its length.
fn parse_header(head: &[u8]) -> Result<(NpyHeader, usize)> {
    let invalid = |why: &str| InputError::new(format!("the npy header is invalid: {why}"));
    let length = match *head {
        _ if head.len() < PREFIX_V2 => None,
        [0x93, _, _, _, _, _, 1, _, a, b, ..] => {
            Some(PREFIX_V1 + usize::from(u16::from_le_bytes([a, b])))
        }
        [0x93, _, _, _, _, _, 2 | 3, _, a, b, c, d, ..] => {
            Some(PREFIX_V2 + u32::from_le_bytes([a, b, c, d]) as usize)
        }
        _ => None,
    };
    let bytes = length
        .and_then(|length| head.get(..length))
        .ok_or_else(|| invalid("it is cut short, too long or missing"))?;
    // The parser is given only what may be a plain array's header.
    let text = &bytes[PREFIX_V1..];
    if text.iter().filter(|byte| b"([{".contains(byte)).count() > MAX_BRACKETS {
        return Err(InputError::new("the array has named fields; save a plain array of numbers"));
    }
    if text.iter().filter(|byte| byte.is_ascii_digit()).count() > MAX_DIGITS {
        return Err(invalid("its shape is too large"));
    }
    let header = NpyHeader::from_reader(bytes).map_err(|error| invalid(&error.to_string()))?;
    Ok((header, bytes.len()))
}

fn element_of(dtype: &DType) -> Option<Element> {
    let DType::Plain(plain) = dtype else { return None };
    let size = plain.size_field() as usize;
    let kind = match (plain.type_char(), size) {
        (TypeChar::Float, 2 | 4 | 8) => Kind::Float,
        (TypeChar::Int, 1 | 2 | 4 | 8) => Kind::Signed,
        (TypeChar::Uint, 1 | 2 | 4 | 8) | (TypeChar::Bool, 1) => Kind::Unsigned,
        _ => return None,
    };
    Some(Element { kind, size, big_endian: plain.endianness() == Endianness::Big })
}
