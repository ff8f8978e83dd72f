//! The fvecs, bvecs and ivecs formats: each vector is its length, as a little-endian `i32`, and then
//! that many little-endian numbers.

use std::io::{BufRead, Read};

use nearstore::MAX_DIMENSIONS;

use crate::element::Element;
use crate::error::{InputError, Place, Result};
use crate::row::Row;
use crate::stream::{Peeked, Stream};
use crate::table::{Rows, Table};

pub(crate) fn open(input: Peeked, element: Element) -> Result<Table> {
    let width = input.head.first_chunk().map_or(0, |&bytes| i32::from_le_bytes(bytes));
    if !input.head.is_empty() && !(1..=MAX_DIMENSIONS as i32).contains(&width) {
        return Err(InputError::fatal(
            Place::Row(1),
            format!("the vector's length is {width}, and must be 1 to {MAX_DIMENSIONS}"),
        ));
    }
    let bytes = vec![0; width as usize * element.size];
    let rows = Vectors { stream: input.stream, element, width, bytes, rows_read: 0 };
    Table::array(width as usize, element.scalar(), rows)
}

struct Vectors {
    stream: Stream,
    element: Element,
    /// The first vector's length.
    width: i32,
    /// Room for one vector.
    bytes: Vec<u8>,
    rows_read: u64,
}

impl Rows for Vectors {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        if self.stream.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.rows_read += 1;
        row.start(Place::Row(self.rows_read));
        let mut length = [0; 4];
        self.stream.read_exact(&mut length)?;
        let length = i32::from_le_bytes(length);
        if length != self.width {
            return Err(InputError::fatal(
                row.place,
                format!("the vector's length is {length}, but the first one's is {}", self.width),
            ));
        }
        self.stream.read_exact(&mut self.bytes)?;
        for bytes in self.bytes.chunks_exact(self.element.size) {
            self.element.push(bytes, row);
        }
        Ok(true)
    }
}
