use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::output::OutputArgs;
use crate::records::Payloads;
use crate::source::SourceArgs;
use crate::stats::StatsArgs;

/// Print every record, in the order of ids
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore export places.nst --format jsonl")]
pub struct Export {
    /// A store, or a data file
    store: PathBuf,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let mut meter = self.stats.meter(&[&self.store])?;
        let snapshot = self.source.open(&self.store, &mut meter)?.snapshot;
        let mut records = snapshot.records();
        Payloads::new(&self.store, &snapshot)
            .print_records(&self.output, std::iter::from_fn(|| meter.timed(|| records.next())))?;
        drop(records);
        meter.finish("export")
    }
}
