use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use nearstore::CellStrategy;

use crate::args::Writing;
use crate::errors::At;
use crate::parse::one_of;
use crate::stats::StatsArgs;
use crate::terminal;

/// Build NN-cells, which turn a search for one neighbour into a point query
#[derive(Debug, Args)]
#[command(after_help = "\
Example:
  nearstore build flat.nst places.csv --metric l2
  nearstore cells flat.nst --pieces 4")]
pub struct Cells {
    /// A store of points under l2
    store: PathBuf,
    /// Which other records bound a cell
    #[arg(long, default_value = "correct", value_parser = one_of::<CellStrategy>(CellStrategy::NAMES))]
    strategy: CellStrategy,
    /// The most boxes for one cell
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=100))]
    pieces: u8,
    /// Remove the cells instead
    #[arg(long, conflicts_with_all = ["strategy", "pieces"])]
    drop: bool,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

impl Cells {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[&self.store])?;
        let store = self.writing.open(&[path])?;
        meter.watch(&store);
        if self.drop {
            meter.timed(|| store.drop_cells()).at(path)?;
            terminal::note_on(path, "the cells are dropped");
        } else {
            meter.timed(|| store.build_cells(self.strategy, self.pieces)).at(path)?;
            terminal::note_on(path, "the cells are built");
        }
        meter.finish(self.strategy.name())
    }
}
