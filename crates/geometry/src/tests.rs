use fastrand::Rng;
use fearless_simd::Level;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::VectorMetric::*;
use crate::*;

/// Every third axis is open, and the others have this period.
const PERIOD: f64 = 0.7;

fn metrics() -> Vec<VectorMetric> {
    let periods = Periods::new(&Vec::from_iter(
        (0..200).map(|axis| if axis % 3 == 2 { 0.0 } else { PERIOD }),
    ))
    .unwrap();
    let periodic = |base: VectorMetric| base.periodic(&periods).unwrap();
    let open = [L2, L1, LInf, Lp(3.0), Lp(1.5), Lp(200.0), Cosine, Haversine, Separation];
    open.into_iter().chain([L2, L1, LInf, Lp(3.0)].map(periodic)).collect()
}

fn point(rng: &mut Rng, metric: &VectorMetric, dimensions: usize, scalar: Scalar) -> Vec<f64> {
    let unit = rng.choice([1.0, 1.0, 1e-3, 1e30]).unwrap();
    let mut coordinate = |axis| match (metric, rng.u8(..8)) {
        (Haversine | Separation, 0) => {
            rng.choice([[-180.0, 90.0], [360.0, -90.0], [180.0, 0.0]]).unwrap()[axis]
        }
        (Haversine | Separation, _) => [rng.f64() * 540.0 - 180.0, rng.f64() * 180.0 - 90.0][axis],
        (Periodic(_), 0) => 0.0,
        (Periodic(_), _) if axis % 3 != 2 => rng.f64() * PERIOD * 0.999,
        (_, 0) => 1.0,
        _ => (rng.f64() - 0.5) * unit,
    };
    let round = |x: f64| if scalar == Scalar::F32 { f64::from(x as f32) } else { x };
    (0..dimensions).map(|axis| round(coordinate(axis))).collect()
}

/// Sixteen rows as columns, in a buffer aligned for either scalar.
fn block(rows: &[Vec<f64>], scalar: Scalar) -> Vec<u64> {
    let mut words = vec![0u64; rows[0].len() * 2 * scalar.bytes()];
    for (at, cell) in bytemuck::cast_slice_mut(&mut words).chunks_mut(scalar.bytes()).enumerate() {
        scalar.write(rows[at % LANES][at / LANES], cell);
    }
    words
}

fn levels() -> Vec<Level> {
    let mut levels = vec![Level::new(), Level::baseline()];
    #[cfg(target_arch = "x86_64")]
    {
        levels.extend(Level::new().as_sse4_2().map(Level::Sse4_2));
        levels.extend(Level::new().as_avx2().map(Level::Avx2));
    }
    levels.dedup_by_key(|level| format!("{level:?}"));
    levels
}

fn position(metric: &VectorMetric, point: &[f64]) -> Vec<f64> {
    let mut point = point.to_vec();
    metric.to_position(&mut point);
    point
}

fn corners(a: &[f64], b: &[f64]) -> (Vec<f64>, Vec<f64>) {
    a.iter().zip(b).map(|(a, b)| (a.min(*b), a.max(*b))).unzip()
}

fn assert_same(mask: Mask, reduced: &PerLane, expected: &[f64], limit: f64) {
    for lane in 0..LANES {
        assert_eq!(mask >> lane & 1 == 1, expected[lane] <= limit);
        if expected[lane] <= limit {
            assert_eq!(reduced[lane].to_bits(), expected[lane].to_bits());
        }
    }
}

#[test]
fn kernels_match_the_scalar_path_bit_for_bit() {
    let mut rng = Rng::with_seed(1);
    let shapes = [1, 2, 3, 7, 8, 9, 33, 200].into_iter().cycle().take(160);
    let metrics = metrics();
    for (dimensions, metric) in shapes.flat_map(|d| metrics.iter().map(move |metric| (d, metric))) {
        let dimensions = if metric.is_geographic() { 2 } else { dimensions };
        let scalar = rng.choice([Scalar::F32, Scalar::F64]).unwrap();
        let query = position(metric, &point(&mut rng, metric, dimensions, Scalar::F64));
        let mut points =
            || (0..LANES).map(|_| point(&mut rng, metric, dimensions, scalar)).collect();
        let (rows, others): (Vec<_>, Vec<_>) = (points(), points());
        let boxes: Vec<_> = rows.iter().zip(&others).map(|(a, b)| corners(a, b)).collect();
        let sides: Vec<Vec<f64>> = (boxes.iter())
            .map(|(low, high)| low.iter().zip(high).flat_map(|(&a, &b)| [a, b]).collect())
            .collect();
        let from = Region::point(&query);
        let regions = || boxes.iter().map(|(low, high)| Region { low, high });
        let exact: Vec<_> = rows
            .iter()
            .map(|row| metric.reduced_distance(&position(metric, row), &query))
            .collect();
        let min_dists: Vec<_> = regions().map(|region| metric.min_dist(region, from)).collect();
        let max_dists: Vec<_> = regions().map(|region| metric.max_dist(region, from)).collect();
        let rows = block(&rows, scalar);
        let sides = block(&sides, scalar);
        let rows = bytemuck::cast_slice(&rows);
        let sides = bytemuck::cast_slice(&sides);
        for level in levels() {
            let kernels = Kernels::at_level(level, metric, dimensions, scalar);
            let mut out = [0.0; LANES];
            for limit in [f64::INFINITY, exact[0], min_dists[0], max_dists[0], 0.0] {
                assert_same(kernels.points(&from, rows, limit, &mut out), &out, &exact, limit);
                assert_same(
                    kernels.min_dist(&from, sides, limit, &mut out),
                    &out,
                    &min_dists,
                    limit,
                );
                assert_same(
                    kernels.max_dist(&from, sides, limit, &mut out),
                    &out,
                    &max_dists,
                    limit,
                );
            }
        }
    }
}

#[test]
fn bounds_hold_to_the_bit_and_are_exact_between_points() {
    let mut rng = Rng::with_seed(2);
    for metric in metrics().iter().cycle().take(80_000) {
        let dimensions = if metric.is_geographic() { 2 } else { rng.usize(1..6) };
        let mut member_and_box = || {
            let member = position(metric, &point(&mut rng, metric, dimensions, Scalar::F64));
            let other = match rng.u8(..3) {
                0 => member.iter().map(|x| x * (1.0 - f64::EPSILON)).collect(),
                _ => position(metric, &point(&mut rng, metric, dimensions, Scalar::F64)),
            };
            (corners(&member, &other), member)
        };
        let (a, p) = member_and_box();
        let (b, q) = member_and_box();
        let a = Region { low: &a.0, high: &a.1 };
        let b = Region { low: &b.0, high: &b.1 };
        let reduced = metric.reduced_distance(&p, &q);
        let scale = metric.scale();
        assert_eq!(reduced, metric.reduced_distance(&q, &p));
        assert_eq!(metric.min_dist(Region::point(&p), Region::point(&q)), reduced, "{metric:?}");
        assert!(scale.reduced_limit(scale.distance(reduced)) >= reduced);
        for b in [b, Region::point(&q)] {
            assert!(
                scale.distance(metric.min_dist(a, b)) <= scale.distance(reduced),
                "{a:?} {b:?}"
            );
            assert!(
                scale.distance(metric.max_dist(a, b)) >= scale.distance(reduced),
                "{a:?} {b:?}"
            );
        }
    }
}

#[test]
fn nxndist_bounds_the_nearest_record_of_a_tight_box() {
    let mut rng = Rng::with_seed(5);
    let mut tighter = 0;
    for metric in metrics().iter().cycle().take(20_000) {
        let dimensions = if metric.is_geographic() { 2 } else { rng.usize(1..5) };
        let mut set = |count| {
            let points: Vec<_> = (0..count)
                .map(|_| position(metric, &point(&mut rng, metric, dimensions, Scalar::F32)))
                .collect();
            let hull = points.iter().fold((points[0].clone(), points[0].clone()), |hull, point| {
                (corners(&hull.0, point).0, corners(&hull.1, point).1)
            });
            (points, hull)
        };
        let (left, a) = set(6);
        let (right, b) = set(3);
        let a = Region { low: &a.0, high: &a.1 };
        let b = Region { low: &b.0, high: &b.1 };
        let bound = metric.nxn_dist(a, b);
        for p in &left {
            assert!(
                right.iter().any(|q| metric.reduced_distance(p, q) <= bound),
                "{metric:?} {a:?} {b:?}"
            );
        }
        assert!(bound <= metric.max_dist(a, b));
        tighter += usize::from(bound < metric.max_dist(a, b));
    }
    assert!(tighter > 2000, "{tighter}");
}

#[test]
fn distances_agree_with_textbook_formulas() {
    let distance = |metric: VectorMetric, a: &[f64], b: &[f64]| {
        metric
            .scale()
            .distance(metric.reduced_distance(&position(&metric, a), &position(&metric, b)))
    };
    let mut rng = Rng::with_seed(3);
    for _ in 0..5000 {
        let [a, b] = [(); 2].map(|()| point(&mut rng, &Haversine, 2, Scalar::F64));
        let half = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let cosines = a[1].to_radians().cos() * b[1].to_radians().cos();
        let expected = half(a[1] - b[1]) + cosines * half(a[0] - b[0]);
        assert!((Haversine.reduced_distance(&a, &b) - expected).abs() < 3e-15);
    }
    let quarter = distance(Haversine, &[0.0, 0.0], &[90.0, 0.0]);
    assert!((quarter - sphere::EARTH_RADIUS * std::f64::consts::FRAC_PI_2).abs() < 1e-7);
    assert!((distance(Separation, &[359.5, 0.0], &[0.5, 0.0]) - 1.0).abs() < 1e-14);
    assert_eq!(distance(Separation, &[0.0, 0.0], &[180.0, 0.0]), 180.0);
    assert_eq!(distance(Haversine, &[10.0, 90.0], &[-170.0, 90.0]), 0.0);
    assert_eq!(distance(Haversine, &[-10.0, 5.0], &[350.0, 5.0]), 0.0);
    assert!((distance(Cosine, &[1.0, 0.0], &[3.0, 4.0]) - 0.4).abs() < 1e-15);
    assert!((distance(Lp(3.0), &[3.0, 4.0, 5.0], &[0.0; 3]) - 6.0).abs() < 1e-14);
    for size in [1e-200, 1e150] {
        let length = distance(Lp(50.0), &[size, size], &[0.0, 0.0]);
        assert!((length / size - 2f64.powf(0.02)).abs() < 1e-14);
    }
    assert!(distance(L2, &[MAX_COORDINATE; 4096], &[-MAX_COORDINATE; 4096]).is_finite());
}

fn table_distance(a: &str, b: &str) -> usize {
    let b: Vec<char> = b.chars().collect();
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for (i, x) in a.chars().enumerate() {
        let mut corner = std::mem::replace(&mut row[0], i + 1);
        for (j, &y) in b.iter().enumerate() {
            let best = (corner + usize::from(x != y)).min(row[j] + 1).min(row[j + 1] + 1);
            corner = std::mem::replace(&mut row[j + 1], best);
        }
    }
    row[b.len()]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn edit_distance_matches_the_table(
        a in "[abé日🦀]{0,9}|[ab]{60,68}|[abcé]{0,200}",
        b in "[abèé日🦀]{0,9}|[ab]{60,68}|[abcé]{0,200}",
    ) {
        let pattern = metric::edit::Pattern::new(&a, false);
        let expected = table_distance(&a, &b);
        prop_assert_eq!(pattern.distance(b.as_bytes()), expected);
        prop_assert!(crate::Sketch::of(a.as_bytes()).distance_at_least(crate::Sketch::of(b.as_bytes())) as usize <= expected);
    }
}

#[test]
fn hamming_counts_characters_and_the_longer_tail() {
    assert_eq!(metric::hamming::between_strings("naïve", "naive".as_bytes()), 1);
    assert_eq!(metric::hamming::between_strings("ab", "xbéé".as_bytes()), 3);
    assert_eq!(metric::hamming::between_strings("xbéé", b"ab"), 3);
}
