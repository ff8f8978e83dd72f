//! The algorithms: searches, joins and the cost model. The planner chooses among them.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Each is written once, over any [`Tree`](nearstore_index::Tree). The crates above reach them through an
//! [`AccessMethod`], so they are compiled only here.
//!
//! Results are ordered by (distance, id). So a subtree whose bound *equals* the k-th distance may
//! still hold a winner, and is skipped only if its smallest id is too large.
#![forbid(unsafe_code)]

mod access;
mod any_tree;
pub mod browse;
pub mod cells;
pub mod cost;
mod count;
mod filter;
mod group;
pub mod histogram;
mod indexes;
pub mod join;
mod knn;
mod order;
mod request;
mod sifted;
mod spatial_order;
mod strings;
mod top_k;
mod va;
mod visit;
mod weighted_kth;
mod workers;

pub use access::{AccessMethod, Index, Keys, Strategy};
pub use any_tree::AnyTree;
pub use count::Counted;
pub use filter::{AppliedFilter, Matcher, Sifting};
pub use group::{Group, Sharing};
pub use knn::Look;
pub use order::ResultOrder;
pub use request::{
    Answer, Effort, Method, Neighbour, QueryKey, Request, SearchError, Source, Spent, Target,
    k_fits_in,
};
pub use spatial_order::spatial_order;
pub use top_k::TopK;
pub use workers::{Threads, Workers, poll_on_any_thread};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
