use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{ArgGroup, Args};
use nearstore_formats::{Id, Keys, ReadOptions};

use crate::args::Writing;
use crate::conditions::Parameters;
use crate::errors::At;
use crate::ids;
use crate::load::{self, Verdict};
use crate::progress;
use crate::stats::StatsArgs;
use crate::terminal::{self, count};

/// Remove records by id or by a condition, in one transaction
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("which").required(true), after_help = "Example:\n  nearstore delete places.nst --ids 2988507,2643743")]
pub struct Delete {
    /// The store
    store: PathBuf,
    /// The ids
    #[arg(long, value_name = "1,2,3", group = "which")]
    ids: Vec<String>,
    /// A file with one id to a line, or a table with a column named id; - for standard input
    #[arg(long, value_name = "FILE", group = "which")]
    ids_from: Option<PathBuf>,
    /// The records whose payload passes, as in "population < 100000"; export --where shows them.
    /// Against text, an empty cell without a type is ''. It is refused if a date could be read in two ways
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true, group = "which")]
    expression: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

impl Delete {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let own: [&Path; 2] = [path, self.ids_from.as_ref().unwrap_or(path)];
        let mut meter = self.stats.meter(&own)?;
        let store = self.writing.open(&own)?;
        meter.watch(&store);
        let mut txn = progress::busy(|| store.write()).at(path)?;
        let schema = txn.schema().clone();
        let typed = ids::resolve(&self.ids, &schema, |text| txn.id_of(text).at(path))?;
        let mut deleted = 0;
        let mut missing = typed.iter().filter(|id| id.number.is_none()).count() as u64;
        let mut delete = |id: Id<'_>| -> Result<()> {
            let outcome = meter.timed(|| match id {
                Id::Number(id) => txn.delete(id),
                Id::Text(text) => txn.delete_named(text),
            });
            *if outcome.at(path)? { &mut deleted } else { &mut missing } += 1;
            Ok(())
        };
        for number in typed.iter().filter_map(|id| id.number) {
            delete(Id::Number(number))?;
        }
        if let Some(list) = &self.ids_from {
            let store = Some(schema.clone());
            let options = ReadOptions {
                keys: Keys::OnlyIds,
                store,
                joins_store: true,
                ..ReadOptions::default()
            };
            load::feed(list, &mut load::open(list, &options)?, |id, _| {
                delete(id).map(|()| Verdict::Taken)
            })?;
        }
        let condition =
            self.parameters.condition("--where", self.expression.as_deref(), &schema)?;
        if let Some(filter) = &condition.filter {
            deleted = meter.timed(|| txn.delete_matching(filter)).at(path)?;
        }
        meter.timed(|| txn.commit()).at(path)?;
        terminal::warn_of_reader(path, &store);
        let mut message = format!("deleted {}", count(deleted, "record"));
        if missing > 0 {
            message += &format!("; {} not found", count(missing, "id"));
        }
        terminal::note_on(path, &message);
        meter.finish("delete")
    }
}
