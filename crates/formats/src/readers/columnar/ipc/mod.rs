//! Arrow's IPC formats: the stream, and the file, which is also Feather's version 2.
//!
//! `arrow-ipc` parses the metadata, but its readers are not used: they hold a whole record batch in
//! memory, and a writer may put all of a large table in one. Here a batch's buffers go to a temporary
//! file if they are large, and arrays are made of a few rows at a time.

mod body;
mod messages;
mod window;

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{Array, RecordBatch, RecordBatchOptions, make_array};
use arrow_ipc::Message;
use arrow_schema::{DataType, SchemaRef};

use crate::error::{InputError, Result};
use crate::limits::{MAX_ARROW_DICTIONARIES, MAX_LINE};
use crate::options::{Notify, ReadOptions};
use crate::readers::columnar::declared::{Declarations, of_geoarrow};
use crate::readers::columnar::guard::guarded;
use crate::readers::columnar::ipc::body::Body;
use crate::readers::columnar::ipc::messages::{Messages, damaged, parse};
use crate::readers::columnar::ipc::window::{Dictionaries, Window, children};
use crate::readers::columnar::part::{BATCH_ROWS, Part};
use crate::stream::Peeked;
use crate::table::check_width;

const FORMAT: &str = "Arrow";

/// Whether a file that starts so is an Arrow file or stream.
pub(crate) fn is_arrow(head: &[u8]) -> bool {
    head.starts_with(b"ARROW1\0\0") || head.starts_with(&messages::CONTINUATION)
}

pub(super) fn open(input: Peeked, options: &ReadOptions, notify: &Notify) -> Result<Part> {
    guarded(FORMAT, || {
        let (messages, header) = Messages::open(input, options, notify)?;
        let schema = Arc::new(header.schema);
        check_width(schema.fields().len())?;
        let mut declarations = Declarations::of(&schema, header.rows);
        for column in schema.fields().iter().filter_map(|field| of_geoarrow(field)) {
            declarations.add_geometry(column);
        }
        if let Some(name) = &declarations.lost_range {
            notify(format!(
                "the stream only describes pandas' index {name:?}, so it is no column; write it with preserve_index=True"
            ));
        }
        let mut reader = Reader {
            messages,
            schema: schema.clone(),
            temp_dir: options.temp_folder(),
            dictionaries: Dictionaries { ids: header.dictionary_ids, ..Dictionaries::default() },
            body: None,
            rows_read: 0,
            window_rows: BATCH_ROWS,
            max_row: options.max_row(),
        };
        Ok::<_, InputError>(Part::new(
            FORMAT,
            schema,
            declarations,
            Box::new(move || reader.next()),
        ))
    })
}

struct Reader {
    messages: Messages,
    schema: SchemaRef,
    temp_dir: PathBuf,
    dictionaries: Dictionaries,
    /// The record batch that is being read, and how many of its rows have been.
    body: Option<Body>,
    rows_read: u64,
    /// The rows that are decoded at once. It shrinks if they are large.
    window_rows: usize,
    max_row: usize,
}

impl Reader {
    fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.next_rows()? {
                return Ok(Some(batch));
            }
            self.body = None;
            let Some(metadata) = self.messages.next()? else { return Ok(None) };
            self.take(parse(&metadata)?)?;
        }
    }

    /// The next few rows of the current record batch.
    fn next_rows(&mut self) -> Result<Option<RecordBatch>> {
        let Some(body) = &mut self.body else { return Ok(None) };
        while self.rows_read < body.rows {
            let count = (body.rows - self.rows_read).min(self.window_rows as u64);
            let rows = self.rows_read..self.rows_read + count;
            let most_bytes = if count == 1 { self.max_row } else { MAX_LINE };
            let mut window = Window::new(body, &self.dictionaries, most_bytes);
            let columns = self.schema.fields().iter().map(|field| {
                let array = window.array(field.data_type(), rows.clone());
                array
                    .map(make_array)
                    .map_err(|error| damaged(format!("column {:?}: {error}", field.name())))
            });
            match columns.collect() {
                Ok(columns) => {
                    self.rows_read = rows.end;
                    let options = RecordBatchOptions::new().with_row_count(Some(count as usize));
                    let batch =
                        RecordBatch::try_new_with_options(self.schema.clone(), columns, &options);
                    return batch.map(Some).map_err(damaged);
                }
                Err(_) if window.is_full && count > 1 => self.window_rows = count as usize / 2,
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// Reads the body of a message.
    fn take(&mut self, message: Message<'_>) -> Result<()> {
        let dictionary = message.header_as_dictionary_batch();
        let batch = match dictionary {
            Some(dictionary) => dictionary.data(),
            None => message.header_as_record_batch(),
        };
        let batch =
            batch.ok_or_else(|| damaged("a message is neither a record batch nor a dictionary"))?;
        let body = Body::read(self.messages.source(), message.bodyLength(), batch, &self.temp_dir)?;
        if let Some(dictionary) = dictionary {
            return self.add_dictionary(dictionary.id(), body, dictionary.isDelta());
        }
        self.body = Some(body);
        self.rows_read = 0;
        Ok(())
    }

    /// A delta adds to the dictionary with its id, and any other takes its place.
    fn add_dictionary(&mut self, id: i64, mut body: Body, is_delta: bool) -> Result<()> {
        let mut value_types = Vec::new();
        for field in self.schema.fields() {
            add_value_types(field.data_type(), &mut value_types);
        }
        let nth = self.dictionaries.ids.iter().position(|&own| own == id);
        let value_type = nth
            .and_then(|nth| value_types.get(nth))
            .ok_or_else(|| damaged("a dictionary belongs to no column, or lies inside another"))?;
        if !is_delta {
            self.dictionaries.values.remove(&id);
        }
        let held: usize =
            self.dictionaries.values.values().map(|own| own.get_buffer_memory_size()).sum();
        let rows = 0..body.rows;
        let no_others = Dictionaries::default();
        let mut window =
            Window::new(&mut body, &no_others, MAX_ARROW_DICTIONARIES.saturating_sub(held));
        let mut values = match window.array(value_type, rows) {
            Err(_) if window.is_full => {
                return Err(damaged(format!(
                    "its dictionaries pass the limit of {} MiB; write those columns as plain values",
                    MAX_ARROW_DICTIONARIES >> 20
                )));
            }
            other => other?,
        };
        self.dictionaries.measure(&values);
        if let Some(earlier) = self.dictionaries.values.remove(&id) {
            let whole = arrow_select::concat::concat(&[&make_array(earlier), &make_array(values)]);
            values = whole.map_err(damaged)?.to_data();
        }
        self.dictionaries.values.insert(id, values);
        Ok(())
    }
}

/// Adds the type of each dictionary's values, in the order of [`Dictionaries::ids`].
fn add_value_types<'a>(data_type: &'a DataType, found: &mut Vec<&'a DataType>) {
    if let DataType::Dictionary(_, values) = data_type {
        found.push(values);
    }
    for child in children(data_type) {
        add_value_types(child.data_type(), found);
    }
}
