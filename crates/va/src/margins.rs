//! What the bounds give up to rounding. `bound.rs` has the argument.

/// A share of the magnitudes in a sum.
pub(crate) const MARGIN: f64 = 1.0 / (1u64 << 38) as f64;
/// It covers what underflows in `f64`.
pub(crate) const UNDERFLOW: f64 = 1e-300;
/// A run's radius and a query's offset from its centre are at least this, so that their squares and inverses are ordinary numbers.
pub(crate) const MIN_LENGTH: f64 = 1e-140;
