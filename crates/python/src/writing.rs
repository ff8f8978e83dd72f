//! Adding, updating and removing records.

use std::sync::Arc;

use nearstore::{Key, KeyType, Store, Update, columns};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::condition::Condition;
use crate::errors::{in_row, stop_if_signalled};
use crate::handle::Handle;
use crate::keys::{Ids, Keys, Payload, parse_column_type, typed_columns};
use crate::reading::Snapshot;
use crate::source::Source;

/// The records added between two polls for Ctrl-C, each of which reads the clock.
const POLL_RECORDS: usize = 64;

/// Some records, from the attributes of an object.
#[derive(FromPyObject)]
pub struct Batch<'py> {
    /// Their ids, or in a store of text ids the numbers that a build gives them.
    numbers: PyReadonlyArray1<'py, u64>,
    text_ids: Option<Vec<String>>,
    keys: Keys<'py>,
    payloads: Vec<Payload>,
    /// The row of the first in the caller's array.
    first_row: usize,
}

/// One of them.
pub struct Item<'a> {
    pub number: u64,
    pub text_id: Option<&'a str>,
    pub key: Key<'a>,
    pub payload: &'a [u8],
}

impl Batch<'_> {
    pub fn add_to<T: Send>(
        &self,
        py: Python<'_>,
        target: &Handle<T>,
        key_type: KeyType,
        add: impl Fn(&mut T, Item<'_>) -> nearstore::Result<()> + Sync,
    ) -> PyResult<()> {
        let Self { text_ids, payloads, first_row, .. } = self;
        let numbers = self.numbers.as_slice()?;
        let keys = self.keys.list(key_type)?;
        target.with(py, |target| {
            for (at, (&number, key)) in numbers.iter().zip(keys).enumerate() {
                let payload = &payloads.get(at).map(Payload::bytes).unwrap_or_default();
                let text_id = text_ids.as_ref().and_then(|all| all.get(at)).map(String::as_str);
                add(target, Item { number, text_id, key, payload })
                    .map_err(|error| in_row(error, |_| (first_row + at) as u64))?;
                if at % POLL_RECORDS == 0 {
                    stop_if_signalled()?;
                }
            }
            Ok(())
        })
    }
}

/// What to change in some records, from the attributes of an object. Each list has a row for each record, or is empty.
/// A single payload serves for all.
#[derive(FromPyObject)]
struct Changes<'py> {
    /// The columns that the payloads have cells for. Without any, a payload is the record's whole.
    columns: Vec<String>,
    payloads: Vec<Payload>,
    keys: Keys<'py>,
    /// The row of the first in the caller's array.
    first_row: usize,
}

fn update_of(columns: &[String], payload: Option<&Payload>, key: Option<&Key<'_>>) -> Update {
    let mut update = key.map_or_else(Update::new, |&key| Update::new().key(key));
    let Some(payload) = payload.map(Payload::bytes) else { return update };
    if columns.is_empty() {
        return update.payload(payload);
    }
    for (name, cell) in columns.iter().zip(columns::cells(&payload)) {
        update = update.set(name, cell);
    }
    update
}

#[pyclass(frozen)]
pub struct Transaction {
    txn: Arc<Handle<nearstore::Transaction>>,
    /// It is asked for a warning after the commit.
    store: Handle<Store>,
    key_type: KeyType,
}

impl Transaction {
    pub fn begin(store: &Store) -> nearstore::Result<Self> {
        let txn = store.write()?;
        Ok(Self {
            key_type: txn.schema().key_type,
            txn: Arc::new(Handle::new("transaction", txn)),
            store: Handle::new("transaction", store.clone()),
        })
    }
}

#[pymethods]
impl Transaction {
    fn insert(&self, py: Python<'_>, batch: Batch<'_>, replace: bool) -> PyResult<()> {
        batch.add_to(py, &self.txn, self.key_type, |txn, Item { number, text_id, key, payload }| {
            match (text_id, replace) {
                (None, false) => txn.insert(number, key, payload),
                (None, true) => txn.replace(number, key, payload).map(drop),
                (Some(text), false) => txn.insert_named(text, key, payload).map(drop),
                (Some(text), true) => txn.replace_named(text, key, payload).map(drop),
            }
        })
    }

    /// Returns how many of the ids the store has.
    fn update(&self, py: Python<'_>, ids: Ids<'_>, changes: Changes<'_>) -> PyResult<u64> {
        let ids = ids.into_list()?;
        let Changes { columns, payloads, first_row, .. } = &changes;
        let keys = changes.keys.list(self.key_type)?;
        self.txn.with(py, |txn| {
            let mut updated = 0;
            let mut update = update_of(columns, payloads.first(), keys.first());
            for (at, id) in ids.iter().enumerate() {
                if at % POLL_RECORDS == 0 {
                    stop_if_signalled()?;
                }
                if let Some(number) = id.number(txn.schema(), |text| txn.id_of(text))? {
                    if at > 0 && (payloads.len() > 1 || !keys.is_empty()) {
                        let payload = payloads.get(at).or(payloads.first());
                        update = update_of(columns, payload, keys.get(at));
                    }
                    let outcome = txn.update(number, &update);
                    updated += u64::from(
                        outcome.map_err(|error| in_row(error, |_| (first_row + at) as u64))?,
                    );
                }
            }
            Ok(updated)
        })
    }

    fn update_matching(
        &self,
        py: Python<'_>,
        condition: &Condition,
        changes: Changes<'_>,
    ) -> PyResult<u64> {
        let keys = changes.keys.list(self.key_type)?;
        let update = update_of(&changes.columns, changes.payloads.first(), keys.first());
        self.txn.with(py, |txn| txn.update_matching(&condition.parse(txn.schema())?, &update))
    }

    /// The store with the changes so far, and with later ones too.
    fn read(&self) -> Snapshot {
        Snapshot(Source::Transaction(self.txn.clone()))
    }

    fn delete(&self, py: Python<'_>, ids: Ids<'_>) -> PyResult<u64> {
        let ids = ids.into_list()?;
        self.txn.with(py, |txn| {
            let mut deleted = 0;
            for id in ids {
                stop_if_signalled()?;
                if let Some(number) = id.number(txn.schema(), |text| txn.id_of(text))? {
                    deleted += u64::from(txn.delete(number)?);
                }
            }
            Ok(deleted)
        })
    }

    fn delete_matching(&self, py: Python<'_>, condition: &Condition) -> PyResult<u64> {
        self.txn.with(py, |txn| txn.delete_matching(&condition.parse(txn.schema())?))
    }

    /// The name and the type of each payload column.
    fn columns(&self, py: Python<'_>) -> PyResult<Vec<(String, String)>> {
        self.txn.with(py, |txn| Ok(typed_columns(txn.schema())))
    }

    fn add_column(&self, py: Python<'_>, name: &str, type_name: &str) -> PyResult<()> {
        let column_type = parse_column_type(type_name)?;
        self.txn.with(py, |txn| txn.add_column(name, column_type))
    }

    fn check_new_column(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        self.txn.with(py, |txn| txn.schema().check_new_column(name))
    }

    fn has_shapes(&self) -> bool {
        self.key_type == KeyType::Shape
    }

    fn last_id(&self, py: Python<'_>) -> PyResult<Option<u64>> {
        self.txn.with(py, |txn| txn.last_id())
    }

    /// Returns any warning about a reader.
    fn commit(&self, py: Python<'_>) -> PyResult<Option<String>> {
        self.txn.consume(py, nearstore::Transaction::commit)?;
        self.store.consume(py, |store| Ok(store.take_reader_warning().map(|lag| lag.to_string())))
    }

    fn close(&self, py: Python<'_>) {
        self.txn.close(py);
        self.store.close(py);
    }
}
