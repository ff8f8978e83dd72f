//! Filling a new store with many records at once.

use std::sync::Arc;

use nearstore_index::{Family, KeyStore, Work, split_item};
use nearstore_pager::{self as pager, Decoder, Encoder, Kind};
use nearstore_query::Keys;
use nearstore_records::{Posting, PostingSorter, TableBuilder};
use nearstore_spill::{PileWriter, Sorted, Sorter};

use crate::catalog::Catalog;
use crate::choice::{Sample, prefers_clusters};
use crate::error::{Error, Result};
use crate::record::{Encoded, Parts};
use crate::resources::Resources;
use crate::schema::{IndexKind, Schema};
use crate::storage::located;
use crate::writer::Writer;

/// Records that wait to be loaded, in any order.
pub struct BulkLoad {
    /// As it was asked for. What it leaves open is settled once the records are known.
    schema: Schema,
    /// Their values, by id and row. A shape's comes after its value in the table of shapes, and the length of that.
    sorter: Sorter,
    /// Any text ids, each with its row.
    text_ids: Option<PostingSorter>,
    value_bytes: u64,
    sample: Option<Sample>,
}

/// The memory for sorting, and later for building a tree.
fn working_memory(resources: &Resources) -> usize {
    resources.memory / 8 * 5
}

/// The memory for the keys that have come out of the sort.
fn key_memory(resources: &Resources) -> usize {
    resources.memory / 4
}

impl BulkLoad {
    /// Starts with no records, for a writer whose catalog is provisional.
    pub fn new(schema: Schema, writer: &Writer) -> Self {
        let resources = &writer.resources;
        let sample = Sample::for_choice(&writer.catalog.space, key_memory(resources));
        let text_ids = schema
            .has_text_ids
            .then(|| PostingSorter::new(resources.memory / 8, resources.scratch.clone()));
        Self {
            text_ids,
            sample: sample.filter(|_| schema.index == IndexKind::Auto),
            schema,
            value_bytes: 0,
            sorter: Sorter::new(working_memory(resources), resources.scratch.clone()),
        }
    }

    /// Takes the payload columns of a schema that has gained some.
    pub fn take_columns(&mut self, schema: &Schema) {
        self.schema.payload_columns.clone_from(&schema.payload_columns);
        self.schema.column_types.clone_from(&schema.column_types);
    }

    /// Adds a record that comes from [`Catalog::encode`]. Errors name it by its `row`.
    ///
    /// A large shape's pages are written at once, so that the sort never holds more than its top block.
    pub fn add(
        &mut self,
        writer: &mut Writer,
        id: u64,
        row: u64,
        Encoded { value, shape }: &Encoded,
    ) -> pager::Result<()> {
        let text_id =
            if self.text_ids.is_some() { writer.catalog.parts(value, 0)?.text_id } else { None };
        if let Some((sorter, text)) = self.text_ids.as_mut().zip(text_id) {
            sorter.push(Posting { term: text.as_bytes(), id, extra: &row.to_le_bytes() })?;
        }
        if let Some(sample) = &mut self.sample {
            sample.offer(value);
        }
        self.value_bytes += value.len() as u64;
        let mut top_block = Encoder::default();
        if let Some((shapes, shape)) = writer.catalog.shapes(None).zip(shape.as_ref()) {
            top_block.bytes(&shapes.write_pages(&mut writer.txn, shape)?);
        }
        Ok(self.sorter.push((id, row), &[&top_block.0, value])?)
    }

    /// Writes the first copy of the schema, the id table and the index, to an empty store.
    pub fn finish(mut self, writer: &mut Writer) -> Result<()> {
        debug_assert_eq!(writer.state.records, 0);
        let records = self.sorter.pushed();
        if self.schema.index == IndexKind::Auto
            && prefers_clusters(&self.schema.metric, records, writer.resources.memory)
        {
            self.schema.index = IndexKind::Clusters;
        }
        let sample = self.sample.map(|sample| sample.keys).unwrap_or_default();
        let catalog = Arc::new(Catalog::new(
            self.schema,
            writer.resources.custom.as_ref(),
            records,
            &sample,
        )?);
        drop(sample);
        writer.catalog = catalog.clone();
        writer.save_schema(0)?;
        writer.state.records = records;
        if let Some(text_ids) = self.text_ids {
            load_text_ids(writer, text_ids)?;
        }
        let sorted = self.sorter.finish()?;
        match catalog.index.keys() {
            Keys::Copies(family) => load_tree(writer, family, sorted),
            Keys::Originals(store) => {
                let mean_value = self.value_bytes.div_ceil(records.max(1)) as usize;
                let mean_payload =
                    mean_value.saturating_sub(catalog.space.key_bytes().unwrap_or(0));
                load_key_store(writer, store, sorted, mean_payload)
            }
        }
    }
}

/// Writes the tree of text ids, and refuses one that comes twice.
fn load_text_ids(writer: &mut Writer, sorter: PostingSorter) -> Result<()> {
    let mut previous_text = Vec::new();
    let mut previous_row = 0;
    let tree = sorter.finish(&mut writer.txn, Kind::TextIds, |posting| {
        let row = Decoder::new(posting.extra, 0).u64()?;
        if posting.term == previous_text {
            let id = String::from_utf8_lossy(posting.term).into_owned();
            return Err(Error::DuplicateTextId { id, rows: Some((previous_row, row)) });
        }
        posting.term.clone_into(&mut previous_text);
        previous_row = row;
        Ok(&[])
    })?;
    writer.state.text_ids = tree.root;
    Ok(())
}

/// Visits the records in the order of ids, refuses an id that comes twice, and counts the payloads. It writes
/// any table of shapes as it goes.
fn each_record(
    writer: &mut Writer,
    mut sorted: Sorted,
    mut visit: impl FnMut(&mut Writer, u64, &[u8], Parts<'_>) -> pager::Result<()>,
) -> Result<()> {
    let mut advance = writer.resources.stage("storing records", writer.state.records);
    let mut previous = None;
    let mut shapes = writer.catalog.shapes(None).map(|_| TableBuilder::of(Kind::Shapes));
    while let Some(((id, row), mut value)) = sorted.pop()? {
        if let Some((previous_id, previous_row)) = previous.replace((id, row))
            && previous_id == id
        {
            return Err(Error::DuplicateId { id, rows: Some((previous_row, row)) });
        }
        if let Some(shapes) = &mut shapes {
            let mut fields = Decoder::new(value, 0);
            shapes.push(&mut writer.txn, id, fields.bytes()?)?;
            value = fields.take(fields.remaining())?;
        }
        let parts = writer.catalog.parts(value, 0)?;
        writer.count_payload(parts.payload);
        visit(writer, id, value, parts)?;
        advance(1)?;
    }
    if let Some(shapes) = shapes {
        writer.state.shapes = shapes.finish(&mut writer.txn)?;
    }
    Ok(())
}

/// Writes the id table, and then the tree from the keys.
fn load_tree(writer: &mut Writer, family: &dyn Family, sorted: Sorted) -> Result<()> {
    let mut table = TableBuilder::default();
    let mut keys = PileWriter::new(key_memory(&writer.resources), writer.resources.scratch.clone());
    each_record(writer, sorted, |writer, id, value, parts| {
        table.push(&mut writer.txn, id, value)?;
        Ok(keys.push(&[&id.to_le_bytes(), parts.key])?)
    })?;
    let Writer { resources, state, txn, .. } = writer;
    state.table = table.finish(txn)?;
    let mut work = Work {
        memory: working_memory(resources),
        scratch: &resources.scratch,
        advance: &mut resources.stage("building the index", state.records),
    };
    state.index = family.load(txn, keys.finish()?, &mut work)?;
    Ok(())
}

/// Writes the keys a batch at a time, and after each batch its part of the id table.
fn load_key_store(
    writer: &mut Writer,
    store: &dyn KeyStore,
    sorted: Sorted,
    mean_payload: usize,
) -> Result<()> {
    // The larger the batches, the tighter the clusters, so they get what the sort no longer needs.
    let freed = if sorted.is_spilled() { working_memory(&writer.resources) / 4 * 3 } else { 0 };
    let memory = key_memory(&writer.resources) + freed;
    let mut batch = Unplaced::new(store, memory, writer.state.records as usize, mean_payload);
    let mut table = TableBuilder::default();
    each_record(writer, sorted, |writer, id, _, parts| {
        batch.push(id, parts);
        if batch.is_full() { batch.flush(writer, &mut table) } else { Ok(()) }
    })?;
    batch.flush(writer, &mut table)?;
    let Writer { state, txn, .. } = writer;
    store.finish_load(txn, &mut state.index)?;
    state.table = table.finish(txn)?;
    Ok(())
}

/// Records that wait for their locators.
struct Unplaced<'a> {
    store: &'a dyn KeyStore,
    /// As many whole runs as the memory holds, if it holds any.
    max_records: usize,
    max_payload_bytes: usize,
    /// Ids and stored keys, end to end.
    entries: Vec<u8>,
    /// Each with any text id before it.
    payloads: Vec<Box<[u8]>>,
    payload_bytes: usize,
}

impl<'a> Unplaced<'a> {
    fn new(store: &'a dyn KeyStore, memory: usize, records: usize, mean_payload: usize) -> Self {
        let bytes_per_record = store.bytes_per_loaded() + 2 * size_of::<Box<[u8]>>();
        // Payloads vary, so they get a quarter more than their mean.
        let fitting = memory / (bytes_per_record + mean_payload + mean_payload / 4);
        let max_records = (fitting - fitting % store.run_slots()).min(records).max(1);
        Self {
            store,
            max_records,
            max_payload_bytes: memory.saturating_sub(max_records * bytes_per_record),
            entries: Vec::new(),
            payloads: Vec::with_capacity(max_records),
            payload_bytes: 0,
        }
    }

    fn push(&mut self, id: u64, Parts { key, tail, .. }: Parts<'_>) {
        if self.entries.is_empty() {
            // All at once, since a vector that grows holds its old room beside its new.
            self.entries.reserve_exact(self.max_records * (size_of::<u64>() + key.len()));
        }
        self.entries.extend_from_slice(&id.to_le_bytes());
        self.entries.extend_from_slice(key);
        self.payloads.push(tail.into());
        self.payload_bytes += tail.len();
    }

    fn is_full(&self) -> bool {
        self.payloads.len() == self.max_records || self.payload_bytes > self.max_payload_bytes
    }

    fn flush(&mut self, writer: &mut Writer, table: &mut TableBuilder) -> pager::Result<()> {
        let Writer { state, txn, .. } = writer;
        let locators = self.store.load(txn, &mut state.index, &self.entries)?;
        let entry_bytes = self.entries.len() / locators.len().max(1);
        for (at, (locator, payload)) in
            locators.into_iter().zip(self.payloads.drain(..)).enumerate()
        {
            let (id, _) = split_item(&self.entries[at * entry_bytes..]);
            table.push(txn, id, &located(locator, &payload))?;
        }
        self.entries.clear();
        self.payload_bytes = 0;
        Ok(())
    }
}
