//! The one definition of each vector distance, and of its bounds.
//!
//! Sums run in the order of the dimensions. Rounding is monotone, so a sum over the gaps to a box
//! never exceeds, by even one bit, the same sum to a point inside it. Haversine and Lp use
//! functions that are not monotone to the bit, and their bounds give up a little slack instead.

use crate::lanes::Number;

/// How the differences along each axis make a rank.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fold {
    Squares,
    Magnitudes,
    Largest,
    Count,
}

impl Fold {
    #[inline(always)]
    pub(crate) fn step<N: Number>(self, total: N, difference: N) -> N {
        match self {
            Self::Squares => total.plus(difference.times(difference)),
            Self::Magnitudes => total.plus(difference.magnitude()),
            Self::Largest => total.larger(difference.magnitude()),
            Self::Count => total.plus(difference.nonzero()),
        }
    }

    #[inline(always)]
    pub(crate) fn all(self, differences: impl Iterator<Item = f64>) -> f64 {
        differences.fold(0.0, |total, difference| self.step(total, difference))
    }
}

/// Which end of the range of distances between two boxes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Near,
    Far,
}

/// An interval on one axis.
#[derive(Clone, Copy)]
pub(crate) struct Span<N>(pub(crate) N, pub(crate) N);

impl Side {
    /// The smallest or largest difference between a value of `a` and one of `b`.
    #[inline(always)]
    pub(crate) fn gap<N: Number>(self, a: Span<N>, b: Span<N>) -> N {
        match self {
            Self::Near => a.0.minus(b.1).larger(b.0.minus(a.1)).larger(a.0.of(0.0)),
            Self::Far => a.1.minus(b.0).larger(b.1.minus(a.0)),
        }
    }

    fn slack(self, amount: f64) -> f64 {
        if self == Self::Near { -amount } else { amount }
    }
}

/// MAXMIN: the farthest that a value of `a` can be from the nearer end of `b`. That is at an end of
/// `a`, or at the middle of `b`.
#[inline]
pub(crate) fn to_nearer_end(a: Span<f64>, b: Span<f64>) -> f64 {
    let half = 0.5 * (b.1 - b.0) + 5e-324;
    (b.0 - a.0).larger(a.1 - b.1).larger((a.1 - b.0).smaller(b.1 - a.0).smaller(half))
}

/// The squared chord between opposite unit vectors; rounding may not take a rank past it.
pub(crate) const OPPOSITE: f64 = 4.0;

/// What a vector's coordinates are multiplied by to give it length 1.
#[inline(always)]
pub(crate) fn to_unit<N: Number>(sum_of_squares: N) -> N {
    sum_of_squares.of(1.0).over(sum_of_squares.root())
}

/// The sine of 0 to 90 degrees, by its Taylor series, to within a few units in the last place.
/// Unlike the system's sine it runs on vectors, and is the same everywhere.
#[inline(always)]
pub(crate) fn sine<N: Number>(degrees: N) -> N {
    const TERMS: [f64; 10] = {
        let (mut terms, mut term, mut n) = ([0.0; 10], 1.0, 0);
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
pub(crate) fn cosine<N: Number>(degrees: N) -> N {
    sine(degrees.of(90.0).minus(degrees))
}

#[inline(always)]
fn haversine_of<N: Number>(north: N, east: N, cosines: N) -> N {
    let half = north.of(0.5);
    let (north, east) = (sine(north.times(half)), sine(east.times(half)));
    north.times(north).plus(cosines.times(east.times(east))).smaller(half.of(1.0))
}

/// The rank between two places, given the differences in degrees and the product of the cosines of
/// their latitudes.
#[inline(always)]
pub(crate) fn haversine<N: Number>(east: N, north: N, cosines: N) -> N {
    let east = east.magnitude();
    haversine_of(north.magnitude(), east.smaller(east.minus(east.of(360.0)).magnitude()), cosines)
}

/// The smallest or largest cosine of a latitude in a range.
#[inline(always)]
pub(crate) fn cosine_bound<N: Number>(side: Side, latitudes: Span<N>) -> N {
    let equator = Span(latitudes.0.of(0.0), latitudes.0.of(0.0));
    cosine(match side {
        Side::Near => Side::Far.gap(latitudes, equator),
        Side::Far => Side::Near.gap(latitudes, equator),
    })
}

/// Bounds the rank between two boxes of `[longitude, latitude]`, term by term. It is exact between
/// two points, so that ties among identical places can be settled by id without reading them.
#[inline(always)]
pub(crate) fn haversine_bound<N: Number>(
    side: Side,
    a: [Span<N>; 2],
    b: [Span<N>; 2],
    b_cosine: N,
) -> N {
    let zero = b_cosine.of(0.0);
    // Longitudes run from -180 to 360, so their differences lie within ±540.
    let differences = Span(a[0].0.minus(b[0].1), a[0].1.minus(b[0].0));
    let turns: &[f64] =
        if side == Side::Near { &[0.0, 360.0, -360.0] } else { &[180.0, -180.0, 540.0, -540.0] };
    let mut east = zero.of(180.0);
    for &turn in turns {
        east = east.smaller(Side::Near.gap(differences, Span(zero.of(turn), zero.of(turn))));
    }
    if side == Side::Far {
        // The margin covers the rounding of this subtraction and of the gap.
        east = zero.of(180.0 + 1e-12).minus(east).smaller(zero.of(180.0));
    }
    let cosines = cosine_bound(side, a[1]).times(b_cosine);
    let rank = haversine_of(side.gap(a[1], b[1]), east, cosines);
    let mut size = zero.of(f64::from(side == Side::Far));
    for span in [a[0], a[1], b[0], b[1]] {
        size = size.plus(span.1.minus(span.0));
    }
    rank.times(zero.of(1.0).plus(size.nonzero().times(zero.of(side.slack(1e-13)))))
}

fn power(base: f64, order: f64) -> f64 {
    if order.fract() != 0.0 || order > 16.0 {
        return libm::pow(base, order);
    }
    (1..order as u32).fold(base, |product, _| product * base)
}

/// The Lp length of a vector. It is never below the largest magnitude, which may therefore filter.
pub(crate) fn minkowski(order: f64, differences: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = Fold::Largest.all(differences.clone());
    let sum = |unit: f64| differences.clone().map(|x| power(x.abs() / unit, order)).sum::<f64>();
    // Plain powers keep ties among integers exact. Where they overflow or vanish, scale them.
    let (unit, sum) = match sum(1.0) {
        plain if (1e-280..1e280).contains(&plain) || largest == 0.0 => (1.0, plain),
        _ => (largest, sum(largest)),
    };
    (unit * libm::pow(sum, 1.0 / order)).larger(largest)
}

/// Bounds the Lp distance between two boxes. It is exact between two points.
pub(crate) fn minkowski_bound(
    order: f64,
    side: Side,
    axes: impl Iterator<Item = (Span<f64>, Span<f64>)> + Clone,
) -> f64 {
    let points = axes.clone().all(|(a, b)| a.0 == a.1 && b.0 == b.1);
    let gaps = axes.map(move |(a, b)| side.gap(a, b));
    let length = minkowski(order, gaps.clone());
    let loosened = length * (1.0 + side.slack(1e-11)) + side.slack(1e-320);
    if points { length } else { loosened.larger(Fold::Largest.all(gaps)) }
}
