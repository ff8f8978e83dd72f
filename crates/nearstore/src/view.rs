//! A store as one transaction, of either kind, sees it.

use nearstore_pager::{self as pager, Decoder, Kind, Link, Pages};
use nearstore_query::Source;
use nearstore_query::cells::Cells;
use nearstore_query::cost::Statistics;
use nearstore_query::histogram::Histogram;

use crate::catalog::Catalog;
use crate::state::State;
use crate::store::Shared;
use crate::{Record, Result};

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) catalog: &'a Catalog,
    pub(crate) state: &'a State,
    pub(crate) pages: &'a dyn Pages,
}

impl<'a> View<'a> {
    #[inline]
    pub(crate) fn source<T>(self, tree: &'a T) -> Source<'a, T> {
        Source { tree, root: self.state.index, records: self.state.records, pages: self.pages }
    }

    pub(crate) fn get(self, id: u64) -> Result<Option<Record>> {
        let mut value = Vec::new();
        let page = nearstore_records::get(&self.pages.reader(), self.state.table, id, &mut value)?;
        Ok(page.map(|page| self.catalog.record(id, &value, page)).transpose()?)
    }

    pub(crate) fn last_id(self) -> Result<Option<u64>> {
        Ok(nearstore_records::last_id(&self.pages.reader(), self.state.table)?)
    }

    fn decode<T>(
        self,
        link: Option<Link>,
        kind: Kind,
        decode: impl FnOnce(&mut Decoder<'_>) -> pager::Result<T>,
    ) -> pager::Result<Option<T>> {
        link.map(|link| decode(&mut self.pages.reader().read(link, kind)?.decoder())).transpose()
    }

    pub(crate) fn histogram(self) -> pager::Result<Option<Histogram>> {
        self.decode(self.state.histogram, Kind::Histogram, |fields| {
            Histogram::decode(&self.catalog.space, fields)
        })
    }

    pub(crate) fn statistics(self) -> pager::Result<Option<Statistics>> {
        self.decode(self.state.statistics, Kind::Statistics, |fields| {
            Statistics::decode(fields, self.catalog.space.dimensions)
        })
    }

    pub(crate) fn cells(self) -> pager::Result<Option<Cells>> {
        self.decode(self.state.cells, Kind::CellsHead, |fields| match self.catalog.cells {
            Some(_) => Cells::decode(fields, self.catalog.space.dimensions),
            None => Err(fields.damaged("a store of this kind cannot have cells")),
        })
    }
}
