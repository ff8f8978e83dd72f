//! Files that hold an array of numbers, with a row for each point.

pub(crate) mod bin;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod safetensors;
pub(crate) mod vecs;

use std::fs::File;
use std::io::{self, Read};

use nearstore::Scalar;

use crate::element::Element;
use crate::error::{InputError, Place, Result, excerpt};
use crate::options::ReadOptions;
use crate::row::Row;
use crate::stream::Stream;
use crate::table::{Rows, Table, check_width};

/// The most arrays that a message names.
const ARRAYS_LISTED: usize = 20;
/// The bytes that are read at once, unless they make fewer than [`MIN_BLOCK_ROWS`] rows.
const BLOCK_BYTES: usize = 1 << 20;
const MIN_BLOCK_ROWS: usize = 16;

/// The place among a file's arrays of the one that the user named, or of the only one.
fn choose(names: &[&str], options: &ReadOptions) -> Result<usize> {
    let problem = match (&options.array, names) {
        (_, []) => return Err(InputError::new("the file has no arrays")),
        (None, [_]) => return Ok(0),
        (None, _) => "the file has several arrays".to_owned(),
        (Some(wanted), _) => match names.iter().position(|name| name == wanted) {
            Some(at) => return Ok(at),
            None => format!("the file has no array {}", excerpt(wanted)),
        },
    };
    let mut listed =
        Vec::from_iter(names.iter().take(ARRAYS_LISTED).map(|name| format!("{name:?}")));
    if names.len() > ARRAYS_LISTED {
        listed.push(format!("and {} more", names.len() - ARRAYS_LISTED));
    }
    let option = if options.only_keys { "--queries-array" } else { "--array" };
    Err(InputError::new(format!("{problem}; choose with {option} among {}", listed.join(", "))))
}

/// An array's shape, as a table.
#[derive(Clone, Copy)]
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
    /// The bytes that the file has after the array.
    bytes_after: u64,
}

impl Array {
    fn new(layout: Layout, element: Element, extent: Extent) -> Result<Self> {
        let Extent { rows, width } = extent;
        check_width(width)?;
        let block_rows = (BLOCK_BYTES / (width * element.size)).max(MIN_BLOCK_ROWS) as u64;
        let block = Vec::new();
        Ok(Self { layout, element, rows, width, block, block_rows, rows_read: 0, bytes_after: 0 })
    }

    fn into_table(self, scalar: Scalar) -> Result<Table> {
        Table::array(self.width, scalar, self)
    }

    /// Reads to the end, which is where gzip has its checksum.
    fn expect_end(&mut self) -> Result<()> {
        let left = match &mut self.layout {
            Layout::ByRow(stream) => io::copy(stream, &mut io::sink())?,
            Layout::ByColumn { file, data_start } => {
                let data = self.rows * (self.width * self.element.size) as u64;
                file.metadata()?.len().saturating_sub(*data_start + data)
            }
        };
        // The end may be asked for again, when nothing is left.
        let expected = std::mem::take(&mut self.bytes_after);
        let Some(left) = left.checked_sub(expected) else { return Err(InputError::truncated()) };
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
            element.push(&self.block[first + column * step..], row);
        }
        Ok(true)
    }
}
