//! What a search of a VA-file would find and read, from its codes alone.

use nearstore_pager::Result;
use nearstore_va::{Hit, Run, RunCursor, RunQuery, Screened, VaFile, VaQuery, screen};

use super::fetch::Fetcher;
use crate::cost::estimate::Estimate;
use crate::order::ResultOrder;
use crate::request::Source;
use crate::top_k::TopK;

/// The most estimates that are held. For a larger k, only every so many count.
const MAX_HELD: u64 = 256;

/// Estimates a search for k neighbours, reading no leaf. The distance is NaN if there are no codes.
pub(crate) fn estimate(
    source: Source<'_, VaFile>,
    query: &VaQuery<'_>,
    k: u64,
    uses_codes: bool,
) -> Result<Estimate> {
    if k == 0 {
        return Ok(Estimate { distance: 0.0, reads: 0.0 });
    }
    let file = source.tree;
    let stride = k.div_ceil(MAX_HELD) as usize;
    let wanted = (k as usize).div_ceil(stride);
    let mut nearest = TopK::new(wanted);
    let mut seen = 0usize;
    each_run(source, query, f64::INFINITY, &mut |_, hits| {
        for hit in hits {
            if seen.is_multiple_of(stride) {
                nearest.offer(ResultOrder::new(hit.estimate, 0));
            }
            seen += 1;
        }
    })?;
    let kth = nearest.largest().map(|kth| kth.distance().max(file.least_distance()));

    let fetcher = Fetcher::new(source);
    let mut leaf_pages = 0;
    let limit = kth.filter(|_| nearest.kth().is_some()).unwrap_or(f64::INFINITY);
    let read = each_run(source, query, limit, &mut |run, hits| {
        leaf_pages += match run.codes().filter(|_| uses_codes) {
            Some(_) => hits.iter().map(|hit| fetcher.pages_for(run.place(hit.slot))).sum(),
            None => run.leaves().map(|link| u64::from(link.span)).sum::<u64>(),
        };
    })?;
    let mut reads = read.all_pages + leaf_pages;
    if !uses_codes {
        reads -= read.code_pages;
    } else if file.has_codes() && read.runs > 1 {
        // The runs' nodes are read once more, to put them in order.
        reads += read.run_pages;
    }
    let distance = kth.map_or(f64::NAN, |kth| file.bound_scale().distance(kth));
    Ok(Estimate { distance, reads: reads as f64 })
}

#[derive(Default)]
struct Read {
    runs: u64,
    run_pages: u64,
    code_pages: u64,
    all_pages: u64,
}

/// Visits each run with its hits within a reduced distance.
fn each_run(
    source: Source<'_, VaFile>,
    query: &VaQuery<'_>,
    limit: f64,
    visit: &mut dyn FnMut(&Run<'_>, &[Hit]),
) -> Result<Read> {
    let mut fetcher = Fetcher::new(source);
    let mut cursor = RunCursor::new(&fetcher.reader, source.root);
    let mut read = Read::default();
    let mut aimed = [RunQuery::default()];
    let mut centre = Vec::new();
    let mut hits = Vec::new();
    while let Some(entry) = cursor.next_run(&fetcher.reader)? {
        let planned = fetcher.plan(entry, read.runs as usize);
        let run = fetcher.run(&planned)?;
        read.runs += 1;
        read.run_pages += u64::from(entry.link.span);
        hits.clear();
        if let Some(link) = run.codes() {
            run.read_centre(&mut centre);
            if aimed[0].aim(query, &run, &centre) <= limit {
                aimed[0].prepare(limit);
                let codes = fetcher.codes(&planned, &run, link)?;
                screen(Screened::whole(&run, &codes), &aimed, &mut hits);
                read.code_pages += u64::from(link.span);
            }
        }
        visit(&run, &hits);
    }
    read.all_pages = fetcher.reader.counts().logical_reads;
    Ok(read)
}
