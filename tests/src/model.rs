//! What a store should hold, in a map.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use nearstore::{
    Builder, Error, KeyBuf, KeyType, Metric, Options, Schema, Snapshot, Store, Transaction, Update,
    columns,
};

use crate::records::{random_row, text_id};
use crate::{Row, Spread, brute};

#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    pub schema: Schema,
    pub spread: Spread,
    pub records: BTreeMap<u64, (KeyBuf, Vec<u8>)>,
}

fn payload(rng: &mut Rng, schema: &Schema) -> Vec<u8> {
    if schema.has_text_ids {
        return random_row(rng, schema);
    }
    let len = match rng.u8(..200) {
        0 => rng.usize(3000..20_000),
        1..100 => rng.usize(..40),
        _ => 0,
    };
    (0..len).map(|_| rng.u8(..)).collect()
}

impl Model {
    /// About `count` records, with scattered ids and payloads of all sizes.
    pub fn random(schema: Schema, spread: Spread, count: usize, seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let record = |n| (n * 3 + rng.u64(..3), (spread.key(rng, &schema), payload(rng, &schema)));
        Self { records: (0..count as u64).map(record).collect(), schema, spread }
    }

    /// Points, numbered from 0.
    pub fn of_points(schema: Schema, points: impl IntoIterator<Item = Vec<f64>>) -> Self {
        let records = (0..).zip(points.into_iter().map(|point| (KeyBuf::Point(point), Vec::new())));
        Self { schema, spread: Spread::Uniform, records: records.collect() }
    }

    pub fn with_schema(&self, schema: Schema) -> Self {
        Self { schema, ..self.clone() }
    }

    pub fn can_be_analysed(&self) -> bool {
        self.schema.metric != Metric::Dot && self.schema.key_type != KeyType::Shape
    }

    pub fn text_id(&self, id: u64) -> Option<String> {
        self.schema.has_text_ids.then(|| text_id(id))
    }

    /// Adds the records in a shuffled order.
    pub fn fill(&self, mut builder: Builder) -> nearstore::Result<Store> {
        let mut records: Vec<_> = self.records.iter().collect();
        Rng::with_seed(1).shuffle(&mut records);
        for (&id, (key, payload)) in records {
            builder.add_record(id, self.text_id(id).as_deref(), key, payload)?;
        }
        builder.finish()
    }

    pub fn build(&self, options: &Options) -> Store {
        self.fill(options.temporary(self.schema.clone()).unwrap()).unwrap()
    }

    pub fn build_at(&self, options: &Options, path: &std::path::Path) -> Store {
        self.fill(options.builder(path, self.schema.clone()).unwrap()).unwrap()
    }

    pub fn query(&self, rng: &mut Rng) -> KeyBuf {
        self.spread.query(rng, &self.schema)
    }

    /// Makes random changes to a transaction and to the model. `deletes` is their share of deletes.
    pub fn churn(
        &mut self,
        txn: &mut Transaction,
        rng: &mut Rng,
        changes: usize,
        deletes: f64,
    ) -> nearstore::Result<()> {
        for _ in 0..changes {
            let last = self.records.last_key_value().map_or(0, |(&id, _)| id.min(1 << 40));
            let id = if rng.u8(..250) == 0 && !self.schema.has_text_ids {
                u64::MAX
            } else {
                rng.u64(..last.min(20_000) + 50)
            };
            if rng.f64() < deletes {
                let id = self.records.range(id..).next().map_or(id, |(&id, _)| id);
                let was_there = match self.text_id(id) {
                    Some(name) => txn.delete_named(&name)?,
                    None => txn.delete(id)?,
                };
                assert_eq!(was_there, self.records.remove(&id).is_some());
                continue;
            }
            let key = self.spread.key(rng, &self.schema);
            let payload = payload(rng, &self.schema);
            let taken = self.records.contains_key(&id);
            if self.schema.has_text_ids {
                // The store numbers a new record itself.
                let next = self.records.last_key_value().map_or(0, |(&id, _)| id + 1);
                let id = if taken { id } else { next };
                assert_eq!(txn.replace_named(&text_id(id), &key, &payload)?, taken);
                self.records.insert(id, (key, payload));
                continue;
            }
            if rng.bool() {
                assert_eq!(txn.replace(id, &key, &payload)?, taken);
            } else {
                match txn.insert(id, &key, &payload) {
                    Err(Error::DuplicateId { .. }) if taken => continue,
                    other => other?,
                }
                assert!(!taken, "id {id} went in twice");
            }
            self.records.insert(id, (key, payload));
        }
        Ok(())
    }

    /// Moves random records, or sets one of their cells, in a transaction and in the model.
    pub fn update(
        &mut self,
        txn: &mut Transaction,
        rng: &mut Rng,
        changes: usize,
    ) -> nearstore::Result<()> {
        for _ in 0..changes.min(self.records.len()) {
            let nth = rng.usize(..self.records.len());
            let (&id, (key, old)) = self.records.iter_mut().nth(nth).unwrap();
            let mut update = Update::new();
            if rng.u8(..3) == 0 {
                *key = self.spread.key(rng, &self.schema);
                update = update.key(&*key);
            }
            let new = payload(rng, &self.schema);
            if self.schema.payload_columns.is_empty() {
                update = update.payload(new.clone());
                *old = new;
            } else {
                let mut cells = Vec::from_iter(columns::cells(old));
                let place = rng.usize(..cells.len().min(6));
                cells[place] = columns::cells(&new).nth(place).unwrap();
                update = update.set(&self.schema.payload_columns[place], cells[place]);
                *old = columns::encode_values(&Vec::from_iter(cells.into_iter().map(Into::into)));
            }
            assert!(txn.update(id, &update)?);
        }
        Ok(())
    }

    /// Whether a snapshot has just these records.
    pub fn is_in(&self, snapshot: &Snapshot) -> nearstore::Result<bool> {
        let found = snapshot.records().collect::<Result<Vec<_>, _>>()?;
        let are_named = found.iter().all(|record| record.text_id == self.text_id(record.id));
        let found = found.iter().map(|record| (record.id, &record.key, &record.payload));
        let own = self.records.iter().map(|(&id, (key, payload))| (id, key, payload));
        Ok(are_named && found.eq(own) && snapshot.len() == self.records.len() as u64)
    }

    /// Every record that passes, by distance and id.
    pub fn ranked(&self, query: &KeyBuf, passes: impl Fn(u64, &[u8]) -> bool) -> Vec<Row> {
        let kept = self.records.iter().filter(|(id, (_, payload))| passes(**id, payload));
        let measure = |key| brute::distance_in(&self.schema, key, query);
        let mut rows: Vec<_> = kept.map(|(&id, (key, _))| (measure(key), id)).collect();
        rows.sort_by(|a, b| a.partial_cmp(b).unwrap());
        rows
    }

    pub fn nearest(&self, query: &KeyBuf, k: usize) -> Vec<Row> {
        self.ranked(query, |_, _| true).into_iter().take(k).collect()
    }

    /// Asserts that `found` are the first `k` of `ranked`. Under a metric whose rounding is the
    /// engine's own, records within that rounding of each other may change places.
    #[track_caller]
    pub fn assert_first(&self, found: &[Row], ranked: &[Row], k: usize) {
        let expected = &ranked[..k.min(ranked.len())];
        let schema = &self.schema;
        if brute::tolerance_in(schema, 1.0) == 0.0 {
            return assert_eq!(found, expected, "{schema:?}");
        }
        let truth: BTreeMap<_, _> = ranked.iter().map(|&(distance, id)| (id, distance)).collect();
        assert_eq!(found.len(), expected.len(), "{schema:?}");
        assert!(found.is_sorted(), "{found:?}");
        assert_eq!(found.iter().map(|row| row.1).collect::<BTreeSet<_>>().len(), found.len());
        for (&(distance, id), (wanted, _)) in found.iter().zip(expected) {
            let error = (distance - wanted).abs().max((distance - truth[&id]).abs());
            let allowed = brute::tolerance_in(schema, distance);
            assert!(error <= allowed, "id {id} at {distance}, not {wanted}: {schema:?}");
        }
    }
}
