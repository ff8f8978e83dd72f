//! The tests that cross crates, as one program so that it is linked once.

mod allocator;
mod batches;
mod box_queries;
mod cells;
mod churn;
mod column_indexes;
mod concurrency;
mod conditions;
mod conformance;
mod counting;
mod crash;
mod damage;
mod embeddings;
mod faults;
mod files;
mod filters;
mod fixtures;
mod format;
mod fuzz;
mod fuzz_inputs;
mod hard_cases;
mod inspection;
mod invariants;
mod joins;
mod laboratory;
mod memory;
mod overwritten;
mod papers;
mod periodic_and_folded;
mod pictures;
mod planning;
mod policies;
mod power_cuts;
mod quick_commits;
mod read_ahead;
mod records;
mod refusals;
mod released;
mod salvage;
mod salvage_reports;
mod selections;
mod shapes;
mod space;
#[cfg(unix)]
mod unix;
mod updates;
mod va_file;

use nearstore::Store;
use nearstore_tests::Model;
use nearstore_tests::disk::{Disk, Image};
use nearstore_tests::records::index_records;

/// Seeds for a property test. `NEARSTORE_EFFORT=20` runs twenty times as many.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..usual * std::env::var("NEARSTORE_EFFORT").map_or(1, |effort| effort.parse().unwrap())
}

/// Compacts a store, except under Wine, which cannot rename over an open file as Windows does.
fn compact(store: &nearstore::Store) -> nearstore::Result<()> {
    if std::env::var_os("NEARSTORE_UNDER_WINE").is_some() { Ok(()) } else { store.compact() }
}

/// A path at which there is no file, or no longer one.
fn vacated(path: &std::path::Path) -> &std::path::Path {
    let _ = std::fs::remove_file(path);
    path
}

/// A snapshot that is traced, and its requests so far.
fn traced(
    store: &nearstore::Store,
) -> (nearstore::Snapshot, std::sync::mpsc::Receiver<nearstore::PageRequest>) {
    let (sender, requests) = std::sync::mpsc::channel();
    let report = move |request| _ = sender.send(request);
    (store.read().unwrap().traced(report).unwrap(), requests)
}

/// The smallest pool, on one thread.
fn small() -> nearstore::Options {
    nearstore::Options::new().pool_pages(16).threads(1)
}

/// A model's store on a simulated disk.
fn built(model: &Model) -> Image {
    let disk = Disk::holding(Image::default());
    let builder = small().build_backend(disk.clone(), model.schema.clone()).unwrap();
    index_records(&model.fill(builder).unwrap()).unwrap();
    disk.state().image.clone()
}

/// What some work gives, and the pages that it requests.
fn reads_of<T>(store: &Store, work: impl FnOnce() -> T) -> (T, u64) {
    let before = store.stats().logical_reads;
    (work(), store.stats().logical_reads - before)
}
