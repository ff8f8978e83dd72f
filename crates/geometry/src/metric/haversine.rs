//! Metres or degrees along a great circle, between points of `[longitude, latitude]` in degrees.
//!
//! The reduced distance is the haversine of the central angle. The sine is not monotone to the bit,
//! so the bounds give up a little slack.

use fearless_simd::Simd;

use super::rules::{BoxRules, Rules};
use crate::kernel_set::{Float, KernelSet, kernel};
use crate::lanes::{LANES, Number, Wide};
use crate::region::{Bound, Interval};
use crate::sphere::{EARTH_RADIUS, Haversine};
use crate::{KeyError, KeyType, Region, Scale};

impl Rules for Haversine {
    fn key_types(self) -> &'static [KeyType] {
        &[KeyType::Point, KeyType::Shape]
    }

    fn validate(self, dimensions: usize) -> Result<(), String> {
        match dimensions {
            2 => Ok(()),
            _ => {
                let name = match self {
                    Self::Metres => "haversine",
                    Self::Degrees => "separation",
                };
                Err(format!("{name} needs a longitude and a latitude, not {dimensions} numbers"))
            }
        }
    }

    #[inline]
    fn check_point(self, point: &[f64]) -> Result<(), KeyError> {
        match *point {
            [_, latitude] if latitude.abs() > 90.0 => Err(KeyError::Latitude(latitude)),
            [longitude, _] if !(-180.0..=360.0).contains(&longitude) => {
                Err(KeyError::Longitude(longitude))
            }
            _ => Ok(()),
        }
    }

    fn extent_of_length(self, length: f64) -> f64 {
        (length / self.radius()).to_degrees()
    }

    #[inline(always)]
    fn tolerance(self, total: f64) -> f64 {
        let metre = self.radius() / EARTH_RADIUS;
        // Near the antipode the arcsine turns one bit into a few decimetres on the Earth.
        if total > 1.9e7 * metre { 4.0 * metre } else { total * 1e-11 + 1e-7 * metre }
    }
}

impl BoxRules for Haversine {
    #[inline(always)]
    fn scale(self) -> Scale {
        match self {
            Self::Metres => Scale::Haversine,
            Self::Degrees => Scale::Separation,
        }
    }

    #[inline(always)]
    fn is_geographic(self) -> bool {
        true
    }

    #[inline]
    fn reduced_distance(self, a: &[f64], b: &[f64]) -> f64 {
        between_places(a[0] - b[0], a[1] - b[1], cosine(a[1].abs()) * cosine(b[1].abs()))
    }

    fn reduced_distance_to_box(self, point: &[f64], region: Region<'_>) -> f64 {
        let to = |longitude: f64, latitude: f64| {
            self.reduced_distance(
                point,
                &[longitude, latitude.clamp(region.low[1], region.high[1])],
            )
        };
        let longitudes = region.low[0]..=region.high[0];
        if [0.0, 360.0, -360.0].iter().any(|turn| longitudes.contains(&(point[0] + turn))) {
            return to(point[0], point[1]);
        }
        // The nearest point is on the western or the eastern side: at a corner, or where a great circle
        // from the place meets that meridian at a right angle.
        let (sine, cosine) = libm::sincos(point[1].to_radians());
        let to_side = |longitude: f64| {
            let across = cosine * libm::cos((longitude - point[0]).to_radians());
            let foot = libm::atan2(sine, across).to_degrees();
            to(longitude, foot).min(to(longitude, -90.0)).min(to(longitude, 90.0))
        };
        to_side(region.low[0]).min(to_side(region.high[0]))
    }

    fn bound(self, bound: Bound, a: Region<'_>, b: Region<'_>) -> f64 {
        let a = Area { longitudes: a.axis(0), latitudes: a.axis(1) };
        let b = Area { longitudes: b.axis(0), latitudes: b.axis(1) };
        between_areas(bound, a, b, cosine_bound(bound, b.latitudes))
    }

    fn kernels<T: Float>(self, _dimensions: usize) -> KernelSet {
        KernelSet {
            points: kernel!(|simd, from, columns, limit| to_places(simd, from.low, columns)),
            min_dist: kernel!(|simd, from, columns, limit| {
                to_areas(simd, Bound::MinDist, from, columns)
            }),
            max_dist: kernel!(|simd, from, columns, limit| {
                to_areas(simd, Bound::MaxDist, from, columns)
            }),
        }
    }
}

impl Haversine {
    /// No two places at these latitudes are nearer, even as rounded.
    #[inline]
    pub(crate) fn least_distance(self, a: f64, b: f64) -> f64 {
        let distance = (a - b).abs().to_radians() * self.radius();
        distance - self.tolerance(distance)
    }
}

/// The sine of -90 to 90 degrees, by its Taylor series, to within a few units in the last place.
/// Unlike the system's sine it runs on vectors, and is the same everywhere.
#[inline(always)]
pub(crate) fn sine<N: Number>(degrees: N) -> N {
    /// The coefficients after the first, highest power first.
    const TERMS: [f64; 10] = {
        let mut terms = [0.0; 10];
        let mut term = 1.0;
        let mut n = 0;
        while n < terms.len() {
            term /= -(((2 * n + 2) * (2 * n + 3)) as f64);
            terms[terms.len() - 1 - n] = term;
            n += 1;
        }
        terms
    };
    let x = degrees.times(degrees.of(std::f64::consts::PI / 180.0));
    let square = x.times(x);
    let mut tail = x.of(0.0);
    for term in TERMS {
        tail = tail.plus(x.of(term)).times(square);
    }
    x.plus(x.times(tail))
}

/// The cosine of a latitude's magnitude. It is exactly 0 at a pole, where longitude means nothing.
#[inline(always)]
fn cosine<N: Number>(degrees: N) -> N {
    sine(degrees.of(90.0).minus(degrees))
}

/// The haversine formula, for differences of 0 to 180 degrees and the product of the cosines of the
/// two latitudes.
#[inline(always)]
fn formula<N: Number>(east: N, north: N, cosines: N) -> N {
    let half = north.of(0.5);
    let north = sine(north.times(half));
    let east = sine(east.times(half));
    north.times(north).plus(cosines.times(east.times(east))).smaller(half.of(1.0))
}

/// As [`formula`], for any differences.
#[inline(always)]
fn between_places<N: Number>(east: N, north: N, cosines: N) -> N {
    let east = east.magnitude();
    let shorter_way = east.smaller(east.minus(east.of(360.0)).magnitude());
    formula(shorter_way, north.magnitude(), cosines)
}

#[derive(Clone, Copy)]
struct Area<N> {
    longitudes: Interval<N>,
    latitudes: Interval<N>,
}

/// The smallest cosine of a latitude in a range for MINDIST, and the largest for MAXDIST.
#[inline(always)]
fn cosine_bound<N: Number>(bound: Bound, latitudes: Interval<N>) -> N {
    let equator = Interval::at(latitudes.low.of(0.0));
    cosine(match bound {
        Bound::MinDist => Bound::MaxDist.gap(latitudes, equator),
        Bound::MaxDist => Bound::MinDist.gap(latitudes, equator),
    })
}

/// Bounds the formula term by term. `b_cosine` is the [`cosine_bound`] of `b`.
#[inline(always)]
fn between_areas<N: Number>(bound: Bound, a: Area<N>, b: Area<N>, b_cosine: N) -> N {
    let zero = b_cosine.of(0.0);
    // Longitudes run from -180 to 360, so their differences lie within ±540.
    let differences = Interval {
        low: a.longitudes.low.minus(b.longitudes.high),
        high: a.longitudes.high.minus(b.longitudes.low),
    };
    // The differences at which two meridians are the same, or else opposite.
    let turns: &[f64] = match bound {
        Bound::MinDist => &[0.0, 360.0, -360.0],
        Bound::MaxDist => &[180.0, -180.0, 540.0, -540.0],
    };
    let mut east = zero.of(180.0);
    for &turn in turns {
        east = east.smaller(Bound::MinDist.gap(differences, Interval::at(zero.of(turn))));
    }
    if bound == Bound::MaxDist {
        // The margin covers the rounding of this subtraction and of the gap.
        east = zero.of(180.0 + 1e-12).minus(east).smaller(zero.of(180.0));
    }
    let cosines = cosine_bound(bound, a.latitudes).times(b_cosine);
    let haversine = formula(east, bound.gap(a.latitudes, b.latitudes), cosines);

    // MINDIST between two points takes no slack, so that it is their distance exactly.
    let mut extent = zero.of(f64::from(bound == Bound::MaxDist));
    for side in [a.longitudes, a.latitudes, b.longitudes, b.latitudes] {
        extent = extent.plus(side.high.minus(side.low));
    }
    haversine.times(zero.of(1.0).plus(extent.nonzero().times(zero.of(bound.slack(1e-13)))))
}

#[inline(always)]
fn to_places<S: Simd, T: Float>(simd: S, query: &[f64], columns: &[[T; LANES]]) -> Wide<S> {
    let longitudes = T::load(simd, &columns[0]);
    let latitudes = T::load(simd, &columns[1]);
    let cosines = cosine(latitudes.magnitude()).times(latitudes.of(cosine(query[1].abs())));
    let east = longitudes.minus(longitudes.of(query[0]));
    let north = latitudes.minus(latitudes.of(query[1]));
    between_places(east, north, cosines)
}

#[inline(always)]
fn to_areas<S: Simd, T: Float>(
    simd: S,
    bound: Bound,
    from: &Region<'_>,
    columns: &[[T; LANES]],
) -> Wide<S> {
    let sides = columns.as_chunks::<2>().0;
    let entries = Area {
        longitudes: T::load_sides(simd, &sides[0]),
        latitudes: T::load_sides(simd, &sides[1]),
    };
    let own = Area { longitudes: from.axis(0).splat(simd), latitudes: from.axis(1).splat(simd) };
    between_areas(bound, entries, own, Wide::splat(simd, cosine_bound(bound, from.axis(1))))
}
