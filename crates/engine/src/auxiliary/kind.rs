//! The kinds of auxiliary structure.

use nearstore_pager::Kind;

/// The kinds of auxiliary structure, in the order of their links in the meta page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuxiliaryKind {
    /// The nearest-neighbour histogram.
    Histogram,
    /// The cost model's statistics.
    Statistics,
    /// The NN-cells.
    Cells,
    /// The indexes of payload columns.
    Columns,
}

impl AuxiliaryKind {
    /// Every kind.
    pub const ALL: [Self; 4] = [Self::Histogram, Self::Statistics, Self::Cells, Self::Columns];

    /// The name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Histogram => "histogram",
            Self::Statistics => "statistics",
            Self::Cells => "cells",
            Self::Columns => "column indexes",
        }
    }

    /// The kind of the head's pages.
    pub fn page_kind(self) -> Kind {
        match self {
            Self::Histogram => Kind::Histogram,
            Self::Statistics => Kind::Statistics,
            Self::Cells => Kind::CellsHead,
            Self::Columns => Kind::ColumnsHead,
        }
    }

    /// Whether transactions must keep it up. One that is left to age has no pages but its head.
    pub(crate) fn follows_changes(self) -> bool {
        self != Self::Statistics
    }
}
