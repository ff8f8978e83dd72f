//! What `inspect` shows of each index.

use nearstore::{IndexKind, Inspection, Options, Scalar, Schema};
use nearstore_tests::{Model, Spread, assert_sound};

fn inspect(schema: Schema, spread: Spread, one_by_one: bool) -> Inspection {
    let store =
        Model::random(schema, spread, 12_000, 1).build(&Options::new().one_by_one(one_by_one));
    assert_sound(&store);
    let snapshot = store.read().unwrap();
    let inspection = snapshot.inspect().unwrap();
    let info = snapshot.info().unwrap();
    assert_eq!(inspection.space.iter().map(|kind| kind.1).sum::<u64>(), info.pages);
    assert_eq!(
        (inspection.levels[0].entries, inspection.levels.len()),
        (12_000, info.height.into())
    );
    inspection
}

#[test]
fn the_x_tree_grows_supernodes_and_overlaps_less() {
    for dimensions in [16, 32] {
        let [rstar, xtree] = [IndexKind::RStar, IndexKind::XTree].map(|index| {
            let schema = Schema::points(dimensions).with_scalar(Scalar::F32).with_index(index);
            let levels = inspect(schema, Spread::Clumps, true).levels.split_off(1);
            (
                levels.iter().map(|level| level.supernodes).sum::<u64>(),
                levels.iter().map(|level| level.overlap).sum::<f64>(),
            )
        });
        assert!(
            rstar.0 == 0 && xtree.0 > 0 && xtree.1 < rstar.1,
            "{dimensions}: {rstar:?} {xtree:?}"
        );
    }
}

#[test]
fn quadtree_leaves_do_not_overlap_and_are_about_half_full() {
    for (dimensions, one_by_one) in [(2, false), (2, true), (10, false), (10, true)] {
        for spread in [Spread::Uniform, Spread::Clumps] {
            let schema = Schema::points(dimensions).with_index(IndexKind::Mbrqt);
            let leaves = inspect(schema, spread, one_by_one).levels.remove(0);
            assert!(
                leaves.fill >= 0.45 && leaves.overlap <= 0.01,
                "{dimensions} {spread:?} {leaves:?}"
            );
        }
    }
}

#[test]
fn quadrants_stay_whole_as_records_drift_and_join_again_as_they_go() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let drifting =
        (0..12_000).map(|n| Vec::from_iter((0..4).map(|_| f64::from(n / 40) + 60.0 * rng.f64())));
    let model = Model::of_points(Schema::points(4).with_index(IndexKind::Mbrqt), drifting);
    let leaves =
        |store: &nearstore::Store| store.read().unwrap().inspect().unwrap().levels.remove(0);
    let store = model.build(&Options::new().one_by_one(true));
    assert_eq!(leaves(&store).nodes, leaves(&model.build(&Options::new())).nodes);
    assert_eq!(leaves(&store).overlap, 0.0);

    let before = leaves(&store).nodes;
    let mut txn = store.write().unwrap();
    for id in model.records.keys().filter(|_| rng.u8(..10) > 0) {
        txn.delete(*id).unwrap();
    }
    txn.commit().unwrap();
    assert_sound(&store);
    let after = leaves(&store);
    assert!(after.overlap <= 0.01 && 2 * after.nodes < before, "{after:?} of {before}");
}

#[test]
fn a_bulk_load_packs_leaves_that_do_not_overlap() {
    let leaves = inspect(Schema::points(2), Spread::Uniform, false).levels.remove(0);
    assert!(leaves.fill > 0.97 && leaves.overlap == 0.0, "{leaves:?}");
}

#[test]
fn sparse_wide_keys_still_fill_a_quadtree_s_pages() {
    let one_hot = (0..300).map(|n| Vec::from_iter((0..300).map(|axis| f64::from(axis == n))));
    let model = Model::of_points(Schema::points(300).with_index(IndexKind::Mbrqt), one_hot);
    for one_by_one in [false, true] {
        let store = model.build(&Options::new().one_by_one(one_by_one));
        assert_sound(&store);
        let levels = store.read().unwrap().inspect().unwrap().levels;
        assert!(levels[0].fill >= 0.25 && levels.len() <= 4, "{levels:?}");
    }
}
