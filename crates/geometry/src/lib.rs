//! Keys, metrics, bounds and vector kernels. No I/O.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Each distance has one definition, in `formula`, written over a number type that is either one
//! `f64` or sixteen. Lanes never mix and nothing is fused, so every CPU gives the same bits.
//!
//! Searches compare *ranks*: values that grow with the distance and are cheaper, such as the
//! squared distance. A [`Scale`] converts between the two.
#![forbid(unsafe_code)]

mod formula;
mod kernel;
mod key;
mod lanes;
mod metric;
mod names;
mod origin;
mod scale;
mod space;
pub mod tagged;
mod text;

pub use fearless_simd::{Level, Simd, dispatch};
pub use kernel::{Kernels, Region, containing};
pub use key::{Key, KeyBuf, KeyError, KeyType, MAX_COORDINATE, MAX_DIMENSIONS, MAX_TEXT, Scalar};
pub use lanes::{LANES, Mask, Ranks, first_lanes, lanes_of};
pub use metric::{CustomMetric, Metric};
pub use names::ParseError;
pub use origin::Origin;
pub use scale::{EARTH_RADIUS, Scale};
pub use space::{Coords, Space, VectorMetric};
pub use text::Sketch;

#[cfg(test)]
mod tests;
