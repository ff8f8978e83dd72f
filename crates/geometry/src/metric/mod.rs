//! The metrics that a store can use: their names here, and all else about each in its own file.

pub(crate) mod bits;
pub(crate) mod cosine;
pub(crate) mod custom;
pub(crate) mod dot;
pub(crate) mod edit;
pub(crate) mod hamming;
pub(crate) mod haversine;
pub(crate) mod lp;
pub(crate) mod norm;
mod patterns;
pub(crate) mod periodic;
pub(crate) mod rules;
mod sketch;
mod vector;

use std::fmt;
use std::str::FromStr;

pub use bits::differing_bits;
pub use cosine::normalise;
pub use custom::CustomMetric;
pub use patterns::{Hit, Patterns};
pub use periodic::Periods;
pub use sketch::Sketch;
pub use vector::VectorMetric;

use crate::ParseError;

/// How distance is measured.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub enum Metric {
    /// Euclidean distance.
    #[default]
    L2,
    /// The sum of the coordinates' differences.
    L1,
    /// The largest of the coordinates' differences.
    LInf,
    /// The Minkowski distance of a finite order, 1 or more.
    Lp(f64),
    /// One minus the cosine of the angle between two vectors, from 0 to 2.
    Cosine,
    /// Metres along a great circle of a sphere with radius 6,371,008.8 m. Keys are
    /// `[longitude, latitude]` in degrees.
    Haversine,
    /// The number of coordinates, or of characters, that differ. Where one string is longer, each
    /// character past the other's end differs.
    Hamming,
    /// Levenshtein distance over Unicode scalar values.
    Edit,
    /// The [`CustomMetric`] of this name.
    Custom(String),
    /// Minus the inner product, so that the largest product is the nearest. It may be negative, and
    /// needs the VA-file.
    Dot,
    /// The number of bits that differ. Each coordinate is a byte of eight packed bits, stored as
    /// [`Scalar::U8`](crate::Scalar::U8).
    Bits,
    /// The angle along a great circle, from 0 to 180 degrees, as between stars. Keys are
    /// `[right ascension, declination]` or `[longitude, latitude]` in degrees.
    Separation,
}

/// Evaluates an expression with a name bound to a value, whose type may differ from arm to arm.
macro_rules! bind {
    ($name:ident = $value:expr, $body:expr) => {{
        let $name = $value;
        $body
    }};
}
pub(crate) use bind;

/// Evaluates an expression with `$rules` bound to a metric's [`Rules`](rules::Rules).
macro_rules! with_rules {
    ($metric:expr, |$rules:ident| $body:expr) => {{
        use $crate::metric::rules::Rules as _;
        use $crate::metric::{Metric, bits, cosine, custom, dot, edit, hamming, lp, norm};
        match $metric {
            Metric::L2 => $crate::metric::bind!($rules = norm::Norm::L2, $body),
            Metric::L1 => $crate::metric::bind!($rules = norm::Norm::L1, $body),
            Metric::LInf => $crate::metric::bind!($rules = norm::Norm::LInf, $body),
            Metric::Lp(order) => $crate::metric::bind!($rules = lp::Lp { order }, $body),
            Metric::Cosine => $crate::metric::bind!($rules = cosine::Cosine, $body),
            Metric::Haversine => {
                $crate::metric::bind!($rules = $crate::sphere::Haversine::Metres, $body)
            }
            Metric::Separation => {
                $crate::metric::bind!($rules = $crate::sphere::Haversine::Degrees, $body)
            }
            Metric::Hamming => $crate::metric::bind!($rules = hamming::Hamming, $body),
            Metric::Edit => $crate::metric::bind!($rules = edit::Edit, $body),
            Metric::Dot => $crate::metric::bind!($rules = dot::Dot, $body),
            Metric::Bits => $crate::metric::bind!($rules = bits::Bits, $body),
            Metric::Custom(_) => $crate::metric::bind!($rules = custom::Custom, $body),
        }
    }};
}
pub(crate) use with_rules;

/// Evaluates `$body` with `$chars` iterating over the characters of stored bytes, as `u32`.
macro_rules! with_chars {
    ($bytes:expr, |$chars:ident| $body:expr) => {
        if $bytes.is_ascii() {
            let $chars = $bytes.iter().map(|&byte| u32::from(byte));
            $body
        } else {
            let text = String::from_utf8_lossy($bytes);
            let $chars = text.chars().map(u32::from);
            $body
        }
    };
}
use with_chars;

impl Metric {
    /// Whether keys are `[longitude, latitude]` in degrees, and distances go along a great circle.
    #[doc(hidden)]
    pub fn is_geographic(&self) -> bool {
        VectorMetric::of(self).is_some_and(|metric| metric.is_geographic())
    }

    /// Whether it is a true metric, which is never negative and obeys the triangle inequality.
    #[doc(hidden)]
    #[inline]
    pub fn is_metric(&self) -> bool {
        with_rules!(*self, |rules| rules.is_metric())
    }

    /// Whether a [`Sketch`] bounds it between strings.
    #[doc(hidden)]
    #[inline]
    pub fn has_sketches(&self) -> bool {
        with_rules!(*self, |rules| rules.has_sketches())
    }

    /// Whether an index of boxes can serve it.
    #[doc(hidden)]
    pub fn is_bounded_by_boxes(&self) -> bool {
        VectorMetric::of(self).is_some()
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::L2 => "l2",
            Self::L1 => "l1",
            Self::LInf => "linf",
            Self::Lp(order) => return write!(f, "lp:{order}"),
            Self::Cosine => "cosine",
            Self::Haversine => "haversine",
            Self::Separation => "separation",
            Self::Hamming => "hamming",
            Self::Edit => "edit",
            Self::Dot => "dot",
            Self::Bits => "bits",
            Self::Custom(name) => return write!(f, "custom:{name}"),
        })
    }
}

impl FromStr for Metric {
    type Err = ParseError;

    /// Reads what `Display` writes.
    fn from_str(name: &str) -> Result<Self, ParseError> {
        let known = "l2, l1, linf, lp:P, cosine, dot, haversine, separation, hamming, bits or edit";
        Ok(match name.split_once(':').unwrap_or((name, "")) {
            ("l2" | "euclidean", "") => Self::L2,
            ("l1" | "manhattan", "") => Self::L1,
            ("linf" | "chebyshev", "") | ("lp", "inf") => Self::LInf,
            ("lp", order) => match order.parse() {
                Ok(order) if (1.0..f64::INFINITY).contains(&order) => Self::Lp(order),
                _ => return Err(ParseError::new(name, "lp:P with P at least 1, such as lp:3")),
            },
            ("cosine", "") => Self::Cosine,
            ("dot", "") => Self::Dot,
            ("bits", "") => Self::Bits,
            ("haversine", "") => Self::Haversine,
            ("separation", "") => Self::Separation,
            ("hamming", "") => Self::Hamming,
            ("edit" | "levenshtein", "") => Self::Edit,
            ("custom", name) => Self::Custom(name.to_owned()),
            _ => return Err(ParseError::new(name, known)),
        })
    }
}
