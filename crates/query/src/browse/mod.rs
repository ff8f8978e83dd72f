//! Distance browsing: every record in order, found only as it is asked for.
//!
//! This is the incremental search of Hjaltason and Samet, "Distance Browsing in Spatial Databases"
//! (1999). Subtrees wait in a priority queue by MINDIST, and records by their distance. Whatever
//! comes first is taken: a subtree is replaced by its entries, and a record is the next neighbour.
//!
//! Nothing is ever pruned, so the queue can outgrow the memory. `spill` and `multipass` are two
//! queues that keep to a limit.
//!
//! A shape waits by its hull at first, as a subtree does, and by its distance once that has come first.
//!
//! We depart from it in two ways.
//! - Ties go by id, and a subtree counts as its smallest.
//! - A search can start after any (distance, id), its *cursor*. That resumes a browse, and begins
//!   each later pass of `multipass`.

mod multipass;
mod queue;
mod spill;

use nearstore_geometry::{LANES, Mask, Scale, lanes_of};
use nearstore_index::{Branch, Measured, PageBudget, Tree, TreeNode};
use nearstore_pager::{Reader, Result};
use nearstore_spill::Scratch;

use crate::cost::UniformModel;
use crate::knn::Queued;
use crate::order::ResultOrder;
use crate::request::{Effort, Neighbour, Request, Source};
use multipass::Multipass;
use queue::{Next, Queue};
use spill::Spilling;

/// How to keep to the memory limit.
#[derive(Debug, Clone)]
pub enum Overflow {
    /// Write the far part of the queue to temporary files.
    Spill(Scratch),
    /// Drop it, and find it again in a later pass. The model, if any, sizes the passes.
    Multipass(Option<UniformModel>),
}

/// A browse in progress.
pub trait Browsing<'a>: Send {
    /// The next record that the request allows, which must be the same in every call.
    fn next(&mut self, reader: &Reader<'a>, request: &Request<'_>) -> Result<Option<Neighbour>>;
    /// The work so far.
    fn effort(&self) -> Effort;
}

pub(crate) struct Browser<'a, T: Tree> {
    source: Source<'a, T>,
    query: T::Query<'a>,
    queue: Box<dyn Queue>,
    except: Option<u64>,
    /// Everything up to here has been reported.
    cursor: Option<ResultOrder>,
    /// The pages that this pass may still read. `None` until it has opened the root.
    budget: Option<PageBudget>,
    measured: Measured,
    effort: Effort,
}

impl<'a, T: Tree> Browser<'a, T> {
    /// Prepares to browse from the start, or from just after a result.
    pub(crate) fn new(
        source: Source<'a, T>,
        query: T::Query<'a>,
        except: Option<u64>,
        cursor: Option<ResultOrder>,
        overflow: Overflow,
        memory: usize,
    ) -> Self {
        // The id table has a copy of each key, so the index is seldom over two thirds of the file.
        let nodes = source.pages.reader().pages() as usize * 2 / 3;
        let subtree_bytes = (nodes * size_of::<Queued>()).min(memory / 4);
        let queue: Box<dyn Queue> = match overflow {
            Overflow::Spill(scratch) => Box::new(Spilling::new(memory, subtree_bytes, scratch)),
            Overflow::Multipass(model) => Box::new(Multipass::new(memory, subtree_bytes, model)),
        };
        Self {
            source,
            query,
            queue,
            except,
            cursor,
            budget: None,
            measured: Measured::default(),
            effort: Effort::default(),
        }
    }
}

impl<'a, T: Tree> Browsing<'a> for Browser<'a, T> {
    fn effort(&self) -> Effort {
        Effort { distances: self.measured.distances, ..self.effort }
    }

    fn next(&mut self, reader: &Reader<'a>, request: &Request<'_>) -> Result<Option<Neighbour>> {
        let Some(root) = self.source.root else { return Ok(None) };
        loop {
            let pass_has_begun = self.budget.is_some();
            let next =
                if pass_has_begun { self.queue.pop()? } else { Next::Subtree(root.branch()) };
            match next {
                Next::Record(record) => {
                    self.cursor = Some(record);
                    if request.conditions(self.except, reader).passes(record.id)? {
                        return Ok(Some(record.neighbour()));
                    }
                }
                Next::Subtree(branch) => {
                    self.open(reader, &branch, request)?;
                    self.effort.note_queue(self.queue.len());
                }
                Next::EndOfPass(reached) => {
                    self.cursor = self.cursor.max(Some(reached));
                    self.budget = None;
                    self.effort.restarts += 1;
                }
                Next::End => return Ok(None),
            }
        }
    }
}

impl<'a, T: Tree> Browser<'a, T> {
    /// Queues a node's entries that lie past the cursor, and that the request allows.
    fn open(&mut self, reader: &Reader<'a>, branch: &Branch, request: &Request<'_>) -> Result<()> {
        if T::REFINES && branch.is_unrefined() {
            return self.refine(reader, branch.min_id, branch.min_dist, request.max_distance);
        }
        self.budget.get_or_insert_with(|| PageBudget::new(reader)).spend(branch.link)?;
        let node = self.source.tree.open(reader, branch)?;
        let sifted = match request.filter {
            Some(filter) => filter.lanes(reader, branch.link, &node)?,
            None => Vec::new(),
        };
        let passing = |block: usize| sifted.get(block).map_or(Mask::MAX, |&lanes| lanes.into());
        if branch.level == 0 && !T::REFINES {
            self.queue_records(&node, passing, request.max_distance)
        } else {
            self.queue_children(reader, &node, passing, request)
        }
    }

    /// Queues an unrefined record again, at its true distance.
    fn refine(
        &mut self,
        reader: &Reader<'a>,
        id: u64,
        min_dist: f64,
        max_distance: f64,
    ) -> Result<()> {
        let scale = self.source.tree.scale();
        let limit = scale.reduced_limit(max_distance);
        // The reduced bound is gone, and all that refining asks of it is whether it is 0.
        let bound = if min_dist > 0.0 { f64::MIN_POSITIVE } else { 0.0 };
        self.measured.distances += 1;
        match self.source.refined(reader, &self.query, (id, bound), limit)? {
            Some(reduced) => self.queue_record(id, scale.distance(reduced), max_distance),
            None => Ok(()),
        }
    }

    #[inline(always)]
    fn queue_record(&mut self, id: u64, distance: f64, max_distance: f64) -> Result<()> {
        let record = ResultOrder::new(distance, id);
        if distance <= max_distance && self.is_past_cursor(record) {
            self.queue.push_record(record)?;
        }
        Ok(())
    }

    fn queue_records(
        &mut self,
        leaf: &T::Node<'a>,
        passing: impl Fn(usize) -> Mask,
        max_distance: f64,
    ) -> Result<()> {
        let tree = self.source.tree;
        let scale = tree.scale();
        let limit = scale.reduced_limit(max_distance);
        for block in 0..leaf.blocks() {
            let mask = tree.measure(&self.query, leaf, block, limit, &mut self.measured);
            for lane in lanes_of(mask & passing(block)) {
                let distance = scale.distance(self.measured.reduced[lane]);
                self.queue_record(leaf.id(block * LANES + lane), distance, max_distance)?;
            }
        }
        Ok(())
    }

    fn queue_children(
        &mut self,
        reader: &Reader<'a>,
        node: &T::Node<'a>,
        passing: impl Fn(usize) -> Mask,
        request: &Request<'_>,
    ) -> Result<()> {
        let tree = self.source.tree;
        let scale = tree.scale();
        let max_distance = request.max_distance;
        let limit = scale.reduced_limit(max_distance);
        for block in 0..node.blocks() {
            let mask = tree.measure(&self.query, node, block, limit, &mut self.measured);
            // Copies, since opening a child measures again.
            let Measured { reduced, to_centres, .. } = self.measured;
            let max_dists = (self.cursor.is_some())
                .then(|| tree.max_dists(&self.query, node, block, &self.measured));
            for lane in lanes_of(mask & passing(block)) {
                let min_dist = scale.distance(reduced[lane]);
                if min_dist > max_distance {
                    continue;
                }
                let slot = block * LANES + lane;
                let child = node.branch(slot, min_dist, to_centres[lane]);
                if self.is_past_cursor(ResultOrder::new(min_dist, node.id(slot))) {
                    self.queue.push_subtree(Queued::new(child))?;
                } else if max_dists.is_none_or(|max_dists| self.reaches_cursor(max_dists[lane])) {
                    // It straddles the cursor, so it must be opened before anything is reported.
                    // Doing so at once keeps such subtrees, however many, out of the queue.
                    self.open(reader, &child, request)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn is_past_cursor(&self, order: ResultOrder) -> bool {
        self.cursor.is_none_or(|cursor| order > cursor)
    }

    /// The multipass algorithm's pruning rule: a subtree whose MAXDIST, here a reduced distance,
    /// falls short of the cursor holds only records that have been reported.
    fn reaches_cursor(&self, max_dist: f64) -> bool {
        let max_dist = self.source.tree.scale().distance(Scale::above(max_dist));
        self.cursor.is_none_or(|cursor| max_dist >= cursor.distance())
    }
}
