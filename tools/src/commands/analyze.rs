use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use nearstore::{Analysis, PivotChoice};

use crate::args::Writing;
use crate::errors::At;
use crate::output::print_fields;
use crate::parse::one_of;
use crate::stats::StatsArgs;

/// The k that the cost model's figures are given for.
const K: f64 = 10.0;
/// The dimensions for which they are given.
const MODELLED_DIMENSIONS: RangeInclusive<usize> = 1..=10;

#[derive(Debug, Clone, Copy)]
enum Pivots {
    Auto,
    Count(usize),
}

fn parse_pivots(text: &str) -> Result<Pivots, String> {
    if text == "auto" {
        return Ok(Pivots::Auto);
    }
    text.parse().map(Pivots::Count).map_err(|_| "expected a number, or auto".into())
}

/// Build the nearest-neighbour histogram and the planner's statistics
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore analyze places.nst --pivots 100 --depth 50")]
pub struct Analyze {
    /// The store
    store: PathBuf,
    /// The number of pivots, or auto to add them while they still shorten the queue
    #[arg(long, value_name = "M|auto", default_value = "auto", value_parser = parse_pivots)]
    pivots: Pivots,
    /// The distances kept for each pivot: the largest k that the histogram serves
    #[arg(long, value_name = "T", default_value_t = 50)]
    depth: usize,
    /// How to choose the pivots; the others are for comparison
    #[arg(long, default_value = "k-means", value_parser = one_of::<PivotChoice>(PivotChoice::NAMES))]
    choice: PivotChoice,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

impl Analyze {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[&self.store])?;
        let store = self.writing.open(&[path])?;
        meter.watch(&store);
        let mut analysis = Analysis::new().depth(self.depth).choice(self.choice);
        if let Pivots::Count(count) = self.pivots {
            analysis = analysis.pivots(count);
        }
        meter.timed(|| store.analyze(analysis)).at(path)?;
        meter.finish("analyze")?;

        let snapshot = store.read().at(path)?;
        let (pivots, depth) = snapshot.info().at(path)?.histogram.unwrap_or_default();
        let mut fields = vec![("pivots", pivots.to_string()), ("depth", depth.to_string())];
        if let Some(model) = snapshot.uniform_model()
            && MODELLED_DIMENSIONS.contains(&snapshot.schema().dimensions)
        {
            fields.extend([
                ("if uniform, leaves read at k = 10", format!("{:.1}", model.leaf_accesses(K))),
                (
                    "if uniform, textbook heap at k = 10",
                    format!("{:.0} entries", model.heap_size(K)),
                ),
                ("if uniform, a tenth of the leaves from k", model.scan_threshold(0.1).to_string()),
            ]);
        }
        Ok(print_fields(&fields)?)
    }
}
