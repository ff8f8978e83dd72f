//! Keys as callers give and get them.

use crate::{Shape, ShapeError};

/// The most dimensions in a key.
pub const MAX_DIMENSIONS: usize = 4096;
/// The largest magnitude of a coordinate. Up to here no squared distance overflows.
pub const MAX_COORDINATE: f64 = 1e150;
/// The most bytes of UTF-8 in a text key.
pub const MAX_TEXT: usize = 2048;

/// What a store's keys are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyType {
    /// Points.
    Point,
    /// Axis-aligned boxes.
    Box,
    /// Strings.
    Text,
    /// Lines, polygons and points, in two dimensions.
    Shape,
}

crate::named!(KeyType: Point "point", Box "box", Text "string", Shape "shape");

/// A borrowed key. References to slices, arrays, vectors, strings and shapes convert into it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Key<'a> {
    /// A point.
    Point(&'a [f64]),
    /// A point, given in `f32`.
    PointF32(&'a [f32]),
    /// A box, which includes its faces.
    Box {
        /// The smallest coordinate in each dimension.
        low: &'a [f64],
        /// The largest coordinate in each dimension.
        high: &'a [f64],
    },
    /// A string.
    Text(&'a str),
    /// A point, given in bytes: the packed bits that [`Metric::Bits`](crate::Metric::Bits) measures.
    Bytes(&'a [u8]),
    /// A shape.
    Shape(&'a Shape),
}

impl Key<'_> {
    /// Whether this is a point, a box, a string or a shape.
    pub fn key_type(&self) -> KeyType {
        match self {
            Self::Point(_) | Self::PointF32(_) | Self::Bytes(_) => KeyType::Point,
            Self::Box { .. } => KeyType::Box,
            Self::Text(_) => KeyType::Text,
            Self::Shape(_) => KeyType::Shape,
        }
    }
}

macro_rules! key_from {
    ($variant:ident, $source:ty $(, $size:ident)?) => {
        impl<'a $(, const $size: usize)?> From<&'a $source> for Key<'a> {
            fn from(key: &'a $source) -> Self {
                Self::$variant(key)
            }
        }
    };
}
key_from!(Point, [f64]);
key_from!(Point, [f64; N], N);
key_from!(Point, Vec<f64>);
key_from!(PointF32, [f32]);
key_from!(PointF32, [f32; N], N);
key_from!(PointF32, Vec<f32>);
key_from!(Bytes, [u8]);
key_from!(Bytes, [u8; N], N);
key_from!(Bytes, Vec<u8>);
key_from!(Text, str);
key_from!(Text, String);
key_from!(Shape, Shape);

/// An owned key. Coordinates that are stored in a narrower type come back widened, exactly.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum KeyBuf {
    /// A point.
    Point(Vec<f64>),
    /// A box.
    Box {
        /// The smallest coordinate in each dimension.
        low: Vec<f64>,
        /// The largest coordinate in each dimension.
        high: Vec<f64>,
    },
    /// A string.
    Text(String),
    /// A shape.
    Shape(Shape),
}

impl<'a> From<&'a KeyBuf> for Key<'a> {
    fn from(key: &'a KeyBuf) -> Self {
        match key {
            KeyBuf::Point(point) => Self::Point(point),
            KeyBuf::Box { low, high } => Self::Box { low, high },
            KeyBuf::Text(text) => Self::Text(text),
            KeyBuf::Shape(shape) => Self::Shape(shape),
        }
    }
}

impl<'a> From<&Key<'a>> for Key<'a> {
    fn from(key: &Key<'a>) -> Self {
        *key
    }
}

impl<'a> From<&&'a str> for Key<'a> {
    fn from(key: &&'a str) -> Self {
        Self::Text(key)
    }
}

impl From<Key<'_>> for KeyBuf {
    fn from(key: Key<'_>) -> Self {
        match key {
            Key::Point(point) => Self::Point(point.to_vec()),
            Key::PointF32(point) => Self::Point(point.iter().map(|&x| x.into()).collect()),
            Key::Bytes(point) => Self::Point(point.iter().map(|&x| x.into()).collect()),
            Key::Box { low, high } => Self::Box { low: low.to_vec(), high: high.to_vec() },
            Key::Text(text) => Self::Text(text.to_owned()),
            Key::Shape(shape) => Self::Shape(shape.clone()),
        }
    }
}

/// Why a key or a query was refused. Coordinates count from 0 in fields and from 1 in messages.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message explains its fields")]
pub enum KeyError {
    /// One type of key where another belongs.
    #[error("expected a {expected}, found a {found}")]
    WrongType { expected: KeyType, found: KeyType },
    /// Too few or too many coordinates.
    #[error("expected {expected} dimensions, found {found}")]
    WrongDimensions { expected: usize, found: usize },
    /// NaN or an infinity.
    #[error("coordinate {} is {value}, and must be a finite number", coordinate + 1)]
    NotFinite { coordinate: usize, value: f64 },
    /// A magnitude past [`MAX_COORDINATE`], or past the range of the store's scalar.
    #[error("coordinate {} is {value:e}, past the limit of ±{}; rescale the data", coordinate + 1, limit_text(*limit))]
    TooLarge { coordinate: usize, value: f64, limit: f64 },
    /// A box that is inside out.
    #[error("the box's low {low} is above its high {high} in dimension {}", coordinate + 1)]
    InvertedBox { coordinate: usize, low: f64, high: f64 },
    /// A vector without a direction, under cosine.
    #[error("a zero vector (or one shorter than 1e-150) has no direction, which cosine needs")]
    ZeroVector,
    /// A vector that is not zero until it is rounded to the store's scalar.
    #[error("the vector is too small for {0}, where it rounds to zero; rescale the data")]
    Underflow(crate::Scalar),
    /// A latitude off the globe.
    #[error("latitude {0} is outside -90 to 90; check that longitude and latitude are not swapped")]
    Latitude(f64),
    /// A longitude in neither convention.
    #[error("longitude {0} is outside -180 to 360")]
    Longitude(f64),
    /// A string past [`MAX_TEXT`].
    #[error("the string has {0} bytes, past the limit of {MAX_TEXT}")]
    TextTooLong(usize),
    /// A coordinate that is no byte, under [`Metric::Bits`](crate::Metric::Bits).
    #[error("coordinate {} is {value}, but bits takes unsigned bytes, from 0 to 255; save the data as uint8", coordinate + 1)]
    NotAByte { coordinate: usize, value: f64 },
    /// A query's box that does not lie within a periodic store's.
    #[error("the box reaches {value} in dimension {}, outside the periodic box from 0 to {period}; split it at that face", coordinate + 1)]
    CrossesPeriod { coordinate: usize, value: f64, period: f64 },
    /// A key outside a periodic store's box.
    #[error("coordinate {} is {value}, outside the periodic box, which runs from 0 up to {period}; take it modulo {period}", coordinate + 1)]
    OutsidePeriod { coordinate: usize, value: f64, period: f64 },
    /// A shape that has no meaning in the store.
    #[error(transparent)]
    Shape(#[from] ShapeError),
}

fn limit_text(limit: f64) -> String {
    if limit < 1e6 { limit.to_string() } else { format!("{limit:.1e}") }
}

impl KeyError {
    /// The coordinate at fault, from 0, if it is one coordinate.
    pub fn coordinate(&self) -> Option<usize> {
        match *self {
            Self::NotFinite { coordinate, .. }
            | Self::TooLarge { coordinate, .. }
            | Self::NotAByte { coordinate, .. }
            | Self::OutsidePeriod { coordinate, .. }
            | Self::CrossesPeriod { coordinate, .. }
            | Self::InvertedBox { coordinate, .. } => Some(coordinate),
            Self::Longitude(_) => Some(0),
            Self::Latitude(_) => Some(1),
            _ => None,
        }
    }
}
