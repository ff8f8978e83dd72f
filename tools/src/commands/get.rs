use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::errors::At;
use crate::output::OutputArgs;
use crate::places::GeometryArgs;
use crate::records::{Chosen, Lookup};
use crate::source::SourceArgs;
use crate::stats::StatsArgs;
use crate::{ids, terminal};

/// Print the records with some ids
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore get places.nst 5128581 1850147")]
pub struct Get {
    /// A store, or a data file
    store: PathBuf,
    /// The ids
    #[arg(value_name = "ID", required = true)]
    ids: Vec<String>,
    #[command(flatten)]
    columns: Chosen,
    #[command(flatten)]
    geometry: GeometryArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Get {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[&self.store])?;
        let to = self.output.open(&[&self.store])?;
        let snapshot = self.source.open(path, &mut meter)?.snapshot;
        let ids = ids::resolve(&self.ids, snapshot.schema(), |text| snapshot.id_of(text).at(path))?;
        let records = ids.iter().filter_map(|id| {
            let record =
                id.number.and_then(|number| meter.timed(|| snapshot.get(number)).transpose());
            if record.is_none() {
                terminal::note_on(path, &format!("no record has id {}", id.text));
            }
            record
        });
        Lookup::new(path, &snapshot).print_records(to, &self.columns, &self.geometry, records)?;
        meter.finish("get")
    }
}
