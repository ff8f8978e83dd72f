//! A sweep's table and its plot.

use anyhow::Result;
use clap::ValueEnum;

use super::measure::Cost;
use super::{Run, Size, Sweep};
use crate::output::{Cell, Destination, Heading};
use crate::plot::{Chart, Line};
use crate::terminal;

const COLUMNS: [&str; 7] = [
    "pool_pages",
    "queries",
    "logical_reads",
    "physical_reads",
    "physical_reads_per_query",
    "hit_rate",
    "seconds",
];
const SERIES_COLUMNS: [&str; 3] = ["store", "index", "algorithm"];
const TIDY_COLUMNS: [&str; 14] = [
    "run",
    "policy",
    "k",
    "radius",
    "memory",
    "dimensions",
    "records",
    "results",
    "sequential_reads",
    "distance_computations",
    "queue_max",
    "spill_reads",
    "spill_writes",
    "passes",
];

fn heading(name: &str) -> Heading {
    match name {
        "store" | "index" | "algorithm" | "run" | "policy" => Heading::text(name),
        "physical_reads_per_query" | "hit_rate" | "seconds" | "radius" => Heading::number(name),
        _ => Heading::integer(name),
    }
}

/// A number that can differ between runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
#[value(rename_all = "snake_case")]
pub(super) enum Setting {
    PoolPages,
    K,
    Radius,
    Memory,
    Dimensions,
    Records,
}

impl Setting {
    fn of(self, run: &Run<'_>) -> f64 {
        match (self, run.size) {
            (Self::PoolPages, _) => run.pool as f64,
            (Self::K, Size::K(k)) => k as f64,
            (Self::Radius, Size::Radius(radius)) => radius,
            (Self::K | Self::Radius, _) => 0.0,
            (Self::Memory, _) => run.memory as f64 / 1024.0,
            (Self::Dimensions, _) => run.dimensions as f64,
            (Self::Records, _) => run.records as f64,
        }
    }

    fn label(self) -> &'static str {
        match self {
            Self::PoolPages => "pool pages",
            Self::K => "k",
            Self::Radius => "radius",
            Self::Memory => "memory in KiB",
            Self::Dimensions => "dimensions",
            Self::Records => "records",
        }
    }

    fn varies(self, runs: &[Run<'_>]) -> bool {
        runs.iter().any(|run| self.of(run) != self.of(&runs[0]))
    }

    fn is_of_store(self) -> bool {
        matches!(self, Self::Dimensions | Self::Records)
    }
}

/// A cost that can be plotted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
#[value(rename_all = "snake_case")]
pub(super) enum Figure {
    PhysicalReads,
    LogicalReads,
    /// Physical reads, and the pages of temporary files
    AllPages,
    DistanceComputations,
    /// The longest queue of any query
    QueueMax,
    Seconds,
}

impl Figure {
    fn of(self, cost: &Cost) -> f64 {
        match self {
            Self::PhysicalReads => cost.physical_reads as f64,
            Self::LogicalReads => cost.logical_reads as f64,
            Self::AllPages => (cost.physical_reads + cost.spill_reads + cost.spill_writes) as f64,
            Self::DistanceComputations => cost.distances as f64,
            // Every figure is later divided by the queries.
            Self::QueueMax => (cost.queue_max * cost.queries) as f64,
            Self::Seconds => 1e3 * cost.seconds,
        }
    }

    fn label(self) -> &'static str {
        match self {
            Self::PhysicalReads => "physical reads a query",
            Self::LogicalReads => "logical reads a query",
            Self::AllPages => "pages read or spilled a query",
            Self::DistanceComputations => "distances a query",
            Self::QueueMax => "entries in the longest queue",
            Self::Seconds => "milliseconds a query",
        }
    }
}

fn per_query(cost: &Cost, total: f64) -> f64 {
    total / cost.queries.max(1) as f64
}

impl Run<'_> {
    /// Those of [`COLUMNS`].
    fn cells(&self) -> impl Iterator<Item = Cell<'static>> {
        let Cost { queries, logical_reads, physical_reads, seconds, .. } = self.cost;
        let hit_rate = 1.0 - physical_reads as f64 / logical_reads as f64;
        let figures = [per_query(&self.cost, physical_reads as f64), hit_rate, seconds];
        let rounded = |figure: f64| Cell::Number((figure * 1e6).round() / 1e6);
        [self.pool, queries, logical_reads, physical_reads]
            .map(Cell::Integer)
            .into_iter()
            .chain(figures.map(rounded))
    }

    /// Those of [`TIDY_COLUMNS`].
    fn tidy_cells<'c>(&self, work: &'c str) -> impl Iterator<Item = Cell<'c>> {
        let cost = &self.cost;
        let size = match self.size {
            Size::K(k) => [Cell::Integer(k as u64), Cell::Unknown],
            Size::Radius(radius) => [Cell::Unknown, Cell::Number(radius)],
        };
        let counts = [
            self.memory as u64,
            self.dimensions as u64,
            self.records,
            cost.results,
            cost.sequential_reads,
            cost.distances,
            cost.queue_max,
            cost.spill_reads,
            cost.spill_writes,
            cost.passes,
        ];
        [work, self.policy.name()]
            .map(Cell::Text)
            .into_iter()
            .chain(size)
            .chain(counts.map(Cell::Integer))
    }
}

/// The runs that differ only in the horizontal axis.
struct Series<'r> {
    name: String,
    runs: Vec<&'r Run<'r>>,
}

impl Series<'_> {
    fn line(&self, name: &str, x: Setting, total: impl Fn(&Cost) -> Option<f64>) -> Line {
        let point = |run: &&Run<'_>| Some((x.of(run), per_query(&run.cost, total(&run.cost)?)));
        let mut points = Vec::from_iter(self.runs.iter().filter_map(point));
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Line::new(terminal::escape(name), points)
    }

    /// What ran. It may differ along the axis.
    fn algorithms(&self) -> String {
        let mut names = Vec::from_iter(self.runs.iter().map(|run| run.cost.algorithm));
        names.sort_unstable();
        names.dedup();
        names.join(" or ")
    }
}

impl Sweep {
    fn work_name(&self) -> String {
        self.work().to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    pub(super) fn print(&self, runs: &[Run<'_>], to: Destination) -> Result<()> {
        let names_series = self.has_several() || self.is_tidy();
        let mut columns = COLUMNS.to_vec();
        if names_series {
            columns.extend(SERIES_COLUMNS);
        }
        columns.extend(self.shows_optimum().then_some("optimal_reads"));
        if self.is_tidy() {
            columns.extend(TIDY_COLUMNS);
        }
        let work = self.work_name();
        let mut output = to.start(columns.into_iter().map(heading))?;
        output.keep_whole();
        for run in runs {
            output.cells(run.cells())?;
            if names_series {
                output.cells(
                    [&*run.store.to_string_lossy(), run.index.name(), run.cost.algorithm]
                        .map(Cell::Text),
                )?;
            }
            if self.shows_optimum() {
                output.cells([run.cost.optimal_reads.map_or(Cell::Unknown, Cell::Integer)])?;
            }
            if self.is_tidy() {
                output.cells(run.tidy_cells(&work))?;
            }
            output.end_row()?;
        }
        Ok(output.finish()?)
    }

    /// Groups the runs by all that varies but for `x`.
    fn series<'r>(&self, runs: &'r [Run<'r>], x: Setting) -> Vec<Series<'r>> {
        let is_named = |setting: &&Setting| {
            **setting != x && (x.is_of_store() || !setting.is_of_store()) && setting.varies(runs)
        };
        let settings = Vec::from_iter(Setting::value_variants().iter().filter(is_named));
        let mut all: Vec<Series<'_>> = Vec::new();
        for run in runs {
            let mut name = if x.is_of_store() {
                run.index.to_string()
            } else {
                format!("{} ({})", run.store.display(), run.index)
            };
            if self.policies.len() > 1 {
                name += &format!(", {}", run.policy);
            }
            for setting in &settings {
                name += &format!(", {} {}", setting.label(), setting.of(run));
            }
            match all.iter_mut().find(|own| own.name == name && own.runs[0].asked == run.asked) {
                Some(series) => series.runs.push(run),
                None => all.push(Series { name, runs: vec![run] }),
            }
        }
        all
    }

    pub(super) fn plot(&self, runs: &[Run<'_>]) -> Result<String> {
        let varying =
            Setting::value_variants().iter().copied().find(|setting| setting.varies(runs));
        let x = self.x.or(varying.filter(|_| self.is_tidy())).unwrap_or(Setting::PoolPages);
        if runs.iter().any(|run| x.of(run) == 0.0 || x.of(run).is_infinite()) {
            terminal::note("the plot's axis is logarithmic, so it leaves out 0 and infinity");
        }
        let all = self.series(runs, x);
        let mut title = match self.sizes()[..] {
            [Size::K(k)] if self.run.is_none() => format!("{k}-NN"),
            [Size::K(k)] => format!("{}, k = {k}", self.work_name()),
            [Size::Radius(radius)] => format!("{}, radius {radius}", self.work_name()),
            _ => self.work_name(),
        };
        let is_of_reads = self.y == Figure::PhysicalReads;
        let mut y_label = self.y.label();
        let mut lines = Vec::new();
        for series in &all {
            let line =
                |name: &str, figure: Figure| series.line(name, x, |cost| Some(figure.of(cost)));
            if all.len() == 1 && is_of_reads {
                if series.algorithms() != self.work_name() {
                    title = format!("{title}, {}", series.algorithms());
                }
                y_label = "pages a query";
                lines.push(line("logical reads", Figure::LogicalReads));
                lines.push(line("physical reads", Figure::PhysicalReads));
            } else {
                lines.push(line(&format!("{}, {}", series.name, series.algorithms()), self.y));
            }
            // The policies share one optimum.
            let is_last_policy =
                self.policies.last().is_none_or(|&last| last == series.runs[0].policy);
            if is_of_reads && x == Setting::PoolPages && is_last_policy {
                let name = match self.policies.len() {
                    0 | 1 => "Belady's optimum for that",
                    _ => "Belady's optimum for all those policies",
                };
                let optimum = |cost: &Cost| Some(cost.optimal_reads? as f64);
                lines.push(series.line(name, x, optimum).companion());
            }
        }
        Chart { title: &title, x_label: x.label(), y_label }.draw(&lines)
    }
}
