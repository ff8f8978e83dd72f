//! The catalog of a file, which changes when a commit alters the columns.

use std::sync::Arc;

use nearstore_engine::{Catalog, State};
use nearstore_pager::{Link, Pages};
use parking_lot::Mutex;

use crate::{CustomMetric, Result};

/// The latest catalog that a handle has seen.
pub(crate) struct Catalogs {
    latest: Mutex<Version>,
    custom: Option<Arc<dyn CustomMetric>>,
}

struct Version {
    /// The first copy of its schema.
    link: Link,
    catalog: Arc<Catalog>,
}

impl Catalogs {
    pub(crate) fn read(
        pages: &dyn Pages,
        state: &State,
        custom: Option<Arc<dyn CustomMetric>>,
    ) -> Result<Self> {
        let catalog =
            Arc::new(Catalog::read_either(&pages.reader(), state.schemas, custom.as_ref())?);
        Ok(Self { latest: Mutex::new(Version { link: state.schemas[0], catalog }), custom })
    }

    pub(crate) fn latest(&self) -> Arc<Catalog> {
        self.latest.lock().catalog.clone()
    }

    /// That of one commit.
    pub(crate) fn of(&self, pages: &dyn Pages, state: &State) -> Result<Arc<Catalog>> {
        if let latest = self.latest.lock()
            && latest.link == state.schemas[0]
        {
            return Ok(latest.catalog.clone());
        }
        let catalog =
            Arc::new(Catalog::read_either(&pages.reader(), state.schemas, self.custom.as_ref())?);
        self.note(state, &catalog);
        Ok(catalog)
    }

    /// Takes that of a commit, unless a later one is known.
    pub(crate) fn note(&self, state: &State, catalog: &Arc<Catalog>) {
        let mut latest = self.latest.lock();
        if state.schemas[0].txn > latest.link.txn {
            *latest = Version { link: state.schemas[0], catalog: catalog.clone() };
        }
    }
}
