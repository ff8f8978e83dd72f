//! A file that is one geometry, in well-known binary.

use std::io::Read;

use crate::error::{InputError, Place, Result};
use crate::geometry::{push_binary, srid_of_binary};
use crate::options::{Keys, ReadOptions};
use crate::readers::layers::table_of;
use crate::row::Row;
use crate::stream::Stream;
use crate::table::{Rows, Table};

pub(crate) fn open(stream: Stream, options: &ReadOptions) -> Result<Table> {
    let mut bytes = Vec::new();
    stream.take(options.max_row() as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > options.max_row() {
        return Err(InputError::too_long(Place::Row(1), options.max_row()).suggesting_shapes());
    }
    let crs = srid_of_binary(&bytes).map(|srid| format!("EPSG:{srid}"));
    table_of(Vec::new(), crs, OneRow { bytes: Some(bytes), keys: options.keys })
}

struct OneRow {
    bytes: Option<Vec<u8>>,
    keys: Keys,
}

impl Rows for OneRow {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        let Some(bytes) = self.bytes.take() else { return Ok(false) };
        row.start(Place::Row(1));
        push_binary(row, &bytes, self.keys)?;
        Ok(true)
    }
}
