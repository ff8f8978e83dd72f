//! Searching a VA-file, for one query or for many in one pass.
//!
//! Weber, Schek and Blott (1998) give two searches. The *simple* one measures each vector as soon as
//! its code fails to rule it out. The *near-optimal* one first scans all codes, pruning by upper
//! bounds, and then measures what is left. Ours is the second, but upper bounds are
//! too loose, so it prunes by a guess that is verified at the end; see `results`. Where it cannot guess,
//! or has guessed wrongly, it lies between the two: the likely winners on a `shortlist` are measured now
//! and then to bring the k-th distance down, and the rest wait for the end.
//!
//! Threads share out the runs, and each query's best k.

mod estimate;
mod fetch;
mod pass;
mod results;
mod share;
mod shortlist;

use nearstore_pager::{IoCounts, Reader, Result};
use nearstore_va::{RunCursor, RunEntry, Selection, VaFile, VaQuery};

pub use estimate::estimate;
use fetch::{Fetcher, Planned};
use pass::{Pass, Turn};
use results::{MAX_GUESSED, Nearest, Within};
use share::Share;
use shortlist::Candidate;

use crate::{Answer, Neighbour, Source, Spent, Workers};

/// The candidates that each query must have room for, on each thread, to be in a group.
const MIN_SHORTLIST: usize = 256;
/// A list that grows may hold twice its length.
const BYTES_PER_CANDIDATE: usize = 2 * size_of::<Candidate>() + size_of::<Turn>();
const SPARE_BYTES: usize = MIN_SHORTLIST * size_of::<Candidate>();
/// Below this many pages of codes, counted for each query, waking a thread costs more than it saves.
const MIN_PAGES_PER_THREAD: usize = 256;

/// Tests an id, on any thread, with that thread's reader.
pub type SharedFilter<'a> = dyn Fn(&Reader<'_>, u64) -> Result<bool> + Sync + 'a;

/// What the queries of one pass have in common.
#[derive(Clone, Copy)]
pub struct Scan<'a> {
    /// The file.
    pub source: Source<'a, VaFile>,
    /// No result is farther than this.
    pub max_distance: f64,
    /// Only records in these slots are results.
    pub selection: Option<&'a Selection>,
    /// Nor any whose id fails this.
    pub filter: Option<&'a SharedFilter<'a>>,
    /// If not, every vector is measured.
    pub uses_codes: bool,
    /// Bytes for the queries, their candidates and their results.
    pub memory: usize,
    /// The threads.
    pub workers: Workers<'a>,
}

/// One query of a pass.
pub struct Target<'a> {
    /// The query.
    pub query: VaQuery<'a>,
    /// A record that is no result: in a self-join, the query's own.
    pub except: Option<u64>,
}

impl Scan<'_> {
    /// The most queries for k neighbours that one pass has memory for: at least one.
    pub fn group_size(&self, k: usize) -> usize {
        let shortlists = self.workers.count() * (MIN_SHORTLIST * BYTES_PER_CANDIDATE + SPARE_BYTES);
        let each = Nearest::bytes_per_query(k) + self.source.tree.query_bytes() + shortlists;
        (self.memory / 4 * 3 / each).max(1)
    }

    /// The k nearest records to each of a [group](Self::group_size) of queries. `poll` is called now
    /// and then on the caller's thread, and may stop the work.
    pub fn nearest(
        &self,
        targets: &[Target<'_>],
        k: usize,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Vec<Answer>> {
        let file = self.source.tree;
        let mut results = Nearest::new(file, targets.len(), k, self.max_distance);
        // Estimates say nothing of which records will pass a filter.
        if self.filter.is_none() && k <= MAX_GUESSED {
            results = results.guessing(file);
        }
        let mut spent = vec![Spent::default(); targets.len()];
        if k > 0 {
            self.pass(&Vec::from_iter(targets), &results, &mut spent, poll)?;
        }
        let mut found: Vec<_> = results.finish().collect();

        let open: Vec<usize> = (0..targets.len()).filter(|&at| found[at].is_none()).collect();
        let again: Vec<_> = open.iter().map(|&at| &targets[at]).collect();
        let results = Nearest::new(file, again.len(), k, self.max_distance);
        let mut spent_so_far: Vec<_> = open.iter().map(|&at| spent[at]).collect();
        self.pass(&again, &results, &mut spent_so_far, poll)?;
        for ((at, certain), total) in open.into_iter().zip(results.finish()).zip(spent_so_far) {
            debug_assert!(certain.is_some());
            found[at] = certain;
            spent[at] = total;
            spent[at].effort.restarts += 1;
        }
        let answer =
            |(found, spent): (Option<_>, _)| Answer { found: found.unwrap_or_default(), spent };
        Ok(found.into_iter().zip(spent).map(answer).collect())
    }

    /// Searches all runs once, on as many threads as pay.
    fn pass(
        &self,
        targets: &[&Target<'_>],
        results: &Nearest,
        spent: &mut [Spent],
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        self.each_window(targets, spent, |runs, spent| {
            let threads = self.threads_for(runs.len(), targets.len());
            let share = Share::new(self, runs, targets.len(), threads, results.bytes());
            let search = |poll: &mut dyn FnMut() -> Result<()>| {
                Pass::new(self, targets, results, &share).run(poll).inspect_err(|_| share.abandon())
            };
            let others = || search(&mut || Ok(()));
            for by_thread in self.workers.on_each(threads, others, || search(poll)) {
                add(spent, by_thread?);
            }
            Ok(())
        })
    }

    /// Visits the records within the maximum distance of each query, in no order and on the caller's
    /// thread. `visit` takes the query's place among the targets.
    pub fn within(
        &self,
        targets: &[Target<'_>],
        visit: &mut dyn FnMut(usize, Neighbour) -> Result<()>,
    ) -> Result<Vec<Spent>> {
        let results = Within::new(self.source.tree, self.max_distance, visit);
        let mut spent = vec![Spent::default(); targets.len()];
        let targets = &Vec::from_iter(targets);
        self.each_window(targets, &mut spent, |runs, spent| {
            let share = Share::new(self, runs, targets.len(), 1, 0);
            add(spent, Pass::new(self, targets, &results, &share).run(&mut || Ok(()))?);
            Ok(())
        })?;
        Ok(spent)
    }

    /// Hands over the runs, as many at a time as the memory allows, which is nearly always all.
    fn each_window(
        &self,
        targets: &[&Target<'_>],
        spent: &mut [Spent],
        mut search: impl FnMut(&[Planned], &mut [Spent]) -> Result<()>,
    ) -> Result<()> {
        if targets.is_empty() {
            return Ok(());
        }
        let fetcher = Fetcher::new(self.source);
        let mut cursor = RunCursor::new(&fetcher.reader, self.source.root);
        let window = (self.memory / 32 / size_of::<Planned>()).max(1);
        let mut runs = Vec::new();
        let mut seen = 0;
        loop {
            runs.clear();
            while runs.len() < window
                && let Some(entry) = cursor.next_run(&fetcher.reader)?
            {
                if self.selected(&entry).is_none_or(|lanes| lanes.iter().any(|&own| own != 0)) {
                    runs.push(fetcher.plan(entry, seen));
                }
                seen += 1;
            }
            if runs.is_empty() {
                share_out(spent, fetcher.reader.counts());
                return Ok(());
            }
            search(&runs, spent)?;
        }
    }

    /// The lanes of each block of a run that may hold results, unless all may.
    #[inline]
    fn selected(&self, run: &RunEntry) -> Option<&[u16]> {
        self.selection.map(|selection| selection.of(run))
    }

    fn threads_for(&self, runs: usize, queries: usize) -> usize {
        let pages = runs * queries * self.source.tree.scanned_pages_per_run();
        self.workers.count().min(runs).min(pages / MIN_PAGES_PER_THREAD).max(1)
    }
}

fn add(total: &mut [Spent], more: Vec<Spent>) {
    for (total, more) in total.iter_mut().zip(more) {
        total.effort += more.effort;
        total.io += more.io;
    }
}

/// Divides reads among the queries, so that their counts add up to what was read.
fn share_out(spent: &mut [Spent], io: IoCounts) {
    let queries = spent.len() as u64;
    for (at, own) in (0..).zip(spent) {
        own.io += io.share(at, queries);
    }
}
