//! The kNN searches that histograms and bubbles were measured against.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearstore::{Key, Neighbour, Result, Snapshot};
use nearstore_engine::auxiliary::FromHead;
use nearstore_geometry::{LANES, lanes_of};
use nearstore_index::{Branch, Measured, Tree, TreeNode};
use nearstore_pager::Reader;
use nearstore_query::histogram::Histogram;
use nearstore_query::{ResultOrder, Source};

/// A search's results, and what its queue held.
#[derive(Debug, Default)]
pub struct Searched {
    pub found: Vec<Neighbour>,
    pub queue_max: u64,
    /// Taken after each node.
    pub queue_mean: f64,
    pub reads: u64,
}

/// Every entry of a node, by its distance or MINDIST and its id. A subtree comes with its branch.
pub(crate) fn entries<'a, T: Tree>(
    tree: &'a T,
    reader: &Reader<'a>,
    query: &T::Query<'_>,
    branch: &Branch,
) -> Result<Vec<(ResultOrder, Option<Branch>)>> {
    let node = tree.open(reader, branch)?;
    let mut measured = Measured::default();
    let mut entries = Vec::new();
    for block in 0..node.blocks() {
        for lane in lanes_of(tree.measure(query, &node, block, f64::INFINITY, &mut measured)) {
            let slot = block * LANES + lane;
            let reduced = measured.reduced[lane];
            let child =
                (branch.level > 0).then(|| node.branch(slot, reduced, measured.to_centres[lane]));
            entries.push((ResultOrder::new(tree.scale().distance(reduced), node.id(slot)), child));
        }
    }
    Ok(entries)
}

/// The standard best-first search of Bustos and Navarro, section 3.1. Its queue takes every subtree that it
/// meets, and no record.
pub fn subtrees_only(snapshot: &Snapshot, key: Key<'_>, k: usize) -> Result<Searched> {
    let view = snapshot.view();
    with_tree!(view, |tree| search_subtrees(view.index().of(tree), &tree.query(key)?, k))
}

fn search_subtrees<T: Tree>(
    source: Source<'_, T>,
    query: &T::Query<'_>,
    k: usize,
) -> Result<Searched> {
    let reader = source.pages.reader();
    let mut branches = Vec::from_iter(source.root.map(|root| root.branch()));
    let mut queue = BinaryHeap::from_iter(
        (0..branches.len()).map(|at| Reverse((ResultOrder::new(0.0, 0), at))),
    );
    let mut candidates = BinaryHeap::new();
    let mut lengths = Vec::new();
    while let Some(Reverse((nearest, at))) = queue.pop()
        && (candidates.len() < k || Some(&nearest) < candidates.peek())
    {
        for (order, child) in entries(source.tree, &reader, query, &branches[at])? {
            if let Some(child) = child {
                queue.push(Reverse((order, branches.len())));
                branches.push(child);
                continue;
            }
            candidates.push(order);
            if candidates.len() > k {
                candidates.pop();
            }
        }
        lengths.push(queue.len() as u64);
    }
    Ok(Searched {
        found: candidates.into_sorted_vec().into_iter().map(ResultOrder::neighbour).collect(),
        queue_max: lengths.iter().copied().max().unwrap_or(0),
        queue_mean: lengths.iter().sum::<u64>() as f64 / lengths.len().max(1) as f64,
        reads: reader.counts().logical_reads,
    })
}

/// The improved search of Jin, Koudas and Li, section 3.1, for a store with a histogram. It queues every entry
/// within the histogram's estimate, and prunes by nothing else.
pub fn histogram_alone(snapshot: &Snapshot) -> Result<impl Fn(Key<'_>, usize) -> Result<Searched>> {
    let view = snapshot.view();
    let histogram = Histogram::read(view)?.expect("the store has been analysed");
    let space = &view.catalog.space;
    Ok(move |key: Key<'_>, k: usize| {
        let estimate = histogram.bound(space, &space.origin(key)?, k as u64);
        let mut browse = snapshot.query().max_distance(estimate).browse(key)?;
        let found = browse.by_ref().take(k).collect::<Result<_>>()?;
        let stats = browse.stats();
        Ok(Searched {
            found,
            queue_max: stats.queue_max,
            queue_mean: stats.queue_mean,
            reads: stats.logical_reads,
        })
    })
}
