//! For operators: checking, inspecting and salvaging.

mod census;
mod check;
mod describe;
mod inspect;
mod salvage;
mod svg;

pub use check::CheckReport;
pub use inspect::{CellsReport, Inspection, LevelReport};
pub use salvage::{Loss, SalvageReport};
