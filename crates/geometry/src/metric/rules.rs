//! What the rest of the crate asks of a metric. Each file beside this one answers for one metric.

use crate::kernel_set::{Float, KernelSet};
use crate::region::Bound;
use crate::{KeyError, KeyType, Region, Scalar, Scale};

/// What every metric says of itself.
pub(crate) trait Rules: Copy {
    /// The keys that it measures.
    fn key_types(self) -> &'static [KeyType];

    /// Whether its keys can be stored in a scalar.
    fn takes(self, scalar: Scalar) -> bool {
        scalar != Scalar::U8
    }

    /// Whether it is never negative, and its [lengths](Self::length) obey the triangle inequality.
    fn is_metric(self) -> bool {
        true
    }

    /// Says why it cannot serve keys of so many dimensions, if it cannot.
    fn validate(self, _dimensions: usize) -> Result<(), String> {
        Ok(())
    }

    /// Whether a [`Sketch`](crate::Sketch) bounds it between strings.
    fn has_sketches(self) -> bool {
        false
    }

    /// Refuses a point that is finite but has no meaning under this metric.
    #[inline(always)]
    fn check_point(self, _point: &[f64]) -> Result<(), KeyError> {
        Ok(())
    }

    /// The length that obeys the triangle inequality, for a reported distance.
    #[inline(always)]
    fn length(self, distance: f64) -> f64 {
        distance
    }

    /// The reverse of [`Self::length`].
    #[inline(always)]
    fn distance_of_length(self, length: f64) -> f64 {
        length
    }

    /// About how far a length reaches along an axis, for pictures.
    fn extent_of_length(self, length: f64) -> f64 {
        length
    }

    /// How far rounding can break the triangle inequality among lengths that add up to `total`.
    #[inline(always)]
    fn tolerance(self, total: f64) -> f64 {
        // The constant covers squares that underflow.
        total * 1e-11 + 1e-158
    }
}

/// What a metric that boxes can bound says besides. It measures *positions*, and all its values are
/// reduced distances.
pub(crate) trait BoxRules: Rules {
    /// What its reduced distances are.
    fn scale(self) -> Scale;

    /// Whether a position is its key scaled to length 1, and not the key itself.
    fn normalises(self) -> bool {
        false
    }

    /// Whether a point is a longitude and a latitude.
    fn is_geographic(self) -> bool {
        false
    }

    /// Turns a key into its position.
    #[inline(always)]
    fn to_position(self, _point: &mut [f64]) {}

    /// The scalar path, which the kernels match to the bit.
    fn reduced_distance(self, a: &[f64], b: &[f64]) -> f64;

    /// From a position to the nearest point of a box. It is MINDIST, where that takes no slack.
    fn reduced_distance_to_box(self, point: &[f64], region: Region<'_>) -> f64 {
        self.bound(Bound::MinDist, Region::point(point), region)
    }

    /// MINDIST or MAXDIST between two boxes. MINDIST is exact between two points, so that ties among
    /// identical keys can be settled by id without reading them.
    fn bound(self, bound: Bound, a: Region<'_>, b: Region<'_>) -> f64;

    /// NXNDIST. MAXDIST is never smaller, so it will always do.
    fn nxn_dist(self, a: Region<'_>, b: Region<'_>) -> f64 {
        self.bound(Bound::MaxDist, a, b)
    }

    /// The same measures, for sixteen entries at a time.
    fn kernels<T: Float>(self, dimensions: usize) -> KernelSet;
}
