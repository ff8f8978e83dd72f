//! The depth-first kNN search of Roussopoulos, Kelley and Vincent (1995), written on the public view of a tree's nodes.

use nearstore::{Bounds, Distribution, Entry, Node, Options, Result, Schema, Snapshot, Synthetic};

/// The nearest records so far, by squared distance and then id.
type Best = Vec<(f64, u64)>;

/// The paper's MINDIST, squared. A record's box is its point.
fn min_dist(query: &[f64], entry: &Entry) -> f64 {
    let Bounds::Box { low, high } = &entry.bounds else { panic!("this needs a tree of boxes") };
    let gap = |axis: usize| query[axis] - query[axis].clamp(low[axis], high[axis]);
    (0..query.len()).map(|axis| gap(axis) * gap(axis)).sum()
}

fn visit(tree: &Snapshot, node: &Node, query: &[f64], k: usize, best: &mut Best) -> Result<()> {
    // The paper's active branch list.
    let mut branches = Vec::from_iter(node.entries.iter().map(|own| (min_dist(query, own), own)));
    branches.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (distance, entry) in branches {
        // A subtree's id is its smallest, so this settles ties too.
        let rank = best.partition_point(|&found| found < (distance, entry.id));
        if rank == k {
            continue;
        }
        match entry.child {
            Some(child) => visit(tree, &tree.child(child)?, query, k, best)?,
            None => best.insert(rank, (distance, entry.id)),
        }
        best.truncate(k);
    }
    Ok(())
}

/// The distances and ids of the `k` nearest records.
pub fn nearest(tree: &Snapshot, query: &[f64], k: usize) -> Result<Vec<(f64, u64)>> {
    let mut best = Best::new();
    if let Some(root) = tree.root()? {
        visit(tree, &root, query, k, &mut best)?;
    }
    Ok(best.into_iter().map(|(squared, id)| (squared.sqrt(), id)).collect())
}

fn main() -> Result<()> {
    let points = Synthetic::new(Distribution::Uniform, 4, 1)?;
    let mut builder = Options::new().temporary(Schema::points(4))?;
    for id in 0..50_000 {
        builder.add(id, &points.point(id), b"")?;
    }
    let store = builder.finish()?;
    let snapshot = store.read()?;
    let before = store.stats().logical_reads;
    println!("{:?}", nearest(&snapshot, &[0.5; 4], 3)?);
    println!("{} pages requested", store.stats().logical_reads - before);
    Ok(())
}
