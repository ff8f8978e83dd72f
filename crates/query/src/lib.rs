//! Searches, joins, the cost model and the planner.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Results are ordered by (distance, id). So a subtree whose bound *equals* the k-th distance may
//! still hold a winner, and is skipped only if its smallest id is too large.
#![forbid(unsafe_code)]

pub mod browse;
pub mod cells;
pub mod cost;
pub mod count;
pub mod histogram;
pub mod join;
pub mod knn;
mod order;
mod request;
mod spatial_order;
pub mod strings;
pub mod va;
pub mod visit;
mod weighted_kth;
mod workers;

pub use order::ResultOrder;
pub use request::{Answer, Conditions, Effort, Neighbour, Source, Spent};
pub use spatial_order::spatial_order;
pub use workers::{Threads, Workers};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
