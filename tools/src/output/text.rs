//! Rows as a table, as CSV or as JSON.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};

use anyhow::Result;
use nearstore::Shape;
use nearstore::columns::{ColumnType, Value};
use nearstore_formats::{ReferenceSystem, Sink, write_geojson};

use super::{Cell, Destination, Format};
use crate::table::{CellKind, Table, TableCell};
use crate::{progress, terminal};

pub(super) struct TextWriter {
    out: BufWriter<Sink>,
    format: Format,
    raw: bool,
    typed: bool,
    on_terminal: bool,
    /// For JSON, each column's name with its punctuation.
    labels: Vec<String>,
    /// The rows so far, with any header.
    rows: u64,
    /// Whether features get their numbers as ids. GDAL would take a property `id` for that, though it may repeat.
    numbers_features: bool,
    pub table: Table,
}

/// Whether a spreadsheet would run a text.
fn is_formula(text: &str) -> bool {
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite)
        || text.replacen(',', ".", 1).parse::<f64>().is_ok_and(f64::is_finite);
    (text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number)
        || text.starts_with(['\t', '\r'])
}

/// A JSON string that is safe on a terminal too.
fn json_text(text: &str) -> String {
    safe_json(serde_json::Value::from(text).to_string())
}

/// A cell as JSON has its type. JSON has no infinity, NaN, time or bytes, so those stay text.
fn typed_json(text: &str, column_type: &ColumnType) -> String {
    match column_type.read(Some(text)) {
        Some(Value::Null) => "null".into(),
        Some(value @ (Value::Boolean(_) | Value::Integer(_))) => value.to_string(),
        // JSON has line ends only between its tokens, and a row must stay one line.
        Some(Value::List(_) | Value::Json(_)) => {
            safe_json(text.trim().replace(['\n', '\r', '\t'], " "))
        }
        Some(Value::Float(value)) if value.is_finite() => {
            ryu::Buffer::new().format_finite(value).into()
        }
        _ => json_text(text),
    }
}

/// Escapes what JSON allows in a string but a terminal would act on.
pub fn safe_json(json: String) -> String {
    let is_unsafe = |c: char| c >= '\u{7f}' && terminal::is_unsafe(c);
    if !json.contains(is_unsafe) {
        return json;
    }
    json.chars()
        .map(|c| if is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() })
        .collect()
}

impl TextWriter {
    /// Writes what comes before the first row.
    pub fn start(
        sink: Sink,
        to: Destination,
        names: &[String],
        system: Option<&ReferenceSystem>,
    ) -> Result<Self> {
        let Destination { format, raw, typed, on_terminal, .. } = to;
        let opening = match format {
            Format::Geojson => r#""properties":{"#,
            _ => "{",
        };
        let label = |(at, name): (usize, &String)| {
            format!("{}{}:", if at == 0 { opening } else { "," }, json_text(name))
        };
        let mut writer = Self {
            table: Table::new(to.screen_width()),
            out: BufWriter::with_capacity(1 << 16, sink),
            format,
            raw,
            typed,
            on_terminal,
            labels: names.iter().enumerate().map(label).collect(),
            rows: 0,
            numbers_features: names.first().is_none_or(|name| name != "id"),
        };
        if format == Format::Geojson {
            write!(writer.out, r#"{{"type":"FeatureCollection","#)?;
            if let Some(crs) = system.and_then(ReferenceSystem::geojson_member) {
                write!(writer.out, r#""crs":{},"#, safe_json(crs))?;
            }
            writeln!(writer.out, r#""features":["#)?;
        } else if format != Format::Jsonl {
            for (column, name) in names.iter().enumerate() {
                writer.cell(column, Cell::Text(name))?;
            }
            writer.end_row(None)?;
        }
        Ok(writer)
    }

    fn open_feature(&mut self) -> io::Result<()> {
        if self.rows > 0 {
            self.out.write_all(b",\n")?;
        }
        self.out.write_all(br#"{"type":"Feature","#)?;
        if self.numbers_features {
            write!(self.out, r#""id":{},"#, self.rows)?;
        }
        Ok(())
    }

    fn is_json(&self) -> bool {
        matches!(self.format, Format::Jsonl | Format::Geojson)
    }

    pub fn cell(&mut self, column: usize, cell: Cell<'_>) -> io::Result<()> {
        let mut integer = itoa::Buffer::new();
        let mut float = ryu::Buffer::new();
        let is_json = self.is_json();
        let text: Cow<'_, str> = match (cell, self.format) {
            (Cell::Integer(value), _) => integer.format(value).into(),
            // GDAL gives a column of whole numbers the type of integers.
            (Cell::Number(value), Format::Geojson) if value.is_finite() => {
                float.format_finite(value).into()
            }
            (Cell::Number(value), _) if value.is_finite() => {
                float.format_finite(value).trim_end_matches(".0").into()
            }
            (Cell::Typed(text, column_type), _)
                if is_json && (self.typed || column_type.is_nested()) =>
            {
                typed_json(text, column_type).into()
            }
            (Cell::Null, _) if is_json && !self.typed => json_text("").into(),
            (Cell::Text(text) | Cell::Typed(text, _), _) if is_json => json_text(text).into(),
            (Cell::Text(text) | Cell::Typed(text, _), Format::Csv) => self.csv_text(text),
            (Cell::Text(text) | Cell::Typed(text, _), _) => terminal::escape(text),
            _ if is_json => "null".into(),
            _ => "".into(),
        };
        let before = match self.format {
            Format::Table => {
                let kind = match cell {
                    Cell::Integer(_) => CellKind::Integer,
                    _ if text.parse::<f64>().is_ok() => CellKind::Number,
                    _ => CellKind::Text,
                };
                self.table.push(column, TableCell { text: text.into_owned(), kind });
                return Ok(());
            }
            Format::Geojson if column == 0 => {
                self.open_feature()?;
                &self.labels[0]
            }
            _ if is_json => &self.labels[column],
            _ if column > 0 => ",",
            _ => "",
        };
        self.out.write_all(before.as_bytes())?;
        self.out.write_all(text.as_bytes())
    }

    fn csv_text<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let mut text = if self.on_terminal { terminal::escape(text) } else { text.into() };
        if !self.raw && is_formula(&text) {
            text = format!("'{text}").into();
        }
        // Other delimiters are quoted too, or a spreadsheet that splits on one could find a formula.
        let needs_quotes = text.contains([',', '"', '\n', '\r', ';', '\t']) || text.trim() != text;
        if needs_quotes { format!("\"{}\"", text.replace('"', "\"\"")).into() } else { text }
    }

    pub fn end_row(&mut self, geometry: Option<&Shape>) -> io::Result<()> {
        self.rows += 1;
        match self.format {
            Format::Table if self.table.is_sized() => self.lay_out(),
            Format::Table => Ok(()),
            Format::Jsonl => self.out.write_all(b"}\n"),
            Format::Geojson => {
                self.out.write_all(br#"},"geometry":"#)?;
                match geometry {
                    Some(shape) => write_geojson(&mut self.out, shape)?,
                    None => self.out.write_all(b"null")?,
                }
                self.out.write_all(b"}")
            }
            _ => self.out.write_all(b"\n"),
        }
    }

    fn lay_out(&mut self) -> io::Result<()> {
        if self.on_terminal {
            progress::end();
        }
        self.table.write_waiting(&mut self.out)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.lay_out()?;
        self.out.flush()
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.format == Format::Geojson {
            self.out.write_all(b"\n]}\n")?;
        }
        self.flush()?;
        if self.table.is_cut() {
            terminal::note("the table is cut to fit the terminal; --format csv has it all");
        }
        Ok(())
    }
}
