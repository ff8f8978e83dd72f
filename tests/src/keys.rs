//! Seeded keys, and the kinds of store to try them in.

use fastrand::Rng;
use nearstore::{IndexKind, KeyBuf, KeyType, Metric, Scalar, Schema};

use crate::INDEXES;
use crate::shapes::Around;

/// How keys are distributed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Spread {
    /// Evenly over the unit cube, or the globe.
    Uniform,
    /// Over this many whole numbers in each dimension: full of ties and duplicates.
    Grid(u32),
    /// In twenty clumps of very different sizes.
    Clumps,
    /// Evenly over a cube around the origin.
    Centred,
}

impl Spread {
    pub fn point(self, rng: &mut Rng, dimensions: usize) -> Vec<f64> {
        let clump = rng.u64(..20);
        let mut centre = Rng::with_seed(clump);
        let coordinate = |_| match self {
            Self::Uniform => rng.f64(),
            Self::Centred => rng.f64() - 0.5,
            Self::Grid(side) => f64::from(rng.u32(1..=side)),
            Self::Clumps => centre.f64() + (rng.f64() - 0.5) * 0.6f64.powi(clump as i32 + 3),
        };
        (0..dimensions).map(coordinate).collect()
    }

    /// A key that the schema stores without rounding.
    pub fn key(self, rng: &mut Rng, schema: &Schema) -> KeyBuf {
        let round = |x: f64| storable(x, schema.scalar);
        let mut low = self.point(rng, schema.dimensions);
        if schema.metric.is_geographic() {
            let unit = if let Self::Grid(side) = self { f64::from(side) } else { 1.0 };
            let [east, north] = [low[0], low[1]].map(|x| (x / unit).clamp(0.0, 1.0));
            low = vec![east * 540.0 - 180.0, north * 180.0 - 90.0];
        }
        low.iter_mut().for_each(|x| *x = round(*x));
        for (x, &period) in
            low.iter_mut().zip(&schema.periods).filter(|(_, period)| **period != 0.0)
        {
            *x = round(x.rem_euclid(period)) % period;
        }
        match schema.key_type {
            KeyType::Text if schema.folds => {
                let letters = ["a", "A", "s", "S", "ß", "é", "É", "e\u{301}", "E\u{301}"];
                let ascii_only = rng.bool();
                let len = if rng.u8(..8) == 0 { rng.usize(9..70) } else { rng.usize(..9) };
                KeyBuf::Text(
                    (0..len)
                        .map(|_| letters[rng.usize(..if ascii_only { 4 } else { 9 })])
                        .collect(),
                )
            }
            KeyType::Text => {
                let len = if rng.u8(..50) == 0 { rng.usize(60..200) } else { rng.usize(..9) };
                KeyBuf::Text((0..len).map(|_| ['a', 'b', 'c', 'é', '🦀'][rng.usize(..5)]).collect())
            }
            KeyType::Box => {
                let unit = if let Self::Grid(_) = self { 1.0 } else { 0.02 };
                let high = low.iter().map(|x| round(x + unit * f64::from(rng.u8(..3)))).collect();
                KeyBuf::Box { low, high }
            }
            KeyType::Shape => {
                let is_globe = schema.metric.is_geographic();
                let (size, step) = match (self, is_globe) {
                    (Self::Grid(_), true) => (40.0, Some(5.0)),
                    (Self::Grid(_), false) => (8.0, Some(1.0)),
                    (_, true) => (80.0 * 0.001f64.powf(rng.f64()), None),
                    (_, false) => (0.5 * 0.001f64.powf(rng.f64()), None),
                };
                KeyBuf::Shape(Around { centre: [low[0], low[1]], is_globe, step }.shape(rng, size))
            }
            _ => KeyBuf::Point(low),
        }
    }

    pub fn query(self, rng: &mut Rng, schema: &Schema) -> KeyBuf {
        match self.key(rng, schema) {
            KeyBuf::Box { low, .. } => KeyBuf::Point(low),
            KeyBuf::Shape(_) => {
                self.key(rng, &Schema::points(2).with_metric(schema.metric.clone()))
            }
            other => other,
        }
    }
}

/// A number nearby that a scalar holds exactly. For a byte, the unit interval is spread over all 256.
pub fn storable(x: f64, scalar: Scalar) -> f64 {
    match scalar {
        Scalar::F32 => f64::from(x as f32),
        Scalar::F16 => {
            // Eleven significant bits, but no step is finer than 2⁻²⁴.
            let step = (x.abs().log2().floor() - 10.0).max(-24.0).exp2();
            (x / step).round() * step + 0.0
        }
        Scalar::U8 => (x * 255.0).floor().rem_euclid(256.0),
        _ => x,
    }
}

/// A spread of key types, metrics, scalars and dimensions, each with keys that suit it.
pub fn spaces() -> Vec<(Schema, Spread)> {
    let points = |dimensions, metric| Schema::points(dimensions).with_metric(metric);
    vec![
        (points(1, Metric::L2), Spread::Grid(300)),
        (points(2, Metric::L2), Spread::Clumps),
        (points(3, Metric::L2).with_scalar(Scalar::F32), Spread::Grid(9)),
        (points(24, Metric::L2), Spread::Clumps),
        (points(7, Metric::L1), Spread::Grid(3)),
        (points(12, Metric::LInf).with_scalar(Scalar::F32), Spread::Uniform),
        (points(4, Metric::Lp(2.5)), Spread::Clumps),
        (points(9, Metric::Cosine).with_scalar(Scalar::F32), Spread::Clumps),
        (points(3, Metric::Cosine), Spread::Grid(6)),
        (points(2, Metric::Haversine), Spread::Uniform),
        (points(2, Metric::Haversine), Spread::Grid(12)),
        (points(16, Metric::Hamming), Spread::Grid(2)),
        (Schema::boxes(2), Spread::Grid(30)),
        (Schema::boxes(5).with_metric(Metric::L1).with_scalar(Scalar::F32), Spread::Clumps),
        (Schema::text(), Spread::Uniform),
        (Schema::text().with_metric(Metric::Hamming), Spread::Uniform),
        (points(40, Metric::Dot).with_scalar(Scalar::F32), Spread::Centred),
        (points(3, Metric::Dot), Spread::Grid(5)),
        (Schema::bits(9), Spread::Clumps),
        (points(5, Metric::L2).with_scalar(Scalar::F16), Spread::Clumps),
        (Schema::embeddings(33).with_scalar(Scalar::F16), Spread::Centred),
        (Schema::boxes(3).with_scalar(Scalar::F16), Spread::Clumps),
        (points(3, Metric::L2).with_periods([0.7, 0.0, 0.3]), Spread::Uniform),
        (points(2, Metric::L1).with_scalar(Scalar::F32).with_periods([20.0; 2]), Spread::Grid(20)),
        (points(4, Metric::Lp(3.0)).with_periods([0.5; 4]), Spread::Clumps),
        (Schema::text().with_folding(), Spread::Uniform),
        (Schema::text().with_metric(Metric::Hamming).with_folding(), Spread::Uniform),
        (points(2, Metric::Separation), Spread::Uniform),
    ]
}

/// The same for shapes, which take fewer kinds of query.
pub fn spaces_of_shapes() -> Vec<(Schema, Spread)> {
    let shapes = |metric| Schema::shapes().with_metric(metric);
    vec![
        (shapes(Metric::L2), Spread::Clumps),
        (shapes(Metric::L2), Spread::Grid(40)),
        (shapes(Metric::Haversine), Spread::Uniform),
        (shapes(Metric::Separation), Spread::Grid(36)),
    ]
}

/// The schema under each index that can hold it.
pub fn under_each_index(schema: &Schema) -> Vec<Schema> {
    let holds = |index: &IndexKind| match index {
        IndexKind::Va => {
            schema.key_type == KeyType::Point
                && schema.periods.is_empty()
                && matches!(schema.metric, Metric::L2 | Metric::Cosine | Metric::Dot | Metric::Bits)
        }
        _ if schema.metric == Metric::Dot => false,
        IndexKind::MTree | IndexKind::Clusters => {
            matches!(schema.key_type, KeyType::Point | KeyType::Text)
        }
        _ if matches!(schema.metric, Metric::Edit | Metric::Hamming | Metric::Bits) => false,
        IndexKind::Mbrqt => schema.key_type == KeyType::Point,
        _ => true,
    };
    INDEXES.into_iter().filter(holds).map(|index| schema.clone().with_index(index)).collect()
}

/// The same, without the VA-file.
pub fn under_each_tree(schema: &Schema) -> Vec<Schema> {
    let mut schemas = under_each_index(schema);
    schemas.retain(|schema| schema.index != IndexKind::Va);
    schemas
}
