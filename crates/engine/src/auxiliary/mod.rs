//! The structures that a store may keep beside its index.
//!
//! Each has a *head* node, to which the meta page links, and perhaps trees of its own. Transactions,
//! compaction, `check` and `inspect` know them only as an [`Auxiliary`]. To add one, give it a
//! [kind](AuxiliaryKind) and a file here.

mod cells;
pub(crate) mod columns;
mod histogram;
pub(crate) mod kind;
mod statistics;
mod structure;

use nearstore_pager::{Decoder, Result};
use nearstore_query::cells::Cells;
use nearstore_query::cost::Statistics;
use nearstore_query::histogram::Histogram;

pub use cells::build_cells;
pub use kind::AuxiliaryKind;
pub use structure::{Auxiliary, AuxiliaryTree, FromHead, PageItem, Upkeep};

use crate::catalog::Catalog;
pub use crate::indexed_columns::ColumnIndexes;
use crate::view::View;

impl AuxiliaryKind {
    /// Decodes a head.
    pub fn decode(self, catalog: &Catalog, head: &mut Decoder<'_>) -> Result<Box<dyn Auxiliary>> {
        Ok(match self {
            Self::Histogram => Box::new(Histogram::from_head(catalog, head)?),
            Self::Statistics => Box::new(Statistics::from_head(catalog, head)?),
            Self::Cells => Box::new(cells::KeptCells::new(Cells::from_head(catalog, head)?)),
            Self::Columns => {
                Box::new(columns::KeptColumns::new(ColumnIndexes::from_head(catalog, head)?))
            }
        })
    }

    /// Reads the structure, if the store has it.
    pub fn read(self, view: View<'_>) -> Result<Option<Box<dyn Auxiliary>>> {
        self.read_with(view, |head| self.decode(view.catalog, head))
    }
}
