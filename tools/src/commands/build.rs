use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use nearstore::{Builder, Error, IndexKind, KeyType, Record, Schema, Store};

use crate::args::{Indexing, Reading, Writing};
use crate::errors::At;
use crate::files::is_same_file;
use crate::load::Target;
use crate::stats::{Meter, StatsArgs};
use crate::terminal::{self, count};

/// Index a data file into a new store
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore build places.nst places.csv")]
pub struct Build {
    /// The store to make
    store: PathBuf,
    /// A data file, - for standard input, or another store
    input: PathBuf,
    /// Replace STORE if it exists
    #[arg(long)]
    force: bool,
    /// Make small commits sync once instead of twice; they are as durable, but earlier releases cannot open the store
    #[arg(long)]
    quick_commits: bool,
    #[command(flatten)]
    indexing: Indexing,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

impl Build {
    pub fn run(self) -> Result<()> {
        let Self { store: path, input, indexing, writing, .. } = &self;
        ensure!(
            !is_same_file(path, input),
            "{}: the store would replace its own input; choose another name",
            path.display()
        );
        ensure!(
            input.exists() || input.as_os_str() == "-" || !path.exists(),
            "{}: no such file; the store comes first, then the input",
            input.display()
        );
        ensure!(
            !is_store(input) || !path.exists() || is_store(path),
            "{}: the file is a nearstore store, and {} is none; the store comes first, then the input",
            input.display(),
            path.display()
        );
        if !self.force && path.exists() {
            return Err(Error::AlreadyExists).at(path);
        }
        let mut meter = self.stats.meter(&[path, input])?;
        let options =
            writing.options(&[path, input])?.overwrite(self.force).one_by_one(indexing.one_by_one);
        let with_settings =
            |schema: Schema| if self.quick_commits { schema.with_quick_commits() } else { schema };
        let store = if is_store(input) {
            let options = options.copy_of(input);
            self.rebuild(|schema| options.builder(path, with_settings(schema)), &mut meter)?
        } else {
            let start = &|schema| options.builder(path, with_settings(schema));
            let target = Target { path, like: None, has_shapes: indexing.shapes, start };
            indexing.build(input, self.reading.options(&writing.resources), &target, &mut meter)?
        };
        let info = store.read().and_then(|snapshot| snapshot.info()).at(path)?;
        let size = format!("{} in {}", count(info.records, "record"), count(info.pages, "page"));
        terminal::note_on(path, &format!("{size}, under the {} index", store.schema().index));
        meter.watch(&store);
        meter.finish(if indexing.one_by_one { "insert" } else { "bulk-load" })
    }

    /// Copies every record of another store, under whatever options for indexing were given.
    fn rebuild(
        &self,
        start: impl FnOnce(Schema) -> nearstore::Result<Builder>,
        meter: &mut Meter,
    ) -> Result<Store> {
        let Self { store: path, input, indexing, .. } = self;
        let source = self.writing.resources.open(input)?.read().at(input)?;
        let mut schema = source.schema().clone();
        ensure!(
            !indexing.shapes || schema.key_type == KeyType::Shape,
            "{}: the store's keys are no shapes; export it as GeoParquet, and build from that",
            input.display()
        );
        if indexing.index != IndexKind::Auto
            || indexing.metric.is_some()
            || indexing.periodic.is_some()
        {
            schema.index = indexing.index;
        }
        schema.metric = indexing.metric.clone().unwrap_or(schema.metric);
        schema.scalar = indexing.dtype.unwrap_or(schema.scalar);
        schema.node_pages = indexing.node_pages.unwrap_or(schema.node_pages);
        if let Some(periods) = indexing.periods(&schema)? {
            schema.periods = periods;
        }
        schema.folds |= indexing.fold;
        let mut builder = start(schema).at(path)?;
        for record in source.records() {
            let Record { id, text_id, key, payload, .. } = record.at(input)?;
            meter.timed(|| builder.add_record(id, text_id.as_deref(), &key, &payload)).at(input)?;
        }
        let store = meter.timed(|| builder.finish()).at(path)?;
        let indexed = source.info().at(input)?.indexed_columns;
        meter.timed(|| store.index_columns(&indexed)).at(path)?;
        Ok(store)
    }
}

fn is_store(path: &Path) -> bool {
    path.is_file() && !matches!(Store::open(path), Err(Error::NotAStore | Error::Io(_)))
}
