//! NumPy's array format.

use std::fs::File;
use std::io::{self, Read};

use nearstore::Scalar;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::error::{InputError, Place, Result};
use crate::options::ReadOptions;
use crate::row::{Cell, Row};
use crate::stream::{Peeked, Stream};
use crate::table::{Rows, Table, check_width};

/// The bytes that are read at once, unless they make fewer than [`MIN_BLOCK_ROWS`] rows.
const BLOCK_BYTES: usize = 1 << 20;
const MIN_BLOCK_ROWS: usize = 16;
/// The bytes before the header's text: the signature, the version and the text's length.
const PREFIX_V1: usize = 10;
const PREFIX_V2: usize = 12;
/// A plain array's header opens two brackets, for itself and its shape; one more is allowed.
const MAX_BRACKETS: usize = 3;
/// Numbers with this many digits in all multiply within 64 bits.
const MAX_DIGITS: usize = 19;

pub(crate) fn open(mut input: Peeked, options: &ReadOptions) -> Result<Table> {
    let (header, data_start) = parse_header(&input.head)?;
    let element = Element::of(&header.dtype()).ok_or_else(|| {
        InputError::new(format!(
            "the array's type is {}; save it as integers or floats",
            header.dtype().descr()
        ))
    })?;
    let Extent { rows, width } = Extent::of(header.shape(), options)?;
    check_width(width)?;
    let layout = if header.order() == Order::Fortran && rows > 1 && width > 1 {
        Layout::ByColumn { file: input.into_file(options)?, data_start: data_start as u64 }
    } else {
        input.stream.read_exact(&mut vec![0; data_start])?;
        Layout::ByRow(input.stream)
    };
    let block_rows = (BLOCK_BYTES / (width * element.size)).max(MIN_BLOCK_ROWS) as u64;
    let array = Array { layout, element, rows, width, block: Vec::new(), block_rows, rows_read: 0 };
    Table::array(width, element.scalar(), array)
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

/// An array's shape, as a table.
struct Extent {
    rows: u64,
    width: usize,
}

impl Extent {
    fn of(shape: &[u64], options: &ReadOptions) -> Result<Self> {
        let store_dimensions = options.store.as_ref().map(|store| store.dimensions as u64);
        match *shape {
            // One query is often saved as a plain vector.
            [len] if len > 1 && store_dimensions == Some(len) => {
                Ok(Self { rows: 1, width: len as usize })
            }
            [rows] => Ok(Self { rows, width: 1 }),
            [rows, width @ (1..)] => Ok(Self { rows, width: width as usize }),
            _ => Err(InputError::new(format!(
                "the array's shape is {shape:?}; it must have one row for each point"
            ))),
        }
    }
}

/// The type of an array's numbers.
#[derive(Clone, Copy)]
struct Element {
    kind: TypeChar,
    size: usize,
    big_endian: bool,
}

impl Element {
    fn of(dtype: &DType) -> Option<Self> {
        let DType::Plain(plain) = dtype else { return None };
        let kind = plain.type_char();
        let size = plain.size_field() as usize;
        let known = matches!(
            (kind, size),
            (TypeChar::Float, 2 | 4 | 8)
                | (TypeChar::Int | TypeChar::Uint, 1 | 2 | 4 | 8)
                | (TypeChar::Bool, 1)
        );
        known.then_some(Self { kind, size, big_endian: plain.endianness() == Endianness::Big })
    }

    fn scalar(self) -> Scalar {
        if self.kind == TypeChar::Float && self.size < 8 { Scalar::F32 } else { Scalar::F64 }
    }

    #[inline]
    fn read(self, bytes: &[u8]) -> f64 {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bytes = bytes[..self.size].iter();
        let bits = if self.big_endian { bytes.fold(0, push) } else { bytes.rev().fold(0, push) };
        // Shifting up and back down extends an integer's sign.
        let spare = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (TypeChar::Float, 2) => half::f16::from_bits(bits as u16).into(),
            (TypeChar::Float, 4) => f32::from_bits(bits as u32).into(),
            (TypeChar::Float, _) => f64::from_bits(bits),
            (TypeChar::Int, _) => ((bits << spare) as i64 >> spare) as f64,
            _ => bits as f64,
        }
    }
}

enum Layout {
    /// C's order.
    ByRow(Stream),
    /// Fortran's order, in which a row is gathered from all over the file.
    ByColumn { file: File, data_start: u64 },
}

struct Array {
    layout: Layout,
    element: Element,
    rows: u64,
    width: usize,
    /// Some consecutive rows, laid out as the file is.
    block: Vec<u8>,
    /// The rows in every block but the last.
    block_rows: u64,
    rows_read: u64,
}

impl Array {
    /// Reads to the end, which is where gzip has its checksum.
    fn expect_end(&mut self) -> Result<()> {
        let left = match &mut self.layout {
            Layout::ByRow(stream) => io::copy(stream, &mut io::sink())?,
            Layout::ByColumn { file, data_start } => {
                let data = self.rows * (self.width * self.element.size) as u64;
                file.metadata()?.len().saturating_sub(*data_start + data)
            }
        };
        if left == 0 {
            return Ok(());
        }
        Err(InputError::new(format!(
            "{left} bytes are left over after the array's {} rows; save one array to a file",
            self.rows
        )))
    }

    fn read_block(&mut self) -> io::Result<()> {
        let size = self.element.size;
        let rows = (self.rows - self.rows_read).min(self.block_rows) as usize;
        self.block.resize(rows * self.width * size, 0);
        match &mut self.layout {
            Layout::ByRow(stream) => stream.read_exact(&mut self.block),
            Layout::ByColumn { file, data_start } => {
                for (column, bytes) in (0u64..).zip(self.block.chunks_exact_mut(rows * size)) {
                    let elements_before =
                        column.saturating_mul(self.rows).saturating_add(self.rows_read);
                    let offset =
                        elements_before.saturating_mul(size as u64).saturating_add(*data_start);
                    nearstore_system::read_exact_at(file, bytes, offset.min(1 << 62))?;
                }
                Ok(())
            }
        }
    }
}

impl Rows for Array {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        if self.rows_read == self.rows {
            return self.expect_end().map(|()| false);
        }
        let in_block = (self.rows_read % self.block_rows) as usize;
        if in_block == 0 {
            self.read_block()?;
        }
        self.rows_read += 1;
        row.start(Place::Row(self.rows_read));
        let element = self.element;
        let (first, step) = match self.layout {
            Layout::ByRow(_) => (in_block * self.width * element.size, element.size),
            Layout::ByColumn { .. } => (in_block * element.size, self.block.len() / self.width),
        };
        for column in 0..self.width {
            let value = element.read(&self.block[first + column * step..]);
            row.push(Cell::Number(value, element.scalar()));
        }
        Ok(true)
    }
}
