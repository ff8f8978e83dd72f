use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{ArgGroup, Args};
use nearstore::{Algorithm, JoinAlgorithm, JoinBound, KeyType, Pair};

use crate::conditions::Parameters;
use crate::load;
use crate::output::{Cell, Heading, OutputArgs};
use crate::parse::{one_of, parse_count, parse_distance};
use crate::places::{Origin, PlaceArgs};
use crate::records::{self, Chosen, Lookup, Usual};
use crate::source::{Source, SourceArgs};
use crate::stats::{Meter, StatsArgs};
use crate::trace::TraceArgs;

/// Pair up the records of two stores, or of one with itself
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("goal").required(true), after_help = "\
Example:
  nearstore join places.nst -k 1
  nearstore join places.nst --closest 5")]
pub struct Join {
    /// A store, or a data file
    left: PathBuf,
    /// Another; without it, LEFT is joined with itself
    right: Option<PathBuf>,
    /// For each left record, its K nearest right ones
    #[arg(short, group = "goal", value_parser = parse_count)]
    k: Option<usize>,
    /// The K closest pairs
    #[arg(long, value_name = "K", group = "goal", value_parser = parse_count)]
    closest: Option<usize>,
    /// Every pair at most R apart
    #[arg(long, value_name = "R", group = "goal", allow_negative_numbers = true, value_parser = parse_distance)]
    within: Option<f64>,
    /// Only pairs at most this far apart
    #[arg(long, value_name = "R", allow_negative_numbers = true, value_parser = parse_distance)]
    max_distance: Option<f64>,
    /// Only left records whose payload passes
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    left_where: Option<String>,
    /// Only right records whose payload passes; it applies before K is counted
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    right_where: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// How to join; the pairs are the same
    #[arg(long, default_value = "auto", value_parser = one_of::<JoinAlgorithm>(JoinAlgorithm::NAMES))]
    algorithm: JoinAlgorithm,
    /// The upper bound that mba and batched prune with
    #[arg(long, default_value = "nxndist", value_parser = one_of::<JoinBound>(JoinBound::NAMES))]
    bound: JoinBound,
    /// Prune the semi algorithm with the right side's histogram, and for --closest the left's too
    #[arg(long)]
    nnh: bool,
    #[command(flatten)]
    columns: Chosen,
    #[command(flatten)]
    places: PlaceArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    trace: TraceArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Join {
    /// Opens both sides. A data file is read to suit the other side.
    fn open(&self, meter: &mut Meter) -> Result<(Source, Option<Source>)> {
        let args = &self.source;
        let right_needs = if self.nnh { Algorithm::Nnh } else { Algorithm::Auto };
        let Some(right_path) = &self.right else {
            return Ok((args.open_for(&self.left, right_needs, meter)?, None));
        };
        let left = args.open_store(&self.left, meter)?;
        let right = args.open_store(right_path, meter)?;
        if let (Some(left), Some(right)) = (&left, &right) {
            args.check_against(&self.left, left.snapshot.schema())?;
            args.check_against(right_path, right.snapshot.schema())?;
        }
        let like = right.as_ref().map(|right| right.snapshot.schema());
        let are_both_files = left.is_none() && right.is_none();
        let mut left = match left {
            Some(store) => store,
            None => args.index_queries(&self.left, like, meter)?,
        };
        let right = match right {
            Some(store) => store,
            None => {
                args.index_file(right_path, Some(left.snapshot.schema()), right_needs, meter)?
            }
        };
        // Shapes always have x first, so on a plane it is the points that must suit them.
        let shapes = right.snapshot.schema();
        if are_both_files
            && shapes.key_type == KeyType::Shape
            && !shapes.metric.is_geographic()
            && left.snapshot.schema().key_columns != shapes.of_queries().key_columns
            && self.left.is_file()
        {
            left = args.index_queries(&self.left, Some(shapes), meter)?;
        }
        if !left.is_temporary && !right.is_temporary {
            load::warn_of_doubtful_system(&self.left, left.snapshot.schema(), shapes);
        }
        Ok((left, Some(right)))
    }

    pub fn run(mut self) -> Result<()> {
        let right_path: &Path = self.right.as_ref().unwrap_or(&self.left);
        let own = [&*self.left, right_path];
        let mut meter = self.stats.meter(&own)?;
        let to = self.output.open(&own)?;
        let trace = self.trace.start(&own, &mut self.source.resources)?;
        let (mut left, mut right) = self.open(&mut meter)?;
        trace.follow(std::iter::once(&mut left).chain(&mut right), &mut meter)?;
        let left = &left.snapshot;
        let right = right.as_ref().map(|right| &right.snapshot);
        let join = match right {
            Some(right) => left.join(right),
            None => left.self_join(),
        };
        let mut join = join.algorithm(self.algorithm).bound(self.bound).nnh(self.nnh);
        join = join.max_distance(self.max_distance.unwrap_or(f64::INFINITY));
        let [left_filter, right_filter] = self.parameters.conditions([
            ("--left-where", self.left_where.as_deref(), left.schema()),
            ("--right-where", self.right_where.as_deref(), right.unwrap_or(left).schema()),
        ])?;
        if let Some(filter) = &left_filter.filter {
            join = join.left_matching(filter);
        }
        if let Some(filter) = &right_filter.filter {
            join = join.right_matching(filter);
        }

        let mut lookups =
            [Lookup::new(&self.left, left), Lookup::new(right_path, right.unwrap_or(left))];
        let all = [lookups[0].columns("left_", 0), lookups[1].columns("right_", 1)].concat();
        let leading = ["left", "right", "distance"];
        let columns = self.columns.pick(&leading, all, Usual::Payload, &to)?;
        let origin = Origin::Store(left.schema());
        let places = self.places.plan(right.unwrap_or(left).schema(), origin, &to)?;
        let headings = vec![
            lookups[0].id_heading("left", &to)?,
            lookups[1].id_heading("right", &to)?,
            Heading::number("distance"),
        ];
        let mut output = records::start(to, headings, &places, &columns)?;
        let mut printing = meter.stopwatch();
        let print = |Pair { left, right, distance, .. }| {
            if !output.is_shown() {
                return Ok(());
            }
            printing.timed(|| {
                lookups[0].add_id(&mut output, left)?;
                lookups[1].add_id(&mut output, right)?;
                output.cells([Cell::Number(distance)])?;
                let [left_lookup, right_lookup] = &mut lookups;
                let query = if places.needs_query() { Some(left_lookup.key(left)?) } else { None };
                places.add(&mut output, right_lookup, right, query)?;
                for columns in columns.chunk_by(|a, b| a.side == b.side) {
                    let side = columns[0].side;
                    lookups[side].add(&mut output, columns, [left, right][side])?;
                }
                anyhow::Ok(output.end_row()?)
            })
        };
        let stats = meter.timed(|| match (self.k, self.closest) {
            (Some(k), _) => join.nearest(k, print),
            (_, Some(k)) => join.closest(k, print),
            _ => join.within(self.within.unwrap_or_default(), print),
        });
        let names = match &self.right {
            Some(right) => format!("{} and {}", self.left.display(), right.display()),
            None => self.left.display().to_string(),
        };
        meter.add(&stats.map_err(|error| error.context(names))?);
        output.finish()?;
        meter.note_surprises(&self.left, self.algorithm != JoinAlgorithm::Auto, false);
        meter.discount(&printing);
        drop(lookups);
        trace.finish()?;
        meter.finish("join")
    }
}
