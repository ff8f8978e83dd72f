//! The options that several commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use nearstore::columns::ColumnType;
use nearstore::{IndexKind, IoMode, Metric, NodePages, Options, Policy, Scalar, Schema, Store};
use nearstore_formats::{Delimiter, Element, Format, IdColumn, Quotes, ReadOptions};

use crate::errors::At;
use crate::parse::{one_of, parse_decimal, parse_seconds, parse_size};
use crate::progress;
use crate::{keys, terminal, trace};

#[derive(Debug, Args)]
#[command(next_help_heading = "Resources")]
pub struct Resources {
    /// 8 KB pages in the buffer pool, at least 16
    #[arg(long, value_name = "N", default_value_t = 4096)]
    pub pool_pages: usize,
    /// Which node a full pool gives up
    #[arg(long, default_value = "lru", value_parser = one_of::<Policy>(Policy::NAMES))]
    pub policy: Policy,
    /// Read each page only when it is needed, one at a time
    #[arg(long)]
    pub no_read_ahead: bool,
    /// Memory for queues, sorts and joins, such as 64KiB
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = parse_size)]
    pub memory: usize,
    /// How pages are read
    #[arg(long, default_value = "pool", value_parser = one_of::<IoMode>(IoMode::NAMES))]
    pub io: IoMode,
    /// Threads [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Folder for what does not fit in memory [default: the system's]
    #[arg(long, value_name = "DIR")]
    pub temp_dir: Option<PathBuf>,
}

impl Resources {
    pub fn options(&self) -> Options {
        let options = Options::new()
            .pool_pages(self.pool_pages)
            .policy(self.policy)
            .read_ahead(!self.no_read_ahead)
            .memory(self.memory)
            .io(self.io)
            .threads(self.threads.unwrap_or(0))
            .allow_missing_metric(true)
            .progress(progress::observer());
        match &self.temp_dir {
            Some(folder) => options.temp_dir(folder),
            None => options,
        }
    }

    pub fn open(&self, path: &Path) -> Result<Store> {
        open_with(&self.options(), path)
    }
}

/// Opens a store, and passes on any word of recovery.
fn open_with(options: &Options, path: &Path) -> Result<Store> {
    let store = options.open(path).at(path)?;
    if let Some(damage) = store.recovered_from() {
        let meaning = "this is normal after a crash during a commit; otherwise the last commit is \
            lost, unless you run `nearstore salvage` before anything writes to the file";
        terminal::note(&format!(
            "warning: {}: a meta page is damaged ({damage}), so the other one is used; {meaning}",
            path.display()
        ));
    }
    Ok(store)
}

/// The options of a command that writes to a store.
#[derive(Debug, Args)]
#[command(next_help_heading = "Resources")]
pub struct Writing {
    /// Wait for another writer to finish: at most SECONDS, or else for as long as it takes
    #[arg(long, value_name = "SECONDS", num_args = 0..=1, default_missing_value = "1e9", value_parser = parse_seconds)]
    wait: Option<Duration>,
    /// Write each page that is written as CSV: transaction,page,kind,level
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    trace_writes: Option<PathBuf>,
    #[command(flatten)]
    pub resources: Resources,
}

impl Writing {
    /// It is called once. `own` are the files that the command reads or changes.
    pub fn options(&self, own: &[&Path]) -> Result<Options> {
        let options = self.resources.options().lock_wait(self.wait.unwrap_or_default());
        match &self.trace_writes {
            Some(path) => trace::follow_writes(options, path, own),
            None => Ok(options),
        }
    }

    /// Opens the store, which is the first of those files.
    pub fn open(&self, own: &[&Path]) -> Result<Store> {
        open_with(&self.options(own)?, own[0])
    }
}

/// How to read a data file.
#[derive(Debug, Args)]
#[command(next_help_heading = "Reading a data file")]
pub struct Reading {
    /// The key's columns, by name or by number from 1
    #[arg(long, value_name = "A,B,…", value_delimiter = ',')]
    pub coords: Vec<String>,
    /// The column of ids, which are whole numbers or text [default: one named id, else the row numbers]
    #[arg(long, value_name = "COLUMN")]
    pub id: Option<String>,
    /// Number the rows, and keep any id column as payload
    #[arg(long, conflicts_with = "id")]
    no_id: bool,
    /// The ids are text, even where they look like numbers
    #[arg(long, conflicts_with = "no_id")]
    text_ids: bool,
    /// csv, lines, jsonl, geojson, shp, gpkg, fgb, wkb, xyz, pts, parquet, arrow, feather, npy, npz, safetensors, fvecs,
    /// bvecs, ivecs, fbin, f16bin, u8bin, i8bin or ibin [default: from the file]
    #[arg(long, value_name = "FORMAT")]
    input_format: Option<Format>,
    /// The array or layer to read, in a file that has several
    #[arg(long, visible_alias = "layer", value_name = "NAME")]
    array: Option<String>,
    /// The type of the numbers in vectors that are bytes, base64 or hexadecimal: f16, bf16, f32, f64, i8, u8 and so on
    #[arg(long, value_name = "TYPE")]
    packed: Option<Element>,
    /// comma, semicolon, tab, pipe, space, or the character itself
    #[arg(long)]
    delimiter: Option<Delimiter>,
    /// A quote is an ordinary character
    #[arg(long)]
    no_quotes: bool,
    /// A quote at the start of a cell always quotes it
    #[arg(long, conflicts_with = "no_quotes")]
    quotes: bool,
    /// The text's encoding, such as utf-16le or windows-1250
    #[arg(long)]
    encoding: Option<String>,
    /// The decimal mark: , or .
    #[arg(long, value_name = "MARK", value_parser = parse_decimal)]
    decimal: Option<bool>,
    /// The first row names the columns
    #[arg(long)]
    header: bool,
    /// The first row is data
    #[arg(long, conflicts_with = "header")]
    no_header: bool,
    /// Keep lists and objects as list and JSON columns, and not as text
    #[arg(long)]
    nested: bool,
    /// Go on past rows that cannot be stored, and report how many there were
    #[arg(long)]
    skip_bad_rows: bool,
}

impl Reading {
    pub fn options(&self, resources: &Resources) -> ReadOptions {
        ReadOptions {
            format: self.input_format,
            array: self.array.clone(),
            packed: self.packed,
            delimiter: self.delimiter,
            quotes: match (self.quotes, self.no_quotes) {
                (true, _) => Quotes::Always,
                (_, true) => Quotes::Never,
                _ => Quotes::Guess,
            },
            encoding: self.encoding.clone(),
            decimal_comma: self.decimal,
            header: (self.header || self.no_header).then_some(self.header),
            nested: self.nested,
            skip_bad_rows: self.skip_bad_rows,
            coords: self.coords.clone(),
            text_ids: self.text_ids,
            id: match &self.id {
                Some(name) => IdColumn::Named(name.clone()),
                None if self.no_id => IdColumn::None,
                None => IdColumn::Guess,
            },
            temp_dir: resources.temp_dir.clone(),
            ..ReadOptions::default()
        }
    }

    /// Those for rows that go into a store. One that has a list or JSON column needs no `--nested` for more.
    pub fn options_joining(&self, store: &Schema, resources: &Resources) -> ReadOptions {
        let nested = self.nested || store.column_types.iter().any(ColumnType::is_nested);
        ReadOptions { joins_store: true, nested, ..self.options(resources) }
    }
}

/// How to index a data file.
#[derive(Debug, Args)]
#[command(next_help_heading = "Indexing a data file")]
pub struct Indexing {
    /// The index; auto picks rstar, va, mtree or clusters, by the data
    #[arg(long, default_value = "auto", value_parser = one_of::<IndexKind>(IndexKind::NAMES))]
    pub index: IndexKind,
    /// l2, l1, linf, lp:P, cosine, dot, haversine, separation, hamming, bits or edit [default: l2; haversine for columns
    /// found by the names longitude and latitude]
    #[arg(long)]
    pub metric: Option<Metric>,
    /// How coordinates are stored [default: f32 for a file of f16 or f32, u8 for bits, and else f64]
    #[arg(long, value_parser = one_of::<Scalar>(Scalar::NAMES))]
    pub dtype: Option<Scalar>,
    /// The keys are boxes: the low sides, then the high ones
    #[arg(long)]
    pub boxes: bool,
    /// The keys are lines, polygons or points from a column of geometries [default: if the file has any but points]
    #[arg(long, conflicts_with_all = ["boxes", "fold", "periodic"])]
    pub shapes: bool,
    /// Join the opposite faces of a box with these lengths: one for all dimensions, or one for each as in a key (10,20 or
    /// x=10,y=20), with 0 where it does not wrap
    #[arg(long, value_name = "L,L,…", allow_hyphen_values = true)]
    pub periodic: Option<String>,
    /// Compare strings after Unicode normalisation and case folding
    #[arg(long)]
    pub fold: bool,
    /// Pages in a node, or auto to ask the cost model [default: the fewest that suit the keys]
    #[arg(long, value_name = "N|auto")]
    pub node_pages: Option<NodePages>,
    /// Insert the rows one at a time, instead of loading them in bulk
    #[arg(long)]
    pub one_by_one: bool,
}

impl Indexing {
    /// The schema's periods, if `--periodic` was given. There are none if every length is 0.
    pub fn periods(&self, schema: &Schema) -> Result<Option<Vec<f64>>> {
        let Some(text) = &self.periodic else { return Ok(None) };
        let lengths = keys::point(text, schema).context("--periodic")?;
        Ok(Some(match lengths[..] {
            [_, ..] if lengths.iter().all(|&length| length == 0.0) => Vec::new(),
            [] => bail!("--periodic: expected a length, such as 10"),
            [length] => vec![length; schema.dimensions.max(1)],
            _ => lengths,
        }))
    }
}
