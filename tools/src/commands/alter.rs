use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use nearstore::Alteration;
use nearstore::columns::ColumnType;

use crate::args::Writing;
use crate::errors::At;
use crate::parse::parse_pair;
use crate::progress;
use crate::stats::StatsArgs;
use crate::terminal;

/// Drop, rename or add payload columns, or change a setting, in one transaction
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("change").required(true).multiple(true),
    after_help = "Example:\n  nearstore alter places.nst --add visited=bool --quick-commits")]
pub struct Alter {
    /// The store
    store: PathBuf,
    /// Remove a column, with its cells and any index; this rewrites every record
    #[arg(long, value_name = "COLUMN", group = "change")]
    drop: Vec<String>,
    /// Give a column another name
    #[arg(long, value_name = "OLD=NEW", group = "change", value_parser = parse_pair)]
    rename: Vec<(String, String)>,
    /// Add a column of a type such as text, int64, float64, bool, date, list[text] or json [default: untyped]
    #[arg(long, value_name = "NAME[=TYPE]", group = "change", value_parser = parse_column)]
    add: Vec<(String, ColumnType)>,
    /// Make small commits sync once instead of twice; they are as durable, but earlier releases cannot open the store
    #[arg(long, group = "change")]
    quick_commits: bool,
    /// Go back to two syncs
    #[arg(long, group = "change", conflicts_with = "quick_commits")]
    no_quick_commits: bool,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

fn parse_column(text: &str) -> Result<(String, ColumnType), String> {
    let (name, type_name) = text.rsplit_once('=').unwrap_or((text, "untyped"));
    Ok((name.to_owned(), type_name.parse()?))
}

impl Alter {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut alteration = self.drop.iter().fold(Alteration::new(), Alteration::drop_column);
        for (old, new) in self.rename {
            alteration = alteration.rename_column(old, new);
        }
        for (name, column_type) in self.add {
            alteration = alteration.add_column(name, column_type);
        }
        if self.quick_commits || self.no_quick_commits {
            alteration = alteration.quick_commits(self.quick_commits);
        }
        let mut meter = self.stats.meter(&[path])?;
        let store = self.writing.open(&[path])?;
        meter.watch(&store);
        progress::busy(|| meter.timed(|| store.alter(alteration))).at(path)?;
        terminal::warn_of_reader(path, &store);
        let schema = store.schema();
        let columns = if schema.payload_columns.is_empty() {
            "none".into()
        } else {
            schema.payload_columns.join(", ")
        };
        let setting = if schema.quick_commits { "on" } else { "off" };
        terminal::note_on(
            path,
            &format!("payload columns: {columns}; quick commits are {setting}"),
        );
        meter.finish("alter")
    }
}
