//! Keys, metrics, bounds and vector kernels. No I/O.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Each metric has one file in `metric`, with its one definition. That is written over a number
//! type that is either one `f64` or sixteen. Lanes never mix and nothing is fused, so every CPU gives
//! the same bits.
//!
//! Searches compare *reduced distances*: values that grow with the distance and are cheaper, such as
//! its square. A [`Scale`] converts between the two.
#![forbid(unsafe_code)]

mod dispatch;
mod encoding;
mod fold;
mod kernel;
mod kernel_set;
mod key;
mod lanes;
mod metric;
mod names;
mod origin;
mod region;
mod scalar;
mod scale;
pub mod shape;
mod space;
mod sphere;
pub mod tagged;

#[cfg(not(target_arch = "x86_64"))]
pub use dispatch::dispatch;
pub use dispatch::rarely;
pub use encoding::{coordinates_of, text_of};
pub use fearless_simd::{Level, Simd};
pub use kernel::{Block, Kernels, containing, meeting};
pub use key::{Key, KeyBuf, KeyError, KeyType, MAX_COORDINATE, MAX_DIMENSIONS, MAX_TEXT};
pub use lanes::{LANES, Mask, PerLane, first_lanes, lanes_of};
pub use metric::{
    CustomMetric, Hit, Metric, Patterns, Periods, Sketch, VectorMetric, differing_bits, normalise,
};
pub use names::ParseError;
pub use origin::Origin;
pub use region::Region;
pub use scalar::Scalar;
pub use scale::Scale;
pub use shape::{MAX_VERTICES, PathRole, Shape, ShapeBuilder, ShapeError, ShapeKind};
pub use space::{Coords, Space};

#[cfg(test)]
mod tests;
