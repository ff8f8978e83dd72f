//! What the query commands search for: one key, a box, or a file of keys.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use nearstore::{KeyBuf, KeyType, Schema, Snapshot};
use nearstore_formats::{IdColumn, Input, Pipe, ReadOptions};

use crate::errors::At;
use crate::source::{Source, SourceArgs};
use crate::{keys, load};

impl SourceArgs {
    /// The queries of `--queries`, or else that of `--at`.
    pub fn asked(&self, at: Option<&str>, file: Option<&Path>, source: &Source) -> Result<Queries> {
        match file {
            Some(path) => self.queries(path, source),
            None => Ok(Queries::of(at.map(|text| key(text, source)).transpose()?)),
        }
    }

    /// Opens a file of queries. If the source is a data file, the options that name columns are its.
    pub fn queries(&self, path: &Path, source: &Source) -> Result<Queries> {
        let mut options = ReadOptions { only_keys: true, ..self.reading_of_queries() };
        if source.is_temporary {
            options = ReadOptions {
                coords: Vec::new(),
                id: IdColumn::Guess,
                text_ids: false,
                format: None,
                header: None,
                ..options
            };
        }
        if path == Path::new("-") {
            options.pipe = Some(Pipe::of_standard_input().at(path)?);
        }
        let input = load::open_for(path, options, &source.snapshot.schema().of_queries())?;
        Ok(Queries { next: None, file: Some((Box::new(input), path.to_owned())) })
    }
}

/// `--at` or `--queries`.
#[derive(Debug, Args)]
#[group(required = true, multiple = false)]
pub struct Asking {
    /// One query: numbers such as -74.0,40.7, or named as in lat=40.7,lon=-74.0, or a string
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    at: Option<String>,
    /// A data file of queries, or - for standard input
    #[arg(long, value_name = "INPUT")]
    pub queries: Option<PathBuf>,
}

impl Asking {
    pub fn open(&self, args: &SourceArgs, source: &Source) -> Result<Queries> {
        args.asked(self.at.as_deref(), self.queries.as_deref(), source)
    }
}

/// Reads and checks the key of `--at`.
pub fn key(text: &str, source: &Source) -> Result<KeyBuf> {
    let key = keys::query(text, source.snapshot.schema()).map_err(|error| error.context("--at"))?;
    source.snapshot.check_query(&key).at(Path::new("--at"))?;
    Ok(key)
}

/// Reads the corners of `--box`.
pub fn corners(text: &str, schema: &Schema) -> Result<[Vec<f64>; 2]> {
    ensure!(
        schema.key_type != KeyType::Text,
        "--box: a store of strings has no coordinates for a box query"
    );
    let (low, high) = text
        .split_once(':')
        .context("--box: expected two corners with a colon between, such as 0,0:1,1")?;
    Ok([keys::point(low, schema).context("--box")?, keys::point(high, schema).context("--box")?])
}

/// The queries that are still to be answered.
pub struct Queries {
    /// One that has been read, with its number in its file, from 0.
    next: Option<(u64, KeyBuf)>,
    file: Option<(Box<Input>, PathBuf)>,
}

impl Queries {
    /// Just one query, or none.
    pub fn of(key: Option<KeyBuf>) -> Self {
        Self { next: key.map(|key| (0, key)), file: None }
    }

    /// Reads on until it holds a valid query, or the file has ended.
    pub fn read_ahead(&mut self, snapshot: &Snapshot) -> Result<()> {
        while let (None, Some((input, path))) = (&self.next, &mut self.file) {
            let Some(item) = input.read().at(path)? else {
                input.finish();
                self.file = None;
                break;
            };
            let place = item.place;
            match snapshot.check_query(item.key) {
                Ok(()) => self.next = Some((item.ordinal, item.key.into())),
                Err(refusal) => input.refuse(place, &refusal).at(path)?,
            }
        }
        Ok(())
    }

    /// Whether the next has yet to be written to a pipe.
    pub fn would_wait(&self) -> bool {
        self.next.is_none() && self.file.as_ref().is_some_and(|(input, _)| input.would_wait())
    }

    /// The next valid query, with its number.
    pub fn next(&mut self, snapshot: &Snapshot) -> Result<Option<(u64, KeyBuf)>> {
        self.read_ahead(snapshot)?;
        Ok(self.next.take())
    }
}
