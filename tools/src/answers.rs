//! Printing the answers to `knn`'s and `range`'s queries as the library finds them.

use std::collections::VecDeque;
use std::path::Path;

use anyhow::Result;
use nearstore::{Count, KeyBuf, Neighbour, Query, QueryStream, Question, Snapshot};

use crate::errors::At;
use crate::output::{Cell, Output};
use crate::progress;
use crate::queries::Queries;
use crate::results::Results;
use crate::stats::Meter;
use crate::trace::Trace;

/// What a row holds before a record's id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Leading {
    Nothing,
    Query,
    QueryAndRank,
}

/// A file of queries, and where the answers go.
pub struct Answers<'a> {
    pub snapshot: &'a Snapshot,
    pub queries: Queries,
    pub results: Results<'a>,
    pub output: Output,
    pub leading: Leading,
    pub trace: &'a Trace,
    pub meter: &'a mut Meter,
}

struct Printer<'a> {
    answers: Answers<'a>,
    prints_counts: bool,
    /// The records so far of the current query.
    rank: u64,
    /// If the rows need them, the keys of the queries that have not ended, the current one first.
    keys: VecDeque<KeyBuf>,
}

/// Parts the store's errors, which are to name it, from those of the input and the output.
enum Failure {
    Store(nearstore::Error),
    Other(anyhow::Error),
}

impl From<nearstore::Error> for Failure {
    fn from(error: nearstore::Error) -> Self {
        Self::Store(error)
    }
}

impl Answers<'_> {
    /// Asks a question of the store at `path` for each query.
    pub fn print(self, path: &Path, query: Query<'_>, question: Question) -> Result<()> {
        let prints_counts = matches!(question, Question::CountWithin(_));
        let mut printer = Printer { answers: self, prints_counts, rank: 0, keys: VecDeque::new() };
        let stats = match query.stream(question, &mut printer) {
            Ok(stats) => stats,
            Err(Failure::Store(error)) => return Err(error).at(path),
            Err(Failure::Other(error)) => return Err(error),
        };
        printer.answers.meter.add_stream(stats);
        Ok(printer.answers.output.finish()?)
    }
}

impl Printer<'_> {
    fn print(&mut self, query: u64, neighbours: &[Neighbour]) -> Result<()> {
        let Answers { results, output, leading, trace, .. } = &mut self.answers;
        // Printing looks up payloads, and those requests are this query's too.
        trace.begin_query(query);
        if output.is_on_screen() {
            progress::end();
        }
        results.expect(output, neighbours);
        for &found in neighbours {
            self.rank += 1;
            match leading {
                Leading::Nothing => {}
                Leading::Query => output.cells([Cell::Integer(query)])?,
                Leading::QueryAndRank => output.cells([query, self.rank].map(Cell::Integer))?,
            }
            results.row(output, found.id, Some(found.distance), self.keys.front())?;
        }
        Ok(())
    }
}

impl QueryStream for Printer<'_> {
    type Error = Failure;

    fn next_query(&mut self) -> Result<Option<(u64, KeyBuf)>, Failure> {
        // Whoever writes the queries may be waiting for the answers.
        if self.would_wait() {
            self.answers.output.flush().map_err(|error| Failure::Other(error.into()))?;
        }
        let next = self.answers.queries.next(self.answers.snapshot).map_err(Failure::Other)?;
        if let Some((_, key)) = &next
            && self.answers.results.places.needs_query()
        {
            self.keys.push_back(key.clone());
        }
        Ok(next)
    }

    fn would_wait(&mut self) -> bool {
        self.answers.queries.would_wait()
    }

    fn begin(&mut self, query: u64) {
        self.answers.trace.begin_query(query);
    }

    fn found(&mut self, query: u64, neighbours: &[Neighbour]) -> Result<(), Failure> {
        self.print(query, neighbours).map_err(Failure::Other)
    }

    fn end(&mut self, _: u64, count: Count) -> Result<(), Failure> {
        self.rank = 0;
        self.keys.pop_front();
        self.answers.meter.add(&count.stats);
        if self.prints_counts {
            let row = self.answers.output.row([Cell::Integer(count.records)]);
            row.map_err(|error| Failure::Other(error.into()))?;
        }
        Ok(())
    }
}
