//! The metrics that boxes can bound.

use super::cosine::Cosine;
use super::lp::Lp;
use super::norm::Norm;
use super::periodic::{Base, Periodic, Periods};
use super::rules::BoxRules;
use crate::kernel_set::{Float, KernelSet};
use crate::region::Bound;
use crate::sphere::Haversine;
use crate::{Metric, Region, Scale};

/// A metric that boxes can bound. It measures *positions*, and its values are reduced distances.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "they are those of `Metric`, and a norm in a periodic box")]
pub enum VectorMetric {
    L2,
    L1,
    LInf,
    Lp(f64),
    Cosine,
    Haversine,
    Separation,
    Periodic(Periodic),
}

/// Evaluates an expression with `$rules` bound to a metric's [`BoxRules`].
macro_rules! with_box_rules {
    ($metric:expr, |$rules:ident| $body:expr) => {
        match *$metric {
            VectorMetric::L2 => super::bind!($rules = Norm::L2, $body),
            VectorMetric::L1 => super::bind!($rules = Norm::L1, $body),
            VectorMetric::LInf => super::bind!($rules = Norm::LInf, $body),
            VectorMetric::Lp(order) => super::bind!($rules = Lp { order }, $body),
            VectorMetric::Cosine => super::bind!($rules = Cosine, $body),
            VectorMetric::Haversine => super::bind!($rules = Haversine::Metres, $body),
            VectorMetric::Separation => super::bind!($rules = Haversine::Degrees, $body),
            VectorMetric::Periodic(ref periodic) => super::bind!($rules = periodic, $body),
        }
    };
}

impl VectorMetric {
    /// The metric, if boxes can bound it.
    #[inline]
    pub(crate) fn of(metric: &Metric) -> Option<Self> {
        Some(match *metric {
            Metric::L2 | Metric::Lp(2.0) => Self::L2,
            Metric::L1 | Metric::Lp(1.0) => Self::L1,
            Metric::LInf => Self::LInf,
            Metric::Lp(order) => Self::Lp(order),
            Metric::Cosine => Self::Cosine,
            Metric::Haversine => Self::Haversine,
            Metric::Separation => Self::Separation,
            _ => return None,
        })
    }

    /// The same in a periodic box. `None` unless it is a norm.
    pub(crate) fn periodic(&self, periods: &Periods) -> Option<Self> {
        let base = match *self {
            Self::L2 => Base::Norm(Norm::L2),
            Self::L1 => Base::Norm(Norm::L1),
            Self::LInf => Base::Norm(Norm::LInf),
            Self::Lp(order) => Base::Lp(Lp { order }),
            _ => return None,
        };
        Some(Self::Periodic(Periodic::new(base, periods)))
    }

    /// What this metric's reduced distances are.
    #[inline]
    pub fn scale(&self) -> Scale {
        with_box_rules!(self, |rules| rules.scale())
    }

    /// Whether a position is its key scaled to length 1, and not the key itself.
    #[inline]
    pub fn normalises(&self) -> bool {
        with_box_rules!(self, |rules| rules.normalises())
    }

    /// Whether a point is a longitude and a latitude.
    #[inline]
    pub fn is_geographic(&self) -> bool {
        with_box_rules!(self, |rules| rules.is_geographic())
    }

    /// Turns a key into its position, which is where an index holds it.
    #[inline]
    pub fn to_position(&self, point: &mut [f64]) {
        with_box_rules!(self, |rules| rules.to_position(point));
    }

    /// The reduced distance between two positions.
    #[inline]
    pub fn reduced_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        with_box_rules!(self, |rules| rules.reduced_distance(a, b))
    }

    /// The reduced distance from a position to the nearest point of a box.
    pub fn reduced_distance_to_box(&self, point: &[f64], region: Region<'_>) -> f64 {
        with_box_rules!(self, |rules| rules.reduced_distance_to_box(point, region))
    }

    /// Whether coordinates wrap around, so that the mean of some points need not be near them.
    pub fn wraps(&self) -> bool {
        self.is_geographic() || matches!(self, Self::Periodic(_))
    }

    /// MINDIST: a lower bound between a point of `a` and one of `b`.
    pub fn min_dist(&self, a: Region<'_>, b: Region<'_>) -> f64 {
        with_box_rules!(self, |rules| rules.bound(Bound::MinDist, a, b))
    }

    /// MAXDIST, which between two boxes is also called MAXMAXDIST: an upper bound between a point
    /// of `a` and one of `b`.
    pub fn max_dist(&self, a: Region<'_>, b: Region<'_>) -> f64 {
        with_box_rules!(self, |rules| rules.bound(Bound::MaxDist, a, b))
    }

    /// NXNDIST: an upper bound from any point of `a` to the nearest record in `b`, which must have a
    /// record on each face. Where `a` is a point, it is MINMAXDIST.
    pub fn nxn_dist(&self, a: Region<'_>, b: Region<'_>) -> f64 {
        with_box_rules!(self, |rules| rules.nxn_dist(a, b))
    }

    pub(crate) fn kernels<T: Float>(&self, dimensions: usize) -> KernelSet {
        with_box_rules!(self, |rules| rules.kernels::<T>(dimensions))
    }
}
