//! Parquet and Arrow, as one file or as a folder of parts. Both are read as Arrow's record batches.

mod declared;
mod folder;
mod geoarrow;
mod guard;
mod ipc;
mod joined;
mod parquet;
mod part;
mod values;

use std::fs::File;
use std::path::Path;
use std::rc::Rc;

use nearstore::columns::ColumnType;

use crate::error::{InputError, Place, Result};
use crate::options::{Notify, ReadOptions};
use crate::readers::columnar::declared::Declarations;
use crate::readers::columnar::folder::PartFile;
use crate::readers::columnar::part::Part;
use crate::row::{Cell, Row};
use crate::stream::Peeked;
use crate::table::{Declared, DeclaredGeometry, Rows, Table, check_width};

pub(crate) use ipc::is_arrow;

pub(crate) fn open_parquet(file: File, options: &ReadOptions) -> Result<Table> {
    table_of(parquet::open(file)?, options)
}

pub(crate) fn open_arrow(input: Peeked, options: &ReadOptions, notify: &Notify) -> Result<Table> {
    table_of(ipc::open(input, options, notify)?, options)
}

fn table_of(mut part: Part, options: &ReadOptions) -> Result<Table> {
    part.follow(options);
    let (names, types): (Vec<_>, _) = part.columns().unzip();
    let declared = declared(&part.declarations, &names, options);
    let nested_types = names.iter().map(|name| part.nested_type(name)).collect();
    Ok(Table {
        types,
        nested_types,
        declared,
        ..Table::named(names, FileRows { part, rows_read: 0 })?
    })
}

fn declared(declarations: &Declarations, names: &[String], options: &ReadOptions) -> Declared {
    let place = |name: &String| names.iter().position(|own| own == name);
    let geometry = declarations.for_key(options).find_map(|own| {
        Some(DeclaredGeometry {
            columns: vec![place(&own.name)?],
            crs: own.crs,
            crs_definition: own.crs_definition.clone(),
            other_shape: own.other_shape,
            is_of_layer: false,
        })
    });
    Declared { labels: declarations.index.iter().filter_map(place).collect(), geometry }
}

struct FileRows {
    part: Part,
    rows_read: u64,
}

impl Rows for FileRows {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        self.rows_read += 1;
        row.start(Place::Row(self.rows_read));
        self.part.read(row)
    }
}

fn open_part(file: &PartFile, options: &ReadOptions, notify: &Notify) -> Result<Part> {
    let open = || {
        // Opening a named pipe would wait for its writer.
        if !file.path.is_file() {
            return Err(InputError::new("not a regular file"));
        }
        let input = Peeked::open(&file.path, options)?;
        if is_arrow(&input.head) {
            return ipc::open(input, options, notify);
        }
        parquet::open(input.into_file(options)?)
    };
    let mut part = open().map_err(|error| error.in_file(&file.path))?;
    part.follow(options);
    Ok(part)
}

/// The table has every column of any part, by name. Each part's schema is read first, to find them.
pub(crate) fn open_folder(path: &Path, options: &ReadOptions, notify: &Notify) -> Result<Table> {
    let files = folder::parts(path)?;
    // Each part has its say when its rows are read.
    let quiet: Notify = Rc::new(drop);
    let declarations = open_part(&files[0], options, &quiet)?.declarations;
    let mut names = Vec::new();
    let mut types = Vec::new();
    let mut nested_types = Vec::new();
    let mut partitions = Vec::new();
    for file in &files {
        let part = open_part(file, options, &quiet)?;
        let differs = |what: String| {
            InputError::new(format!("{what} than in the parts before")).in_file(&file.path)
        };
        if part.declarations.geometries != declarations.geometries {
            return Err(differs("the geometry is declared otherwise".into()));
        }
        for (name, own) in part.columns() {
            match names.iter().position(|known| *known == name) {
                None => {
                    nested_types.push(part.nested_type(&name));
                    names.push(name);
                    types.push(own);
                }
                Some(at) if types[at] == ColumnType::Null => {
                    nested_types[at] = part.nested_type(&name);
                    types[at] = own;
                }
                Some(at) if own == types[at] || own == ColumnType::Null => {}
                Some(at) if own.stored() == types[at].stored() => types[at] = ColumnType::Text,
                Some(_) => {
                    return Err(differs(format!("column {name:?} has another type, {own},")));
                }
            }
        }
        let columns = file.partitions.iter().map(|partition| partition.column.clone());
        let new = Vec::from_iter(columns.filter(|column| !partitions.contains(column)));
        partitions.extend(new);
        check_width(names.len() + partitions.len())?;
    }
    partitions.retain(|column| !names.contains(column));
    names.extend(partitions);

    let declared = declared(&declarations, &names, options);
    let rows = FolderRows {
        files: files.into_iter(),
        options: options.clone(),
        notify: notify.clone(),
        current: None,
        names: names.clone(),
        own: Row::default(),
        rows_read: 0,
    };
    Ok(Table { types, nested_types, declared, ..Table::named(names, rows)? })
}

struct FolderRows {
    files: std::vec::IntoIter<PartFile>,
    options: ReadOptions,
    notify: Notify,
    current: Option<OpenPart>,
    names: Vec<String>,
    /// A row as its part has it.
    own: Row,
    rows_read: u64,
}

struct OpenPart {
    file: PartFile,
    part: Part,
    /// The part's column for each of the table's.
    places: Vec<Option<usize>>,
}

impl FolderRows {
    fn open_next(&mut self) -> Result<Option<OpenPart>> {
        let Some(file) = self.files.next() else { return Ok(None) };
        let part = open_part(&file, &self.options, &self.notify)?;
        let own = Vec::from_iter(part.columns().map(|(name, _)| name));
        let places = self.names.iter().map(|name| own.iter().position(|own| own == name)).collect();
        Ok(Some(OpenPart { file, part, places }))
    }
}

impl Rows for FolderRows {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        self.rows_read += 1;
        row.start(Place::Row(self.rows_read));
        loop {
            self.own.start(row.place);
            if let Some(OpenPart { file, part, places }) = &mut self.current
                && part.read(&mut self.own).map_err(|error| error.in_file(&file.path))?
            {
                for (place, name) in places.iter().zip(&self.names) {
                    let partition = || {
                        file.partitions.iter().rfind(|own| own.column == *name)?.value.as_deref()
                    };
                    row.push(match place {
                        Some(at) => self.own.cell(*at),
                        None => partition().map_or(Cell::Null, Cell::String),
                    });
                }
                return Ok(true);
            }
            self.current = self.open_next()?;
            if self.current.is_none() {
                return Ok(false);
            }
        }
    }
}
