use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

use crate::args::Writing;
use crate::errors::At;
use crate::stats::StatsArgs;
use crate::terminal;

/// Rewrite a store without its free space
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore compact places.nst")]
pub struct Compact {
    /// The store
    store: PathBuf,
    /// Go on even if a damaged meta page may hold the last commit, which is then lost
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

impl Compact {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[&self.store])?;
        let store = self.writing.open(&[path])?;
        meter.watch(&store);
        ensure!(
            self.force || store.recovered_from().is_none(),
            "{}: compacting would discard any commit that the damaged meta page holds; run `nearstore salvage` \
             first, or add --force",
            path.display()
        );
        let pages =
            || store.read().and_then(|snapshot| snapshot.info()).map(|info| info.pages).at(path);
        let before = pages()?;
        meter
            .timed(|| if self.force { store.compact_anyway() } else { store.compact() })
            .at(path)?;
        terminal::note_on(path, &format!("from {before} pages to {}", pages()?));
        meter.finish("compact")
    }
}
