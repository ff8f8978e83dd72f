//! An input as a stream of records.

use std::collections::VecDeque;
use std::path::Path;

use nearstore::columns::ColumnType;
use nearstore::{Error, Key, KeyType, Schema};

use crate::convert::{Converter, Id};
use crate::error::{InputError, Place, Result};
use crate::limits::{SAMPLE_BYTES, SAMPLE_ROWS};
use crate::number::Notation;
use crate::open::open;
use crate::options::{Keys, Notify, ReadOptions};
use crate::roles::contents::Contents;
use crate::roles::nesting::nested_type;
use crate::roles::payload::{PayloadCell, admit};
use crate::roles::sample::Sample;
use crate::roles::{self, Roles};
use crate::row::{Cell, Row};
use crate::table::Table;

/// The skipped rows that are named one by one.
const SKIPS_NAMED: u64 = 5;
/// The same for the columns that later rows bring.
const MAX_NAMED_COLUMNS: usize = 20;

/// One row, as a record.
#[derive(Debug, Clone, Copy)]
pub struct Item<'a> {
    /// Where it is.
    pub place: Place,
    /// Its id, if the input has ids.
    pub id: Option<Id<'a>>,
    /// Its number among the rows, from 0. Skipped rows count.
    pub ordinal: u64,
    /// Its key.
    pub key: Key<'a>,
    /// Its other cells, as a payload.
    pub payload: &'a [u8],
    /// For an update, whether the row mentions each of those cells, if only as a null.
    pub mentioned: &'a [bool],
    /// Columns that the store must gain before it takes this record.
    pub new_columns: &'a [(String, ColumnType)],
}

/// An open input.
pub struct Input {
    table: Table,
    /// Rows that were read to look at, and are still to be given out.
    ahead: VecDeque<Result<Row>>,
    contents: Contents,
    converter: Converter,
    options: ReadOptions,
    notify: Notify,
    /// The row last read.
    row: Row,
    has_ended: bool,
    rows_read: u64,
    rows_skipped: u64,
    /// Those among the skipped that are sound, but that the store has already.
    duplicates: u64,
    /// Whether any was skipped for being a shape.
    has_skipped_shape: bool,
    /// The table's columns that have a role, unless no payload is wanted.
    columns_placed: Option<usize>,
    /// The columns that rows have brought so far.
    late_columns: usize,
    payload_columns: Vec<String>,
    /// Those of them that came with the last record, or with the bad rows just before it.
    new_columns: Vec<(String, ColumnType)>,
    mentioned: Vec<bool>,
    has_noted_blank: bool,
    has_noted_apostrophe: bool,
    has_noted_rounding: bool,
}

impl Input {
    /// Opens a file, or standard input for `-`, and decides what its columns are.
    pub fn open(path: &Path, options: &ReadOptions, notify: Notify) -> Result<Self> {
        let mut table = open(path, options, &notify)?;
        let mut ahead = look_ahead(&mut table, options)?;
        if let Some(pipe) = &options.pipe {
            pipe.end_start();
        }
        if table.columns.is_empty()
            && let Some(first) = ahead.iter().find_map(|row| row.as_ref().ok())
        {
            return Err(InputError::fatal(first.place, "the first rows have no fields"));
        }
        if table.columns.is_empty()
            && let Some(Err(error)) = ahead.pop_front()
        {
            return Err(error);
        }
        if let Some(error) = take_word_of_shapes(&mut ahead, options) {
            return Err(error);
        }
        let sample = Sample { table: &table, rows: ahead.iter().flatten().collect() };
        let (roles, mut contents) = match roles::assign(&sample, options, &notify) {
            // A bad first row says more than the failure to find columns, which it may have caused.
            Err(error)
                if sample.rows.is_empty() || (ahead[0].is_err() && !options.skip_bad_rows) =>
            {
                return Err(ahead.pop_front().and_then(Result::err).unwrap_or(error));
            }
            other => other?,
        };
        let key_type = contents.schema.key_type;
        let notation = match options.decimal_comma {
            Some(decimal_comma) => Notation { decimal_comma, groups: true },
            None => detect_notation(&sample, &roles, key_type, &notify)?,
        };
        if notation.decimal_comma {
            contents.schema.properties.insert("decimal".into(), ",".into());
        }
        let mut payload_columns = match options.store.as_ref().filter(|_| options.joins_store) {
            Some(store) => store.payload_columns.clone(),
            None => contents.schema.payload_columns.clone(),
        };
        let added = contents.added_columns.iter().map(|(name, _)| name.clone());
        payload_columns
            .extend(Vec::from_iter(added.filter(|name| !payload_columns.contains(name))));
        let has_payload = !options.only_keys && options.keys != Keys::OnlyIds;
        Ok(Self {
            columns_placed: has_payload.then_some(table.columns.len()),
            late_columns: 0,
            new_columns: Vec::new(),
            mentioned: Vec::new(),
            payload_columns,
            has_noted_blank: false,
            has_noted_apostrophe: false,
            has_noted_rounding: false,
            table,
            ahead,
            contents,
            converter: Converter::new(roles, key_type, notation, options),
            options: options.clone(),
            notify,
            row: Row::default(),
            has_ended: false,
            rows_read: 0,
            rows_skipped: 0,
            duplicates: 0,
            has_skipped_shape: false,
        })
    }

    /// What the input holds.
    pub fn contents(&self) -> &Contents {
        &self.contents
    }

    /// Makes the two numbers of each key come the other way round.
    pub fn swap_axes(&mut self) {
        // A geometry always has longitude first.
        if self.converter.has_geometries() {
            return;
        }
        self.contents.latitude_first = false;
        self.contents.schema.key_columns.reverse();
        self.converter.swap_axes();
    }

    /// Takes account of the columns that another writer has added to the store since the last record was read. Any
    /// that later rows bring then come after those.
    pub fn follow_columns(&mut self, store: &Schema) {
        assert!(store.payload_columns.starts_with(&self.payload_columns));
        for place in self.payload_columns.len()..store.payload_columns.len() {
            self.converter.payload_cells().push(PayloadCell::new(None, store.column_type(place)));
        }
        self.payload_columns.clone_from(&store.payload_columns);
    }

    /// The place of the row last read.
    pub fn place(&self) -> Place {
        self.row.place
    }

    /// Whether the next row has yet to be written to the [pipe](ReadOptions::pipe).
    pub fn would_wait(&self) -> bool {
        self.ahead.is_empty() && !self.table.rows.has_row_at_hand() && self.options.is_pipe_quiet()
    }

    /// Waits until there is another row, which on a pipe may take any time. Returns false at the end.
    pub fn wait_for_row(&mut self) -> bool {
        if self.ahead.is_empty() {
            let mut row = Row::default();
            match self.table.read(&mut row) {
                Ok(false) => self.has_ended = true,
                outcome => self.ahead.push_back(outcome.map(|_| row)),
            }
        }
        !self.has_ended
    }

    /// The next record.
    pub fn read(&mut self) -> Result<Option<Item<'_>>> {
        self.new_columns.clear();
        loop {
            let converted = match self.read_row() {
                Ok(false) => return self.ensure_some_row_was_good().map(|()| None),
                Ok(true) => {
                    self.note_blank_rows();
                    self.place_new_columns();
                    self.converter.convert(&self.row, &self.table)
                }
                Err(error) => Err(error),
            };
            self.rows_read += 1;
            match converted {
                Ok(()) => break,
                Err(error) => self.skip(error)?,
            }
        }
        self.note_apostrophe();
        self.note_rounding();
        if self.options.updates_store {
            self.mentioned.clear();
            self.mentioned.extend(self.converter.mentioned(&self.row));
        }
        Ok(Some(Item {
            new_columns: &self.new_columns,
            mentioned: &self.mentioned,
            place: self.row.place,
            id: self.converter.id(),
            ordinal: self.rows_read - 1,
            key: self.converter.key(),
            payload: self.converter.payload(),
        }))
    }

    fn place_new_columns(&mut self) {
        while let Some(at) = self.columns_placed.filter(|&at| at < self.table.columns.len()) {
            let nested = nested_type(&self.table, at, [self.row.cell(at)].into_iter());
            let column_type = nested.filter(|_| self.options.nested).unwrap_or_default();
            if admit(
                self.converter.payload_cells(),
                &mut self.payload_columns,
                &self.table,
                at,
                &column_type,
            ) {
                self.new_columns.push((self.table.columns[at].clone(), column_type));
                self.late_columns += 1;
                let (place, name) = (&self.row.place, &self.table.columns[at]);
                if self.late_columns <= MAX_NAMED_COLUMNS {
                    (self.notify)(format!("{place} is the first with {name:?}, which is payload"));
                } else if self.late_columns == MAX_NAMED_COLUMNS + 1 {
                    (self.notify)(format!(
                        "from {place} on, further fields become payload without a notice"
                    ));
                }
            }
            self.columns_placed = Some(at + 1);
        }
    }

    fn note_blank_rows(&mut self) {
        if let Some(place) = self
            .row
            .blank_before
            .filter(|_| !self.contents.has_ids || self.columns_placed.is_none())
            && !std::mem::replace(&mut self.has_noted_blank, true)
        {
            (self.notify)(format!(
                "{place} is blank and is no row, so later ids and row numbers no longer match the lines"
            ));
        }
    }

    /// `export` puts one before an id that a spreadsheet would run, and it is part of the id here.
    fn note_apostrophe(&mut self) {
        if let Some(Id::Text(id)) = self.converter.id()
            && id.strip_prefix('\'').is_some_and(|rest| rest.starts_with(['=', '+', '-', '@']))
            && !std::mem::replace(&mut self.has_noted_apostrophe, true)
        {
            (self.notify)(format!(
                "{}: the id {id:?} keeps its apostrophe; if `export` added that, export with --raw",
                self.row.place
            ));
        }
    }

    fn note_rounding(&mut self) {
        if !self.has_noted_rounding
            && let Some(integer) = self.converter.rounded_integer(&self.row)
        {
            self.has_noted_rounding = true;
            (self.notify)(format!(
                "warning: {}: {integer} is rounded to {}, since coordinates are floats, so keys that differ may become equal; \
                subtract an offset from such integers",
                self.row.place, integer as f64 as i128
            ));
        }
    }

    /// A file none of whose rows can be read was misread, or is the wrong file.
    fn ensure_some_row_was_good(&self) -> Result<()> {
        if self.rows_read == 0 || self.rows_skipped - self.duplicates < self.rows_read {
            return Ok(());
        }
        let error = InputError::new(format!(
            "every row is bad ({} skipped), so there is nothing to read; check the columns and the format",
            self.rows_skipped
        ));
        Err(if self.has_skipped_shape { error.suggesting_shapes() } else { error })
    }

    fn read_row(&mut self) -> Result<bool> {
        if self.has_ended {
            return Ok(false);
        }
        let Some(row) = self.ahead.pop_front() else { return self.table.read(&mut self.row) };
        self.row = row?;
        Ok(true)
    }

    /// Counts a bad row if they are skipped. Any other error is returned.
    fn skip(&mut self, error: InputError) -> Result<()> {
        if !(self.options.skip_bad_rows && error.is_bad_row()) {
            return Err(error);
        }
        self.rows_skipped += 1;
        self.has_skipped_shape |= error.suggests_shapes();
        if self.rows_skipped <= SKIPS_NAMED {
            (self.notify)(format!("skipped {error}"));
        }
        Ok(())
    }

    /// Takes the store's refusal of the record at `place` as a bad row: it is skipped, if bad rows
    /// are, and otherwise returned with its place.
    pub fn refuse(&mut self, place: Place, refusal: &Error) -> Result<()> {
        if let Error::InvalidRecord { problem, .. } = refusal {
            return self.skip(InputError::bad_row(place, problem));
        }
        let Error::InvalidKey { cause, .. } = refusal else {
            self.skip(InputError::bad_row(place, refusal.to_string()))?;
            // The only other refusal is that of an id which is taken.
            self.duplicates += u64::from(!matches!(refusal, Error::TooLarge(_)));
            return Ok(());
        };
        let mut error = InputError::bad_row(place, cause.to_string());
        if let Some(nth) = cause.coordinate()
            && let Some(at) = self.converter.column_of_coordinate(nth)
        {
            error = error.in_column(at, &self.table.columns[at]);
        }
        self.skip(error)
    }

    /// Whether a row was skipped for being a shape, where the keys are points.
    pub fn has_skipped_shape(&self) -> bool {
        self.has_skipped_shape
    }

    /// Reports how many rows were skipped, if any were.
    pub fn finish(&self) {
        if self.rows_skipped > 0 {
            let noun = if self.rows_skipped == 1 { "row" } else { "rows" };
            (self.notify)(format!(
                "skipped {} bad {noun} of {}",
                self.rows_skipped, self.rows_read
            ));
        }
    }
}

/// Reads the first rows. An error waits its turn among them, so that those before it are seen first.
fn look_ahead(table: &mut Table, options: &ReadOptions) -> Result<VecDeque<Result<Row>>> {
    let mut ahead = VecDeque::new();
    let mut bytes = 0;
    while ahead.len() < options.sample_rows(SAMPLE_ROWS) && bytes < SAMPLE_BYTES {
        if !ahead.is_empty() && !table.rows.has_row_at_hand() && options.is_pipe_quiet() {
            break;
        }
        let mut row = Row::default();
        let outcome = table.read(&mut row);
        bytes += row.bytes();
        match outcome {
            Ok(false) => break,
            Ok(true) => ahead.push_back(Ok(row)),
            Err(error) if error.is_bad_row() => ahead.push_back(Err(error)),
            Err(error) if ahead.is_empty() => return Err(error),
            Err(error) => {
                ahead.push_back(Err(error));
                break;
            }
        }
    }
    Ok(ahead)
}

/// Takes the refusal of a shape from the first rows, if reading them as points is bound to end in that.
fn take_word_of_shapes(
    ahead: &mut VecDeque<Result<Row>>,
    options: &ReadOptions,
) -> Option<InputError> {
    let place =
        ahead.iter().position(|row| row.as_ref().is_err_and(InputError::suggests_shapes))?;
    let are_all_bad =
        ahead.len() < options.sample_rows(SAMPLE_ROWS) && ahead.iter().all(Result::is_err);
    // An earlier row may be one that was printed or committed.
    let is_first = ahead.iter().take(place).all(Result::is_err);
    if is_first && (are_all_bad || !options.skip_bad_rows) {
        ahead.remove(place)?.err()
    } else {
        None
    }
}

/// Works out the decimal mark from the coordinates that are written as text.
fn detect_notation(
    sample: &Sample<'_>,
    roles: &Roles,
    key_type: KeyType,
    notify: &Notify,
) -> Result<Notation> {
    if matches!(key_type, KeyType::Text | KeyType::Shape)
        || roles.vectors.is_some()
        || roles.points.is_some()
    {
        return Ok(Notation::POINT);
    }
    let cells = sample.rows.iter().flat_map(|row| roles.key.iter().map(|&at| row.cell(at)));
    let written = cells.filter(|cell| !matches!(cell, Cell::Number(..)));
    let notation = Notation::detect(written, sample.table.semicolons)?;
    if notation.decimal_comma {
        notify("numbers have a decimal comma".into());
    }
    Ok(notation)
}
