//! Rows on standard output or in a file.

mod destination;
mod text;

use std::collections::HashSet;
use std::io::{self, Write};

use anyhow::{Result, bail};
use nearstore::Shape;
use nearstore::columns::ColumnType;
use nearstore_formats::{ParquetWriter, ReferenceSystem};

pub use self::destination::{Destination, Format, OutputArgs};
use self::text::TextWriter;
pub use self::text::safe_json;
use crate::files::Pending;
use crate::terminal;

/// A column's name, and the type that it has in Parquet.
#[derive(Debug, Clone)]
pub struct Heading {
    pub name: String,
    pub column_type: ColumnType,
}

impl Heading {
    pub fn new(name: impl Into<String>, column_type: ColumnType) -> Self {
        Self { name: name.into(), column_type }
    }

    pub fn integer(name: impl Into<String>) -> Self {
        Self::new(name, ColumnType::Int64)
    }

    pub fn number(name: impl Into<String>) -> Self {
        Self::new(name, ColumnType::Float64)
    }

    pub fn text(name: impl Into<String>) -> Self {
        Self::new(name, ColumnType::Text)
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Cell<'a> {
    Integer(u64),
    Number(f64),
    Text(&'a str),
    /// The text of a payload's cell that is not null, with its column's type.
    Typed(&'a str, &'a ColumnType),
    /// A payload's cell that is null.
    Null,
    Unknown,
}

impl<'a> Cell<'a> {
    /// A cell of a payload's column.
    pub fn of(cell: Option<&'a str>, column_type: &'a ColumnType) -> Self {
        match cell {
            Some(text) => Self::Typed(text, column_type),
            None if column_type.is_nested() => Self::Unknown,
            None => Self::Null,
        }
    }
}

/// Writes rows a cell at a time.
pub struct Output {
    writer: Writer,
    pending: Option<Pending>,
    on_terminal: bool,
    /// The cells so far in the current row.
    column: usize,
    geometry: Option<Shape>,
}

enum Writer {
    Nothing,
    Text(TextWriter),
    Parquet(Box<ParquetWriter>),
}

/// Tells a repeated name apart by a number after it. One name may be `reserved` for another use.
fn distinct(headings: &[Heading], reserved: Option<&str>) -> Vec<String> {
    let mut taken = HashSet::<String>::from_iter(reserved.map(String::from));
    let mut distinct = Vec::new();
    for Heading { name, .. } in headings {
        let mut candidate = name.clone();
        let mut copy = 1;
        while !taken.insert(candidate.clone()) {
            copy += 1;
            candidate = format!("{name}_{copy}");
        }
        distinct.push(candidate);
    }
    distinct
}

impl Destination {
    /// Starts rows that have no geometry.
    pub fn start(self, headings: impl IntoIterator<Item = Heading>) -> Result<Output> {
        if self.format == Format::Geojson {
            bail!("these rows have no geometry for GeoJSON; choose another format");
        }
        self.start_on_map(headings, None)
    }

    /// Starts rows that have a geometry if there is a reference `system` for it.
    pub fn start_on_map(
        mut self,
        headings: impl IntoIterator<Item = Heading>,
        system: Option<ReferenceSystem>,
    ) -> Result<Output> {
        let headings = Vec::from_iter(headings);
        let names = distinct(&headings, system.is_some().then_some("geometry"));
        let on_terminal = self.on_terminal;
        let (sink, pending) = self.open()?;
        let writer = match self.format {
            Format::None => Writer::Nothing,
            Format::Parquet => {
                if system.as_ref().is_some_and(|system| !system.suits_geoparquet()) {
                    terminal::note(
                        "warning: the input gave its reference system in another form than GeoParquet asks for; GDAL and GeoPandas will read the file, but DuckDB only with --geometry none",
                    );
                }
                let types = headings.into_iter().map(|heading| heading.column_type);
                let columns = names.into_iter().zip(types).collect();
                Writer::Parquet(Box::new(ParquetWriter::new(sink, columns, system)))
            }
            _ => Writer::Text(TextWriter::start(sink, self, &names, system.as_ref())?),
        };
        Ok(Output { writer, pending, on_terminal, column: 0, geometry: None })
    }
}

impl Output {
    /// Whether rows go to a terminal, where they show progress well enough.
    pub fn is_on_screen(&self) -> bool {
        self.on_terminal && self.is_shown()
    }

    /// Keeps a table from being cut to the terminal's width, for a report that makes sense only whole.
    pub fn keep_whole(&mut self) {
        if let Writer::Text(text) = &mut self.writer {
            text.table.keep_whole();
        }
    }

    /// Whether rows are printed at all.
    pub fn is_shown(&self) -> bool {
        !matches!(self.writer, Writer::Nothing)
    }

    pub fn row<'a>(&mut self, cells: impl IntoIterator<Item = Cell<'a>>) -> io::Result<()> {
        self.cells(cells)?;
        self.end_row()
    }

    #[inline(always)]
    pub fn cells<'a>(&mut self, cells: impl IntoIterator<Item = Cell<'a>>) -> io::Result<()> {
        if self.is_shown() {
            for cell in cells {
                self.cell(cell)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn cell(&mut self, cell: Cell<'_>) -> io::Result<()> {
        let column = self.column;
        self.column += 1;
        match &mut self.writer {
            Writer::Nothing => {}
            Writer::Text(text) => return text.cell(column, cell),
            Writer::Parquet(parquet) => add_to_parquet(parquet, column, cell),
        }
        Ok(())
    }

    /// Gives the current row its geometry. If one row is given any, every row must be.
    pub fn set_geometry(&mut self, geometry: Option<Shape>) {
        self.geometry = geometry;
    }

    #[inline(always)]
    pub fn end_row(&mut self) -> io::Result<()> {
        self.column = 0;
        let geometry = self.geometry.as_ref();
        match &mut self.writer {
            Writer::Nothing => Ok(()),
            Writer::Text(text) => text.end_row(geometry),
            Writer::Parquet(parquet) => parquet.end_row(geometry),
        }
    }

    /// Sends the rows so far on their way, if they can be read before the end.
    pub fn flush(&mut self) -> io::Result<()> {
        match &mut self.writer {
            Writer::Text(text) => text.flush(),
            _ => Ok(()),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        match self.writer {
            Writer::Nothing => return Ok(()),
            Writer::Text(text) => text.finish()?,
            Writer::Parquet(parquet) => parquet.finish()?,
        }
        self.pending.map_or(Ok(()), Pending::finish)
    }
}

#[inline(never)]
fn add_to_parquet(parquet: &mut ParquetWriter, column: usize, cell: Cell<'_>) {
    let mut integer = itoa::Buffer::new();
    let mut float = ryu::Buffer::new();
    let text = match cell {
        Cell::Integer(value) => Some(integer.format(value)),
        Cell::Number(value) if value.is_finite() => Some(float.format_finite(value)),
        Cell::Text(text) | Cell::Typed(text, _) => Some(text),
        _ => None,
    };
    parquet.cell(column, text);
}

/// Prints names and values for a person, aligned.
pub fn print_fields(fields: &[(&str, String)]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    let width = fields.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    for (name, value) in fields {
        writeln!(out, "{name:width$}  {}", terminal::escape(value))?;
    }
    Ok(())
}
