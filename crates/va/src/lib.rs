//! The vector approximation file, for vectors too wide for a tree to prune.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Weber, Schek and Blott, "A Quantitative Analysis and Performance Study for Similarity-Search
//! Methods in High-Dimensional Spaces" (1998). A search scans a small *code* of each vector, which
//! bounds its distance, and reads only the vectors that the bound cannot rule out.
//!
//! We depart from the paper in three ways.
//! - Its codes name cells of one grid over all the data. Ours have a grid for each vector, around the
//!   centre of a *run* of a few hundred. So there is nothing to train, and nothing to go stale.
//! - Its bounds add up a gap for each axis. Ours come from one integer inner product; `bound` has
//!   the proof.
//! - A run is also a ball, and is skipped, whole or in part, where the data is clustered.
//!
//! ```text
//! directory (level 2 and up)    runs by number
//!   └─ run (level 1)            which slots are live; the centre ── codes, written once
//!        └─ leaves (level 0)    ids and vectors
//! ```
//!
//! This index holds the only copy of each vector. The id table has a locator in its place.
//! Inserts go to the last run, which has no codes until it is full and is *sealed*.
#![forbid(unsafe_code)]

mod bound;
mod cache;
mod codes;
mod directory;
mod examine;
mod kernel;
mod key_store;
mod layout;
mod leaf;
mod load;
mod margins;
mod quantise;
mod query;
mod recluster;
mod run;
mod screen;
mod search;
mod slots;
mod update;
mod vector;

pub use bound::RunQuery;
pub use codes::Codes;
pub use directory::{RunCursor, RunEntry};
pub use layout::VaFile;
pub use leaf::{Leaf, Place};
pub use query::{Unpacked, VaQuery};
pub use run::Run;
pub use screen::{Hit, MAX_TILE, Screened, screen};

#[cfg(test)]
mod tests;
