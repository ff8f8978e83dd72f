//! From reduced distances to distances and back.

use crate::sphere::Haversine;

/// Reduced distances further apart than this fraction have different distances, in the same order.
const BLUR: f64 = 1e-14;

/// What a reduced distance is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    /// The distance itself.
    Plain,
    /// The square of the distance.
    Squared,
    /// Twice the distance.
    Doubled,
    /// The haversine of the central angle, for a distance in metres.
    Haversine,
    /// The same, for a distance in degrees.
    Separation,
}

impl Scale {
    /// The distance that has this reduced distance.
    #[inline]
    pub fn distance(self, reduced: f64) -> f64 {
        match self {
            Self::Plain => reduced,
            Self::Squared => reduced.sqrt(),
            Self::Doubled => 0.5 * reduced,
            Self::Haversine => Haversine::Metres.distance(reduced),
            Self::Separation => Haversine::Degrees.distance(reduced),
        }
    }

    /// A reduced distance that no record within `distance` exceeds.
    pub fn reduced_limit(self, distance: f64) -> f64 {
        Self::above(match self {
            // Only an inner product is negative, and it is never rounded on the way.
            Self::Plain if distance < 0.0 => return distance,
            Self::Plain => distance,
            Self::Squared => distance * distance,
            Self::Doubled => 2.0 * distance,
            Self::Haversine => Haversine::Metres.of_distance(distance),
            Self::Separation => Haversine::Degrees.of_distance(distance),
        })
    }

    /// Any reduced distance above the result belongs to a greater distance than `reduced` does.
    #[inline]
    pub fn above(reduced: f64) -> f64 {
        reduced * (1.0 + BLUR) + f64::MIN_POSITIVE
    }

    /// Any reduced distance below the result belongs to a smaller distance than `reduced` does.
    #[inline]
    pub fn below(reduced: f64) -> f64 {
        reduced * (1.0 - BLUR) - f64::MIN_POSITIVE
    }
}
