//! From what a caller asks to its answer: bind the filter, make a plan, and run it.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! | Step | Files |
//! |---|---|
//! | A [`Search`] holds the settings, and a filter that is bound to its view. | `search`, `filter` |
//! | The planner makes a `Plan`, which holds the whole decision. | `choose`, `plan` |
//! | The plan is run through the index's access method, or its cost is estimated. | `apply`, `knn`, `range`, `browse`, `explain` |
//! | A batch gives its queries to the one driver, which owns threads, order, memory and progress. | `stream`, `batch`, `driver` |
//!
//! `records`, `order` and `counts` read what a filter passes without a search, and `join` plans and runs joins.
#![forbid(unsafe_code)]

mod apply;
mod batch;
mod browse;
mod cache;
mod changes;
mod choose;
mod counts;
mod driver;
mod explain;
mod filter;
pub mod join;
mod keyed_sort;
mod knn;
mod matches;
mod order;
mod plan;
mod range;
mod records;
mod results;
mod scouting;
mod search;
mod settings;
mod stats;
mod stream;

pub use browse::Browse;
pub use cache::{FileCache, SnapshotCache};
pub use counts::ValueCounts;
pub use driver::Batch;
pub use explain::Explanation;
pub use matches::{Ids, Matches};
pub use order::OrderKey;
pub use records::{RecordCursor, Selection};
pub use results::{Count, Neighbours};
pub use search::{Search, no_cells};
pub use settings::{Algorithm, BrowseAlgorithm, Estimator, FilterMethod};
pub use stats::{QueryStats, physical_reads};
pub use stream::{QueryStream, Question, StreamStats};
