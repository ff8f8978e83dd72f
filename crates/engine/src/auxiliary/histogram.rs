//! The nearest-neighbour histogram in a store. Every transaction keeps it exact.

use nearstore_pager::{Decoder, Result};
use nearstore_query::histogram::Histogram;

use super::kind::AuxiliaryKind;
use super::structure::{Auxiliary, FromHead, Upkeep};
use crate::catalog::Catalog;
use crate::record::Parts;
use crate::view::View;

impl FromHead for Histogram {
    const KIND: AuxiliaryKind = AuxiliaryKind::Histogram;

    fn from_head(catalog: &Catalog, head: &mut Decoder<'_>) -> Result<Self> {
        Self::decode(&catalog.space, head)
    }
}

impl Auxiliary for Histogram {
    fn kind(&self) -> AuxiliaryKind {
        Self::KIND
    }

    fn head(&self) -> Vec<u8> {
        self.encode()
    }

    fn describe(&self) -> String {
        format!("{} pivots, depth {}", self.pivots(), self.depth())
    }

    fn after_insert(&mut self, store: Upkeep<'_>, _id: u64, record: Parts<'_>) -> Result<()> {
        let records_before = store.state.records - 1;
        self.insert(&store.catalog.space, record.key, records_before);
        Ok(())
    }

    fn follows_keys(&self) -> bool {
        true
    }

    fn forget_key(&mut self, store: Upkeep<'_>, _id: u64, key: &[u8]) -> Result<()> {
        self.delete(&store.catalog.space, key);
        Ok(())
    }

    fn before_commit(&mut self, store: Upkeep<'_>) -> Result<bool> {
        let view = store.view();
        self.refill(view.index(), view.resources.memory)?;
        Ok(self.take_changed())
    }

    fn verify(&self, store: View<'_>, fault: &mut dyn FnMut(String)) -> Result<()> {
        for pivot in self.wrong_pivots(store.index(), store.resources.memory)? {
            fault(format!("the distances of pivot {pivot} are wrong"));
        }
        Ok(())
    }
}
