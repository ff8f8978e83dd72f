//! What the unit tests share: points on a line, whose lengths are plain to see.

use std::sync::Arc;

use nearstore_geometry::{KeyType, Metric, Scalar, Space};
use nearstore_pager::{Config, FileBackend, Pager, WriteTxn};

use crate::BallTree;
use crate::entry::Entry;

fn line() -> Space {
    Space::new(KeyType::Point, 1, Scalar::F64, Metric::L1)
}

pub(crate) fn m_tree() -> BallTree {
    BallTree::new(line(), false, [1, 1])
}

pub(crate) fn list_of_clusters() -> BallTree {
    BallTree::new(line(), true, [1, 1])
}

pub(crate) fn key(x: i32) -> [u8; 8] {
    f64::from(x).to_le_bytes()
}

pub(crate) fn x_of(key: &[u8]) -> i32 {
    f64::from_le_bytes(key.try_into().unwrap()) as i32
}

pub(crate) fn ball(id: u64, x: i32, covering_radius: f64) -> Entry<'static> {
    Entry { covering_radius, ..Entry::record(id, &key(x)).into_owned() }
}

/// Records whose ids count from 0.
pub(crate) fn points(xs: &[i32]) -> Vec<Entry<'static>> {
    (0..).zip(xs).map(|(id, &x)| ball(id, x, 0.0)).collect()
}

/// A transaction on a new file.
pub(crate) fn transaction() -> WriteTxn {
    let backend = FileBackend::temporary().unwrap();
    Pager::new(Arc::new(backend), Config::with_pool(16)).create().unwrap()
}
