//! What a search will cost, and which algorithm to run.

mod estimate;
mod grid;
mod planner;
mod statistics;
mod uniform;

pub use estimate::{Estimate, estimate, extent, index_pages};
pub use planner::{Planner, SCAN_SHARE};
pub use statistics::Statistics;
pub use uniform::UniformModel;
