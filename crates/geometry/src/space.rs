//! A key type with its metric.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::metric::with_rules;
use crate::shape::Surface;
use crate::{
    CustomMetric, KeyType, MAX_DIMENSIONS, Metric, Periods, Scalar, VectorMetric, with_surface,
};

/// Coordinates, on the stack when they are few.
pub type Coords = SmallVec<[f64; 8]>;

/// The keys of one store, and its metric.
#[derive(Debug, Clone)]
pub struct Space {
    /// Points, boxes, strings or shapes.
    pub key_type: KeyType,
    /// 0 for strings.
    pub dimensions: usize,
    /// How coordinates are stored.
    pub scalar: Scalar,
    /// The metric.
    pub metric: Metric,
    /// The code of a custom metric, if the caller has given it.
    pub custom: Option<Arc<dyn CustomMetric>>,
    /// The lengths of the box, if it is periodic.
    pub periods: Option<Periods>,
    /// Whether strings are folded before they are measured.
    pub folds: bool,
}

impl Space {
    /// A space that is neither periodic nor folded, and has no custom metric's code.
    pub fn new(key_type: KeyType, dimensions: usize, scalar: Scalar, metric: Metric) -> Self {
        Self { key_type, dimensions, scalar, metric, custom: None, periods: None, folds: false }
    }

    /// Says why the key type, dimension and metric do not go together, if they do not.
    pub fn validate(&self) -> Result<(), String> {
        let Self { key_type, dimensions, scalar, metric, .. } = self;
        if !with_rules!(*metric, |rules| rules.key_types()).contains(key_type) {
            return Err(format!(
                "the metric {metric} does not measure {key_type} keys: points take any metric but \
                 edit; boxes take l2, l1, linf or lp; strings take edit, hamming or a custom one; \
                 shapes take l2, haversine or separation"
            ));
        }
        if *key_type == KeyType::Shape && (*dimensions, *scalar) != (2, Scalar::F64) {
            return Err("shapes have two dimensions, and are stored in f64".into());
        }
        let allowed = if *key_type == KeyType::Text { 0..=0 } else { 1..=MAX_DIMENSIONS };
        if !allowed.contains(dimensions) {
            return Err(format!("a key has 1 to {MAX_DIMENSIONS} dimensions, not {dimensions}"));
        }
        if !with_rules!(*metric, |rules| rules.takes(*scalar)) {
            return Err(format!(
                "the metric {metric} does not take {scalar}: u8 goes with bits, and bits with u8"
            ));
        }
        if self.folds && !(*key_type == KeyType::Text && metric.has_sketches()) {
            return Err("only strings under edit or hamming can be folded".into());
        }
        if let Some(periods) = &self.periods {
            if *key_type != KeyType::Point || self.vector_metric().is_none() {
                return Err("only points under l2, l1, linf or lp can be periodic".into());
            }
            periods.validate()?;
        }
        with_rules!(*metric, |rules| rules.validate(*dimensions))
    }

    /// The metric, if boxes can bound it.
    #[inline]
    pub fn vector_metric(&self) -> Option<VectorMetric> {
        let metric = VectorMetric::of(&self.metric)?;
        match &self.periods {
            Some(periods) => metric.periodic(periods),
            None => Some(metric),
        }
    }

    /// The position of a stored point.
    pub fn position_of(&self, key: &[u8]) -> Coords {
        let mut point: Coords = self.read_numbers(key).collect();
        if let Some(metric) = VectorMetric::of(&self.metric) {
            metric.to_position(&mut point);
        }
        point
    }

    /// Whether the keys are points under the Euclidean distance.
    pub fn is_euclidean(&self) -> bool {
        self.key_type == KeyType::Point && self.vector_metric() == Some(VectorMetric::L2)
    }

    /// Whether distances can be computed, which a custom metric's cannot without its code.
    #[inline]
    pub fn is_measurable(&self) -> bool {
        !matches!(self.metric, Metric::Custom(_)) || self.custom.is_some()
    }

    /// No distance is smaller than this.
    #[inline]
    pub fn least_distance(&self) -> f64 {
        if self.metric.is_metric() { 0.0 } else { f64::NEG_INFINITY }
    }

    /// The scalar in which a directory holds positions, exactly.
    pub fn position_scalar(&self) -> Scalar {
        if self.vector_metric().is_some_and(|metric| metric.normalises()) {
            Scalar::F64
        } else if self.scalar == Scalar::F16 {
            Scalar::F32
        } else {
            self.scalar
        }
    }

    /// The numbers in a stored key: a point's coordinates, or a box's low corner and then its high one. A shape's stored
    /// key is its hull.
    pub fn numbers(&self) -> usize {
        match self.key_type {
            KeyType::Box => 2 * self.dimensions,
            KeyType::Shape => 2 * with_surface!(self.metric.is_geographic(), |S| S::AXES),
            _ => self.dimensions,
        }
    }

    /// The space of boxes that the hulls of its shapes are keys of.
    pub fn of_hulls(&self) -> Self {
        debug_assert_eq!(self.key_type, KeyType::Shape);
        Self::new(KeyType::Box, self.numbers() / 2, Scalar::F64, Metric::L2)
    }

    /// The size of a stored key, or `None` for strings.
    pub fn key_bytes(&self) -> Option<usize> {
        (self.key_type != KeyType::Text).then(|| self.numbers() * self.scalar.bytes())
    }

    /// The length that obeys the triangle inequality, for a reported distance. Under most metrics
    /// they are the same.
    #[inline]
    pub fn length(&self, distance: f64) -> f64 {
        with_rules!(self.metric, |rules| rules.length(distance))
    }

    /// The reverse of [`Self::length`].
    #[inline]
    pub fn distance_of_length(&self, length: f64) -> f64 {
        with_rules!(self.metric, |rules| rules.distance_of_length(length))
    }

    /// About how far a length reaches along an axis, for pictures.
    pub fn extent_of_length(&self, length: f64) -> f64 {
        with_rules!(self.metric, |rules| rules.extent_of_length(length))
    }

    /// How far rounding can break the triangle inequality among lengths that add up to `total`.
    #[inline]
    pub fn tolerance(&self, total: f64) -> f64 {
        with_rules!(self.metric, |rules| rules.tolerance(total))
            + self.periods.as_ref().map_or(0.0, Periods::tolerance)
    }
}
