//! Distances from one key to stored keys, one at a time: what the metric indexes need.

use crate::formula::Fold;
use crate::space::text_of;
use crate::text::{self, Pattern};
use crate::{Coords, Key, KeyError, KeyType, Metric, Region, Scalar, Space, VectorMetric};

use crate::Sketch;

/// A key, prepared to be measured against many.
#[derive(Debug, Clone)]
pub struct Origin<'a> {
    space: &'a Space,
    form: Form,
    sketch: Sketch,
}

#[derive(Debug, Clone)]
enum Form {
    /// A placed point.
    Vector(VectorMetric, Coords),
    Point(Coords),
    Pattern(Pattern),
    Text(String),
}

impl Space {
    /// Checks a query key and prepares it.
    pub fn origin(&self, key: Key<'_>) -> Result<Origin<'_>, KeyError> {
        Ok(match self.key_type {
            KeyType::Text => self.text_origin(text_of(key)?),
            _ => self.point_origin(self.query_point(key)?),
        })
    }

    /// Prepares a point or string that is stored in `space`, or the low corner of a box.
    pub fn stored_origin(&self, space: &Self, key: &[u8]) -> Origin<'_> {
        match self.key_type {
            KeyType::Text => self.text_origin(&String::from_utf8_lossy(key)),
            _ => self.point_origin(space.read_numbers(key).take(self.dimensions).collect()),
        }
    }

    fn text_origin(&self, text: &str) -> Origin<'_> {
        let edit = self.metric == Metric::Edit;
        let form = if edit { Form::Pattern(Pattern::new(text)) } else { Form::Text(text.into()) };
        Origin { space: self, form, sketch: Sketch::of(text.as_bytes()) }
    }

    fn point_origin(&self, mut point: Coords) -> Origin<'_> {
        let Some(metric) = self.vector_metric() else {
            return Origin { space: self, form: Form::Point(point), sketch: Sketch(0) };
        };
        metric.place(&mut point);
        Origin { space: self, form: Form::Vector(metric, point), sketch: Sketch(0) }
    }

    /// The length that obeys the triangle inequality, for a reported distance. They differ only
    /// under cosine, where it is the chord between the unit vectors.
    #[inline]
    pub fn length(&self, distance: f64) -> f64 {
        if matches!(self.metric, Metric::Cosine) { (2.0 * distance).sqrt() } else { distance }
    }

    /// The reverse of [`Self::length`].
    #[inline]
    pub fn distance_of_length(&self, length: f64) -> f64 {
        if matches!(self.metric, Metric::Cosine) { 0.5 * length * length } else { length }
    }

    /// How far rounding can break the triangle inequality among lengths that add up to `total`.
    #[inline]
    pub fn tolerance(&self, total: f64) -> f64 {
        match self.metric {
            Metric::Edit | Metric::Hamming => 0.0,
            // Near the antipode the arcsine turns one bit into a few decimetres.
            Metric::Haversine if total > 1.9e7 => 4.0,
            Metric::Haversine => total * 1e-11 + 1e-7,
            Metric::Custom(_) => total * 4e-9,
            // The constant covers squares that underflow.
            _ => total * 1e-11 + 1e-158,
        }
    }
}

impl Origin<'_> {
    /// The distance to a stored key, as it is reported.
    #[inline]
    pub fn distance(&self, key: &[u8]) -> f64 {
        let space = self.space;
        match (&self.form, &space.custom) {
            (Form::Pattern(pattern), _) => pattern.distance(key) as f64,
            (Form::Vector(metric, point), _) => {
                metric.scale().distance(self.rank(*metric, point, key))
            }
            (Form::Point(point), None) => self.fold(Fold::Count, point, key),
            (Form::Text(text), None) => text::hamming(text, key) as f64,
            (Form::Point(point), Some(custom)) => {
                let other: Coords = space.read_numbers(key).collect();
                custom.distance(Key::Point(point), Key::Point(&other))
            }
            (Form::Text(text), Some(custom)) => {
                custom.distance(Key::Text(text), Key::Text(&String::from_utf8_lossy(key)))
            }
        }
    }

    /// The key's sketch, if it is a string.
    #[inline]
    pub fn sketch(&self) -> Sketch {
        self.sketch
    }

    #[inline]
    fn rank(&self, metric: VectorMetric, point: &[f64], key: &[u8]) -> f64 {
        match (metric, self.space.key_type) {
            (VectorMetric::L2, KeyType::Point) => self.fold(Fold::Squares, point, key),
            (VectorMetric::L1, KeyType::Point) => self.fold(Fold::Magnitudes, point, key),
            (_, key_type) => {
                let mut other: Coords = self.space.read_numbers(key).collect();
                if key_type == KeyType::Box {
                    let (low, high) = other.split_at(point.len());
                    return metric.near(Region { low, high }, Region::point(point));
                }
                metric.place(&mut other);
                metric.rank(&other, point)
            }
        }
    }

    #[inline(always)]
    fn fold(&self, fold: Fold, point: &[f64], key: &[u8]) -> f64 {
        if self.space.scalar == Scalar::F32 {
            let other = key.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
            fold.all(other.zip(point).map(|(a, b)| f64::from(a) - b))
        } else {
            let other = key.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes));
            fold.all(other.zip(point).map(|(a, b)| a - b))
        }
    }
}
