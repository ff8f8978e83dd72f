//! Distances along a great circle, and their haversines.

/// The radius of the sphere for haversine distances, in metres.
pub(crate) const EARTH_RADIUS: f64 = 6_371_008.8;

/// The distance along a great circle, by its unit.
#[derive(Clone, Copy)]
pub(crate) enum Haversine {
    /// On the Earth.
    Metres,
    /// Of the central angle.
    Degrees,
}

impl Haversine {
    /// The length of one radian.
    #[inline(always)]
    pub(crate) fn radius(self) -> f64 {
        match self {
            Self::Metres => EARTH_RADIUS,
            Self::Degrees => 180.0 / std::f64::consts::PI,
        }
    }

    /// The distance that has a haversine.
    #[inline]
    pub(crate) fn distance(self, haversine: f64) -> f64 {
        if haversine > 1.0 {
            f64::INFINITY
        } else {
            2.0 * self.radius() * libm::asin(haversine.sqrt())
        }
    }

    /// The reverse of [`Self::distance`]. Towards the antipode it is too flat to tell distances apart, and is
    /// infinite instead.
    pub(crate) fn of_distance(self, distance: f64) -> f64 {
        if distance > 3.0 * self.radius() {
            return f64::INFINITY;
        }
        let sine = libm::sin(distance / (2.0 * self.radius()));
        sine * sine
    }
}
