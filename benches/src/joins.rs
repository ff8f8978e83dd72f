//! The self-join, beside a query for every point.

use nearstore::{Error, Snapshot};
use nearstore_harness::row;
use nearstore_harness::sets::{Set, warm};
use nearstore_harness::table::{figure, start};
use nearstore_harness::timing::race;

use crate::peers::{Ask, Engine};
use crate::python::{self, shown};
use crate::{peers, sets};

/// Each record's distances to itself and its ten neighbours, in the order of ids.
fn join(snapshot: &Snapshot) -> Vec<f64> {
    let mut distances = vec![0.0; 11 * snapshot.len() as usize];
    let mut rank = 0;
    let keep = |pair: nearstore::Pair| {
        rank = rank % 10 + 1;
        distances[11 * pair.left as usize + rank] = pair.distance;
        Ok::<_, Error>(())
    };
    snapshot.self_join().nearest(10, keep).unwrap();
    distances
}

pub fn run() {
    self_join();
    two_trees();
}

fn two_trees() {
    start(
        "The nearest right point to each left one, one thread, seconds",
        "data | nearstore | kiddo's tree join | kiddo, sorted queries",
    );
    for set in sets("100x2 20x6") {
        let left = Set { keys: set.uniform_queries(set.keys.len()), ..set.clone() };
        let right = set.build(&warm()).read().unwrap();
        let order = right.query().spatial_order(&left.keys);
        let left = Set { keys: order.iter().map(|&row| left.keys[row].clone()).collect(), ..left };
        let own_left = left.build(&warm()).read().unwrap();
        let ours: Engine<'_> = Box::new(|_, out| {
            out.resize(left.keys.len(), 0.0);
            let keep = |pair: nearstore::Pair| {
                out[pair.left as usize] = pair.distance;
                Ok::<_, Error>(())
            };
            own_left.join(&right).nearest(1, keep).unwrap();
        });
        let setups = [peers::kiddo_join(&set, &left.keys), peers::kiddo(&set, &left.keys)];
        let [joined, sorted] =
            setups.each_ref().map(|setups| peers::fastest(setups, left.keys.len(), 1));
        let times = peers::race(&set, &[&ours, joined, sorted], 1, 1);
        row!(set.name, Vec::from_iter(times.into_iter().map(figure)).join(" | "));
    }
}

fn self_join() {
    start(
        "10-NN self-join, seconds",
        "data | one thread | two | kiddo | pykdtree | against the faster | speed-up",
    );
    for set in sets("1000x2 500x6 cities forest") {
        let [one, two] = [1, 2].map(|threads| set.build(&warm().threads(threads)).read().unwrap());
        let ours = join(&two);
        // The peers get their queries in spatial order, and are not charged for that.
        let order = one.query().spatial_order(&set.keys);
        let sorted = Vec::from_iter(order.iter().map(|&row| set.keys[row].clone()));
        let ours = Vec::from_iter(order.iter().flat_map(|&row| &ours[11 * row..][..11]).copied());
        let setups = peers::kiddo(&set, &sorted);
        let kiddo = peers::fastest(&setups, sorted.len(), 11);
        let mut squares = Vec::new();
        let count = |snapshot: &Snapshot| {
            let mut total = 0.0;
            let add = |pair: nearstore::Pair| {
                total += pair.distance;
                Ok::<_, Error>(())
            };
            snapshot.self_join().nearest(10, add).unwrap();
            assert!((total / ours.iter().sum::<f64>() - 1.0).abs() < 1e-9);
        };
        let times = race(&mut [&mut || count(&one), &mut || count(&two), &mut || {
            squares.clear();
            kiddo(Ask::all(11), &mut squares);
        }]);
        peers::assert_equal(&ours, &Vec::from_iter(squares.into_iter().map(f64::sqrt)), 1e-12, 0.0);
        let pykdtree = python::run("pykdtree", &set, &sorted, 11, &ours);
        let faster = pykdtree.map_or(times[2], |seconds| seconds.min(times[2]));
        row!(
            set.name,
            figure(times[0]),
            figure(times[1]),
            figure(times[2]),
            shown(pykdtree),
            figure(faster / times[0]),
            figure(times[0] / times[1])
        );
    }
}
