//! Distances from one key to stored keys, one at a time: what the metric indexes need.

use crate::encoding::text_of;
use crate::metric::edit::Pattern;
use crate::metric::norm::Norm;
use crate::metric::{differing_bits, dot, hamming};
use crate::shape::Surface;
use crate::sphere::Haversine;
use crate::{
    Coords, Key, KeyError, KeyType, LANES, Level, Metric, Region, Scalar, Scale, Sketch, Space,
    VectorMetric, dispatch, with_surface,
};

/// A key, prepared to be measured against many.
#[derive(Debug, Clone)]
pub struct Origin<'a> {
    space: &'a Space,
    form: Form,
    sketch: Sketch,
}

#[derive(Debug, Clone)]
enum Form {
    /// A position, under a metric that boxes can bound.
    Position(VectorMetric, Coords),
    /// The low corner of a box and then its high one, under such a metric.
    Box(VectorMetric, Coords),
    /// A position, from which the hulls of shapes are measured.
    Place(Scale, Coords),
    /// A point under Hamming distance or a custom metric.
    Point(Coords),
    /// A point under `dot`.
    Factor(Coords),
    /// A point under `bits`.
    Bytes(Vec<u8>),
    /// A string under edit distance.
    Pattern(Pattern),
    /// A string under Hamming distance or a custom metric.
    Text(String),
}

impl Space {
    /// Checks a query key and prepares it.
    pub fn origin(&self, key: Key<'_>) -> Result<Origin<'_>, KeyError> {
        if self.key_type == KeyType::Text {
            return Ok(self.text_origin(text_of(key)?.as_bytes()));
        }
        let corners = self.query_corners(key)?;
        Ok(match (key, self.vector_metric()) {
            (Key::Box { .. }, Some(metric)) => {
                Origin { space: self, form: Form::Box(metric, corners), sketch: Sketch(0) }
            }
            _ => self.point_origin(corners),
        })
    }

    /// Prepares a point or string that is stored in `space`, or the low corner of a box.
    pub fn stored_origin(&self, space: &Self, key: &[u8]) -> Origin<'_> {
        match self.key_type {
            KeyType::Text => self.text_origin(key),
            _ => self.point_origin(space.read_numbers(key).take(self.dimensions).collect()),
        }
    }

    fn text_origin(&self, key: &[u8]) -> Origin<'_> {
        let text = &*self.measured_text(key);
        let form = match self.metric {
            Metric::Edit => Form::Pattern(Pattern::new(text, self.folds)),
            _ => Form::Text(text.into()),
        };
        Origin { space: self, form, sketch: Sketch::of(text.as_bytes()) }
    }

    fn point_origin(&self, mut point: Coords) -> Origin<'_> {
        let form = match self.vector_metric() {
            Some(metric) if self.key_type == KeyType::Shape => {
                with_surface!(self.metric.is_geographic(), |S| {
                    let position = S::position([point[0], point[1]]);
                    Form::Place(metric.scale(), Coords::from_slice(&position[..S::AXES]))
                })
            }
            Some(metric) => {
                metric.to_position(&mut point);
                Form::Position(metric, point)
            }
            None if self.metric == Metric::Dot => Form::Factor(point),
            None if self.metric == Metric::Bits => {
                Form::Bytes(point.iter().map(|&x| x as u8).collect())
            }
            None => Form::Point(point),
        };
        Origin { space: self, form, sketch: Sketch(0) }
    }
}

/// Evaluates `$body` with `$numbers` iterating over a stored point's coordinates. The usual scalars
/// get a loop of their own.
macro_rules! with_numbers {
    ($space:expr, $key:expr, |$numbers:ident| $body:expr) => {
        match $space.scalar {
            Scalar::F32 => {
                let $numbers = $key.as_chunks().0.iter().map(|&x| f64::from(f32::from_le_bytes(x)));
                $body
            }
            Scalar::F64 => {
                let $numbers = $key.as_chunks().0.iter().map(|&x| f64::from_le_bytes(x));
                $body
            }
            _ => {
                let $numbers = $space.read_numbers($key);
                $body
            }
        }
    };
}

#[inline(always)]
fn differences(key: impl Iterator<Item = f64>, point: &[f64]) -> impl Iterator<Item = f64> {
    key.zip(point).map(|(a, b)| a - b)
}

impl Origin<'_> {
    /// The distance to a stored key, as it is reported. That to a shape's hull is only a lower bound.
    #[inline]
    pub fn distance(&self, key: &[u8]) -> f64 {
        let space = self.space;
        match (&self.form, &space.custom) {
            // A pattern folds ASCII by itself.
            (Form::Pattern(pattern), _) if !space.folds || key.is_ascii() => {
                pattern.distance(key) as f64
            }
            (Form::Pattern(pattern), _) => {
                pattern.distance(space.measured_text(key).as_bytes()) as f64
            }
            (Form::Box(metric, corners), _) => {
                let region = Region::of_corners(corners);
                let numbers: Coords = space.read_numbers(key).collect();
                metric.scale().distance(match space.key_type {
                    KeyType::Box => metric.min_dist(Region::of_corners(&numbers), region),
                    _ => metric.reduced_distance_to_box(&numbers, region),
                })
            }
            (Form::Position(metric, position), _) => {
                metric.scale().distance(self.reduced_distance(metric, position, key))
            }
            (Form::Place(scale, position), _) => {
                let hull: Coords = space.read_numbers(key).collect();
                let min_dist =
                    VectorMetric::L2.min_dist(Region::of_corners(&hull), Region::point(position));
                scale.distance(
                    min_dist.min(with_surface!(space.metric.is_geographic(), |S| S::FARTHEST)),
                )
            }
            (Form::Factor(point), _) => with_numbers!(space, key, |key| dot::between(key, point)),
            (Form::Bytes(bytes), _) => differing_bits(bytes, key).into(),
            (Form::Point(point), None) => {
                with_numbers!(space, key, |key| hamming::between_points(differences(key, point)))
                    as f64
            }
            (Form::Text(text), None) if space.folds => {
                hamming::between_strings(text, space.measured_text(key).as_bytes()) as f64
            }
            (Form::Text(text), None) => hamming::between_strings(text, key) as f64,
            (Form::Point(point), Some(custom)) => {
                let other: Coords = space.read_numbers(key).collect();
                custom.distance(Key::Point(point), Key::Point(&other))
            }
            (Form::Text(text), Some(custom)) => {
                custom.distance(Key::Text(text), Key::Text(&String::from_utf8_lossy(key)))
            }
        }
    }

    /// The distances to up to [`LANES`] stored strings, under a metric that has sketches.
    pub fn text_distances(&self, keys: &[&[u8]]) -> [u16; LANES] {
        let alone = |key: &[u8]| self.distance(key) as u16;
        match &self.form {
            Form::Pattern(pattern) if keys.len() > 2 => {
                dispatch!(Level::new(), _ => pattern.distances(keys, alone))
            }
            _ => std::array::from_fn(|lane| keys.get(lane).map_or(0, |key| alone(key))),
        }
    }

    /// Whether a test that is far cheaper than the distance puts a stored key beyond a limit.
    #[inline]
    pub fn is_plainly_beyond(&self, key: &[u8], limit: f64) -> bool {
        let Form::Position(metric, position) = &self.form else { return false };
        let rules = match metric {
            VectorMetric::Haversine => Haversine::Metres,
            VectorMetric::Separation => Haversine::Degrees,
            _ => return false,
        };
        with_numbers!(self.space, key, |key| { key }.nth(1))
            .is_some_and(|latitude| rules.least_distance(latitude, position[1]) > limit)
    }

    /// Whether it is a box. Two keys near a box may be far from each other, so only half of the triangle
    /// inequality holds: a key is no nearer than another, less the length between them.
    #[inline]
    pub fn is_box(&self) -> bool {
        matches!(self.form, Form::Box(..))
    }

    /// The key's sketch, if it is a string.
    #[inline]
    pub fn sketch(&self) -> Sketch {
        self.sketch
    }

    #[inline]
    fn reduced_distance(&self, metric: &VectorMetric, position: &[f64], key: &[u8]) -> f64 {
        match (metric, self.space.key_type) {
            // The commonest cases read the key in place.
            (VectorMetric::L2, KeyType::Point) => {
                with_numbers!(self.space, key, |key| Norm::L2.of(differences(key, position)))
            }
            (VectorMetric::L1, KeyType::Point) => {
                with_numbers!(self.space, key, |key| Norm::L1.of(differences(key, position)))
            }
            (_, KeyType::Box) => {
                let corners: Coords = self.space.read_numbers(key).collect();
                metric.min_dist(Region::of_corners(&corners), Region::point(position))
            }
            _ => metric.reduced_distance(&self.space.position_of(key), position),
        }
    }
}
