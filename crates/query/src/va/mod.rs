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
mod scan;
mod schedule;
mod shortlist;

use nearstore_pager::Result;
use nearstore_va::{RunCursor, VaFile};
use parking_lot::Mutex;

pub(crate) use estimate::estimate;
use fetch::{Fetcher, Planned};
use pass::Pass;
use results::{MAX_GUESSED, Nearest, Results, Within};
use scan::{BYTES_PER_CANDIDATE, MIN_SHORTLIST, Prepared, SPARE_BYTES, Scan, share_out};
use schedule::Schedule;

use crate::group::{Group, Take, Visit};
use crate::request::{Answer, Request, SearchError, Source, Spent};

/// Below this many pages of codes, counted for each query, waking a thread costs more than it saves.
const MIN_PAGES_PER_THREAD: usize = 256;

/// The most queries that one pass has memory for: at least one.
pub(crate) fn group_size(file: &VaFile, request: &Request<'_>, threads: usize) -> usize {
    let shortlists = threads * (MIN_SHORTLIST * BYTES_PER_CANDIDATE + SPARE_BYTES);
    let each = Nearest::bytes_per_query(request.k) + file.query_bytes() + shortlists;
    (request.memory / 4 * 3 / each).max(1)
}

/// The k nearest records to each query of a group.
pub(crate) fn nearest_each(
    source: Source<'_, VaFile>,
    group: Group<'_>,
    take: &mut Take<'_>,
) -> Result<(), SearchError> {
    let Request { k, max_distance, .. } = *group.request;
    let file = source.tree;
    let scan = Scan::new(source, group.request);
    let prepared = Prepared::all(file, group.targets)?;
    let shared_by = prepared.len();
    let mut open = Vec::from_iter((0..shared_by).map(|place| (place, Spent::default())));
    // Estimates say nothing of which records will pass a test.
    let mut guesses = scan.test.is_none() && k <= MAX_GUESSED;
    while !open.is_empty() {
        let targets = Vec::from_iter(open.iter().map(|&(place, _)| &prepared[place]));
        let results = Nearest::new(file, targets.len(), k, max_distance, guesses);
        let mut spent = Vec::from_iter(open.iter().map(|&(_, spent)| spent));
        if k > 0 {
            each_window(&scan, &mut spent, |runs, spent| {
                search_on_threads(&scan, group, runs, &targets, &results, spent)
            })?;
        }
        let outcomes = std::mem::take(&mut open).into_iter().zip(spent).zip(results.finish());
        for (((place, _), mut spent), found) in outcomes {
            if let Some(found) = found {
                take(place, Answer { found, spent, shared_by });
            } else {
                assert!(guesses, "only a guess can prove too small");
                spent.effort.restarts += 1;
                open.push((place, spent));
            }
        }
        guesses = false;
    }
    Ok(())
}

/// Searches some runs, on as many threads as pay.
fn search_on_threads(
    scan: &Scan<'_>,
    group: Group<'_>,
    runs: &[Planned],
    targets: &[&Prepared<'_>],
    results: &Nearest,
    spent: &mut [Spent],
) -> Result<()> {
    let pages = runs.len() * targets.len() * scan.source.tree.scanned_pages_per_run();
    let threads = group.workers.count().min(runs.len()).min(pages / MIN_PAGES_PER_THREAD).max(1);
    let schedule = Schedule::new(scan, runs, targets.len(), threads, results.bytes());
    let spent = Mutex::new(spent);
    group.workers.on_each(threads, &|| search(scan, targets, results, &schedule, &spent))
}

/// One thread's part of a search.
fn search(
    scan: &Scan<'_>,
    targets: &[&Prepared<'_>],
    results: &impl Results,
    schedule: &Schedule<'_>,
    spent: &Mutex<&mut [Spent]>,
) -> Result<()> {
    let own = Pass::new(scan, targets, results, schedule).run();
    let own = own.inspect_err(|_| schedule.abandon())?;
    for (total, more) in spent.lock().iter_mut().zip(own) {
        *total += more;
    }
    Ok(())
}

/// Visits the records within the maximum distance of each query, in no order and on the caller's thread.
pub(crate) fn within_each(
    source: Source<'_, VaFile>,
    group: Group<'_>,
    visit: &mut Visit<'_>,
) -> Result<Spent, SearchError> {
    let scan = Scan::new(source, group.request);
    let prepared = Prepared::all(source.tree, group.targets)?;
    let targets = Vec::from_iter(&prepared);
    let results = Within::new(source.tree, group.request.max_distance, visit);
    let mut spent = vec![Spent::default(); targets.len()];
    each_window(&scan, &mut spent, |runs, spent| {
        let schedule = Schedule::new(&scan, runs, targets.len(), 1, 0);
        search(&scan, &targets, &results, &schedule, &Mutex::new(spent))
    })?;
    let mut total = Spent::default();
    spent.into_iter().for_each(|own| total += own);
    Ok(total)
}

/// Hands over the runs, as many at a time as the memory allows, which is nearly always all.
fn each_window(
    scan: &Scan<'_>,
    spent: &mut [Spent],
    mut search: impl FnMut(&[Planned], &mut [Spent]) -> Result<()>,
) -> Result<()> {
    let fetcher = Fetcher::new(scan.source);
    let mut cursor = RunCursor::new(&fetcher.reader, scan.source.root);
    let window = (scan.memory / 32 / size_of::<Planned>()).max(1);
    let mut runs = Vec::new();
    let mut seen = 0;
    loop {
        runs.clear();
        while runs.len() < window
            && let Some(entry) = cursor.next_run(&fetcher.reader)?
        {
            if scan.selected(&entry).is_none_or(|lanes| lanes.iter().any(|&own| own != 0)) {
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
