//! What the query commands search: a store, or a data file that stands in for one.

use std::path::Path;

use anyhow::{Result, bail};
use clap::Args;

use nearstore::{
    Algorithm, Analysis, CellStrategy, Error, IndexKind, Metric, Schema, Snapshot, Store,
};
use nearstore_formats::ReadOptions;

use crate::args::{Indexing, Reading, Resources};
use crate::errors::At;
use crate::load::Target;
use crate::stats::Meter;
use crate::terminal;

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
    /// The array or layer of --queries or of a join's left side, if --array names the searched file's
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
        let reading = self.reading.options(&self.resources);
        self.index(path, reading, like, self.indexing.shapes, algorithm, meter)
    }

    /// Indexes the left side of a join, to which `--shapes` does not apply.
    pub fn index_queries(
        &self,
        path: &Path,
        like: Option<&Schema>,
        meter: &mut Meter,
    ) -> Result<Source> {
        self.index(path, self.reading_of_queries(), like, false, Algorithm::Auto, meter)
    }

    /// How to read a file of queries.
    pub fn reading_of_queries(&self) -> ReadOptions {
        let reading = self.reading.options(&self.resources);
        ReadOptions { array: self.queries_array.clone().or(reading.array), ..reading }
    }

    fn index(
        &self,
        path: &Path,
        reading: ReadOptions,
        like: Option<&Schema>,
        has_shapes: bool,
        algorithm: Algorithm,
        meter: &mut Meter,
    ) -> Result<Source> {
        let like = like.map(Schema::of_queries);
        let options = self.resources.options().one_by_one(self.indexing.one_by_one);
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
}
