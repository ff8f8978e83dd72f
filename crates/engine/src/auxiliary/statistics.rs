//! The cost model's statistics in a store. They age, which can spoil an estimate but no answer.

use nearstore_pager::{Decoder, Result};
use nearstore_query::cost::Statistics;

use super::kind::AuxiliaryKind;
use super::structure::{Auxiliary, FromHead};
use crate::catalog::Catalog;

impl FromHead for Statistics {
    const KIND: AuxiliaryKind = AuxiliaryKind::Statistics;

    fn from_head(catalog: &Catalog, head: &mut Decoder<'_>) -> Result<Self> {
        Self::decode(head, catalog.space.dimensions)
    }
}

impl Auxiliary for Statistics {
    fn kind(&self) -> AuxiliaryKind {
        Self::KIND
    }

    fn head(&self) -> Vec<u8> {
        self.encode()
    }

    fn describe(&self) -> String {
        format!("taken at {} records", self.records)
    }
}
