//! The k nearest neighbours of one query.

mod best;
mod best_first;
mod bubbles;
mod candidates;
mod depth_first;

use nearstore_geometry::{LANES, Level, dispatch, lanes_of};
use nearstore_index::{Branch, Measured, PageBudget, Tree, TreeNode};
use nearstore_pager::{Reader, Result};

pub(crate) use best::Best;
use candidates::Candidates;

use crate::{Conditions, Effort, Neighbour, Source};

/// The memory that a search takes for each neighbour that it holds.
pub const BYTES_PER_NEIGHBOUR: usize = 64;

/// How to search.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    /// Always open the nearest subtree that is waiting. It reads the fewest nodes.
    BestFirst,
    /// Finish the nearest child of each node before the next.
    DepthFirst,
    /// Best first, and count on each waiting subtree for at most this many records within its upper
    /// bound.
    Bubbles(u64),
    /// Measure every record.
    Scan,
}

/// One search.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// How many neighbours.
    pub k: usize,
    /// Which records may be among them.
    pub conditions: Conditions<'a>,
    /// A distance that the k-th neighbour is known not to exceed.
    pub bound: f64,
    /// How to search.
    pub method: Method,
    /// Bytes for the queue. Past them, the search goes on depth first.
    pub memory: usize,
}

impl Request<'_> {
    /// A best-first search without conditions.
    pub fn plain(k: usize, memory: usize) -> Self {
        let (conditions, method) = (Conditions::NONE, Method::BestFirst);
        Self { k, conditions, bound: f64::INFINITY, method, memory }
    }
}

struct Search<'a, 's, 'q, 'b, T: Tree + 'q> {
    tree: &'a T,
    reader: &'s Reader<'a>,
    query: &'s T::Query<'q>,
    best: &'s mut Best<'b>,
    budget: PageBudget,
    measured: Measured,
    effort: &'s mut Effort,
    /// The most subtrees in the queue.
    room: usize,
    level: Level,
}

/// The k nearest records, in order.
#[inline]
pub fn nearest<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    query: &T::Query<'_>,
    request: &Request<'_>,
    effort: &mut Effort,
) -> Result<Vec<Neighbour>> {
    let Some(root) = source.root.filter(|_| request.k > 0) else { return Ok(Vec::new()) };
    let tree = source.tree;
    let mut best = Best::new(request.k, tree.scale(), request.conditions, request.bound);
    let mut search = Search {
        tree,
        reader,
        query,
        best: &mut best,
        budget: PageBudget::new(reader),
        measured: Measured::default(),
        effort,
        // A growing queue may hold three times its length for a moment.
        room: request.memory / 3 / size_of::<Branch>(),
        level: Level::new(),
    };
    let root = root.branch();
    match (request.method, request.conditions.vouchers(request.k)) {
        (Method::DepthFirst, _) => search.depth_first(&root, 0)?,
        (Method::Scan, _) => search.scan(&root)?,
        (Method::Bubbles(most), Some(wanted)) => search.bubbles(root, wanted, most)?,
        (Method::BestFirst | Method::Bubbles(_), _) => search.best_first(root)?,
    }
    search.effort.distances += search.measured.distances;
    Ok(search.best.finish().to_vec())
}

/// Offers a leaf's records. Blocks that have bounds are taken nearest first, unless it is to `scan`.
#[inline(never)]
pub(crate) fn search_leaf<T: Tree>(
    (level, scan): (Level, bool),
    (tree, query): (&T, &T::Query<'_>),
    leaf: &T::Node<'_>,
    best: &mut Best<'_>,
    measured: &mut Measured,
) -> Result<()> {
    dispatch!(level, simd => {
        let (mut blocks, mut in_order) = (Candidates::new(), 0..leaf.blocks());
        if leaf.bounds_blocks() && !scan {
            blocks.add_blocks(simd, (tree, query), (leaf, 0), best.limit(), measured);
            in_order = 0..0;
        }
        loop {
            let block = if let Some(block) = in_order.next() {
                block
            } else if let Some(nearest) = blocks.peek(best.limit()) {
                leaf.prefetch(nearest.index());
                leaf.prefetch(blocks.pop(simd).index());
                nearest.index()
            } else {
                return Ok(());
            };
            let mask = tree.measure_in(simd, query, leaf, block, best.limit(), measured);
            if mask != 0 {
                best.offer(simd, &measured.ranks, mask, leaf.ids(block))?;
            }
        }
    })
}

impl<'a, T: Tree> Search<'a, '_, '_, '_, T> {
    #[inline(always)]
    fn open(&mut self, branch: &Branch) -> Result<T::Node<'a>> {
        self.budget.spend(branch.link)?;
        self.tree.open(self.reader, branch)
    }

    #[inline]
    fn leaf(&mut self, leaf: &T::Node<'a>) -> Result<()> {
        search_leaf(
            (self.level, false),
            (self.tree, self.query),
            leaf,
            self.best,
            &mut self.measured,
        )
    }

    /// Hands over each child of a directory node that is within the limit.
    #[inline]
    fn children(&mut self, node: &T::Node<'a>, mut take: impl FnMut(Branch)) {
        for block in 0..node.blocks() {
            let mask =
                self.tree.measure(self.query, node, block, self.best.limit(), &mut self.measured);
            for lane in lanes_of(mask) {
                let Measured { ranks, pivots, .. } = &self.measured;
                take(node.branch(block * LANES + lane, ranks[lane], pivots[lane]));
            }
        }
    }

    fn scan(&mut self, branch: &Branch) -> Result<()> {
        let node = self.open(branch)?;
        if branch.level > 0 {
            return (0..node.count())
                .try_for_each(|slot| self.scan(&node.branch(slot, 0.0, f64::NAN)));
        }
        search_leaf(
            (self.level, true),
            (self.tree, self.query),
            &node,
            self.best,
            &mut self.measured,
        )
    }
}

/// A subtree in a queue, where the nearest comes first, and among equals the smallest id.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Waiting(pub(crate) Branch);

impl Waiting {
    #[inline]
    pub(crate) fn place(&self) -> crate::request::Place {
        crate::request::place(self.0.near, self.0.min_id)
    }
}

impl Ord for Waiting {
    #[inline]
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.place().cmp(&other.place())
    }
}

impl PartialOrd for Waiting {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Waiting {
    fn eq(&self, other: &Self) -> bool {
        self.place() == other.place()
    }
}

impl Eq for Waiting {}
