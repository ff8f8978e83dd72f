//! What a search will cost.
//!
//! Tao, Zhang, Papadias and Mamoulis, "An Efficient Cost Model for Optimization of Nearest Neighbor
//! Search in Low and Medium Dimensional Spaces".
//!
//! | Paper | Here |
//! |---|---|
//! | sections 3.1 and 3.2, the closed forms for uniform data | `uniform` |
//! | section 3.3, the histogram for other data | `grid` |
//! | section 4.1, a scan or the tree | `UniformModel::scan_threshold`, and `scan_choice` |
//! | section 4.2, the node size | `UniformModel::best_node_pages` |
//! | section 4.3, multipass browsing | `UniformModel::pass_size`, and `browse::multipass` |
//!
//! The paper's nodes are cubes, and a packed tree reads far fewer than it predicts. So `estimate` has
//! an estimator of our own, on the stored directory, which `statistics` calibrates and `micro_clusters` sharpens.

pub(crate) mod estimate;
mod extent;
mod grid;
mod micro_clusters;
mod scan_choice;
mod statistics;
mod uniform;

pub use estimate::Estimate;
pub use extent::extent;
pub use scan_choice::{SCAN_SHARE, ScanChoice};
pub use statistics::Statistics;
pub use uniform::UniformModel;
