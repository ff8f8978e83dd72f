//! Planning and running a join of two stores, or of one with itself.

mod plan;
mod run;
mod settings;

pub use run::Outcome;
pub use settings::{JoinAlgorithm, JoinSettings, Side};
