//! Building NN-cells, and their linear programs beside a general solver.

use microlp::{ComparisonOp, OptimizationDirection, Problem};
use nearstore::{Algorithm, CellStrategy};
use nearstore_harness::row;
use nearstore_harness::sets::{normal, warm};
use nearstore_harness::table::{figure, start};
use nearstore_harness::timing::{Means, race, timed};
use nearstore_query::cells::lp::{Planes, Program};

use crate::sets;

const PROGRAMS: usize = 2000;

fn solvers(dimensions: usize) {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut plane = |_| {
        let toward = Vec::from_iter((0..dimensions).map(|_| normal(&mut rng)));
        let length = toward.iter().map(|x| x * x).sum::<f64>().sqrt();
        (Vec::from_iter(toward.iter().map(|x| x / length)), 0.05 + 0.1 * rng.f64())
    };
    let programs =
        Vec::from_iter((0..PROGRAMS).map(|_| Vec::from_iter((0..10 * dimensions).map(&mut plane))));
    let corners = [vec![-1.0; dimensions], vec![1.0; dimensions]].concat();
    let own = |program: &Vec<(Vec<f64>, f64)>| {
        let mut planes = Planes::default();
        for (normal, offset) in program {
            planes.push(normal.iter().copied(), *offset);
        }
        Program::new(&corners, 0, true).solve(&planes).unwrap()
    };
    let general = |program: &Vec<(Vec<f64>, f64)>| {
        let mut problem = Problem::new(OptimizationDirection::Maximize);
        let variables = Vec::from_iter(
            (0..dimensions).map(|axis| problem.add_var(f64::from(axis == 0), (-1.0, 1.0))),
        );
        for (normal, offset) in program {
            problem.add_constraint(
                variables.iter().copied().zip(normal.iter().copied()),
                ComparisonOp::Le,
                *offset,
            );
        }
        problem.solve().unwrap().into_solution().unwrap().objective()
    };
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    let times = race(&mut [&mut || ours = programs.iter().map(own).collect(), &mut || {
        theirs = programs.iter().map(general).collect()
    }]);
    crate::peers::assert_equal(&ours, &theirs, 1e-6, 0.0);
    let each = |at: usize| figure(1e6 * times[at] / PROGRAMS as f64);
    row!(dimensions, 10 * dimensions, each(0), each(1), figure(times[1] / times[0]));
}

pub fn run() {
    start(
        "NN-cells, built on two threads",
        "data | build s | candidates | pages read | µs | best-first pages | best-first µs",
    );
    for set in sets("cities") {
        let store = set.build(&warm().threads(2));
        let (set, queries) = set.with_queries(50_000);
        let ((), seconds) = timed(|| store.build_cells(CellStrategy::Correct, 1).unwrap());
        let snapshot = store.read().unwrap();
        let [cells, tree] = [Algorithm::Cells, Algorithm::BestFirst]
            .map(|algorithm| Means::of(&snapshot.query().algorithm(algorithm), &queries, 1));
        let figures = [
            seconds,
            cells.distances,
            cells.reads,
            cells.microseconds,
            tree.reads,
            tree.microseconds,
        ];
        row!(set.name, figures.map(figure).join(" | "));
    }
    start("One linear program, µs", "dimensions | planes | nearstore | microlp | ratio");
    [2, 4, 8, 16].into_iter().for_each(solvers);
}
