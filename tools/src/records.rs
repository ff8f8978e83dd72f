//! Records as cells of output.

use std::path::Path;

use anyhow::{Result, anyhow};
use clap::Args;
use nearstore::{KeyBuf, KeyType, Neighbour, Record, Schema, Snapshot, columns};

use crate::errors::At;
use crate::keys;
use crate::output::{Cell, Output, OutputArgs};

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
        output: &OutputArgs,
    ) -> Result<Vec<Column>> {
        let Some(chosen) = &self.names else {
            let is_for_person = output.is_for_person();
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
                    [Column { name, side: 0, part: Part::LeftOut }],
                );
            }
            return Ok(all);
        };
        let names: Vec<&str> = all.iter().map(|column| &*column.name).collect();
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
    pub name: String,
    /// In a join, 0 for the left record and 1 for the right.
    pub side: usize,
    part: Part,
}

#[derive(Debug, Clone, Copy)]
enum Part {
    /// A key that is a string.
    String,
    /// The number at this place as the key is shown.
    Number(usize),
    /// The rest of a wide key.
    LeftOut,
    Cell(usize),
    /// The payload of a store that a program has filled with plain bytes.
    Bytes,
}

impl Column {
    fn is_payload(&self) -> bool {
        matches!(self.part, Part::Cell(_) | Part::Bytes)
    }
}

/// Prints columns of a snapshot's records.
pub struct Lookup<'a> {
    path: &'a Path,
    snapshot: &'a Snapshot,
    /// The record last looked up. A join prints the same left one several times.
    last: Option<Record>,
}

impl<'a> Lookup<'a> {
    pub fn new(path: &'a Path, snapshot: &'a Snapshot) -> Self {
        Self { path, snapshot, last: None }
    }

    /// Every column, the key's first.
    pub fn columns(&self, prefix: &str, side: usize) -> Vec<Column> {
        let schema = self.snapshot.schema();
        let mut key_names = schema.key_names();
        keys::reorder(schema, &mut key_names);
        let part =
            |at| if schema.key_type == KeyType::Text { Part::String } else { Part::Number(at) };
        let key = key_names.iter().enumerate().map(|(at, name)| (&**name, part(at)));
        let cells = schema.payload_columns.iter().enumerate();
        let cells = cells.map(|(at, name)| (&**name, Part::Cell(at)));
        let is_plain = schema.payload_columns.is_empty() && self.snapshot.has_payloads();
        let parts = key.chain(cells).chain(is_plain.then_some(("payload", Part::Bytes)));
        parts.map(|(name, part)| Column { name: format!("{prefix}{name}"), side, part }).collect()
    }

    fn record(&mut self, id: u64) -> Result<&Record> {
        if self.last.as_ref().is_none_or(|last| last.id != id) {
            self.last = self.snapshot.get(id).at(self.path)?;
        }
        self.last.as_ref().ok_or_else(|| {
        anyhow!("{}: the store is damaged: id {id} is in the index but not in the id table; check it", self.path.display())
    })
    }

    /// Adds a record's id to the current row, as text if the store's are.
    pub fn add_id(&mut self, output: &mut Output, id: u64) -> Result<()> {
        let is_text = output.is_shown() && self.snapshot.schema().has_text_ids;
        Ok(output.cells([if is_text { id_cell(self.record(id)?) } else { Cell::Integer(id) }])?)
    }

    /// Adds columns of the record with an id to the current row.
    pub fn add(&mut self, output: &mut Output, columns: &[Column], id: u64) -> Result<()> {
        if !output.is_shown() || columns.is_empty() {
            return Ok(());
        }
        let has_nested =
            self.snapshot.schema().column_types.iter().any(columns::ColumnType::is_nested);
        if !self.snapshot.has_payloads() && !has_nested && columns.iter().all(Column::is_payload) {
            return Ok(output.cells(columns.iter().map(|_| Cell::Null))?);
        }
        write(output, self.snapshot.schema(), columns, self.record(id)?)
    }

    /// Prints whole records: the id, and unless others are chosen, the key and the payload.
    pub fn print_records(
        &self,
        args: &OutputArgs,
        chosen: &Chosen,
        records: impl Iterator<Item = nearstore::Result<Record>>,
    ) -> Result<()> {
        let columns = chosen.pick(&["id"], self.columns("", 0), Usual::KeyAndPayload, args)?;
        let mut output = start(args, &["id"], &columns)?;
        for record in records {
            let record = record.at(self.path)?;
            output.cells([id_cell(&record)])?;
            write(&mut output, self.snapshot.schema(), &columns, &record)?;
            output.end_row()?;
        }
        Ok(output.finish()?)
    }
}

fn id_cell(record: &Record) -> Cell<'_> {
    record.text_id.as_deref().map_or(Cell::Integer(record.id), Cell::Text)
}

fn write(output: &mut Output, schema: &Schema, columns: &[Column], record: &Record) -> Result<()> {
    let mut numbers = Vec::new();
    if !columns.iter().all(Column::is_payload) {
        match &record.key {
            KeyBuf::Point(point) => {
                numbers.clone_from(point);
                keys::reorder(schema, &mut numbers);
            }
            KeyBuf::Box { low, high } => numbers.extend(low.iter().chain(high)),
            _ => {}
        }
    }
    let cells = Vec::from_iter(columns::cells(&record.payload).take(schema.payload_columns.len()));
    for column in columns {
        let bytes;
        output.cells([match (column.part, &record.key) {
            (Part::String, KeyBuf::Text(text)) => Cell::Text(text),
            (Part::String | Part::LeftOut, _) => Cell::Text("…"),
            (Part::Number(at), _) => numbers.get(at).copied().map_or(Cell::Unknown, Cell::Number),
            (Part::Cell(at), _) => {
                let column_type = schema.column_type(at);
                let cell = cells.get(at).copied().unwrap_or(column_type.missing_cell());
                Cell::of(cell, column_type)
            }
            (Part::Bytes, _) => Cell::Text(match str::from_utf8(&record.payload) {
                Ok(text) => text,
                Err(_) => {
                    bytes = columns::cell_of_bytes(&record.payload);
                    &bytes
                }
            }),
        }])?;
    }
    Ok(())
}

/// Starts an output where records' columns follow some others.
pub fn start(args: &OutputArgs, leading: &[&str], columns: &[Column]) -> Result<Output> {
    Ok(args.start(leading.iter().copied().chain(columns.iter().map(|column| &*column.name)))?)
}

/// Prints the results of a search: some cells, and unless others are chosen, a record's payload.
pub struct Payloads<'a> {
    lookup: Lookup<'a>,
    columns: Vec<Column>,
}

impl<'a> Payloads<'a> {
    pub fn new(
        path: &'a Path,
        snapshot: &'a Snapshot,
        chosen: &Chosen,
        output: &OutputArgs,
    ) -> Result<Self> {
        let lookup = Lookup::new(path, snapshot);
        let leading = ["query", "rank", "id", "distance"];
        Ok(Self {
            columns: chosen.pick(&leading, lookup.columns("", 0), Usual::Payload, output)?,
            lookup,
        })
    }

    pub fn start(&self, args: &OutputArgs, leading: &[&str]) -> Result<Output> {
        start(args, leading, &self.columns)
    }

    /// Says which records are printed next.
    pub fn expect(&self, output: &Output, neighbours: &[Neighbour]) {
        let snapshot = self.lookup.snapshot;
        let has_cells = snapshot.has_payloads() || !self.columns.iter().all(Column::is_payload);
        let is_looked_up =
            snapshot.schema().has_text_ids || (has_cells && !self.columns.is_empty());
        if output.is_shown() && is_looked_up {
            snapshot.will_get(neighbours.iter().map(|found| found.id));
        }
    }

    /// Ends a row with a record's id, any distance, and its columns.
    pub fn row(&mut self, output: &mut Output, id: u64, distance: Option<f64>) -> Result<()> {
        self.lookup.add_id(output, id)?;
        output.cells(distance.map(Cell::Number))?;
        self.lookup.add(output, &self.columns, id)?;
        Ok(output.end_row()?)
    }

    /// Ends a row with a neighbour.
    pub fn neighbour(&mut self, output: &mut Output, found: Neighbour) -> Result<()> {
        self.row(output, found.id, Some(found.distance))
    }
}
