//! Distances by their textbook formulas.

use nearstore::{KeyBuf, KeyType, Metric, Schema};

fn corners(key: &KeyBuf) -> (&[f64], &[f64]) {
    match key {
        KeyBuf::Point(point) => (point, point),
        KeyBuf::Box { low, high } => (low, high),
        other => panic!("{other:?} has no coordinates"),
    }
}

/// Whether a key touches the box with these corners.
pub fn meets(key: &KeyBuf, from: &[f64], to: &[f64]) -> bool {
    let (low, high) = corners(key);
    (0..low.len()).all(|n| low[n] <= to[n] && from[n] <= high[n])
}

/// Levenshtein distance, by the Wagner-Fischer table, one row at a time.
fn edit(a: &[char], b: &[char]) -> usize {
    let mut row: Vec<_> = (0..=b.len()).collect();
    for (i, x) in a.iter().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, y) in b.iter().enumerate() {
            let best = (diagonal + usize::from(x != y)).min(row[j] + 1).min(row[j + 1] + 1);
            diagonal = std::mem::replace(&mut row[j + 1], best);
        }
    }
    row[b.len()]
}

fn great_circle(a: &[f64], b: &[f64]) -> f64 {
    let unit = |place: &[f64]| {
        let lon = place[0].to_radians();
        let lat = place[1].to_radians();
        [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()]
    };
    let a = unit(a);
    let b = unit(b);
    let length = |sign: f64| (0..3).map(|n| (a[n] + sign * b[n]).powi(2)).sum::<f64>().sqrt();
    2.0 * EARTH_RADIUS * length(-1.0).atan2(length(1.0))
}

/// From a place to the nearest one in a box, by a ternary search along each side.
fn great_circle_to_box(place: &[f64], low: &[f64], high: &[f64]) -> f64 {
    let along = |longitude: f64| {
        let to = |latitude: f64| great_circle(place, &[longitude, latitude]);
        let mut south = low[1];
        let mut north = high[1];
        for _ in 0..90 {
            let third = (north - south) / 3.0;
            if to(south + third) < to(north - third) { north -= third } else { south += third }
        }
        to(south).min(to(low[1])).min(to(high[1]))
    };
    let is_between =
        [0.0, 360.0, -360.0].iter().any(|turn| (low[0]..=high[0]).contains(&(place[0] + turn)));
    if is_between { along(place[0]) } else { along(low[0]).min(along(high[0])) }
}

/// Folding, as far as the tests' strings need it.
fn fold(text: &str) -> KeyBuf {
    KeyBuf::Text(text.to_lowercase().replace("e\u{301}", "é").replace('ß', "ss"))
}

/// The distance in a store, which may be periodic or folded, or have shapes.
pub fn distance_in(schema: &Schema, a: &KeyBuf, b: &KeyBuf) -> f64 {
    match (a, b) {
        (KeyBuf::Shape(shape), KeyBuf::Point(point)) => {
            let own =
                crate::shapes::distance(shape, [point[0], point[1]], schema.metric.is_geographic());
            match schema.metric {
                Metric::Haversine => own.to_degrees() * METRES_IN_DEGREE,
                Metric::Separation => own.to_degrees(),
                _ => own,
            }
        }
        (KeyBuf::Text(a), KeyBuf::Text(b)) if schema.folds => {
            distance(&schema.metric, &fold(a), &fold(b))
        }
        (KeyBuf::Point(point), _) if !schema.periods.is_empty() => {
            let (low, high) = corners(b);
            let gap = |n: usize| {
                let direct = (point[n] - high[n]).max(low[n] - point[n]).max(0.0);
                let around = schema.periods[n] - (point[n] - low[n]).max(high[n] - point[n]);
                if schema.periods[n] == 0.0 { direct } else { direct.min(around) }
            };
            distance(
                &schema.metric,
                &KeyBuf::Point((0..point.len()).map(gap).collect()),
                &KeyBuf::Point(vec![0.0; point.len()]),
            )
        }
        _ => distance(&schema.metric, a, b),
    }
}

pub fn distance(metric: &Metric, a: &KeyBuf, b: &KeyBuf) -> f64 {
    if let (KeyBuf::Text(a), KeyBuf::Text(b)) = (a, b) {
        let a: Vec<char> = a.chars().collect();
        let b: Vec<char> = b.chars().collect();
        let differing = || (0..a.len().max(b.len())).filter(|&n| a.get(n) != b.get(n)).count();
        return if *metric == Metric::Edit { edit(&a, &b) } else { differing() } as f64;
    }
    let (a, a_high) = corners(a);
    let (b, b_high) = corners(b);
    let gaps = (0..a.len()).map(|n| (a[n] - b_high[n]).max(b[n] - a_high[n]).max(0.0).abs());
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(x, y)| x * y).sum::<f64>();
    match *metric {
        Metric::L2 => gaps.map(|gap| gap * gap).sum::<f64>().sqrt(),
        Metric::L1 => gaps.sum(),
        Metric::LInf => gaps.fold(0.0, f64::max),
        Metric::Hamming => gaps.filter(|&gap| gap > 0.0).count() as f64,
        Metric::Lp(order) => gaps.map(|gap| gap.powf(order)).sum::<f64>().powf(1.0 / order),
        Metric::Cosine => (1.0 - dot(a, b) / dot(a, a).sqrt() / dot(b, b).sqrt()).max(0.0),
        Metric::Dot => 0.0 - dot(a, b),
        Metric::Bits => {
            a.iter().zip(b).map(|(&a, &b)| f64::from((a as u8 ^ b as u8).count_ones())).sum()
        }
        Metric::Haversine if b != b_high => great_circle_to_box(a, b, b_high),
        Metric::Haversine => great_circle(a, b),
        Metric::Separation if b != b_high => great_circle_to_box(a, b, b_high) / METRES_IN_DEGREE,
        Metric::Separation => great_circle(a, b) / METRES_IN_DEGREE,
        _ => panic!("there is no formula for {metric}"),
    }
}

const EARTH_RADIUS: f64 = 6_371_008.8;
const METRES_IN_DEGREE: f64 = EARTH_RADIUS.to_radians();

/// The cosine distance in the very order of operations that defines it, and so to the bit: half the
/// squared chord between the unit vectors.
pub fn defined_cosine(a: &[f64], b: &[f64]) -> f64 {
    let to_unit = |vector: &[f64]| 1.0 / vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    let a_to_unit = to_unit(a);
    let b_to_unit = to_unit(b);
    let gaps = a.iter().zip(b).map(|(a, b)| a * a_to_unit - b * b_to_unit);
    gaps.map(|gap| gap * gap).sum::<f64>().min(4.0) / 2.0
}

/// How far the engine's distance may lie from [`distance`]. Where the order of operations is the
/// only possible one, they agree to the bit.
pub fn tolerance(metric: &Metric, distance: f64) -> f64 {
    match metric {
        Metric::Lp(_) => 1e-12 * distance,
        Metric::Cosine => 1e-12,
        Metric::Haversine if distance > 2e7 => 0.5,
        Metric::Haversine => 1e-6 + 1e-11 * distance,
        Metric::Separation => {
            tolerance(&Metric::Haversine, distance * METRES_IN_DEGREE) / METRES_IN_DEGREE
        }
        _ => 0.0,
    }
}

/// The same for [`distance_in`].
pub fn tolerance_in(schema: &Schema, distance: f64) -> f64 {
    match (schema.key_type, &schema.metric) {
        (KeyType::Shape, Metric::L2) => 1e-13 * (1.0 + distance),
        (_, metric) => tolerance(metric, distance),
    }
}
