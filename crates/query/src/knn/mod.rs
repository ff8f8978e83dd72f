//! The k nearest neighbours of one query.
//!
//! Start with `best_first`, whose first function is the textbook search. `depth_first` and `bubbles`
//! are the alternatives to it. All keep their results in a `KBest`, and hand leaves to `leaf`.

mod best_first;
mod bubbles;
mod depth_first;
mod k_best;
mod leaf;
mod queued;
mod scout;
mod tagged_queue;

use nearstore_geometry::{LANES, Level, dispatch, lanes_of};
use nearstore_index::{Branch, Measured, PageBudget, Tree, TreeNode};
use nearstore_pager::{Link, Lookahead, Reader, Result};

pub(crate) use k_best::KBest;
pub(crate) use leaf::{BlockOrder, search_leaf};
pub(crate) use queued::Queued;
pub use scout::Look;
use scout::Scout;

use crate::request::{Effort, Method, Neighbour, Request, Source};

/// A query, with the tree and the instruction set that measure it.
pub(crate) struct Probe<'s, 'q, T: Tree + 'q> {
    tree: &'s T,
    query: &'s T::Query<'q>,
    level: Level,
}

impl<'s, 'q, T: Tree> Probe<'s, 'q, T> {
    #[inline(always)]
    pub(crate) fn new(tree: &'s T, query: &'s T::Query<'q>) -> Self {
        Self { tree, query, level: Level::new() }
    }
}

impl<T: Tree> Clone for Probe<'_, '_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: Tree> Copy for Probe<'_, '_, T> {}

struct Search<'a, 's, 'q, 'b, T: Tree + 'q> {
    tree: &'a T,
    shapes: Option<Link>,
    reader: &'s Reader<'a>,
    query: &'s T::Query<'q>,
    best: &'s mut KBest<'b>,
    budget: PageBudget,
    measured: Measured,
    effort: &'s mut Effort,
    /// The most subtrees that the memory limit lets wait.
    max_queue: usize,
    max_reads: u64,
    has_given_up: bool,
    scout: Option<Scout>,
    level: Level,
}

/// The k nearest records but for one, in order. `None` if the search gave up at the request's `max_reads`.
#[inline]
pub(crate) fn nearest<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    query: &T::Query<'_>,
    except: Option<u64>,
    request: &Request<'_>,
    effort: &mut Effort,
) -> Result<Option<Vec<Neighbour>>> {
    let Some(root) = source.root.filter(|_| request.k > 0) else { return Ok(Some(Vec::new())) };
    let tree = source.tree;
    let conditions = request.conditions(except, reader);
    let mut best = KBest::new(request.k, tree.scale(), conditions, request.bound);
    let mut search = Search {
        tree,
        shapes: source.shapes,
        reader,
        query,
        best: &mut best,
        budget: PageBudget::new(reader),
        measured: Measured::default(),
        effort,
        // A growing queue may hold three times its length for a moment.
        max_queue: request.memory / 3 / size_of::<Branch>(),
        max_reads: request.max_reads,
        has_given_up: false,
        scout: None,
        level: Level::new(),
    };
    let root = root.branch();
    match request.method {
        Method::DepthFirst => search.depth_first(&root, 0)?,
        Method::Scan => search.scan(&root)?,
        Method::Scout(look) => {
            search.scout = Some(Scout::new(look));
            search.best_first(root)?;
        }
        // Under a filter, a subtree's count says nothing of its results.
        Method::Bubbles { max_size } if request.filter.is_none() => {
            search.bubbles(root, conditions.records_needed(request.k), max_size)?
        }
        Method::BestFirst | Method::Bubbles { .. } => search.best_first(root)?,
    }
    search.effort.distances += search.measured.distances;
    if search.has_given_up {
        return Ok(None);
    }
    let mut found = Vec::new();
    search.best.finish(&mut found, |neighbour| neighbour);
    Ok(Some(found))
}

impl<'a: 's, 's, 'q, T: Tree> Search<'a, 's, 'q, '_, T> {
    #[inline(always)]
    fn probe(&self) -> Probe<'s, 'q, T> {
        Probe { tree: self.tree, query: self.query, level: self.level }
    }

    /// Is asked before each node is opened. Once it says yes, the search only unwinds.
    #[inline(always)]
    fn gives_up(&mut self) -> bool {
        self.has_given_up |= self.reader.counts().logical_reads > self.max_reads;
        self.has_given_up
    }

    #[inline(always)]
    fn open(&mut self, branch: &Branch) -> Result<T::Node<'a>> {
        self.budget.spend(branch.link)?;
        self.tree.open(self.reader, branch)
    }

    #[inline]
    fn search_leaf(&mut self, leaf: &T::Node<'a>, order: BlockOrder) -> Result<()> {
        if !T::REFINES {
            return search_leaf(self.probe(), leaf, order, self.best, &mut self.measured);
        }
        let mut records = Vec::new();
        self.children(leaf, |record| records.push(Queued::new(record)));
        records.sort_unstable();
        records.iter().try_for_each(|record| self.refine(&record.branch))
    }

    /// Measures an unrefined record and offers it, if it may be a result.
    fn refine(&mut self, record: &Branch) -> Result<()> {
        let id = record.min_id;
        if self.best.rules_out(record.min_dist, id) || !self.best.admits(id)? {
            return Ok(());
        }
        self.measured.distances += 1;
        let limit = self.best.limit();
        if let Some(reduced) =
            self.tree.refine(self.shapes, self.reader, self.query, record, limit)?
        {
            dispatch!(self.level, simd => self.best.offer_admitted(simd, id, reduced));
        }
        Ok(())
    }

    /// Hands over each child of a directory node whose MINDIST is within the limit.
    #[inline]
    fn children(&mut self, node: &T::Node<'a>, mut take: impl FnMut(Branch)) {
        for block in 0..node.blocks() {
            let limit = self.best.limit();
            for lane in
                lanes_of(self.tree.measure(self.query, node, block, limit, &mut self.measured))
            {
                let Measured { reduced, to_centres, .. } = &self.measured;
                take(node.branch(block * LANES + lane, reduced[lane], to_centres[lane]));
            }
        }
    }

    /// The sequential scan, which reads the directory only to find the leaves.
    fn scan(&mut self, branch: &Branch) -> Result<()> {
        if self.gives_up() {
            return Ok(());
        }
        let node = self.open(branch)?;
        if branch.level == 0 {
            return self.search_leaf(&node, BlockOrder::AsStored);
        }
        let child = |slot| node.branch(slot, 0.0, f64::NAN);
        let mut lookahead = Lookahead::sure();
        for slot in 0..node.count() {
            if branch.level == 1 {
                lookahead.before(self.reader, slot..node.count(), |slot| Some(child(slot).link));
            }
            self.scan(&child(slot))?;
        }
        Ok(())
    }
}
