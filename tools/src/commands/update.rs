use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::{ArgGroup, Args};
use nearstore::columns::{self, Value};
use nearstore::{Schema, Transaction};
use nearstore_formats::{Id, Item, ReadOptions};

use crate::args::{Reading, Writing};
use crate::conditions::Parameters;
use crate::errors::{At, file_name};
use crate::load::{self, Verdict};
use crate::parse::parse_pair;
use crate::stats::{Meter, StatsArgs};
use crate::terminal::{self, count};
use crate::{ids, progress};

/// Set some columns of records, or move them, in one transaction
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("which").required(true), group = ArgGroup::new("cells").multiple(true),
    after_help = "Example:\n  nearstore update places.nst --set population=2100000 --ids 2988507")]
pub struct Update {
    /// The store
    store: PathBuf,
    /// A data file of rows with ids, or - for standard input; only its columns change, and the key if it has one
    #[arg(group = "which", conflicts_with = "cells")]
    input: Option<PathBuf>,
    /// A column and its new value; a list or an object is written as JSON
    #[arg(long, value_name = "COLUMN=VALUE", num_args = 1.., group = "cells", value_parser = parse_pair)]
    set: Vec<(String, String)>,
    /// A column that becomes null
    #[arg(long, value_name = "COLUMN", group = "cells")]
    set_null: Vec<String>,
    /// The records with these ids
    #[arg(long, value_name = "1,2,3", group = "which", requires = "cells")]
    ids: Vec<String>,
    /// The records that pass, as in "population < 100000"; export --where shows them
    #[arg(
        long = "where",
        value_name = "EXPR",
        allow_hyphen_values = true,
        group = "which",
        requires = "cells"
    )]
    expression: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

#[derive(Default)]
struct Counts {
    updated: u64,
    /// The ids that no record has.
    missing: u64,
}

impl Counts {
    fn add(&mut self, is_found: bool) {
        self.updated += u64::from(is_found);
        self.missing += u64::from(!is_found);
    }
}

impl Update {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let own: [&Path; 2] = [path, self.input.as_ref().unwrap_or(path)];
        let mut meter = self.stats.meter(&own)?;
        let store = self.writing.open(&own)?;
        meter.watch(&store);
        let mut txn = progress::busy(|| store.write()).at(path)?;
        let condition =
            self.parameters.condition("--where", self.expression.as_deref(), txn.schema())?;
        let mut counts = Counts::default();
        if let Some(input) = &self.input {
            self.update_from(input, &mut txn, &mut counts, &mut meter)?;
        } else if let Some(filter) = &condition.filter {
            let update = self.values(txn.schema())?;
            counts.updated = meter.timed(|| txn.update_matching(filter, &update)).at(path)?;
        } else {
            let update = self.values(txn.schema())?;
            for id in ids::resolve(&self.ids, txn.schema(), |text| txn.id_of(text).at(path))? {
                let found = id.number.map(|number| meter.timed(|| txn.update(number, &update)));
                counts.add(found.transpose().at(path)? == Some(true));
            }
        }
        meter.timed(|| txn.commit()).at(path)?;
        terminal::warn_of_reader(path, &store);
        let mut message = format!("updated {}", count(counts.updated, "record"));
        if counts.missing > 0 {
            message += &format!("; {} not found", count(counts.missing, "id"));
        }
        terminal::note_on(path, &message);
        meter.finish("update")
    }

    /// What `--set` and `--set-null` say.
    fn values(&self, schema: &Schema) -> Result<nearstore::Update> {
        let values = self.set.iter().map(|(name, value)| (name, Value::from(value.as_str())));
        let nulls = self.set_null.iter().map(|name| (name, Value::Null));
        let mut update = nearstore::Update::new();
        for (name, value) in values.chain(nulls) {
            if let Err(problem) = columns::find(name, &schema.payload_columns) {
                if let Err(error) = schema.check_new_column(name) {
                    bail!("--set: {error}; to move records, give a file with their ids and keys");
                }
                bail!("--set: {problem} (`nearstore alter --add` makes a new one)");
            }
            update = update.set(name, value);
        }
        Ok(update)
    }

    fn update_from(
        &self,
        path: &Path,
        txn: &mut Transaction,
        counts: &mut Counts,
        meter: &mut Meter,
    ) -> Result<()> {
        let options = self.reading.options_joining(txn.schema(), &self.writing.resources);
        let mut input =
            load::open_for(path, ReadOptions { updates_store: true, ..options }, txn.schema())?;
        let contents = input.contents().clone();
        load::add_columns(txn, &input, &self.store)?;
        load::feed(path, &mut input, |id, item| {
            ensure!(
                item.id.is_some(),
                "{}: the rows have no ids to update by; name their column with --id",
                file_name(path)
            );
            for (name, column_type) in item.new_columns {
                if let Err(error) = txn.schema().check_new_column(name) {
                    let remedy = "give the rows that have a key in a file of their own";
                    bail!("{}: {}: {error}; {remedy}", file_name(path), item.place);
                }
                txn.add_column(name, column_type.clone()).at(&self.store)?;
            }
            let update = update_of(item, contents.has_keys, txn.schema());
            let outcome = meter.timed(|| match id {
                Id::Number(id) => txn.update(id, &update),
                Id::Text(text) => txn.update_named(text, &update),
            });
            Verdict::of(outcome.map(|is_found| counts.add(is_found)), &self.store)
        })
    }
}

/// What a row says of its record.
fn update_of(item: Item<'_>, has_key: bool, schema: &Schema) -> nearstore::Update {
    let mut update = nearstore::Update::new();
    if has_key {
        update = update.key(item.key);
    }
    let cells = schema.payload_columns.iter().zip(columns::cells(item.payload));
    for ((name, cell), _) in cells.zip(item.mentioned).filter(|(_, is_mentioned)| **is_mentioned) {
        update = update.set(name, cell);
    }
    update
}
