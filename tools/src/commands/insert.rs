use std::io::{self, Write};
use std::num::NonZeroU64;
use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use nearstore::columns::ColumnType;
use nearstore::{Error, Transaction};
use nearstore_formats::{Id, Item, ReadOptions};

use crate::args::{Reading, Writing};
use crate::errors::{At, file_name};
use crate::load::{self, Verdict};
use crate::progress;
use crate::stats::{Meter, StatsArgs};
use crate::terminal;

/// Add a data file's rows to a store
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore insert places.nst places.csv --replace --batch 1000")]
pub struct Insert {
    /// The store
    store: PathBuf,
    /// A data file, or - for standard input
    input: PathBuf,
    /// Let a row take the place of the record with its id
    #[arg(long)]
    replace: bool,
    /// Commit every N rows, and print "committed R" once the first R are durable
    #[arg(long, value_name = "N")]
    batch: Option<NonZeroU64>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    stats: StatsArgs,
}

impl Insert {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[&self.store, &self.input])?;
        let store = self.writing.open(path)?;
        meter.watch(&store);
        let mut txn = progress::busy(|| store.write()).at(path)?;
        let options = ReadOptions {
            joins_store: true,
            batch: self.batch,
            ..self.reading.options(&self.writing.resources)
        };
        let mut input = load::open_for(&self.input, options, txn.schema())?;
        for (name, column_type) in &input.shape().added_columns {
            txn.add_column(name, column_type.clone()).at(path)?;
            terminal::note_on(path, &format!("adding the column {name:?}"));
        }
        let first_id = match txn.last_id().at(path)? {
            Some(last) if !input.shape().has_ids => last.checked_add(1).ok_or_else(|| {
                anyhow!("{}: there is no id left to count on to; give the rows ids", path.display())
            })?,
            _ => 0,
        };
        let mut rows = 0u64;
        let mut replaced = 0;
        load::feed(&self.input, &mut input, first_id, |id, item| {
            ensure!(
                item.id.is_some() || !self.replace,
                "{}: the rows have no ids to replace by; name their column with --id, or leave out --replace",
                file_name(&self.input)
            );
            for name in item.new_columns {
                txn.add_column(name, ColumnType::Untyped).at(path)?;
            }
            let outcome = meter.timed(|| {
                let Item { key, payload, .. } = item;
                match id {
                    Id::Number(id) if self.replace => {
                        replaced += u64::from(txn.replace(id, key, payload)?)
                    }
                    Id::Text(text) if self.replace => {
                        replaced += u64::from(txn.replace_named(text, key, payload)?)
                    }
                    Id::Number(id) => txn.insert(id, key, payload)?,
                    Id::Text(text) => _ = txn.insert_named(text, key, payload)?,
                }
                Ok(())
            });
            if let Verdict::Refused(refusal) = Verdict::of(outcome, path)? {
                return Ok(Verdict::Refused(with_remedy(refusal)));
            }
            rows += 1;
            if self.ends_batch(rows) {
                self.commit(&mut txn, rows, &mut meter)?;
            }
            Ok(Verdict::Taken)
        })?;
        if !self.ends_batch(rows) {
            self.commit(&mut txn, rows, &mut meter)?;
        }
        let mut message = format!("inserted {}", terminal::count(rows, "record"));
        if self.replace {
            message += &format!(", {replaced} in place of others");
        }
        terminal::note_on(path, &message);
        meter.finish("insert")
    }

    fn ends_batch(&self, rows: u64) -> bool {
        self.batch.is_some_and(|batch| rows.is_multiple_of(batch.get()))
    }

    fn commit(&self, txn: &mut Transaction, rows: u64, meter: &mut Meter) -> Result<()> {
        meter.timed(|| txn.checkpoint()).at(&self.store)?;
        if self.batch.is_some() {
            // The work goes on even if nobody is listening: stopping would look like success.
            let mut out = io::stdout().lock();
            let _ = writeln!(out, "committed {rows}").and_then(|()| out.flush());
        }
        Ok(())
    }
}

fn with_remedy(refusal: Error) -> Error {
    match refusal {
        Error::DuplicateId { .. } | Error::DuplicateTextId { .. } => Error::InvalidArgument(
            format!("duplicate id: {refusal} (--replace would overwrite it)"),
        ),
        other => other,
    }
}
