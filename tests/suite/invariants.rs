//! Each invariant, broken behind a valid checksum. The offsets are those of storage-format.md.

use nearstore::{IndexKind, Schema, Shape};
use nearstore_tests::damage;
use nearstore_tests::disk::{Disk, Image};
use nearstore_tests::reader::{Reader, number};
use nearstore_tests::records::with_records;

use crate::damage::rich_file;
use crate::small;

/// A file of 2-D `f64` points whose trees have two levels, and the places in it.
#[derive(Clone)]
struct File(Vec<u8>);

impl File {
    fn new(index: IndexKind) -> Self {
        Self(rich_file(Schema::points(2).with_index(index), 1500).1)
    }

    fn meta(&self) -> usize {
        number(Reader::new(&self.0).meta, 8, 4) * 8192
    }

    /// The node that the link at an offset leads to.
    fn follow(&self, link: usize) -> usize {
        number(&self.0, link, 4) * 8192
    }

    fn root(&self, field: usize) -> usize {
        self.follow(self.meta() + field)
    }

    /// The first block of a node of boxes.
    fn block(&self, node: usize) -> usize {
        node + 64 + 256 * number(&self.0, node + 26, 2)
    }

    fn add(&mut self, at: usize, len: usize, amount: isize) {
        let value = number(&self.0, at, len).wrapping_add_signed(amount);
        self.0[at..at + len].copy_from_slice(&value.to_le_bytes()[..len]);
    }

    fn shift(&mut self, at: usize, amount: f64) {
        let value = f64::from_bits(number(&self.0, at, 8) as u64) + amount;
        self.0[at..at + 8].copy_from_slice(&value.to_le_bytes());
    }

    #[track_caller]
    fn expect(&self, problem: &str, change: impl FnOnce(&mut Self)) {
        let mut file = self.clone();
        change(&mut file);
        file.0.chunks_mut(8192).for_each(nearstore_pager::seal);
        let found = damage(&small().open_backend(Disk::holding(Image::of(&file.0))).unwrap());
        assert!(
            found.iter().any(|damage| damage.problem.contains(problem)),
            "{problem}: {found:?}"
        );
    }
}

const INDEX: usize = 108;
const TABLE: usize = 122;

#[test]
fn pages_and_counts() {
    let file = File::new(IndexKind::RStar);
    let meta = file.meta();
    let free = file.root(56);
    let root = file.root(INDEX);
    file.expect("records, ", |file| file.add(meta + 68, 8, 1));
    file.expect("with a payload", |file| file.add(meta + 76, 8, -1));
    file.expect("free pages, but", |file| file.add(meta + 52, 4, -1));
    file.expect("not the one before", |file| file.add(8192 - meta + 14, 6, -2));
    file.expect("neither in use nor free", |file| file.add(free + 24, 4, -1));
    file.expect("is used twice", |file| file.0.copy_within(root + 8..root + 12, free + 40));
    file.expect("outside the file", |file| file.add(free + 40, 4, 1 << 20));
    file.expect("holds a copy of page", |file| file.add(root + 8, 4, 1));
    file.expect("from transaction", |file| file.add(root + 14, 6, -1));
    file.expect("found id table page", |file| file.0[root + 4] = 5);
    file.expect("schema differ", |file| {
        let at = file.root(96);
        let metric = at + file.0[at..].windows(6).position(|name| name == b"\x02\0\0\0l2").unwrap();
        file.0[metric + 5] = b'1';
    });
}

#[test]
fn the_id_table() {
    let file = File::new(IndexKind::RStar);
    let root = file.root(TABLE);
    let leaf = file.follow(root + 8192 - 24);
    let count = number(&file.0, leaf + 26, 2);
    let last = leaf + (number(&file.0, leaf + 32 + 10 * count - 2, 2) & 0x7fff);
    file.expect("order", |file| file.0.copy_within(leaf + 32..leaf + 40, leaf + 48));
    file.expect("order", |file| file.add(root + 40, 8, 50));
    file.expect("level", |file| file.add(leaf + 24, 2, 1));
    file.expect("out of place", |file| file.add(leaf + 32 + 8 * count, 2, 5000));
    file.expect("differs from that in page", |file| file.shift(last, 1e-9));
    file.expect("malformed", |file| file.shift(last, f64::NAN));
}

#[test]
fn trees_of_boxes() {
    for index in [IndexKind::RStar, IndexKind::XTree, IndexKind::Mbrqt] {
        let file = File::new(index);
        let root = file.root(INDEX);
        let sides = file.block(root);
        let tail = file.block(root) + 4 * 128;
        let leaf = file.follow(tail + 16);
        let xs = file.block(leaf);
        let ids = file.block(leaf) + 2 * 128;
        file.expect("reaches outside its box", |file| file.shift(sides, 1e-9));
        file.expect("is not tight", |file| file.shift(sides, -1e-12));
        file.expect("its smallest id", |file| file.add(tail, 8, 1));
        file.expect("records, but page", |file| file.add(tail + 8, 8, 1));
        file.expect("outside the box of its block", |file| {
            file.0[leaf + 64..][..4].copy_from_slice(&9f32.to_le_bytes())
        });
        file.expect("level", |file| file.add(leaf + 24, 2, 1));
        file.expect("cannot hold", |file| file.add(leaf + 32, 4, 1000));
        for problem in ["but not in the index", "but not in the id table"] {
            file.expect(problem, |file| file.add(ids, 8, 1 << 40));
        }
        file.expect("twice", |file| {
            [xs, xs + 128, ids].into_iter().for_each(|at| file.0.copy_within(at..at + 8, at + 8));
        });
        file.expect("impossible link", |file| file.add(tail + 16, 4, 1 << 20));
        match index {
            IndexKind::XTree => file.expect("split history", |file| file.0[tail + 28] |= 4),
            IndexKind::Mbrqt => {
                file.expect("outside its quadrants", |file| file.shift(tail + 56 + 28 + 12, -100.0))
            }
            _ => {}
        }
    }
}

#[test]
fn trees_of_balls() {
    for index in [IndexKind::MTree, IndexKind::Clusters] {
        let file = File::new(index);
        let head = file.root(INDEX) + 32;
        let leaf = file.follow(head + 38);
        file.expect("outside its ball", |file| {
            file.0[head + 22..][..8].copy_from_slice(&1e-9f64.to_le_bytes())
        });
        file.expect("distance to its parent", |file| file.shift(leaf + 32 + 8, 1e-3));
        file.expect("records, but page", |file| file.add(head + 30, 8, 1));
        file.expect("its smallest id", |file| file.add(head, 8, 1));
        file.expect("a key is out of place", |file| file.add(leaf + 32 + 16, 4, -1));
        if index == IndexKind::Clusters {
            file.expect("inside an earlier cluster", |file| file.shift(head + 22, 10.0));
        }
    }
}

#[test]
fn the_va_file() {
    let file = File::new(IndexKind::Va);
    let entry = file.root(INDEX) + 28;
    let run = file.follow(entry + 24);
    let codes = file.follow(run + 28);
    let leaf = file.follow(run + 48 + 64);
    let blocks = 512 / 16;
    let errors = codes + 64 + blocks * 64;
    let digits = errors + blocks * 192;
    file.expect("its smallest id", |file| file.add(entry + 8, 8, 1));
    file.expect("records, but page", |file| file.add(entry + 16, 8, 1));
    file.expect("out of order", |file| file.add(entry, 8, 5));
    file.expect("cannot hold", |file| file.add(run + 26, 2, 1));
    file.expect("ball is malformed", |file| file.shift(run + 40, f64::NAN));
    file.expect("records, but page", |file| file.0[run + 48] = 0);
    file.expect("cannot hold", |file| file.add(leaf + 26, 2, 1000));
    let untrue = "untrue of its vector";
    file.expect(untrue, |file| file.shift(run + 40, -1e-4));
    file.expect(untrue, |file| file.shift(leaf + 32 + 8, 1e-3));
    file.expect(untrue, |file| file.0[codes + 64..][..64].fill(0));
    file.expect(untrue, |file| file.0[errors..][..64].fill(0));
    file.expect(untrue, |file| file.0[digits..][..64].iter_mut().for_each(|byte| *byte ^= 7));
    file.expect("differs from that in page", |file| {
        let table_leaf = file.follow(file.root(TABLE) + 8192 - 24);
        let count = number(&file.0, table_leaf + 26, 2);
        let last = number(&file.0, table_leaf + 32 + 10 * count - 2, 2) & 0x7fff;
        file.0[table_leaf + last] ^= 1;
    });
}

#[test]
fn a_pivot_among_boxes_has_no_extent() {
    let file = File(rich_file(Schema::boxes(2), 100).1);
    let high = file.root(134) + 36 + 16;
    file.expect("pivot 0 is malformed", |file| file.shift(high, 1e-9));
}

#[test]
fn shapes() {
    // One line of 600 vertices. Its top block is a chain of two, each of which has a page.
    let folder = tempfile::tempdir().unwrap();
    let mut builder = small().builder(folder.path().join("store"), Schema::shapes()).unwrap();
    let line = Shape::line((0..600).map(|n| [f64::from(n), f64::from(n % 7)])).unwrap();
    builder.add(1, &line, b"").unwrap();
    drop(builder.finish().unwrap());
    let file = File(std::fs::read(folder.path().join("store")).unwrap());

    let leaf = file.root(202);
    let value = leaf + number(&file.0, leaf + 40, 2);
    let path = value + 1;
    let hulls = path + 11 + 2;
    let addresses = hulls + 2 * 32;
    let sweeps = addresses + 2 * 16;
    file.expect("untrue of its vertices", |file| file.shift(hulls, -1.0));
    file.expect("untrue of its vertices", |file| file.shift(sweeps + 8, 1.0));
    file.expect("untrue of its vertices", |file| file.add(sweeps + 24, 4, 1));
    file.expect("shape is malformed", |file| file.0[value] = 3);
    file.expect("shape is malformed", |file| file.add(path + 3, 4, 1));
    file.expect("shape is malformed", |file| file.add(addresses + 14, 2, -1));
    file.expect("table of shapes", |file| file.add(leaf + 32, 8, 1));
    let table = file.root(TABLE);
    file.expect("key of id 1 differs", |file| file.shift(table + 8192 - 8, 1.0));
}

#[test]
fn sketches_of_strings() {
    let file = File(rich_file(Schema::text(), 1500).1);
    let leaf = file.follow(file.root(INDEX) + 32 + 38);
    file.expect("the wrong sketch", |file| file.0[leaf + 32 + 22] ^= 1);
}

#[test]
fn the_histogram_the_statistics_and_the_cells() {
    let file = File::new(IndexKind::RStar);
    let histogram = file.root(134);
    let statistics = file.root(146);
    let head = file.root(158);
    file.expect("distances of pivot 0", |file| file.shift(histogram + 56 + 9 * 8, 1e-3));
    file.expect("pivot 0 is malformed", |file| file.shift(histogram + 56, 100.0));
    file.expect("statistics", |file| file.shift(statistics + 32, f64::NAN));
    file.expect("boxes, but there are", |file| file.add(head + 40, 8, 1));
    let leaf = file.follow(file.block(file.follow(head + 24)) + 4 * 128 + 16);
    let block = file.block(leaf);
    file.expect("differs from that in page", |file| file.shift(block + 4 * 128 + 8, 1e-9));
    // An inner box shrinks to its record, which leaves the tree of cells sound.
    file.expect("do not cover its cell", |file| {
        let side = |lane: usize| f64::from_bits(number(&file.0, block + 8 * lane, 8) as u64);
        let lane = (0..16).max_by(|&a, &b| side(a).total_cmp(&side(b))).unwrap();
        let key = block + 4 * 128 + 24 * lane + 8;
        file.0.copy_within(key..key + 8, block + 8 * lane);
    });
}

#[test]
fn text_ids_and_column_indexes() {
    let file = File(rich_file(with_records(Schema::points(3)), 1500).1);
    // The first entry of a node of a B+tree lies at its end.
    let first_entry = |node: usize| {
        let count = number(&file.0, node + 26, 2);
        node + (number(&file.0, node + 32 + 8 * count, 2) & 0x7fff)
    };
    let first_leaf = |root: usize| file.follow(root + 8192 - 12);
    let names = first_leaf(file.root(182));
    file.expect("text ids", |file| file.add(names + 32, 8, 1 << 40));

    let head = file.root(170);
    let postings = file.follow(head + 43);
    file.expect("malformed", |file| file.add(head + 39, 4, 9));
    file.expect("another version of the index", |file| file.add(head + 30, 6, -1));
    file.expect("postings", |file| file.add(postings + 8192 - 20, 8, 1));
    file.expect("the postings of column \"n\"", |file| {
        file.shift(first_leaf(postings) + 8192 - 8, 1e-9)
    });

    let slices = file.follow(head + 55);
    let leaf = if file.0[slices + 24] == 0 { slices } else { first_leaf(slices) };
    let slice = first_entry(leaf);
    file.expect("untrue of it", |file| file.add(slice, 8, 1));
    file.expect("untrue", |file| file.0[slice + 16] ^= 1);
}
