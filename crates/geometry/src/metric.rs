//! The metrics that a store can use.

use std::fmt;
use std::str::FromStr;

use crate::{Key, ParseError};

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
}

/// A metric of your own, for an M-tree or a List of Clusters.
///
/// Answers are exact if it is symmetric, finite and never negative, is zero from a key to itself,
/// and keeps the triangle inequality to within one part in 10^9.
pub trait CustomMetric: Send + Sync {
    /// The name that is stored in the file and compared on open. Change it when the function
    /// changes.
    fn name(&self) -> &str;

    /// The distance between two keys: both [`Key::Point`] or both [`Key::Text`].
    fn distance(&self, a: Key<'_>, b: Key<'_>) -> f64;
}

impl fmt::Debug for dyn CustomMetric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CustomMetric").field(&self.name()).finish()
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
            Self::Hamming => "hamming",
            Self::Edit => "edit",
            Self::Custom(name) => return write!(f, "custom:{name}"),
        })
    }
}

impl FromStr for Metric {
    type Err = ParseError;

    /// Reads what `Display` writes.
    fn from_str(name: &str) -> Result<Self, ParseError> {
        let known = "l2, l1, linf, lp:P, cosine, haversine, hamming or edit";
        Ok(match name.split_once(':').unwrap_or((name, "")) {
            ("l2" | "euclidean", "") => Self::L2,
            ("l1" | "manhattan", "") => Self::L1,
            ("linf" | "chebyshev", "") | ("lp", "inf") => Self::LInf,
            ("lp", order) => match order.parse() {
                Ok(order) if (1.0..f64::INFINITY).contains(&order) => Self::Lp(order),
                _ => return Err(ParseError::new(name, "lp:P with P at least 1, such as lp:3")),
            },
            ("cosine", "") => Self::Cosine,
            ("haversine", "") => Self::Haversine,
            ("hamming", "") => Self::Hamming,
            ("edit" | "levenshtein", "") => Self::Edit,
            ("custom", name) => Self::Custom(name.to_owned()),
            _ => return Err(ParseError::new(name, known)),
        })
    }
}
