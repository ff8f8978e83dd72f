//! From ranks to distances and back.

/// The radius of the sphere for haversine distances, in metres.
pub const EARTH_RADIUS: f64 = 6_371_008.8;

/// Ranks further apart than this fraction have different distances, in the same order.
const BLUR: f64 = 1e-14;

/// What a rank is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    /// The distance itself.
    Plain,
    /// The square of the distance.
    Squared,
    /// Twice the distance: the squared chord between unit vectors.
    Doubled,
    /// The haversine of the central angle.
    Haversine,
}

impl Scale {
    /// The distance that has this rank.
    #[inline]
    pub fn distance(self, rank: f64) -> f64 {
        match self {
            Self::Plain => rank,
            Self::Squared => rank.sqrt(),
            Self::Doubled => 0.5 * rank,
            Self::Haversine if rank > 1.0 => f64::INFINITY,
            Self::Haversine => 2.0 * EARTH_RADIUS * libm::asin(rank.sqrt()),
        }
    }

    /// A rank that no record within `distance` exceeds.
    pub fn rank_limit(self, distance: f64) -> f64 {
        Self::above(match self {
            Self::Plain => distance,
            Self::Squared => distance * distance,
            Self::Doubled => 2.0 * distance,
            Self::Haversine if distance > 3.0 * EARTH_RADIUS => f64::INFINITY,
            Self::Haversine => {
                let sine = libm::sin(distance / (2.0 * EARTH_RADIUS));
                sine * sine
            }
        })
    }

    /// Any rank above this one belongs to a greater distance than `rank` does.
    #[inline]
    pub fn above(rank: f64) -> f64 {
        rank * (1.0 + BLUR) + f64::MIN_POSITIVE
    }

    /// Any rank below this one belongs to a smaller distance than `rank` does.
    #[inline]
    pub fn below(rank: f64) -> f64 {
        rank * (1.0 - BLUR) - f64::MIN_POSITIVE
    }
}
