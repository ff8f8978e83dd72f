//! What the query commands search: a store, or a data file that stands in for one.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;

use nearstore::{
    Algorithm, Analysis, CellStrategy, Error, IndexKind, KeyBuf, KeyType, Metric, Schema, Snapshot,
    Store,
};
use nearstore_formats::{IdColumn, Input, Pipe, ReadOptions};

use crate::args::{Indexing, Reading, Resources};
use crate::errors::At;
use crate::load::Target;
use crate::stats::Meter;
use crate::{keys, load, terminal};

/// The pivots of a temporary store's histogram.
const TEMPORARY_PIVOTS: usize = 100;

#[derive(Debug, Args)]
pub struct SourceArgs {
    #[command(flatten)]
    pub resources: Resources,
    #[command(flatten)]
    indexing: Indexing,
    #[command(flatten)]
    reading: Reading,
    /// The array or layer of --queries, if --array names the searched file's
    #[arg(
        long,
        visible_alias = "queries-layer",
        value_name = "NAME",
        help_heading = "Reading a data file"
    )]
    queries_array: Option<String>,
}

/// An open store.
pub struct Source {
    pub store: Store,
    pub snapshot: Snapshot,
    pub is_temporary: bool,
}

impl SourceArgs {
    /// Opens a store, or returns `None` for a data file.
    pub fn open_store(&self, path: &Path, meter: &mut Meter) -> Result<Option<Source>> {
        let is_no_store =
            path == Path::new("-") || path.metadata().is_ok_and(|file| !file.is_file());
        if is_no_store {
            return Ok(None);
        }
        let is_named_as_store = path.extension().is_some_and(|extension| extension == "nst");
        let store = match self.resources.open(path) {
            Err(error)
                if matches!(error.downcast_ref(), Some(Error::NotAStore)) && !is_named_as_store =>
            {
                return Ok(None);
            }
            other => other?,
        };
        meter.watch(&store);
        Ok(Some(Source { snapshot: store.read().at(path)?, store, is_temporary: false }))
    }

    /// Indexes a data file in a temporary store, to suit `like`, with what `algorithm` needs.
    pub fn index_file(
        &self,
        path: &Path,
        like: Option<&Schema>,
        algorithm: Algorithm,
        meter: &mut Meter,
    ) -> Result<Source> {
        self.index(path, like, self.indexing.shapes, algorithm, meter)
    }

    /// Indexes the left side of a join, to which `--shapes` does not apply.
    pub fn index_queries(
        &self,
        path: &Path,
        like: Option<&Schema>,
        meter: &mut Meter,
    ) -> Result<Source> {
        self.index(path, like, false, Algorithm::Auto, meter)
    }

    fn index(
        &self,
        path: &Path,
        like: Option<&Schema>,
        has_shapes: bool,
        algorithm: Algorithm,
        meter: &mut Meter,
    ) -> Result<Source> {
        let like = like.map(Schema::of_queries);
        let options = self.resources.options().one_by_one(self.indexing.one_by_one);
        let reading = self.reading.options(&self.resources);
        let target = Target {
            path,
            like: like.as_deref(),
            has_shapes,
            start: &|schema| options.temporary(schema),
        };
        let store = self.indexing.build(path, reading, &target, &mut Meter::default())?;
        match algorithm {
            Algorithm::Nnh => store.analyze(Analysis::new().pivots(TEMPORARY_PIVOTS)).at(path)?,
            Algorithm::Cells => store.build_cells(CellStrategy::default(), 1).at(path)?,
            _ => {}
        }
        store.reset_pool(self.resources.pool_pages).at(path)?;
        meter.watch_from_now(&store);
        Ok(Source { snapshot: store.read().at(path)?, store, is_temporary: true })
    }

    /// Refuses an option for indexing that a store contradicts.
    pub fn check_against(&self, path: &Path, schema: &Schema) -> Result<()> {
        let Indexing { index, metric, dtype, .. } = &self.indexing;
        // A script may name the first release's default where `auto` has picked another. The rows are the same.
        let stands_in = match schema.index {
            IndexKind::Va => *index == IndexKind::RStar,
            IndexKind::Clusters => *index == IndexKind::MTree && schema.metric == Metric::Edit,
            _ => false,
        };
        if stands_in {
            terminal::note_on(
                path,
                &format!("the store's {} index runs in place of {index}", schema.index),
            );
        }
        let own = if metric.as_ref().is_some_and(|metric| *metric != schema.metric) {
            format!("--metric {}", schema.metric)
        } else if !stands_in && ![IndexKind::Auto, schema.index].contains(index) {
            format!("--index {}", schema.index)
        } else if dtype.is_some_and(|dtype| dtype != schema.scalar) {
            format!("--dtype {}", schema.scalar)
        } else if self.indexing.periods(schema)?.is_some_and(|periods| periods != schema.periods) {
            match Vec::from_iter(schema.periods.iter().map(f64::to_string)) {
                periods if periods.is_empty() => "no --periodic".into(),
                periods => format!("--periodic {}", periods.join(",")),
            }
        } else if self.indexing.fold && !schema.folds {
            "no --fold".into()
        } else {
            return Ok(());
        };
        bail!(
            "{}: the store was built with {own}, which a query cannot change; build another",
            path.display()
        )
    }

    /// Opens a store as it is, or indexes a data file for `algorithm`.
    pub fn open_for(&self, path: &Path, algorithm: Algorithm, meter: &mut Meter) -> Result<Source> {
        let Some(source) = self.open_store(path, meter)? else {
            return self.index_file(path, None, algorithm, meter);
        };
        self.check_against(path, source.snapshot.schema())?;
        Ok(source)
    }

    pub fn open(&self, path: &Path, meter: &mut Meter) -> Result<Source> {
        self.open_for(path, Algorithm::Auto, meter)
    }

    /// The queries of `--queries`, or else that of `--at`.
    pub fn asked(&self, at: Option<&str>, file: Option<&Path>, source: &Source) -> Result<Queries> {
        match file {
            Some(path) => self.queries(path, source),
            None => Ok(Queries::of(at.map(|text| key(text, source)).transpose()?)),
        }
    }

    /// Opens a file of queries. If the source is a data file, the options that name columns are its.
    pub fn queries(&self, path: &Path, source: &Source) -> Result<Queries> {
        let mut options = ReadOptions { only_keys: true, ..self.reading.options(&self.resources) };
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
        options.array = self.queries_array.clone().or(options.array);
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
