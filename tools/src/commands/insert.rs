use std::io::{self, Write};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use nearstore::columns::ColumnType;
use nearstore::{Error, Schema, Transaction};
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

#[derive(Default)]
struct Counts {
    /// The rows that the store has taken.
    rows: u64,
    /// Those of them that took a record's place.
    replaced: u64,
}

impl Insert {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let own: [&Path; 2] = [&self.store, &self.input];
        let mut meter = self.stats.meter(&own)?;
        let store = self.writing.open(&own)?;
        meter.watch(&store);
        let mut txn = progress::busy(|| store.write()).at(path)?;
        let options = self.reading.options_joining(txn.schema(), &self.writing.resources);
        let options = ReadOptions { batch: self.batch, ..options };
        let mut input = load::open_for(&self.input, options, txn.schema())?;
        load::add_columns(&mut txn, &input, path)?;
        let mut id_offset = match txn.last_id().at(path)? {
            Some(last) if !input.contents().has_ids => last.checked_add(1).ok_or_else(|| {
                anyhow!("{}: there is no id left to count on to; give the rows ids", path.display())
            })?,
            _ => 0,
        };
        let mut counts = Counts::default();
        let mut suits_rows = true;
        loop {
            let rows_before = counts.rows;
            let fed = load::feed_one(&self.input, &mut input, id_offset, |id, item| {
                ensure!(
                    suits_rows,
                    "{}: another writer has changed the store's key, ids or columns, so the remaining rows would be \
                     misread; {} committed, and {} of {} is the first that is not",
                    path.display(),
                    terminal::count(counts.rows, "row"),
                    item.place,
                    file_name(&self.input)
                );
                self.take(&mut txn, id, item, &mut counts, &mut meter)
            })?;
            let Some(ordinal) = fed else { break };
            if counts.rows == rows_before || !self.ends_batch(counts.rows) {
                continue;
            }
            self.commit(&mut txn, counts.rows, &mut meter)?;
            terminal::warn_of_reader(path, &store);
            // A pipe may stay quiet for any time, and the store is not kept locked meanwhile.
            if self.input.is_file() && !txn.is_awaited() {
                continue;
            }
            let before = txn.schema().clone();
            drop(txn);
            if !input.wait_for_row() {
                input.finish();
                return self.report(&counts, meter);
            }
            // Work that has begun waits for as long as the other writer takes, whatever --wait says.
            txn = progress::busy(|| store.write_within(Duration::MAX)).at(path)?;
            suits_rows = reads_rows_alike(&before, txn.schema());
            if suits_rows {
                input.follow_columns(txn.schema());
            }
            // The next row's ordinal is greater, so its id is past the last. No id of this run is given twice.
            let last_id = txn.last_id().at(path)?.unwrap_or(0);
            id_offset = id_offset.max(last_id.saturating_sub(ordinal));
        }
        if !self.ends_batch(counts.rows) {
            self.commit(&mut txn, counts.rows, &mut meter)?;
            terminal::warn_of_reader(path, &store);
        }
        self.report(&counts, meter)
    }

    fn report(&self, counts: &Counts, meter: Meter) -> Result<()> {
        let mut message = format!("inserted {}", terminal::count(counts.rows, "record"));
        if self.replace {
            message += &format!(", {} in place of others", counts.replaced);
        }
        terminal::note_on(&self.store, &message);
        meter.finish("insert")
    }

    fn take(
        &self,
        txn: &mut Transaction,
        id: Id<'_>,
        item: Item<'_>,
        counts: &mut Counts,
        meter: &mut Meter,
    ) -> Result<Verdict> {
        ensure!(
            item.id.is_some() || !self.replace,
            "{}: the rows have no ids to replace by; name their column with --id, or leave out --replace",
            file_name(&self.input)
        );
        for (name, column_type) in item.new_columns {
            txn.add_column(name, column_type.clone()).at(&self.store)?;
        }
        let outcome = meter.timed(|| {
            let Item { key, payload, .. } = item;
            match id {
                Id::Number(id) if self.replace => {
                    counts.replaced += u64::from(txn.replace(id, key, payload)?)
                }
                Id::Text(text) if self.replace => {
                    counts.replaced += u64::from(txn.replace_named(text, key, payload)?)
                }
                Id::Number(id) => txn.insert(id, key, payload)?,
                Id::Text(text) => _ = txn.insert_named(text, key, payload)?,
            }
            Ok(())
        });
        if let Verdict::Refused(refusal) = Verdict::of(outcome, &self.store)? {
            return Ok(Verdict::Refused(with_remedy(refusal)));
        }
        counts.rows += 1;
        Ok(Verdict::Taken)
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

/// Whether rows that were arranged for one schema mean the same under another. It may have more columns, and types for
/// those that had held only nulls.
fn reads_rows_alike(old: &Schema, new: &Schema) -> bool {
    let keeps_type = |place| {
        *old.column_type(place) == ColumnType::Null
            || old.column_type(place) == new.column_type(place)
    };
    old.key_type == new.key_type
        && old.dimensions == new.dimensions
        && old.metric == new.metric
        && old.key_columns == new.key_columns
        && old.has_text_ids == new.has_text_ids
        && old.properties == new.properties
        && new.payload_columns.starts_with(&old.payload_columns)
        && (0..old.payload_columns.len()).all(keeps_type)
}

fn with_remedy(refusal: Error) -> Error {
    match refusal {
        Error::DuplicateId { .. } | Error::DuplicateTextId { .. } => Error::InvalidArgument(
            format!("duplicate id: {refusal} (--replace would overwrite it)"),
        ),
        other => other,
    }
}
