use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::args::Writing;
use crate::errors::At;
use crate::stats::StatsArgs;
use crate::terminal;

/// Index payload columns, so that --where on them is quick however few records pass
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore index-column places.nst country population")]
pub struct IndexColumn {
    /// The store
    store: PathBuf,
    /// The columns
    #[arg(value_name = "COLUMN", required = true)]
    columns: Vec<String>,
    /// Remove their indexes instead
    #[arg(long)]
    drop: bool,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

impl IndexColumn {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[path])?;
        let store = self.writing.open(&[path])?;
        meter.watch(&store);
        if self.drop {
            meter.timed(|| store.drop_column_indexes(&self.columns)).at(path)?;
        } else {
            meter.timed(|| store.index_columns(&self.columns)).at(path)?;
        }
        terminal::warn_of_reader(path, &store);
        let indexed = store.read().and_then(|snapshot| snapshot.info()).at(path)?.indexed_columns;
        let names = if indexed.is_empty() { "none".to_owned() } else { indexed.join(", ") };
        terminal::note_on(path, &format!("indexed columns: {names}"));
        meter.finish("index-column")
    }
}
