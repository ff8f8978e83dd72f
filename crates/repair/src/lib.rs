//! For operators: checking, inspecting and salvaging a file.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! These are built on a census, which walks everything that a commit reaches, accounts for each
//! page, and goes on past damage.
#![forbid(unsafe_code)]

mod balls;
mod canvas;
mod census;
mod check;
mod copies;
mod cross_check;
mod describe;
mod inspect;
mod losses;
mod namesakes;
mod nodes;
mod salvage;
mod space;
mod svg;
mod visits;

pub use check::{CheckReport, check};
pub use describe::{PageReport, describe_page};
pub use inspect::{CellsReport, Inspection, LevelReport, inspect};
pub use losses::{Loss, SalvageReport};
pub use nodes::{Bounds, Child, Entry, Node, public_node};
pub use salvage::{Output, salvage};
pub use space::{SpaceReport, space};
pub use svg::{Picture, draw};
pub use visits::draw_visits;
