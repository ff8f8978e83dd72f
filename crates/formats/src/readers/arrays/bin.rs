//! The fbin format and its relatives: the numbers of rows and of dimensions, each a little-endian
//! `u32`, and then the rows. Only the file's name gives the type of its numbers.

use std::fs::File;
use std::io::Read;

use nearstore::MAX_DIMENSIONS;

use crate::element::Element;
use crate::error::{InputError, Result};
use crate::readers::arrays::{Array, Extent, Layout};
use crate::stream::Stream;
use crate::table::Table;

const HEADER_BYTES: u128 = 8;

pub(crate) fn open(mut stream: Stream, element: Element) -> Result<Table> {
    let extent = read_header(&mut stream)?;
    Array::new(Layout::ByRow(stream), element, extent)?.into_table(element.scalar())
}

/// Whether a file is just as long as its first bytes say, if they are a header.
pub(crate) fn has_declared_size(mut file: File, element: Element) -> bool {
    let Ok(Extent { rows, width }) = read_header(&mut file) else { return false };
    let declared = HEADER_BYTES + u128::from(rows) * (width * element.size) as u128;
    file.metadata().is_ok_and(|own| u128::from(own.len()) == declared)
}

fn read_header(source: &mut impl Read) -> Result<Extent> {
    let mut counts = [[0; 4]; 2];
    source.read_exact(counts.as_flattened_mut())?;
    let [rows, width] = counts.map(u32::from_le_bytes);
    if !(1..=MAX_DIMENSIONS).contains(&(width as usize)) {
        return Err(InputError::new(format!(
            "the header gives {width} dimensions, and there must be 1 to {MAX_DIMENSIONS}"
        )));
    }
    Ok(Extent { rows: rows.into(), width: width as usize })
}
