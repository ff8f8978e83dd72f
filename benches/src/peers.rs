//! The peers in Rust, each with its dimension and scalar fixed at compile time.

use std::num::NonZero;
use std::rc::Rc;

use kiddo::batch::Executor;
use kiddo::{Eytzinger, KdTree, SquaredEuclidean, VecOfArenas};
use nearstore::{KeyBuf, Query, Scalar};
use nearstore_harness::sets::{Set, point};
use rstar::primitives::GeomWithData;
use rstar::{RStarInsertionStrategy, RTree, RTreeParams};

/// Answers up to so many of its queries for some k, and appends a distance for each neighbour, or its square.
pub type Engine<'a> = Box<dyn Fn(Ask, &mut Vec<f64>) + 'a>;

#[derive(Clone, Copy)]
pub struct Ask {
    pub k: usize,
    pub most_queries: usize,
}

impl Ask {
    pub fn all(k: usize) -> Self {
        Self { k, most_queries: usize::MAX }
    }

    fn of<T>(self, queries: &[T]) -> &[T] {
        &queries[..queries.len().min(self.most_queries)]
    }
}

/// kiddo's immutable tree, with `B` points in a bucket.
pub type Kiddo<F, const D: usize, const B: usize> =
    KdTree<F, u32, Eytzinger, VecOfArenas<F, u32, D, B>, D, B>;

/// rstar's settings, with up to `N` entries in a node.
pub struct Nodes<const N: usize>;

impl<const N: usize> RTreeParams for Nodes<N> {
    const MIN_SIZE: usize = N / 2;
    const MAX_SIZE: usize = N;
    const REINSERTION_COUNT: usize = N / 3;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}

pub type Rstar<P, const N: usize> = RTree<GeomWithData<P, u64>, Nodes<N>>;

pub fn load_rstar<P: rstar::Point, const N: usize>(points: &[P]) -> Rstar<P, N> {
    RTree::bulk_load_with_params(
        points.iter().zip(0..).map(|(point, id)| GeomWithData::new(point.clone(), id)).collect(),
    )
}

/// An array of an expression's values, for each value of a constant.
macro_rules! for_each_size {
    ($name:ident in [$($size:literal),+] => $body:expr) => {
        [$({
            const $name: usize = $size;
            $body
        }),+]
    };
}
pub(crate) use for_each_size;

macro_rules! by_shape {
    ($set:expr, $queries:expr, |$float:ident, $dimensions:ident, $points:ident, $asked:ident| $body:expr) => {
        by_shape!($set, $queries, |$float, $dimensions, $points, $asked| $body;
            F64 f64 2, F64 f64 3, F64 f64 6, F64 f64 10, F32 f32 16, F32 f32 32)
    };
    ($set:expr, $queries:expr, |$float:ident, $dimensions:ident, $points:ident, $asked:ident| $body:expr;
     $($scalar:ident $type:ident $size:literal),+) => {
        match ($set.schema.scalar, $set.schema.dimensions) {
            $((Scalar::$scalar, $size) => {
                type $float = $type;
                const $dimensions: usize = $size;
                let arrays = |keys: &[KeyBuf]| -> Vec<[$float; $dimensions]> {
                    keys.iter().map(|key| std::array::from_fn(|n| point(key)[n] as $float)).collect()
                };
                let $points = arrays(&$set.keys);
                let $asked = arrays($queries);
                $body
            })+
            other => panic!("no peer is compiled for {other:?}"),
        }
    };
}

/// kiddo at three sizes of bucket, each with a call for each query and with one serial call for all.
pub fn kiddo(set: &Set, queries: &[KeyBuf]) -> Vec<Engine<'static>> {
    by_shape!(set, queries, |Float, D, points, queries| {
        type Metric = SquaredEuclidean<Float>;
        let queries = Rc::new(queries);
        let engines = for_each_size!(B in [16, 32, 64] => {
            let tree = Kiddo::<Float, D, B>::new_from_slice(&points).unwrap();
            let own = Rc::new((tree, queries.clone()));
            let shared = own.clone();
            let singly: Engine<'_> = Box::new(move |ask, out| {
                let (tree, queries) = &*own;
                for query in ask.of(queries) {
                    let search = tree.query(query);
                    if ask.k == 1 {
                        out.push(search.nearest_one::<Metric>().execute().distance as _);
                    } else {
                        let found = search.nearest_n::<Metric>(NonZero::new(ask.k).unwrap());
                        out.extend(found.execute().iter().map(|near| -> f64 { near.distance as _ }));
                    }
                }
            });
            let together: Engine<'_> = Box::new(move |ask, out| {
                let (tree, queries) = &*shared;
                let batch = tree.query_batch(ask.of(queries)).with_executor(&Executor::serial());
                let found = if ask.k == 1 {
                    batch.nearest_one::<Metric>().execute().into_vec()
                } else {
                    batch.nearest_n::<Metric>(NonZero::new(ask.k).unwrap()).execute().into_flat_vec()
                };
                out.extend(found.iter().map(|near| -> f64 { near.distance as _ }));
            });
            [singly, together]
        });
        engines.into_iter().flatten().collect()
    })
}

/// kiddo's join of two trees, which finds one neighbour. The left one is built beforehand.
pub fn kiddo_join(set: &Set, left: &[KeyBuf]) -> Vec<Engine<'static>> {
    by_shape!(set, left, |Float, D, points, left| {
        Vec::from(for_each_size!(B in [16, 32, 64] => {
            let [left, right] = [&left, &points].map(|side| Kiddo::<Float, D, B>::new_from_slice(side).unwrap());
            Box::new(move |_, out: &mut Vec<f64>| {
                let pairs = left.query_tree(&right).nearest_one::<SquaredEuclidean<Float>>().execute();
                out.resize(pairs.len(), 0.0);
                pairs.iter().for_each(|pair| out[pair.left_item as usize] = pair.distance);
            }) as Engine<'_>
        }))
    }; F64 f64 2, F64 f64 6)
}

/// rstar at three sizes of node.
pub fn rstar(set: &Set, queries: &[KeyBuf]) -> Vec<Engine<'static>> {
    by_shape!(set, queries, |Float, D, points, queries| {
        Vec::from(for_each_size!(N in [6, 16, 32] => {
            let tree = load_rstar::<_, N>(&points);
            let queries = queries.clone();
            Box::new(move |ask: Ask, out: &mut Vec<f64>| {
                for &query in ask.of(&queries) {
                    if ask.k == 1 {
                        let found = tree.nearest_neighbor_with_distance_2(query);
                        out.extend(found.map(|near| -> f64 { near.1 as _ }));
                    } else {
                        let found = tree.nearest_neighbor_iter_with_distance_2(query).take(ask.k);
                        out.extend(found.map(|near| -> f64 { near.1 as _ }));
                    }
                }
            }) as Engine<'_>
        }))
    })
}

/// The set-up that is quickest on a tenth of so many queries.
pub fn fastest<'e, 'a>(setups: &'e [Engine<'a>], queries: usize, k: usize) -> &'e Engine<'a> {
    let ask = Ask { k, most_queries: queries.div_ceil(10) };
    let mut runners =
        Vec::from_iter(setups.iter().map(|engine| move || engine(ask, &mut Vec::new())));
    let times = nearstore_harness::timing::race(&mut Vec::from_iter(
        runners.iter_mut().map(|run| run as _),
    ));
    setups.iter().zip(times).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
}

/// Our own batch, in spatial order.
pub fn our_batch<'a>(query: Query<'a>, queries: &[KeyBuf]) -> Engine<'a> {
    let dimensions = point(&queries[0]).len();
    let numbers = Vec::from_iter(queries.iter().flat_map(point).copied());
    let query = query.reorder(true);
    Box::new(move |Ask { k, .. }, out| {
        let keys = Vec::from_iter(numbers.chunks_exact(dimensions).map(nearstore::Key::Point));
        out.resize(keys.len() * k, 0.0);
        query
            .knn_each(&keys, k, |row, found| {
                out[row * k..].iter_mut().zip(&found).for_each(|(out, near)| *out = near.distance);
            })
            .unwrap();
    })
}

/// Our own single queries. Like the peers, it has its query points end to end.
pub fn ours<'a>(query: Query<'a>, queries: &[KeyBuf]) -> Engine<'a> {
    let dimensions = point(&queries[0]).len();
    let numbers = Vec::from_iter(queries.iter().flat_map(point).copied());
    Box::new(move |Ask { k, .. }, out| {
        for key in numbers.chunks_exact(dimensions) {
            out.extend(query.knn(key, k).unwrap().iter().map(|found| found.distance));
        }
    })
}

pub fn answers(engine: &Engine<'_>, k: usize) -> Vec<f64> {
    let mut out = Vec::new();
    engine(Ask::all(k), &mut out);
    out
}

/// The best seconds of each engine, after checking that all agree with the first. From `squared` on
/// they give squares.
pub fn race(set: &Set, engines: &[&Engine<'_>], squared: usize, k: usize) -> Vec<f64> {
    let mut outs = vec![Vec::new(); engines.len()];
    let mut runners = Vec::from_iter(engines.iter().zip(&mut outs).map(|(engine, out)| {
        move || {
            out.clear();
            engine(Ask::all(k), out);
        }
    }));
    let times = nearstore_harness::timing::race(&mut Vec::from_iter(
        runners.iter_mut().map(|run| run as _),
    ));
    outs[squared..].iter_mut().flatten().for_each(|square| *square = square.sqrt());
    let tolerance = if set.schema.scalar == Scalar::F32 { 1e-5 } else { 1e-12 };
    outs.iter().for_each(|out| assert_equal(&outs[0], out, tolerance, 0.0));
    times
}

/// Compares distances, to a share of each and a share of the largest square.
pub fn assert_equal(ours: &[f64], theirs: &[f64], relative: f64, absolute: f64) {
    assert_eq!(ours.len(), theirs.len());
    let floor = absolute * ours.iter().fold(0.0, |most, x| (x * x).max(most));
    for (a, b) in ours.iter().zip(theirs) {
        assert!((a - b).abs() <= relative * a || (a * a - b * b).abs() <= floor, "{a} against {b}");
    }
}
