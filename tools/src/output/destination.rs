//! Where rows go, and in what format.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};
use nearstore_formats::Sink;

use crate::files::{Pending, Report};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Jsonl,
    Geojson,
    Parquet,
    None,
}

impl Format {
    /// The one that a file's name promises.
    fn of_name(path: &Path) -> Result<Self> {
        let Some(extension) = path.extension() else { return Ok(Self::Csv) };
        Ok(match &*extension.to_string_lossy().to_lowercase() {
            "csv" => Self::Csv,
            "jsonl" | "ndjson" => Self::Jsonl,
            "geojson" => Self::Geojson,
            "parquet" | "geoparquet" => Self::Parquet,
            _ => bail!(
                "{}: the name does not end in .csv, .jsonl, .geojson or .parquet; choose one of those, or add --format",
                path.display()
            ),
        })
    }
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// How rows are written [default: by the name of --output; else a table on a terminal, and csv elsewhere]
    #[arg(long)]
    format: Option<Format>,
    /// Write the rows to this file
    #[arg(long = "output", value_name = "FILE")]
    file: Option<PathBuf>,
    /// In CSV, put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    raw: bool,
    /// In JSON Lines, give typed columns as JSON's own numbers, booleans and nulls, and not as text
    #[arg(long)]
    typed: bool,
}

impl OutputArgs {
    /// Claims the file, if there is one. `own` are those that the command reads.
    pub fn open(&self, own: &[&Path]) -> Result<Destination> {
        let file = self.file.as_deref().filter(|&path| path != Path::new("-"));
        let on_terminal = file.is_none() && io::stdout().is_terminal();
        let format = match (self.format, file) {
            (Some(format), _) => format,
            (None, Some(path)) => Format::of_name(path)?,
            (None, None) if on_terminal => Format::Table,
            (None, None) => Format::Csv,
        };
        ensure!(
            !(on_terminal && format == Format::Parquet),
            "Parquet is not for a terminal; add --output FILE"
        );
        Ok(Destination {
            format,
            file: file.map(|path| Report::new(path, own)).transpose()?,
            on_terminal,
            raw: self.raw,
            typed: self.typed || format == Format::Geojson,
        })
    }
}

/// An output that has yet to [start](Self::start).
#[derive(Debug)]
pub struct Destination {
    pub format: Format,
    /// `None` for standard output.
    file: Option<Report>,
    pub(super) on_terminal: bool,
    pub(super) raw: bool,
    pub(super) typed: bool,
}

impl Destination {
    /// A table on standard output.
    pub fn table() -> Self {
        let on_terminal = io::stdout().is_terminal();
        Self { format: Format::Table, file: None, on_terminal, raw: false, typed: false }
    }

    /// Whether a person will read the rows, and no program.
    pub fn is_for_person(&self) -> bool {
        self.on_terminal && self.format == Format::Table
    }

    /// The width of the terminal, if the rows go to one.
    pub(super) fn screen_width(&self) -> Option<usize> {
        let size = terminal_size::terminal_size_of(io::stdout()).filter(|_| self.on_terminal);
        size.map(|(width, _)| width.0.into())
    }

    /// Where to write, and what to finish after the last row.
    pub(super) fn open(&mut self) -> Result<(Sink, Option<Pending>)> {
        let Some(report) = self.file.take() else { return Ok((Box::new(io::stdout()), None)) };
        let (file, pending) = report.into_pending()?;
        Ok((Box::new(file), pending))
    }
}
