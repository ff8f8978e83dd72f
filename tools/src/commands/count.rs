use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;

use crate::conditions::Where;
use crate::errors::At;
use crate::output::{Cell, Heading, OutputArgs};
use crate::source::SourceArgs;
use crate::stats::StatsArgs;

/// Count the records, in all or for each value of a column
#[derive(Debug, Args)]
#[command(
    after_help = "Example:\n  nearstore count places.nst --where \"population > 5000000\" --by country"
)]
pub struct Count {
    /// A store, or a data file
    store: PathBuf,
    #[command(flatten)]
    filter: Where,
    /// Print a row for each distinct value of this column, ascending; in a list column, for each element
    #[arg(long, value_name = "COLUMN")]
    by: Option<String>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Count {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[path])?;
        let to = self.output.open(&[path])?;
        let snapshot = self.source.open(path, &mut meter)?.snapshot;
        let condition = self.filter.condition(snapshot.schema())?;
        let query = condition.query(&snapshot);
        let Some(name) = &self.by else {
            let records = meter.timed(|| query.count()).at(path)?;
            let mut output = to.start([Heading::integer("count")])?;
            output.row([Cell::Integer(records)])?;
            output.finish()?;
            return meter.finish("count");
        };
        let counts = meter.timed(|| query.count_by(name));
        let counts = match counts {
            Err(nearstore::Error::InvalidArgument(_)) => counts.at(Path::new("--by")),
            _ => counts.at(path),
        }?;
        let value_type = counts.value_type().clone();
        let values = Heading::new(counts.name(), value_type.clone());
        let mut output = to.start([values, Heading::integer("count")])?;
        for counted in counts {
            let (value, records) = counted.at(path)?;
            output.row([Cell::of(value.cell().as_deref(), &value_type), Cell::Integer(records)])?;
        }
        output.finish()?;
        meter.finish("count")
    }
}
