//! The balls in a picture of an M-tree, read back from the SVG.

use nearstore::{CellStrategy, Error, IndexKind, KeyBuf, Metric, Scalar, Schema};
use nearstore_tests::brute::distance;
use nearstore_tests::{Model, Spread};

use crate::small;

type Point = [f64; 2];

fn m_tree(metric: Metric) -> Schema {
    Schema::points(2).with_metric(metric).with_index(IndexKind::MTree)
}

/// 3,000 points that reach every edge of a frame.
fn points_between(low: Point, high: Point) -> Vec<Point> {
    let rng = &mut fastrand::Rng::with_seed(1);
    let point = |_| [0, 1].map(|axis| low[axis] + rng.f64() * (high[axis] - low[axis]));
    (2..3000).map(point).chain([low, high]).collect()
}

/// The edges of the leaves' balls, in the points' coordinates. The frame is wider than it is high.
fn edges(schema: Schema, points: &[Point], low: Point, high: Point) -> Vec<Vec<Point>> {
    let store = Model::of_points(schema, points.iter().map(Vec::from)).build(&small());
    let mut svg = Vec::new();
    store.read().unwrap().draw_index(0, &mut svg).unwrap();
    let unit = (high[0] - low[0]) / 1000.0;
    let point = |pixel: &str| {
        let (x, y) = pixel.split_once(',')?;
        let [x, y] = [x, y].map(|number| (number.parse::<f64>().unwrap() - 40.0) * unit);
        Some([low[0] + x, high[1] - y])
    };
    let svg = String::from_utf8(svg).unwrap();
    let paths = svg.lines().filter(|line| line.starts_with(r#"<path d="M "#));
    paths.map(|path| path.split([' ', 'M', '"']).filter_map(point).collect()).collect()
}

/// Each edge must be equally far all round from some record, and each record within some edge.
fn assert_balls(metric: Metric, low: Point, high: Point, tolerance: f64) {
    let points = points_between(low, high);
    let between = |a: &Point, b: &Point| {
        distance(&metric, &KeyBuf::Point(a.into()), &KeyBuf::Point(b.into()))
    };
    let mut is_covered = vec![false; points.len()];
    for edge in edges(m_tree(metric.clone()), &points, low, high) {
        let is_centre = |centre: &&Point| {
            let radius = between(centre, &edge[0]);
            edge.iter().all(|point| (between(centre, point) - radius).abs() < tolerance)
        };
        let centre = points.iter().find(is_centre).unwrap_or_else(|| panic!("{metric}: {edge:?}"));
        let radius = between(centre, &edge[0]) + 2.0 * tolerance;
        for (point, is_covered) in points.iter().zip(&mut is_covered) {
            *is_covered |= between(centre, point) <= radius;
        }
    }
    assert!(!is_covered.contains(&false), "{metric}");
}

#[test]
fn a_ball_has_the_shape_of_its_metric() {
    // The tolerances are a third of a pixel.
    for metric in [Metric::L1, Metric::LInf, Metric::Lp(1.5), Metric::Lp(40.0)] {
        assert_balls(metric, [0.0, 0.0], [1000.0, 800.0], 0.33);
    }
    assert_balls(Metric::Haversine, [-180.0, -90.0], [180.0, 90.0], 13_000.0);
    assert_balls(Metric::Haversine, [0.0, 55.0], [36.0, 75.0], 1300.0);
}

#[test]
fn a_ball_that_wraps_round_is_drawn_on_both_sides() {
    let periodic = m_tree(Metric::L1).with_periods([360.0, 0.0]);
    for schema in [m_tree(Metric::Haversine), periodic] {
        let low = [0.0, -60.0];
        let high = [359.9, 60.0];
        let edges = edges(schema, &points_between(low, high), low, high);
        let crossing = edges.iter().filter(|edge| edge.iter().any(|point| point[0] > 361.0));
        let crossing = Vec::from_iter(crossing.map(|edge| edge[0]));
        assert!(!crossing.is_empty());
        for [x, y] in crossing {
            let is_copy = |[own_x, own_y]: Point| (own_x + 360.0 - x).hypot(own_y - y) < 0.1;
            assert!(edges.iter().any(|edge| is_copy(edge[0])), "{x}, {y}");
        }
    }
}

#[test]
fn a_ball_that_has_no_shape_is_refused() {
    for schema in [m_tree(Metric::Hamming), m_tree(Metric::Bits).with_scalar(Scalar::U8)] {
        let store = Model::random(schema, Spread::Grid(12), 3000, 1).build(&small());
        let mut svg = Vec::new();
        let outcome = store.read().unwrap().draw_index(0, &mut svg);
        assert!(matches!(&outcome, Err(Error::Unsupported(why)) if why.contains("no shape")));
        assert!(svg.is_empty());
    }
}

#[test]
fn the_cells_beside_an_m_tree_are_boxes() {
    let store = Model::random(m_tree(Metric::L2), Spread::Uniform, 300, 1).build(&small());
    store.build_cells(CellStrategy::Correct, 1).unwrap();
    let mut svg = Vec::new();
    store.read().unwrap().draw_cells(&mut svg).unwrap();
    // One more is the background.
    assert_eq!(String::from_utf8(svg).unwrap().matches("<rect").count(), 300 + 1);
}
