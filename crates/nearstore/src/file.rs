//! The file that a handle has open.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nearstore_engine::State;
use nearstore_pager::{Backend, Pager, ReadTxn};
use nearstore_planner::FileCache;

use crate::catalogs::Catalogs;
use crate::{Damage, Options, Result};

static NEXT_NUMBER: AtomicU64 = AtomicU64::new(1);

pub(crate) struct OpenFile {
    /// No other in this process has had the same.
    pub(crate) number: u64,
    pub(crate) pager: Pager,
    pub(crate) catalogs: Catalogs,
    pub(crate) cache: Arc<FileCache>,
    pub(crate) lost_commit: Option<Damage>,
}

impl OpenFile {
    pub(crate) fn open(options: &Options, backend: Arc<dyn Backend>) -> Result<Arc<Self>> {
        let pager = options.pager(backend)?;
        let txn = pager.begin_read()?;
        let state = State::decode(txn.meta(), txn.meta().page())?;
        let catalogs = Catalogs::read(&txn, &state, options.custom.clone())?;
        let catalog = catalogs.latest();
        catalog.ensure_metric_is(options.custom.as_ref())?;
        if !options.allow_missing_metric {
            catalog.ensure_measurable()?;
        }
        Ok(Arc::new(Self {
            number: NEXT_NUMBER.fetch_add(1, Relaxed),
            pager,
            catalogs,
            cache: Arc::default(),
            lost_commit: lost_commit(&txn).cloned(),
        }))
    }
}

pub(crate) fn lost_commit(txn: &ReadTxn) -> Option<&Damage> {
    txn.meta_fault().filter(|fault| fault.maybe_newer).map(|fault| &fault.damage)
}
