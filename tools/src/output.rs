//! Rows on standard output.

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use clap::{Args, ValueEnum};
use nearstore::columns::{ColumnType, Value};

use crate::progress;
use crate::table::{CellKind, Table, TableCell};
use crate::terminal;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Jsonl,
    None,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// How rows are printed [default: a table on a terminal, else csv]
    #[arg(long)]
    format: Option<Format>,
    /// In CSV, put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    raw: bool,
    /// In JSON Lines, give typed columns as JSON's own numbers, booleans and nulls, and not as text
    #[arg(long)]
    typed: bool,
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
    out: BufWriter<StdoutLock<'static>>,
    format: Format,
    raw: bool,
    typed: bool,
    on_terminal: bool,
    /// For JSON, each column's name with its punctuation.
    labels: Vec<String>,
    /// The cells so far in the current row.
    column: usize,
    table: Table,
}

/// Tells a repeated name apart by a number after it.
fn distinct(names: Vec<String>) -> Vec<String> {
    let mut taken = HashSet::new();
    let mut distinct = Vec::new();
    for name in names {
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

/// The width of the terminal, if standard output is one.
fn screen_width() -> Option<usize> {
    terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into())
}

/// Whether a spreadsheet would run a text.
fn is_formula(text: &str) -> bool {
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite)
        || text.replacen(',', ".", 1).parse::<f64>().is_ok_and(f64::is_finite);
    (text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number)
        || text.starts_with(['\t', '\r'])
}

/// A JSON string that is safe on a terminal too.
pub fn json_text(text: &str) -> String {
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

impl OutputArgs {
    pub const TABLE: Self = Self { format: Some(Format::Table), raw: false, typed: false };

    /// Whether a person will read the rows, and no program.
    pub fn is_for_person(&self) -> bool {
        io::stdout().is_terminal() && self.format.is_none_or(|format| format == Format::Table)
    }

    pub fn start(
        &self,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> io::Result<Output> {
        let on_terminal = io::stdout().is_terminal();
        let format = self.format.unwrap_or(if on_terminal { Format::Table } else { Format::Csv });
        let names = distinct(columns.into_iter().map(Into::into).collect());
        let labels = (names.iter().enumerate())
            .map(|(at, name)| format!("{}{}:", if at == 0 { '{' } else { ',' }, json_text(name)))
            .collect();
        let out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
        let mut output = Output {
            out,
            format,
            raw: self.raw,
            typed: self.typed && format == Format::Jsonl,
            on_terminal,
            labels,
            column: 0,
            table: Table::new(screen_width()),
        };
        if format != Format::Jsonl {
            output.row(names.iter().map(|name| Cell::Text(name)))?;
        }
        Ok(output)
    }
}

impl Output {
    /// Whether rows go to a terminal, where they show progress well enough.
    pub fn is_on_screen(&self) -> bool {
        self.on_terminal && self.is_shown()
    }

    /// Keeps a table from being cut to the terminal's width, for a report that makes sense only whole.
    pub fn keep_whole(&mut self) {
        self.table.keep_whole();
    }

    /// Whether rows are printed at all.
    pub fn is_shown(&self) -> bool {
        self.format != Format::None
    }

    pub fn row<'a>(&mut self, cells: impl IntoIterator<Item = Cell<'a>>) -> io::Result<()> {
        self.cells(cells)?;
        self.end_row()
    }

    pub fn cells<'a>(&mut self, cells: impl IntoIterator<Item = Cell<'a>>) -> io::Result<()> {
        if self.is_shown() {
            for cell in cells {
                self.cell(cell)?;
            }
        }
        Ok(())
    }

    fn cell(&mut self, cell: Cell<'_>) -> io::Result<()> {
        let mut integer = itoa::Buffer::new();
        let mut float = ryu::Buffer::new();
        let text: Cow<'_, str> = match (cell, self.format) {
            (Cell::Integer(value), _) => integer.format(value).into(),
            (Cell::Number(value), _) if value.is_finite() => {
                float.format_finite(value).trim_end_matches(".0").into()
            }
            (Cell::Typed(text, column_type), Format::Jsonl)
                if self.typed || column_type.is_nested() =>
            {
                typed_json(text, column_type).into()
            }
            (Cell::Null, Format::Jsonl) if !self.typed => json_text("").into(),
            (Cell::Text(text) | Cell::Typed(text, _), Format::Jsonl) => json_text(text).into(),
            (Cell::Text(text) | Cell::Typed(text, _), Format::Csv) => self.csv_text(text),
            (Cell::Text(text) | Cell::Typed(text, _), _) => terminal::escape(text),
            (_, Format::Jsonl) => "null".into(),
            _ => "".into(),
        };
        let column = self.column;
        self.column += 1;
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
            Format::Jsonl => &self.labels[column],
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

    pub fn end_row(&mut self) -> io::Result<()> {
        self.column = 0;
        match self.format {
            Format::Table if self.table.is_sized() => self.lay_out(),
            Format::Table | Format::None => Ok(()),
            Format::Csv => self.out.write_all(b"\n"),
            Format::Jsonl => self.out.write_all(b"}\n"),
        }
    }

    fn lay_out(&mut self) -> io::Result<()> {
        if self.on_terminal {
            progress::end();
        }
        self.table.write_waiting(&mut self.out)
    }

    /// Sends the rows so far on their way.
    pub fn flush(&mut self) -> io::Result<()> {
        self.lay_out()?;
        self.out.flush()
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        if self.table.is_cut() {
            terminal::note("the table is cut to fit the terminal; --format csv has it all");
        }
        Ok(())
    }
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
