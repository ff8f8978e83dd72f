//! Records as cells of output.

use std::path::Path;

use anyhow::{Result, anyhow};
use clap::Args;
use nearstore::columns::{self, ColumnType};
use nearstore::{KeyBuf, KeyType, Record, Schema, Shape, Snapshot};

use crate::errors::At;
use crate::keys;
use crate::output::{Cell, Destination, Format, Heading, Output};
use crate::places::{GeometryArgs, Origin, Places};

/// `--columns`.
#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct Chosen {
    /// The columns after the leading ones, from the key's and the payload's; '' for none
    #[arg(long = "columns", value_name = "A,B,…", value_delimiter = ',')]
    names: Option<Vec<String>>,
}

/// Which columns follow the leading ones, unless others are chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Usual {
    Payload,
    KeyAndPayload,
}

/// A person is shown all of a key's numbers up to this many, and of more only the first half as many.
const MAX_SHOWN_NUMBERS: usize = 8;

impl Chosen {
    /// The columns that were named, from `all`, or else the usual ones. The `leading` ones are printed
    /// anyway, so naming one does nothing.
    pub fn pick(
        &self,
        leading: &[&str],
        mut all: Vec<Column>,
        usual: Usual,
        to: &Destination,
    ) -> Result<Vec<Column>> {
        let Some(chosen) = &self.names else {
            let is_for_person = to.is_for_person();
            let is_string = |column: &Column| matches!(column.part, Part::String);
            all.retain(|column| {
                usual == Usual::KeyAndPayload
                    || column.is_payload()
                    || (is_for_person && is_string(column))
            });
            let numbers =
                all.iter().filter(|column| matches!(column.part, Part::Number(_))).count();
            if is_for_person && numbers > MAX_SHOWN_NUMBERS {
                let name = format!("… {} more", numbers - MAX_SHOWN_NUMBERS / 2);
                all.splice(
                    MAX_SHOWN_NUMBERS / 2..numbers,
                    [Column { heading: Heading::text(name), side: 0, part: Part::LeftOut }],
                );
            }
            if is_for_person && let Some(Column { part: part @ Part::Shape, .. }) = all.first_mut()
            {
                *part = Part::ShapeInBrief;
            }
            return Ok(all);
        };
        let names: Vec<&str> = all.iter().map(|column| &*column.heading.name).collect();
        let find = |name: &String| match columns::find(name, &names) {
            Ok(place) => Ok(all[place].clone()),
            Err(problem) => Err(anyhow!("--columns: {problem}")),
        };
        let is_leading = |name: &str| leading.contains(&name) && !names.contains(&name);
        chosen.iter().filter(|name| !name.is_empty() && !is_leading(name)).map(find).collect()
    }
}

/// A column of output that comes from a record.
#[derive(Debug, Clone)]
pub struct Column {
    heading: Heading,
    /// In a join, 0 for the left record and 1 for the right.
    pub side: usize,
    part: Part,
}

#[derive(Debug, Clone, Copy)]
enum Part {
    /// A key that is a string.
    String,
    /// A key that is a shape, as well-known text.
    Shape,
    /// Its kind and its size.
    ShapeInBrief,
    /// The number at this place as the key is shown.
    Number(usize),
    /// The rest of a wide key.
    LeftOut,
    Cell(usize),
    /// The payload of a store that a program has filled with plain bytes.
    Bytes,
}

impl Column {
    pub fn is_payload(&self) -> bool {
        matches!(self.part, Part::Cell(_) | Part::Bytes)
    }
}

/// A record that has been looked up.
struct Found {
    id: u64,
    text_id: Option<String>,
    /// `None` if it is a shape that has not been needed.
    key: Option<KeyBuf>,
    payload: Vec<u8>,
}

impl From<Record> for Found {
    fn from(Record { id, text_id, key, payload, .. }: Record) -> Self {
        Self { id, text_id, key: Some(key), payload }
    }
}

impl Found {
    fn id_cell(&self) -> Cell<'_> {
        self.text_id.as_deref().map_or(Cell::Integer(self.id), Cell::Text)
    }
}

/// Prints columns of a snapshot's records.
pub struct Lookup<'a> {
    path: &'a Path,
    snapshot: &'a Snapshot,
    /// The record last looked up. A join prints the same left one several times.
    last: Option<Found>,
}

impl<'a> Lookup<'a> {
    pub fn new(path: &'a Path, snapshot: &'a Snapshot) -> Self {
        Self { path, snapshot, last: None }
    }

    /// Every column, the key's first.
    pub fn columns(&self, prefix: &str, side: usize) -> Vec<Column> {
        let schema = self.snapshot.schema();
        let mut columns = Vec::new();
        let mut add = |name: &str, column_type, part| {
            let heading = Heading::new(format!("{prefix}{name}"), column_type);
            columns.push(Column { heading, side, part });
        };
        let mut key_names = schema.key_names();
        keys::reorder(schema, &mut key_names);
        for (at, name) in key_names.iter().enumerate() {
            match schema.key_type {
                KeyType::Text => add(name, ColumnType::Text, Part::String),
                KeyType::Shape => add(name, ColumnType::Text, Part::Shape),
                _ => add(name, ColumnType::Float64, Part::Number(at)),
            }
        }
        for (at, name) in schema.payload_columns.iter().enumerate() {
            add(name, schema.column_type(at).clone(), Part::Cell(at));
        }
        if schema.payload_columns.is_empty() && self.snapshot.has_payloads() {
            add("payload", ColumnType::Text, Part::Bytes);
        }
        columns
    }

    /// The heading of a column of its ids.
    pub fn id_heading(&self, name: &str, to: &Destination) -> Result<Heading> {
        if self.snapshot.schema().has_text_ids {
            return Ok(Heading::text(name));
        }
        // Only Parquet has types, and to ask costs page requests.
        let mut last_id = None;
        if to.format == Format::Parquet {
            last_id = self.snapshot.last_id().at(self.path)?;
        }
        let is_signed = last_id.is_none_or(|id| i64::try_from(id).is_ok());
        Ok(Heading::new(name, if is_signed { ColumnType::Int64 } else { ColumnType::UInt64 }))
    }

    fn lacks(&self, id: u64) -> anyhow::Error {
        let path = self.path.display();
        anyhow!(
            "{path}: the store is damaged: id {id} is in the index but not in the id table; check it"
        )
    }

    fn read(&self, id: u64, needs_key: bool) -> nearstore::Result<Option<Found>> {
        // A shape may fill thousands of pages. Any other key is beside its payload.
        if needs_key || self.snapshot.schema().key_type != KeyType::Shape {
            return Ok(self.snapshot.get(id)?.map(Found::from));
        }
        Ok(self.snapshot.lookup().get(id)?.map(|row| {
            let text_id = row.text_id.map(String::from);
            Found { id, text_id, key: None, payload: row.payload.to_vec() }
        }))
    }

    fn record(&mut self, id: u64, needs_key: bool) -> Result<&Found> {
        let serves = |last: &Found| last.id == id && (last.key.is_some() || !needs_key);
        if !self.last.as_ref().is_some_and(serves) {
            self.last = self.read(id, needs_key).at(self.path)?;
        }
        self.last.as_ref().ok_or_else(|| self.lacks(id))
    }

    pub fn key(&mut self, id: u64) -> Result<&KeyBuf> {
        Ok(self.record(id, true)?.key.as_ref().expect("it was asked for"))
    }

    pub fn nearest_point(&self, id: u64, from: &KeyBuf) -> Result<[f64; 2]> {
        self.snapshot.nearest_point(id, from).at(self.path)?.ok_or_else(|| self.lacks(id))
    }

    /// Adds a record's id to the current row, as text if the store's are.
    #[inline(always)]
    pub fn add_id(&mut self, output: &mut Output, id: u64) -> Result<()> {
        let is_text = output.is_shown() && self.snapshot.schema().has_text_ids;
        let cell = if is_text { self.record(id, false)?.id_cell() } else { Cell::Integer(id) };
        Ok(output.cells([cell])?)
    }

    /// Adds columns of the record with an id to the current row.
    pub fn add(&mut self, output: &mut Output, columns: &[Column], id: u64) -> Result<()> {
        if !output.is_shown() || columns.is_empty() {
            return Ok(());
        }
        let schema = self.snapshot.schema();
        let has_nested = schema.column_types.iter().any(ColumnType::is_nested);
        let needs_key = !columns.iter().all(Column::is_payload);
        if !self.snapshot.has_payloads() && !has_nested && !needs_key {
            return Ok(output.cells(columns.iter().map(|_| Cell::Null))?);
        }
        write(output, schema, columns, self.record(id, needs_key)?)
    }

    /// Prints whole records: the id, and unless others are chosen, the key and the payload.
    pub fn print_records(
        &self,
        to: Destination,
        chosen: &Chosen,
        geometry: &GeometryArgs,
        records: impl Iterator<Item = nearstore::Result<Record>>,
    ) -> Result<()> {
        let schema = self.snapshot.schema();
        let places = geometry.plan(schema, Origin::Nothing, &to)?;
        let mut columns = chosen.pick(&["id"], self.columns("", 0), Usual::KeyAndPayload, &to)?;
        if places.shows_record() {
            columns.retain(|column| !matches!(column.part, Part::Shape));
        }
        let id = self.id_heading("id", &to)?;
        let mut output = start(to, vec![id], &places, &columns)?;
        for record in records {
            let record = record.at(self.path)?;
            if places.shows_record() {
                output.set_geometry(Shape::of_key((&record.key).into()));
            }
            let record = Found::from(record);
            output.cells([record.id_cell()])?;
            write(&mut output, schema, &columns, &record)?;
            output.end_row()?;
        }
        Ok(output.finish()?)
    }
}

fn write(output: &mut Output, schema: &Schema, columns: &[Column], record: &Found) -> Result<()> {
    let mut numbers = Vec::new();
    if !columns.iter().all(Column::is_payload) {
        match &record.key {
            Some(KeyBuf::Point(point)) => {
                numbers.clone_from(point);
                keys::reorder(schema, &mut numbers);
            }
            Some(KeyBuf::Box { low, high }) => numbers.extend(low.iter().chain(high)),
            _ => {}
        }
    }
    let cells = Vec::from_iter(columns::cells(&record.payload).take(schema.payload_columns.len()));
    for column in columns {
        let spelled;
        output.cells([match (column.part, &record.key) {
            (Part::String, Some(KeyBuf::Text(text))) => Cell::Text(text),
            (Part::Shape, Some(KeyBuf::Shape(shape))) => {
                spelled = shape.to_string();
                Cell::Text(&spelled)
            }
            (Part::ShapeInBrief, Some(KeyBuf::Shape(shape))) => {
                spelled = in_brief(shape);
                Cell::Text(&spelled)
            }
            (Part::String | Part::Shape | Part::ShapeInBrief | Part::LeftOut, _) => Cell::Text("…"),
            (Part::Number(at), _) => numbers.get(at).copied().map_or(Cell::Unknown, Cell::Number),
            (Part::Cell(at), _) => {
                let column_type = schema.column_type(at);
                let cell = cells.get(at).copied().unwrap_or(column_type.missing_cell());
                Cell::of(cell, column_type)
            }
            (Part::Bytes, _) => Cell::Text(match str::from_utf8(&record.payload) {
                Ok(text) => text,
                Err(_) => {
                    spelled = columns::cell_of_bytes(&record.payload).into_owned();
                    &spelled
                }
            }),
        }])?;
    }
    Ok(())
}

fn in_brief(shape: &Shape) -> String {
    match shape.vertices().len() {
        ..=2 => shape.to_string(),
        vertices => format!("{} of {vertices} vertices", shape.kind()),
    }
}

/// Starts an output where records' columns follow some others.
pub fn start(
    to: Destination,
    mut headings: Vec<Heading>,
    places: &Places,
    columns: &[Column],
) -> Result<Output> {
    headings.extend(places.headings.iter().cloned());
    headings.extend(columns.iter().map(|column| column.heading.clone()));
    to.start_on_map(headings, places.system.clone())
}
