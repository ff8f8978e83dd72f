//! The structures that the planner reads once, and then keeps.

use std::sync::{Arc, OnceLock};

use nearstore_engine::View;
use nearstore_engine::auxiliary::FromHead;
use nearstore_pager::{Link, Result};
use nearstore_query::cells::Cells;
use nearstore_query::cost::{ScanChoice, Statistics};
use nearstore_query::histogram::Histogram;
use parking_lot::Mutex;

use crate::filter::RecentConditions;

/// Past this, the closed form says nothing of use.
const MAX_MODELLED_DIMENSIONS: usize = 32;

/// What all the snapshots of one file share.
#[derive(Default)]
pub struct FileCache {
    pub(crate) conditions: RecentConditions,
    /// It starts afresh when the records have doubled or halved, so the logarithm of their number is kept.
    scan_choice: Mutex<Option<(Option<u32>, Arc<ScanChoice>)>>,
    /// The last that were read, and their link. They may take a megabyte, and commits leave them alone.
    statistics: Mutex<Option<(Link, Arc<Statistics>)>>,
}

impl FileCache {
    /// Forgets what has been read, so that later searches read as the first would.
    pub fn forget(&self) {
        self.statistics.lock().take();
        self.conditions.forget();
    }

    fn statistics(&self, view: View<'_>) -> Result<Option<Arc<Statistics>>> {
        let Some(link) = view.state.head(Statistics::KIND) else { return Ok(None) };
        if let Some((own, known)) = &*self.statistics.lock()
            && *own == link
        {
            return Ok(Some(known.clone()));
        }
        let read = Statistics::read(view)?.map(Arc::new);
        *self.statistics.lock() = read.clone().map(|read| (link, read));
        Ok(read)
    }

    fn scan_choice(&self, view: View<'_>) -> Arc<ScanChoice> {
        let records = view.state.records;
        let size = records.checked_ilog2();
        let mut current = self.scan_choice.lock();
        current.take_if(|(own, _)| *own != size);
        let start = || {
            let is_modelled = view.catalog.space.dimensions <= MAX_MODELLED_DIMENSIONS;
            (size, Arc::new(ScanChoice::new(view.catalog.model(records).filter(|_| is_modelled))))
        };
        current.get_or_insert_with(start).1.clone()
    }
}

/// What one snapshot keeps. Each method takes that snapshot's view.
pub struct SnapshotCache {
    pub(crate) file: Arc<FileCache>,
    histogram: OnceLock<Option<Histogram>>,
    statistics: OnceLock<Option<Arc<Statistics>>>,
    cells: OnceLock<Option<Cells>>,
    scan_choice: OnceLock<Arc<ScanChoice>>,
}

#[inline]
fn get_or_read<T>(
    cell: &OnceLock<Option<T>>,
    read: impl FnOnce() -> Result<Option<T>>,
) -> Result<Option<&T>> {
    if let Some(known) = cell.get() {
        return Ok(known.as_ref());
    }
    let read = read()?;
    Ok(cell.get_or_init(|| read).as_ref())
}

impl SnapshotCache {
    /// It holds nothing yet.
    #[inline]
    pub fn new(file: Arc<FileCache>) -> Self {
        Self {
            file,
            histogram: OnceLock::new(),
            statistics: OnceLock::new(),
            cells: OnceLock::new(),
            scan_choice: OnceLock::new(),
        }
    }

    /// The histogram, if the store has one.
    pub fn histogram(&self, view: View<'_>) -> Result<Option<&Histogram>> {
        get_or_read(&self.histogram, || Histogram::read(view))
    }

    /// The NN-cells, if the store has them.
    #[inline]
    pub fn cells(&self, view: View<'_>) -> Result<Option<&Cells>> {
        get_or_read(&self.cells, || Cells::read(view))
    }

    pub(crate) fn statistics(&self, view: View<'_>) -> Result<Option<&Statistics>> {
        Ok(get_or_read(&self.statistics, || self.file.statistics(view))?.map(Arc::as_ref))
    }

    #[inline]
    pub(crate) fn scan_choice(&self, view: View<'_>) -> &ScanChoice {
        self.scan_choice.get_or_init(|| self.file.scan_choice(view))
    }
}
