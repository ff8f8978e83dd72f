//! The batch driver. It owns the order of a batch's queries, their threads, the memory for the answers that wait, and
//! the reports of progress. What a query is, it leaves to its caller.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nearstore_engine::error::in_row;
use nearstore_engine::{Error, Result, View};
use nearstore_geometry::Key;
use nearstore_pager::{self as pager, Reader, prefetch};
use nearstore_query::spatial_order;
use parking_lot::Mutex;

use crate::scouting::{Scout, Scouting};

/// Progress is reported between rounds. They grow while they take less than this.
const ROUND_TIME: Duration = Duration::from_millis(20);
/// The most queries that a thread runs in one round.
const MAX_ROUND: usize = 1 << 14;
/// Many, so that no thread is left to finish alone.
const PARTS_PER_THREAD: usize = 16;
/// From a cold disk a thread takes at least so many rows at a time, since it can scout only among those.
const MIN_COLD_PART: usize = 512;
/// An allowance for a query's place in the order, which is a quarter of this.
const BYTES_PER_PLACE: usize = 32;
/// In spatial order the keys lie all over memory, and so many are best asked for together.
const PREFETCHED_KEYS: usize = 96;

/// The keys of a batch, whatever their type.
#[derive(Clone, Copy)]
pub struct Batch<'a, 'k> {
    /// Their number.
    pub len: usize,
    /// The key in a row.
    pub key: &'a (dyn Fn(usize) -> Key<'k> + Sync),
}

impl Batch<'_, '_> {
    /// If a key was refused, names the earliest such row, in whatever order the rows ran.
    pub(crate) fn name_bad_row(&self, view: View<'_>, error: Error) -> Error {
        if !matches!(error, Error::InvalidKey { .. }) {
            return error;
        }
        for row in 0..self.len {
            if let Err(cause) = view.catalog.space.origin((self.key)(row)) {
                return in_row(cause.into(), row as u64);
            }
        }
        error
    }
}

/// Answers a group of rows, and hands over each with its answer. It may leave a distance for the next group.
pub(crate) type Answerer<'a, T> = dyn Fn(&Reader<'_>, &[usize], &mut Option<f64>, &mut dyn FnMut(usize, T)) -> Result<()>
    + Sync
    + 'a;

/// Hears how a batch goes, on the caller's thread.
pub(crate) trait Listener<T> {
    /// A row is about to be answered. It is called only if all run on the caller's thread.
    fn begin(&mut self, _row: usize) {}
    /// Takes a row's answer.
    fn take(&mut self, row: usize, answer: T) -> Result<()>;
    /// So many more rows are done.
    fn advance(&mut self, rows: u64) -> pager::Result<()>;
}

/// One batch, and how it is run.
pub(crate) struct Driver<'a, 'k, T> {
    pub(crate) view: View<'a>,
    pub(crate) batch: Batch<'a, 'k>,
    pub(crate) answer: &'a Answerer<'a, T>,
    /// Looks ahead for rows that are answered one by one.
    pub(crate) scout: Option<&'a Scout<'a>>,
    /// The most rows that it answers together.
    pub(crate) group_size: usize,
    /// The threads among which the groups are shared out.
    pub(crate) threads: usize,
    pub(crate) is_spatial: bool,
    /// A quarter of this is for the order, and a quarter for the answers that wait for the caller's thread.
    pub(crate) memory: usize,
    /// The memory that any answer takes, and what one takes besides.
    pub(crate) answer_bytes: usize,
    pub(crate) further_bytes: fn(&T) -> usize,
}

impl<T: Send> Driver<'_, '_, T> {
    /// Answers every row, in rounds.
    pub(crate) fn run(&self, listener: &mut dyn Listener<T>) -> Result<()> {
        self.run_rounds(listener).map_err(|error| match error {
            Error::Damaged(_) if self.is_spatial => self.first_failure().unwrap_or(error),
            _ => self.batch.name_bad_row(self.view, error),
        })
    }

    /// The error of the first row that fails by itself, so that it does not depend on the order or the threads.
    #[cold]
    fn first_failure(&self) -> Option<Error> {
        let reader = self.view.pages.reader();
        let mut rows = 0..self.batch.len;
        let error =
            rows.find_map(|row| (self.answer)(&reader, &[row], &mut None, &mut |_, _| ()).err())?;
        Some(self.batch.name_bad_row(self.view, error))
    }

    fn run_rounds(&self, listener: &mut dyn Listener<T>) -> Result<()> {
        let fitting =
            (self.memory / 4 / self.answer_bytes).clamp(self.threads, MAX_ROUND * self.threads);
        let max_round = fitting.next_multiple_of(self.group_size);
        let mut round = (self.group_size * self.threads).min(max_round);
        let window = if self.is_spatial { self.memory / BYTES_PER_PLACE } else { max_round };
        for first in (0..self.batch.len).step_by(window) {
            let rows = first..self.batch.len.min(first + window);
            let mut order = if self.is_spatial {
                spatial_order(&self.view.catalog.space, rows, self.batch.key)
            } else {
                rows.collect()
            };
            let mut done = 0;
            while done < order.len() {
                let start = Instant::now();
                let least = (self.least_part() * self.threads).min(max_round);
                let end = order.len().min(done + round.max(least));
                let postponed = self.run_round(&order[done..end], listener)?;
                let answered = end - done - postponed.len();
                done += answered;
                order[done..end].copy_from_slice(&postponed);
                if start.elapsed() < ROUND_TIME {
                    round = (4 * round).min(max_round);
                }
                listener.advance(answered as u64)?;
            }
        }
        Ok(())
    }

    fn least_part(&self) -> usize {
        if self.scout.is_some() && self.view.pages.reader().is_cold() { MIN_COLD_PART } else { 1 }
    }

    /// Returns the rows that are left for the next round, since the answers to others have filled the memory.
    fn run_round(&self, rows: &[usize], listener: &mut dyn Listener<T>) -> Result<Vec<usize>> {
        if self.threads > 1 {
            return self.run_on_threads(rows, listener);
        }
        let reader = self.view.pages.reader();
        let mut guess = None;
        let mut scouting = self.scout.map(|scout| Scouting::new(scout, rows, &reader));
        for (at, group) in rows.chunks(self.group_size).enumerate() {
            self.prefetch_keys(rows, at);
            if let Some(scouting) = &mut scouting {
                scouting.before(&reader, at);
            }
            listener.begin(group[0]);
            let mut taken = Ok(());
            (self.answer)(&reader, group, &mut guess, &mut |row, answer| {
                if taken.is_ok() {
                    taken = listener.take(row, answer);
                }
            })?;
            taken?;
            // A group may have readers of its own, of which none reads enough to poll.
            if self.group_size > 1 {
                self.view.resources.poll.poll()?;
            }
        }
        Ok(Vec::new())
    }

    fn run_on_threads(&self, rows: &[usize], listener: &mut dyn Listener<T>) -> Result<Vec<usize>> {
        let least = self.least_part().min(rows.len().div_ceil(self.threads));
        let part_size = (rows.len() / (PARTS_PER_THREAD * self.threads)).max(least);
        let parts = Mutex::new(rows.chunks(part_size.next_multiple_of(self.group_size)));
        let outcome = Outcome { answers: Vec::new(), postponed: Vec::new(), failure: None };
        let round = Round { held: AtomicUsize::new(0), outcome: Mutex::new(outcome) };
        let work = || {
            let mut reader = self.view.pages.reader();
            reader.share_lightly();
            loop {
                let Some(part) = parts.lock().next() else { return Ok(()) };
                if let Err(error) = self.run_part(&reader, part, &round) {
                    // The other threads get no more parts, and learn of it when they next poll.
                    parts.lock().by_ref().for_each(drop);
                    round.outcome.lock().failure.get_or_insert(error);
                    return Err(pager::Error::Interrupted);
                }
            }
        };
        if let Err(error) = self.view.resources.threads.workers().on_each(self.threads, &work) {
            return Err(round.outcome.lock().failure.take().unwrap_or(error.into()));
        }

        let Outcome { answers, postponed, .. } = round.outcome.into_inner();
        for (row, answer) in answers.into_iter().flatten() {
            listener.take(row, answer)?;
        }
        Ok(postponed)
    }

    fn run_part(&self, reader: &Reader<'_>, part: &[usize], round: &Round<T>) -> Result<()> {
        let mut guess = None;
        let mut answers = Vec::with_capacity(part.len());
        let mut scouting = self.scout.map(|scout| Scouting::new(scout, part, reader));
        for (at, group) in part.chunks(self.group_size).enumerate() {
            if round.held.load(Relaxed) > self.memory / 4 {
                break;
            }
            self.prefetch_keys(part, at);
            if let Some(scouting) = &mut scouting {
                scouting.before(reader, at);
            }
            (self.answer)(reader, group, &mut guess, &mut |row, answer| {
                let bytes = (self.further_bytes)(&answer);
                if bytes > 0 {
                    round.held.fetch_add(bytes, Relaxed);
                }
                answers.push((row, answer));
            })?;
        }
        let mut outcome = round.outcome.lock();
        outcome.postponed.extend(&part[answers.len()..]);
        outcome.answers.push(answers);
        Ok(())
    }

    /// Is called before the group at a place among some rows.
    #[inline]
    fn prefetch_keys(&self, rows: &[usize], group: usize) {
        let first = group * self.group_size;
        if !self.is_spatial || !first.is_multiple_of(PREFETCHED_KEYS) {
            return;
        }
        for &row in rows[first..].iter().take(PREFETCHED_KEYS) {
            if let Key::Point(point) = (self.batch.key)(row) {
                prefetch::<1>(bytemuck::cast_slice(point));
            }
        }
    }
}

/// What the threads of one round share.
struct Round<T> {
    /// The further bytes of the answers so far.
    held: AtomicUsize,
    outcome: Mutex<Outcome<T>>,
}

struct Outcome<T> {
    answers: Vec<Vec<(usize, T)>>,
    postponed: Vec<usize>,
    /// The first error of any thread.
    failure: Option<Error>,
}
