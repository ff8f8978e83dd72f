//! A search: rows in order of distance, found a batch at a time.
//!
//! It holds nothing of the store between batches, only the last distance and id. So the table may change, and the host may
//! commit or roll back, while a cursor is open.

use std::collections::BTreeSet;

use nearstore::columns::Filter;
use nearstore::{KeyBuf, Metric, Neighbour, QueryStats, Snapshot};

use crate::column::Role;
use crate::conditions::{Comparands, Conditions};
use crate::error::{Result, refuse};
use crate::ffi::Argument;
use crate::plan::Term;
use crate::plan::operator::*;
use crate::stores::rowid_of;
use crate::table::Collection;
use crate::value::Sql;

/// The first batch, if neither k nor a limit says how many rows are wanted. Each is so many times the one before.
const FIRST_BATCH: usize = 16;
const GROWTH: usize = 8;
/// A batch takes at most one part in this many of the memory.
const BATCH_SHARE: usize = 16;

/// What a search has cost so far.
#[derive(Debug, Default)]
pub struct Cost {
    pub algorithms: BTreeSet<&'static str>,
    pub batches: u64,
    pub logical_reads: u64,
    pub physical_reads: u64,
    pub distance_computations: u64,
}

impl Cost {
    fn add(&mut self, stats: &QueryStats) {
        self.algorithms.insert(stats.algorithm);
        self.batches += 1;
        self.logical_reads += stats.logical_reads;
        self.physical_reads += stats.physical_reads.unwrap_or(0);
        self.distance_computations += stats.distance_computations;
    }
}

pub struct Nearest {
    store: usize,
    key: KeyBuf,
    filter: Option<Filter>,
    /// A statement for what only SQLite can test, and its parameters. The last is for the rowid.
    test: Option<(String, Vec<Sql<'static>>)>,
    max_distance: f64,
    /// The distance and the id of the last row that was looked at.
    last: Option<(f64, u64)>,
    /// The last two rows that it gave, whose changes cannot touch the batch. Some drivers read a row ahead of the program.
    given: [Option<i64>; 2],
    /// The rows that are still wanted.
    left: u64,
    batch: std::vec::IntoIter<Neighbour>,
    batch_size: usize,
    is_last_batch: bool,
    /// The collection's count of changes when the batch was last known to hold.
    changes: u64,
}

/// The least and the greatest distance that a term allows, or a little more.
fn bounds(term: &Term, argument: &Argument<'_>) -> [f64; 2] {
    let everything = [f64::NEG_INFINITY, f64::INFINITY];
    let Some(distance) = argument.with_numeric_affinity().number() else { return everything };
    match term.operator {
        GREATER => [distance.next_up(), f64::INFINITY],
        AT_LEAST => [distance, f64::INFINITY],
        LESS => [f64::NEG_INFINITY, distance.next_down()],
        AT_MOST => [f64::NEG_INFINITY, distance],
        _ => [distance, distance],
    }
}

impl Nearest {
    pub fn start(
        collection: &Collection,
        terms: &[Term],
        arguments: &[Argument<'_>],
    ) -> Result<Self> {
        let declaration = &collection.declaration;
        let has_k =
            terms.iter().any(|term| !term.is_limit() && term.column == declaration.k_column());
        let mut target = None;
        let mut conditions = Conditions::default();
        let mut k = None::<u64>;
        let mut limit = None::<u64>;
        let [mut least, mut most] = [f64::NEG_INFINITY, f64::INFINITY];
        for (term, argument) in terms.iter().zip(arguments) {
            let count = || u64::try_from(argument.with_numeric_affinity().whole_number()?).ok();
            match declaration.columns.get(term.column) {
                _ if term.is_limit() => {
                    limit = Some(limit.unwrap_or(0).saturating_add(count().unwrap_or(0)));
                }
                None if term.column == declaration.k_column() => {
                    let Some(own) = count() else {
                        return refuse("k is a whole number, 0 or more");
                    };
                    k = Some(own.min(k.unwrap_or(own)));
                }
                None => {
                    let [low, high] = bounds(term, argument);
                    [least, most] = [least.max(low), most.min(high)];
                }
                Some(column) if let Role::Searched(store) = column.role => {
                    let key = declaration.searched[store]
                        .key(argument)
                        .map_err(|error| error.of(&column.name))?;
                    target = Some((store, key));
                }
                Some(column) => {
                    let comparands = Comparands::of(column.sql_type, term, argument)?;
                    // Without a k, SQLite's own test of the rows is enough.
                    if has_k || !comparands.is_in_doubt {
                        conditions.add(collection, term, comparands.values)?;
                    }
                }
            }
        }
        let (store, key) = target.expect("the plan of a search has a match");
        let schema = &declaration.searched[store].schema;
        let floor = if schema.metric == Metric::Dot { f64::MIN } else { 0.0 };
        let is_empty = most < least.max(floor) || least == f64::INFINITY;
        let wanted = k.or(limit).filter(|&wanted| wanted > 0);
        let in_sql = &conditions.in_sql;
        let parameters = [&in_sql.parameters, &[Sql::Null][..]].concat();
        let test =
            (!in_sql.clauses.is_empty()).then(|| (in_sql.select(collection, true), parameters));
        collection.last_search.take();
        Ok(Self {
            store,
            key,
            filter: conditions.filter(schema)?,
            test,
            max_distance: most,
            // No row comes between the last id at the next smaller distance and the first at the least.
            last: (least > floor).then(|| (least.next_down(), u64::MAX)),
            given: [None; 2],
            left: if is_empty { 0 } else { k.unwrap_or(u64::MAX) },
            batch: Vec::new().into_iter(),
            batch_size: wanted.map_or(FIRST_BATCH, |wanted| wanted as usize),
            is_last_batch: false,
            changes: 0,
        })
    }

    /// The next row's rowid and distance.
    pub fn next(&mut self, collection: &Collection) -> Result<Option<(i64, f64)>> {
        if collection.changes.may_touch_others(self.changes, &self.given) && self.batch.len() > 0 {
            self.batch = Vec::new().into_iter();
            self.batch_size = FIRST_BATCH;
            self.is_last_batch = false;
        }
        self.changes = collection.changes.total();
        while self.left > 0 {
            let Some(Neighbour { id, distance, .. }) = self.batch.next() else {
                if self.is_last_batch {
                    break;
                }
                self.fetch_batch(collection)?;
                continue;
            };
            let rowid = rowid_of(id);
            self.last = Some((distance, id));
            if let Some((sql, parameters)) = &mut self.test {
                *parameters.last_mut().expect("there is one for the rowid") = Sql::Integer(rowid);
                if collection.shadow.run(sql, parameters)?.is_none() {
                    continue;
                }
            }
            self.left -= 1;
            self.given = [self.given[1], Some(rowid)];
            return Ok(Some((rowid, distance)));
        }
        Ok(None)
    }

    fn fetch_batch(&mut self, collection: &Collection) -> Result<()> {
        let fitting = collection.session.limits.get().memory / BATCH_SHARE / size_of::<Neighbour>();
        let size = self.batch_size.min(fitting);
        let (batch, stats) = collection
            .stores
            .access(|stores| stores.read(self.store, |snapshot| self.search(snapshot, size)))?;
        collection.last_search.borrow_mut().add(&stats);
        self.is_last_batch = batch.len() < size;
        self.batch = batch.into_iter();
        self.batch_size = size * GROWTH;
        Ok(())
    }

    fn search(&self, snapshot: &Snapshot, size: usize) -> Result<(Vec<Neighbour>, QueryStats)> {
        let mut query = snapshot.query().max_distance(self.max_distance);
        if let Some(filter) = &self.filter {
            query = query.matching(filter.clone());
        }
        let Some((distance, id)) = self.last else {
            let found = query.knn(&self.key, size)?;
            return Ok((found.to_vec(), *found.stats()));
        };
        let mut browse = query.browse_after(&self.key, distance, id)?;
        let batch = browse.by_ref().take(size).collect::<nearstore::Result<_>>()?;
        Ok((batch, browse.stats()))
    }
}
