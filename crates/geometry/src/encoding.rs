//! Checking keys, and turning them into their stored form and back.

use crate::metric::with_rules;
use crate::shape::{Surface, Vertex};
use crate::{
    Coords, Key, KeyBuf, KeyError, KeyType, MAX_COORDINATE, MAX_TEXT, Scalar, Shape, Space,
    with_surface,
};

impl Space {
    /// Checks a key, and appends its stored form to `out`.
    pub fn encode(&self, key: Key<'_>, out: &mut Vec<u8>) -> Result<(), KeyError> {
        let mut numbers = match (key, self.key_type) {
            (_, KeyType::Point) => self.coordinates(key)?,
            (Key::Box { low, high }, KeyType::Box) => {
                let mut corners = self.coordinates(Key::Point(low))?;
                corners.extend(self.coordinates(Key::Point(high))?);
                check_corners(low, high)?;
                corners
            }
            (_, KeyType::Box) => return Err(wrong_type(KeyType::Box, key)),
            (_, KeyType::Text) => return text_of(key).map(|text| out.extend(text.as_bytes())),
            (Key::Shape(shape), KeyType::Shape) => return self.encode_hull(shape, out),
            (_, KeyType::Shape) => return Err(wrong_type(KeyType::Shape, key)),
        };
        if let Some(periods) = &self.periods {
            periods.check_key(&numbers)?;
        }
        if matches!(self.scalar, Scalar::F32 | Scalar::F16) {
            check_range(&numbers, self.scalar.limit())?;
            let is_zero = |numbers: &[f64]| numbers.iter().all(|&x| x == 0.0);
            let was_zero = is_zero(&numbers);
            self.scalar.round_all(&mut numbers);
            // The first release let `f32` underflow.
            if self.scalar == Scalar::F16 && is_zero(&numbers) && !was_zero {
                return Err(KeyError::Underflow(self.scalar));
            }
            if let Some(periods) = &self.periods {
                periods.keep_inside(&mut numbers);
            }
        }
        self.check_domain(&numbers)?;
        self.write_numbers(&numbers, out);
        Ok(())
    }

    fn encode_hull(&self, shape: &Shape, out: &mut Vec<u8>) -> Result<(), KeyError> {
        self.check_vertices(shape.vertices())?;
        let hull = with_surface!(self.metric.is_geographic(), |S| S::hull_of_shape(shape))?;
        for corner in [hull.low, hull.high] {
            self.write_numbers(&corner[..self.numbers() / 2], out);
        }
        Ok(())
    }

    /// Checks the vertices of a shape, as points are checked.
    pub fn check_vertices(&self, vertices: &[Vertex]) -> Result<(), KeyError> {
        for vertex in vertices {
            check_range(vertex, MAX_COORDINATE)?;
            self.check_domain(vertex)?;
        }
        Ok(())
    }

    /// Whether `encode` could have stored these bytes.
    pub fn is_stored_key(&self, bytes: &[u8]) -> bool {
        match self.key_type {
            KeyType::Shape => self.of_hulls().decode(bytes).is_some(),
            _ => self.decode(bytes).is_some(),
        }
    }

    /// Appends the stored form of a key's [numbers](Self::numbers).
    pub fn write_numbers(&self, numbers: &[f64], out: &mut Vec<u8>) {
        self.scalar.write_all(numbers, out);
    }

    /// The [numbers](Self::numbers) of a stored key.
    #[inline]
    pub fn read_numbers<'a>(&self, key: &'a [u8]) -> impl Iterator<Item = f64> + Clone + use<'a> {
        let scalar = self.scalar;
        key.chunks_exact(scalar.bytes()).map(move |bytes| scalar.read(bytes))
    }

    /// The key that `encode` stored, or `None` if it could not have. A hull does not give its shape back.
    pub fn decode(&self, bytes: &[u8]) -> Option<KeyBuf> {
        if self.key_type == KeyType::Text {
            let text = text_of(str::from_utf8(bytes).ok()?.into()).ok()?;
            return Some(KeyBuf::Text(text.to_owned()));
        }
        if Some(bytes.len()) != self.key_bytes() || self.key_type == KeyType::Shape {
            return None;
        }
        let mut numbers: Vec<f64> = self.read_numbers(bytes).collect();
        check_range(&numbers, MAX_COORDINATE).ok()?;
        self.check_domain(&numbers).ok()?;
        if let Some(periods) = &self.periods {
            periods.check_key(&numbers).ok()?;
        }
        if self.key_type == KeyType::Point {
            return Some(KeyBuf::Point(numbers));
        }
        let high = numbers.split_off(self.dimensions);
        check_corners(&numbers, &high).ok()?;
        Some(KeyBuf::Box { low: numbers, high })
    }

    /// Checks a query point, and wraps it into any periodic box. It is not rounded to the store's scalar.
    #[inline(always)]
    pub fn query_point(&self, key: Key<'_>) -> Result<Coords, KeyError> {
        let mut point = coordinates_of(key)?;
        self.admit_query(&mut point)?;
        Ok(point)
    }

    /// The same, in place.
    #[inline(always)]
    pub fn admit_query(&self, point: &mut [f64]) -> Result<(), KeyError> {
        self.check_coordinates(point)?;
        self.check_domain(point)?;
        if let Some(periods) = &self.periods {
            periods.wrap(point);
        }
        Ok(())
    }

    /// As [`Self::query_point`], but it also takes a box where the metric can measure from one. That gives
    /// the low corner, and then the high one.
    #[inline(always)]
    pub fn query_corners(&self, key: Key<'_>) -> Result<Coords, KeyError> {
        match key {
            Key::Box { low, high } => self.query_box(low, high),
            _ => self.query_point(key),
        }
    }

    #[cold]
    fn query_box(&self, low: &[f64], high: &[f64]) -> Result<Coords, KeyError> {
        if self.key_type == KeyType::Shape
            || self.vector_metric().is_none_or(|metric| metric.normalises())
        {
            return Err(wrong_type(KeyType::Point, Key::Box { low, high }));
        }
        self.check_window(low, high)?;
        self.check_domain(low)?;
        self.check_domain(high)?;
        Ok(low.iter().chain(high).copied().collect())
    }

    /// Checks the corners of a box query.
    pub fn check_window(&self, low: &[f64], high: &[f64]) -> Result<(), KeyError> {
        for corner in [low, high] {
            self.check_coordinates(corner)?;
            if let Some(periods) = &self.periods {
                periods.check_corner(corner)?;
            }
        }
        check_corners(low, high)
    }

    #[inline(always)]
    fn coordinates(&self, key: Key<'_>) -> Result<Coords, KeyError> {
        let point = coordinates_of(key)?;
        self.check_coordinates(&point)?;
        Ok(point)
    }

    #[inline(always)]
    fn check_coordinates(&self, point: &[f64]) -> Result<(), KeyError> {
        if point.len() != self.dimensions {
            return Err(KeyError::WrongDimensions {
                expected: self.dimensions,
                found: point.len(),
            });
        }
        check_range(point, MAX_COORDINATE)
    }

    #[inline(always)]
    fn check_domain(&self, point: &[f64]) -> Result<(), KeyError> {
        with_rules!(self.metric, |rules| rules.check_point(point))
    }
}

/// The coordinates of a point, which have yet to be checked.
#[inline(always)]
pub fn coordinates_of(key: Key<'_>) -> Result<Coords, KeyError> {
    Ok(match key {
        // Copying a length that is known here needs no call.
        Key::Point(&[x, y]) => Coords::from_buf_and_len([x, y, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 2),
        Key::Point(&[x, y, z]) => Coords::from_buf_and_len([x, y, z, 0.0, 0.0, 0.0, 0.0, 0.0], 3),
        Key::Point(point) => Coords::from_slice(point),
        Key::PointF32(point) => point.iter().map(|&x| f64::from(x)).collect(),
        Key::Bytes(point) => point.iter().map(|&x| f64::from(x)).collect(),
        _ => return Err(wrong_type(KeyType::Point, key)),
    })
}

fn wrong_type(expected: KeyType, key: Key<'_>) -> KeyError {
    KeyError::WrongType { expected, found: key.key_type() }
}

/// Checks that a key is a string.
pub fn text_of(key: Key<'_>) -> Result<&str, KeyError> {
    match key {
        Key::Text(text) if text.len() > MAX_TEXT => Err(KeyError::TextTooLong(text.len())),
        Key::Text(text) => Ok(text),
        _ => Err(wrong_type(KeyType::Text, key)),
    }
}

#[inline]
fn check_range(numbers: &[f64], limit: f64) -> Result<(), KeyError> {
    match numbers.iter().enumerate().find(|(_, x)| !(-limit..=limit).contains(*x)) {
        None => Ok(()),
        Some((coordinate, &value)) if value.is_finite() => {
            Err(KeyError::TooLarge { coordinate, value, limit })
        }
        Some((coordinate, &value)) => Err(KeyError::NotFinite { coordinate, value }),
    }
}

fn check_corners(low: &[f64], high: &[f64]) -> Result<(), KeyError> {
    match low.iter().zip(high).enumerate().find(|(_, (low, high))| low > high) {
        Some((coordinate, (&low, &high))) => Err(KeyError::InvertedBox { coordinate, low, high }),
        None => Ok(()),
    }
}
