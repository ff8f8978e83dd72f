//! Any number of queries, answered in their order and within the memory limit.
//!
//! They are taken a *window* at a time. The driver answers a window in any order, and its answers wait for their turn.

use std::time::{Duration, Instant};

use nearstore_engine::error::in_row;
use nearstore_engine::{Error, Progress, Result};
use nearstore_geometry::{Key, KeyBuf};
use nearstore_pager as pager;
use nearstore_query::{Neighbour, ResultOrder, k_fits_in};
use nearstore_spill::{SpillCounts, SpillQueue};

use crate::driver::{Batch, Listener};
use crate::matches::Matches;
use crate::results::Count;
use crate::search::{Search, Searcher};

/// What a query takes while it waits, besides its key and its neighbours: its number, its stats, and the headers of
/// its allocations.
const BYTES_PER_QUERY: usize = 256;
/// The most that a window takes, unless more would save reads.
const MAX_WINDOW_BYTES: usize = 4 << 20;
/// The neighbours that are handed over at once, where there may be any number.
const CHUNK: usize = 256;

/// What each query of a stream asks for.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Question {
    /// Its k nearest records.
    Nearest(usize),
    /// The records within a radius.
    Within(f64),
    /// Only their number.
    CountWithin(f64),
}

/// Where queries come from, and where their answers go. It is called on the caller's thread.
pub trait QueryStream {
    /// What ends the stream early.
    type Error: From<Error>;

    /// The next query: a number of the caller's choosing, and its key. After `None` it is not called again.
    fn next_query(&mut self) -> Result<Option<(u64, KeyBuf)>, Self::Error>;

    /// Whether [`Self::next_query`] would have to wait for its source. The queries so far are then answered first.
    fn would_wait(&mut self) -> bool {
        false
    }

    /// If queries run one at a time, it is told which is about to request pages.
    fn begin(&mut self, _query: u64) {}

    /// Takes the next of a query's records, in order.
    fn found(&mut self, query: u64, neighbours: &[Neighbour]) -> Result<(), Self::Error>;

    /// Follows a query's last records, with their number and what they cost.
    fn end(&mut self, query: u64, count: Count) -> Result<(), Self::Error>;
}

/// What a stream has cost, besides what its queries' stats say.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct StreamStats {
    /// The time of the searches, without that of the caller's own methods.
    pub time: Duration,
    /// The pages of the temporary files in which records waited for their turn.
    pub spill: SpillCounts,
}

/// Some queries.
#[derive(Default)]
struct Window {
    numbers: Vec<u64>,
    keys: Vec<KeyBuf>,
}

impl Window {
    fn key(&self, row: usize) -> Key<'_> {
        (&self.keys[row]).into()
    }
}

/// A stream that is being answered.
struct Flow<'s, S> {
    stream: &'s mut S,
    advance: &'s mut dyn FnMut(u64) -> pager::Result<()>,
    stats: StreamStats,
}

/// Gives the answers to a window to `keep`.
struct Keeping<'w, 's, S, K> {
    flow: &'w mut Flow<'s, S>,
    window: &'w Window,
    keep: K,
}

impl<T, S: QueryStream, K: FnMut(usize, T) -> Result<()>> Listener<T> for Keeping<'_, '_, S, K> {
    fn begin(&mut self, row: usize) {
        self.flow.stream.begin(self.window.numbers[row]);
    }

    fn take(&mut self, row: usize, answer: T) -> Result<()> {
        (self.keep)(row, answer)
    }

    fn advance(&mut self, rows: u64) -> pager::Result<()> {
        (self.flow.advance)(rows)
    }
}

impl<S: QueryStream> Flow<'_, S> {
    /// Has the driver `run` a window, and gives its answers to `keep`.
    fn answer<T>(
        &mut self,
        window: &Window,
        run: impl FnOnce(Batch<'_, '_>, &mut dyn Listener<T>) -> Result<()>,
        keep: impl FnMut(usize, T) -> Result<()>,
    ) -> Result<()> {
        let start = Instant::now();
        let batch = Batch { len: window.keys.len(), key: &|row| window.key(row) };
        run(batch, &mut Keeping { flow: self, window, keep }).map_err(|error| match error {
            Error::InvalidKey { row: Some(row), .. } => in_row(error, window.numbers[row as usize]),
            other => other,
        })?;
        self.stats.time += start.elapsed();
        Ok(())
    }

    /// The same, and returns the answers in the window's order.
    fn collect<T>(
        &mut self,
        window: &Window,
        run: impl FnOnce(Batch<'_, '_>, &mut dyn Listener<T>) -> Result<()>,
    ) -> Result<Vec<Option<T>>> {
        let mut answers = Vec::from_iter(window.keys.iter().map(|_| None));
        self.answer(window, run, |row, answer| {
            answers[row] = Some(answer);
            Ok(())
        })?;
        Ok(answers)
    }

    /// Hands over records as `next` finds them, and returns their number.
    fn hand_over(
        &mut self,
        query: u64,
        mut next: impl Iterator<Item = Result<Neighbour>>,
    ) -> Result<u64, S::Error> {
        let mut records = 0;
        loop {
            let start = Instant::now();
            let chunk = next.by_ref().take(CHUNK).collect::<Result<Vec<_>>>()?;
            self.stats.time += start.elapsed();
            self.stream.found(query, &chunk)?;
            records += chunk.len() as u64;
            if chunk.len() < CHUNK {
                return Ok(records);
            }
        }
    }
}

fn bytes_of(key: &KeyBuf) -> usize {
    match key.into() {
        Key::Text(text) => text.len(),
        Key::Point(point) => size_of_val(point),
        Key::Box { low, .. } => 2 * size_of_val(low),
        _ => 0,
    }
}

impl Search<'_> {
    /// Answers all the queries of a stream.
    pub fn stream<S: QueryStream>(
        &self,
        question: Question,
        stream: &mut S,
    ) -> Result<StreamStats, S::Error> {
        let k = match question {
            Question::Nearest(k) => self.attainable(k),
            Question::Within(radius) | Question::CountWithin(radius) => {
                self.check_radius(radius).map(|_| 0)?
            }
        };
        let advance = &mut self.view.resources.stage_of_searches(Progress::ANSWERING, 0);
        let mut flow = Flow { stream, advance, stats: StreamStats::default() };
        let mut most_bytes = self.window_bytes(question);
        if !k_fits_in(k, self.memory() - most_bytes) {
            most_bytes = 0;
        }
        let mut has_ended = false;
        while !has_ended {
            let mut window = Window::default();
            let mut bytes = 0;
            while window.keys.is_empty() || (bytes < most_bytes && !flow.stream.would_wait()) {
                let Some((number, key)) = flow.stream.next_query()? else {
                    has_ended = true;
                    break;
                };
                bytes += bytes_of(&key) + BYTES_PER_QUERY + k * size_of::<Neighbour>();
                window.numbers.push(number);
                window.keys.push(key);
            }
            // One query has all the memory, as it would outside a stream.
            let memory =
                if window.keys.len() > 1 { self.memory() - most_bytes } else { self.memory() };
            match question {
                _ if window.keys.is_empty() => {}
                Question::Nearest(_) if !k_fits_in(k, memory) => {
                    self.stream_by_browsing(&mut flow, &window, k)?
                }
                Question::Nearest(_) => {
                    let answers =
                        flow.collect(&window, |batch, to| self.run_nearest(batch, k, memory, to))?;
                    for (&query, answer) in window.numbers.iter().zip(answers.into_iter().flatten())
                    {
                        let count = Count { records: answer.len() as u64, stats: answer.stats };
                        flow.stream.found(query, &answer)?;
                        flow.stream.end(query, count)?;
                    }
                }
                Question::Within(radius) => {
                    self.stream_within(&mut flow, &window, radius, memory)?
                }
                Question::CountWithin(radius) => {
                    let count = |searcher: Searcher<'_, '_>, row| {
                        searcher.count_within(window.key(row), radius)
                    };
                    let counts = flow.collect(&window, |batch, to| {
                        self.run_apart(batch, None, count, |_| 0, memory, to)
                    })?;
                    for (&query, count) in window.numbers.iter().zip(counts.into_iter().flatten()) {
                        flow.stream.end(query, count)?;
                    }
                }
            }
        }
        Ok(flow.stats)
    }

    /// The memory for a window. A batch in spatial order reads each page about once, so if the pool cannot hold them
    /// all, it takes what it may.
    fn window_bytes(&self, question: Question) -> usize {
        let reader = self.view.pages.reader();
        let is_reordered = self.reorders || self.threads() > 1;
        let is_nearest = matches!(question, Question::Nearest(_));
        if !is_reordered && (self.is_one_at_a_time || !is_nearest) {
            return 0;
        }
        if is_reordered && reader.pages() as usize > reader.pool_pages() {
            return self.memory() / if is_nearest { 2 } else { 4 };
        }
        MAX_WINDOW_BYTES.min(self.memory() / 4)
    }

    /// One query, whose neighbours do not fit in memory.
    fn stream_by_browsing<S: QueryStream>(
        &self,
        flow: &mut Flow<'_, S>,
        window: &Window,
        k: usize,
    ) -> Result<(), S::Error> {
        let query = window.numbers[0];
        let key = window.key(0);
        flow.stream.begin(query);
        let reader = self.view.pages.reader();
        let plan = self.with(&reader).plan(key, k, 1).map_err(|error| in_row(error, query))?;
        let mut browse =
            self.browse_by(&plan, key, self.memory()).map_err(|error| in_row(error, query))?;
        let records = flow.hand_over(query, browse.by_ref().take(k))?;
        let mut stats = browse.stats();
        stats.charge(reader.counts());
        flow.stream.end(query, Count { records, stats })?;
        Ok((flow.advance)(1).map_err(Error::from)?)
    }

    /// The records of several queries may outgrow any memory, so they wait for their turn in a queue that spills.
    fn stream_within<S: QueryStream>(
        &self,
        flow: &mut Flow<'_, S>,
        window: &Window,
        radius: f64,
        memory: usize,
    ) -> Result<(), S::Error> {
        let is_alone = window.keys.len() == 1;
        let queue_memory = if is_alone { 0 } else { memory / 3 };
        let mut waiting: Option<SpillQueue<(u64, u64, u64)>> = (!is_alone)
            .then(|| SpillQueue::in_scratch(queue_memory, self.view.resources.scratch.child()));
        let mut only = None;
        let mut counts = vec![None; window.keys.len()];
        let keep = |row: usize, mut matches: Matches| {
            let Some(waiting) = &mut waiting else {
                only = Some(matches);
                return Ok(());
            };
            let records = matches.remaining();
            for found in matches.by_ref() {
                let Neighbour { id, distance, .. } = found?;
                waiting.push((row as u64, nearstore_index::sortable(distance), id))?;
            }
            counts[row] = Some(Count { records, stats: matches.stats() });
            Ok(())
        };
        let memory = memory - queue_memory;
        let find = |searcher: Searcher<'_, '_>, row| searcher.within(window.key(row), radius);
        flow.answer(
            window,
            |batch, to| self.run_apart(batch, Some(&|_| radius), find, Matches::bytes, memory, to),
            keep,
        )?;

        if let Some(mut matches) = only {
            let query = window.numbers[0];
            let records = flow.hand_over(query, matches.by_ref())?;
            return flow.stream.end(query, Count { records, stats: matches.stats() });
        }
        let Some(mut waiting) = waiting else { return Ok(()) };
        for (&query, count) in window.numbers.iter().zip(counts.into_iter().flatten()) {
            let next = || waiting.pop().map_err(Error::from).transpose();
            let neighbour = |(_, distance, id)| {
                ResultOrder::new(nearstore_index::of_sortable(distance), id).neighbour()
            };
            let own = std::iter::from_fn(next).take(count.records as usize);
            flow.hand_over(query, own.map(|entry| entry.map(neighbour)))?;
            flow.stream.end(query, count)?;
        }
        flow.stats.spill.reads += waiting.counts().reads;
        flow.stats.spill.writes += waiting.counts().writes;
        Ok(())
    }
}
