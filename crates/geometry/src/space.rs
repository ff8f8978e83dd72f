//! A key type with its metric: which keys are valid, and how they are stored.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::formula::{self, Fold, OPPOSITE, Side, Span};
use crate::lanes::Number;
use crate::{
    CustomMetric, Key, KeyBuf, KeyError, KeyType, MAX_COORDINATE, MAX_DIMENSIONS, MAX_TEXT, Metric,
    Region, Scalar, Scale,
};

/// Coordinates, on the stack when they are few.
pub type Coords = SmallVec<[f64; 8]>;

/// The metrics that boxes can bound.
#[derive(Debug, Clone, Copy, PartialEq)]
#[allow(missing_docs, reason = "they are those of `Metric`")]
pub enum VectorMetric {
    L2,
    L1,
    LInf,
    Lp(f64),
    Cosine,
    Haversine,
}

impl VectorMetric {
    /// What this metric's ranks are.
    pub fn scale(self) -> Scale {
        match self {
            Self::L2 => Scale::Squared,
            Self::Cosine => Scale::Doubled,
            Self::Haversine => Scale::Haversine,
            Self::L1 | Self::LInf | Self::Lp(_) => Scale::Plain,
        }
    }

    /// Moves a point to where an index holds it: under cosine, to length 1.
    #[inline]
    pub fn place(self, point: &mut [f64]) {
        if self == Self::Cosine {
            let factor = formula::to_unit(Fold::Squares.all(point.iter().copied()));
            point.iter_mut().for_each(|x| *x *= factor);
        }
    }

    /// The rank between two placed points: the scalar path.
    #[inline]
    pub fn rank(self, a: &[f64], b: &[f64]) -> f64 {
        let differences = a.iter().zip(b).map(|(a, b)| a - b);
        match self {
            Self::L2 => Fold::Squares.all(differences),
            Self::L1 => Fold::Magnitudes.all(differences),
            Self::LInf => Fold::Largest.all(differences),
            Self::Lp(order) => formula::minkowski(order, differences),
            Self::Cosine => Fold::Squares.all(differences).smaller(OPPOSITE),
            Self::Haversine => {
                let cosines = formula::cosine(a[1].abs()) * formula::cosine(b[1].abs());
                formula::haversine(a[0] - b[0], a[1] - b[1], cosines)
            }
        }
    }

    /// A lower bound on the rank between a point of `a` and one of `b`.
    pub fn near(self, a: Region<'_>, b: Region<'_>) -> f64 {
        let near = self.bound(Side::Near, a, b);
        if self == Self::Cosine { near.smaller(OPPOSITE) } else { near }
    }

    /// An upper bound on the rank between a point of `a` and one of `b`.
    pub fn far(self, a: Region<'_>, b: Region<'_>) -> f64 {
        self.bound(Side::Far, a, b)
    }

    /// NXNDIST: an upper bound on the rank from any point of `a` to the nearest record in `b`,
    /// which must have a record on each face. One axis needs to reach only the nearer face.
    ///
    /// Haversine and Lp get the plain upper bound.
    pub fn nearest_far(self, a: Region<'_>, b: Region<'_>) -> f64 {
        let fold = match self {
            Self::L2 | Self::Cosine => Fold::Squares,
            Self::L1 => Fold::Magnitudes,
            Self::LInf => Fold::Largest,
            Self::Lp(_) | Self::Haversine => return self.far(a, b),
        };
        let spans = |n: usize| (Span(a.low[n], a.high[n]), Span(b.low[n], b.high[n]));
        let widest = |n: usize| Side::Far.gap(spans(n).0, spans(n).1);
        let to_face = |n: usize| formula::to_nearer_end(spans(n).0, spans(n).1);
        let gain = |n: usize| match fold {
            Fold::Largest => widest(n),
            _ => fold.step(0.0, widest(n)) - fold.step(0.0, to_face(n)),
        };
        let gains = (0..a.low.len()).map(|n| (gain(n), n));
        let (_, axis) = gains.fold((0.0, 0), |best, own| if own.0 > best.0 { own } else { best });
        // Summing afresh, in the order of the dimensions, keeps the bound true to the bit.
        fold.all((0..a.low.len()).map(|n| if n == axis { to_face(n) } else { widest(n) }))
    }

    #[inline(always)]
    fn bound(self, side: Side, a: Region<'_>, b: Region<'_>) -> f64 {
        let axis = |n: usize| (Span(a.low[n], a.high[n]), Span(b.low[n], b.high[n]));
        let axes = (0..a.low.len()).map(axis);
        let gaps = axes.clone().map(|(a, b)| side.gap(a, b));
        match self {
            Self::L2 | Self::Cosine => Fold::Squares.all(gaps),
            Self::L1 => Fold::Magnitudes.all(gaps),
            Self::LInf => Fold::Largest.all(gaps),
            Self::Lp(order) => formula::minkowski_bound(order, side, axes),
            Self::Haversine => {
                let (east, north) = (axis(0), axis(1));
                let cosine = formula::cosine_bound(side, north.1);
                formula::haversine_bound(side, [east.0, north.0], [east.1, north.1], cosine)
            }
        }
    }
}

/// The keys of one store, and its metric.
#[derive(Debug, Clone)]
pub struct Space {
    /// Points, boxes or strings.
    pub key_type: KeyType,
    /// 0 for strings.
    pub dimensions: usize,
    /// How coordinates are stored.
    pub scalar: Scalar,
    /// The metric.
    pub metric: Metric,
    /// The code of a custom metric, if the caller has given it.
    pub custom: Option<Arc<dyn CustomMetric>>,
}

impl Space {
    /// Says why the key type, dimension and metric do not go together, if they do not.
    pub fn validate(&self) -> Result<(), String> {
        let (metric, dimensions) = (&self.metric, self.dimensions);
        let suits = match (self.key_type, metric) {
            (KeyType::Text, _) => {
                matches!(metric, Metric::Edit | Metric::Hamming | Metric::Custom(_))
            }
            (KeyType::Box, _) => {
                matches!(metric, Metric::L2 | Metric::L1 | Metric::LInf | Metric::Lp(_))
            }
            (KeyType::Point, _) => *metric != Metric::Edit,
        };
        if !suits {
            return Err(format!(
                "the metric {metric} does not measure {} keys: points take any metric but edit; \
                 boxes take l2, l1, linf or lp; strings take edit, hamming or a custom one",
                self.key_type
            ));
        }
        let allowed = if self.key_type == KeyType::Text { 0..=0 } else { 1..=MAX_DIMENSIONS };
        match *metric {
            _ if !allowed.contains(&dimensions) => {
                Err(format!("a key has 1 to {MAX_DIMENSIONS} dimensions, not {dimensions}"))
            }
            Metric::Haversine if dimensions != 2 => {
                Err(format!("haversine needs a longitude and a latitude, not {dimensions} numbers"))
            }
            Metric::Lp(order) if !(1.0..f64::INFINITY).contains(&order) => {
                Err(format!("the order of lp must be finite and at least 1, not {order}"))
            }
            _ => Ok(()),
        }
    }

    /// The metric, if boxes can bound it.
    #[inline]
    pub fn vector_metric(&self) -> Option<VectorMetric> {
        Some(match self.metric {
            Metric::L2 | Metric::Lp(2.0) => VectorMetric::L2,
            Metric::L1 | Metric::Lp(1.0) => VectorMetric::L1,
            Metric::LInf => VectorMetric::LInf,
            Metric::Lp(order) => VectorMetric::Lp(order),
            Metric::Cosine => VectorMetric::Cosine,
            Metric::Haversine => VectorMetric::Haversine,
            Metric::Hamming | Metric::Edit | Metric::Custom(_) => return None,
        })
    }

    /// The numbers in a key: a point's coordinates, or a box's low corner and then its high one.
    pub fn numbers(&self) -> usize {
        self.dimensions * if self.key_type == KeyType::Box { 2 } else { 1 }
    }

    /// The size of a stored key, or `None` for strings.
    pub fn key_bytes(&self) -> Option<usize> {
        (self.key_type != KeyType::Text).then(|| self.numbers() * self.scalar.bytes())
    }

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
        };
        if self.scalar == Scalar::F32 {
            check_range(&numbers, f32::MAX.into())?;
            numbers.iter_mut().for_each(|x| *x = f64::from(*x as f32));
        }
        self.check_domain(&numbers)?;
        self.write_numbers(&numbers, out);
        Ok(())
    }

    /// Appends the stored form of a key's [numbers](Self::numbers).
    pub fn write_numbers(&self, numbers: &[f64], out: &mut Vec<u8>) {
        match self.scalar {
            Scalar::F32 => out.extend(numbers.iter().flat_map(|&x| (x as f32).to_le_bytes())),
            Scalar::F64 => out.extend_from_slice(bytemuck::cast_slice(numbers)),
        }
    }

    /// The [numbers](Self::numbers) of a stored key.
    #[inline]
    pub fn read_numbers<'a>(&self, key: &'a [u8]) -> impl Iterator<Item = f64> + Clone + use<'a> {
        let scalar = self.scalar;
        key.chunks_exact(scalar.bytes()).map(move |bytes| scalar.read(bytes))
    }

    /// The key that `encode` stored, or `None` if it could not have.
    pub fn decode(&self, bytes: &[u8]) -> Option<KeyBuf> {
        let mut low = Vec::new();
        if self.key_type != KeyType::Text {
            low.extend(self.read_numbers(bytes));
            (Some(bytes.len()) == self.key_bytes()).then_some(())?;
            check_range(&low, MAX_COORDINATE).and(self.check_domain(&low)).ok()?;
        }
        Some(match self.key_type {
            KeyType::Point => KeyBuf::Point(low),
            KeyType::Box => {
                let high = low.split_off(self.dimensions);
                check_corners(&low, &high).ok()?;
                KeyBuf::Box { low, high }
            }
            KeyType::Text => {
                KeyBuf::Text(text_of(str::from_utf8(bytes).ok()?.into()).ok()?.to_owned())
            }
        })
    }

    /// Checks a query point. It is not rounded to the store's scalar.
    #[inline(always)]
    pub fn query_point(&self, key: Key<'_>) -> Result<Coords, KeyError> {
        let point = self.coordinates(key)?;
        self.check_domain(&point)?;
        Ok(point)
    }

    /// Checks the corners of a box query.
    pub fn check_window(&self, low: &[f64], high: &[f64]) -> Result<(), KeyError> {
        self.coordinates(Key::Point(low))?;
        self.coordinates(Key::Point(high))?;
        check_corners(low, high)
    }

    #[inline(always)]
    fn coordinates(&self, key: Key<'_>) -> Result<Coords, KeyError> {
        let point = match key {
            // Copying a length that is known here needs no call.
            Key::Point(&[x, y]) => {
                Coords::from_buf_and_len([x, y, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 2)
            }
            Key::Point(&[x, y, z]) => {
                Coords::from_buf_and_len([x, y, z, 0.0, 0.0, 0.0, 0.0, 0.0], 3)
            }
            Key::Point(point) => Coords::from_slice(point),
            Key::PointF32(point) => point.iter().map(|&x| f64::from(x)).collect(),
            _ => return Err(wrong_type(KeyType::Point, key)),
        };
        if point.len() != self.dimensions {
            return Err(KeyError::WrongDimensions {
                expected: self.dimensions,
                found: point.len(),
            });
        }
        check_range(&point, MAX_COORDINATE)?;
        Ok(point)
    }

    #[inline(always)]
    fn check_domain(&self, point: &[f64]) -> Result<(), KeyError> {
        match self.metric {
            Metric::Cosine if Fold::Squares.all(point.iter().copied()) < 1e-300 => {
                Err(KeyError::ZeroVector)
            }
            Metric::Haversine if point[1].abs() > 90.0 => Err(KeyError::Latitude(point[1])),
            Metric::Haversine if !(-180.0..=360.0).contains(&point[0]) => {
                Err(KeyError::Longitude(point[0]))
            }
            _ => Ok(()),
        }
    }
}

fn wrong_type(expected: KeyType, key: Key<'_>) -> KeyError {
    KeyError::WrongType { expected, found: key.key_type() }
}

pub(crate) fn text_of(key: Key<'_>) -> Result<&str, KeyError> {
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
