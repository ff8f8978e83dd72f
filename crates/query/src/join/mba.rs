//! MBA: the join that descends both trees together.
//!
//! Chen and Patel, "Efficient Evaluation of All-Nearest-Neighbor Queries", section 3.3.2. On an
//! R*-tree the paper calls it RBA. It walks the left tree depth first. Each left subtree gets a
//! local priority queue (LPQ) of right subtrees, made from its parent's by going one level down the
//! right tree and pruning.
//!
//! | Paper | Here |
//! |---|---|
//! | I_R, I_S | `left`, `right` |
//! | MINMINDIST, MAXMAXDIST | `VectorMetric::min_dist`, `max_dist` |
//! | Algorithm 1, NXNDIST | `nxn_dist`, in the geometry crate's `metric/norm.rs` |
//! | Algorithm 2, MBA | [`traverse`] |
//! | Algorithm 3, ANN-DFBI | [`Traversal::ann_dfbi`] |
//! | Algorithm 4, lines 11 to 18: Expand and Filter Stages | [`Traversal::expand`], and `lpq.rs` |
//! | Algorithm 4, lines 2 to 9: Gather Stage | [`Traversal::gather_leaves`], and `gather.rs` |
//!
//! We depart from it in five ways, besides those that the two other files give.
//! - There is no FIFO queue of LPQs. A child's LPQ is made when its turn comes, so that a level
//!   holds one at a time.
//! - The last owners are leaves, not records: a leaf's records are gathered together.
//! - Algorithm 4 takes the trees to be of one height. Here the taller descends alone until the
//!   levels meet.
//! - A left subtree is read even if its LPQ is empty, which line 19 would drop. Only the next point
//!   can empty one.
//! - It also finds the closest pairs and those within a radius, by capping MAXD at the distance
//!   beyond which the output has no use for a pair.

use nearstore_geometry::Region;
use nearstore_index::boxes::BoxTree;
use nearstore_index::{Branch, PageBudget, Tree};
use nearstore_pager::{Link, PAGE_SIZE, Result};

use super::Job;
use super::gather::{LeftLeaf, gather_stage, leaf_bytes};
use super::lpq::{Lpq, OpenLpq};
use super::output::{Emit, Output, Sink};
use crate::{Effort, Source};

/// The open right nodes of one level get one part in this many of the memory. The share is small
/// because each level holds its own, and copies their entries into an LPQ.
const OPEN_NODES_SHARE: usize = 32;
/// On a cold disk, so many left leaves at a time are read ahead, each with the first entries of its LPQ. In two
/// dimensions, those are about the leaves that it overlaps or touches.
const LEAVES_AHEAD: usize = 16;
const ENTRIES_AHEAD: usize = 8;

/// Whether the memory lets each thread gather a left leaf.
pub fn fits_mba(left: &BoxTree, job: &Job<'_>) -> bool {
    leaf_bytes(left, job) <= job.memory / 2 / job.workers.count()
}

/// Joins two trees of boxes by MBA.
pub fn mba(
    left: Source<'_, BoxTree>,
    right: Source<'_, BoxTree>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> Result<Effort> {
    let node_bytes = usize::from(right.tree.directory.span) * PAGE_SIZE;
    // Each thread fills an LPQ of its own.
    let max_open = (job.memory / OPEN_NODES_SHARE / node_bytes / job.workers.count()).max(1);
    traverse(left, right, job, max_open, emit)
}

/// A left subtree, as the owner of an LPQ.
#[derive(Clone, Copy)]
struct Owner<'a> {
    link: Link,
    level: u16,
    mbr: Region<'a>,
}

struct Traversal<'j, 'a, 'e> {
    left: Source<'j, BoxTree>,
    right: Source<'j, BoxTree>,
    job: Job<'a>,
    /// The most right nodes that are held open at one level. MBA and BNN differ only in this.
    max_open: usize,
    output: Output<'a, 'e>,
    /// For the left tree.
    budget: PageBudget,
}

/// Algorithm 2.
pub(super) fn traverse(
    left: Source<'_, BoxTree>,
    right: Source<'_, BoxTree>,
    job: Job<'_>,
    max_open: usize,
    emit: &mut Emit<'_>,
) -> Result<Effort> {
    let output = Output::new(job, emit);
    let budget = PageBudget::new(&left.pages.reader());
    let mut traversal = Traversal { left, right, job, max_open, output, budget };
    // Lines 2 and 4. The distances of line 3 come with the first expand stage.
    let lpq_root = match read_root(right)? {
        Some(root) => Lpq::of(root.branch, Region::of_corners(&root.corners), f64::INFINITY),
        None => Lpq::new(right.tree.space().dimensions, f64::INFINITY),
    };
    // Lines 5 to 7 are ANN-DFBI of the root, which is taken as an only child.
    if let Some(RootEntry { branch, corners }) = read_root(left)? {
        let root =
            Owner { link: branch.link, level: branch.level, mbr: Region::of_corners(&corners) };
        traversal.join_siblings(&[root], &lpq_root.unopened(right.tree))?;
    }
    traversal.output.finish()
}

impl<'j> Traversal<'j, '_, '_> {
    /// Algorithm 3, for an owner that is a directory node.
    fn ann_dfbi(&mut self, owner: Owner<'_>, lpq_in: Lpq) -> Result<()> {
        debug_assert!(owner.level > 0);
        self.output.effort.note_queue(lpq_in.len() as u64);
        // Line 2 expands in both directions: the LPQ's entries, and its owner.
        let lpq_in = self.open(lpq_in, owner.level)?;
        let left = self.left;
        let rows = left.tree.read(&left.pages.reader(), owner.link, Some(owner.level))?.rows();
        let level = owner.level - 1;
        let child = |row| Owner { link: rows.form.link(row), level, mbr: rows.form.region(row) };
        let children: Vec<_> = rows.iter().map(child).collect();
        self.join_siblings(&children, &lpq_in)
    }

    /// Lines 3 and 4 of Algorithm 3, with the choice of stage that is line 1 of Algorithm 4.
    fn join_siblings(&mut self, siblings: &[Owner<'_>], lpq_in: &OpenLpq<'j>) -> Result<()> {
        for sibling in siblings {
            self.budget.spend(sibling.link)?;
        }
        if siblings.iter().all(|sibling| sibling.level == 0) {
            return self.gather_leaves(siblings, lpq_in);
        }
        for &child in siblings {
            let lpq_child = self.expand(child, lpq_in)?;
            self.ann_dfbi(child, lpq_child)?;
        }
        Ok(())
    }

    /// The expand and filter stages: makes a child's LPQ from its parent's.
    fn expand(&self, child: Owner<'_>, lpq_in: &OpenLpq<'j>) -> Result<Lpq> {
        let pruning = self.job.pruning();
        let mut lpq = lpq_in.expand_stage(child.mbr, self.limit(), pruning);
        // Where the right tree is the taller, it descends alone until the levels meet.
        let right_top = self.right.root.map_or(0, |root| root.level);
        for level in (child.level + 1..=right_top).rev() {
            if lpq.iter().any(|(branch, _)| branch.level >= level) {
                lpq = self.open(lpq, level)?.expand_stage(child.mbr, self.limit(), pruning);
            }
        }
        Ok(lpq)
    }

    /// Makes each leaf's LPQ from its parent's, and runs the gather stage on it. The threads share
    /// out as many leaves at a time as the memory holds results for.
    fn gather_leaves(&mut self, leaves: &[Owner<'_>], lpq_in: &OpenLpq<'j>) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let lpq_of =
            |place: usize, limit| lpq_in.expand_stage(leaves[place].mbr, limit, job.pruning());
        let read_ahead = |place: usize, limit| {
            let left_reader = left.pages.reader();
            let right_reader = right.pages.reader();
            if !place.is_multiple_of(LEAVES_AHEAD)
                || !(left_reader.is_cold() || right_reader.is_cold())
            {
                return;
            }
            let first = if place == 0 { 0 } else { place + LEAVES_AHEAD };
            let upcoming = first..leaves.len().min(place + 2 * LEAVES_AHEAD);
            left_reader.read_ahead(upcoming.clone().map(|place| leaves[place].link));
            for lpq in upcoming.map(|place| lpq_of(place, limit)) {
                right_reader
                    .read_ahead(lpq.iter().take(ENTRIES_AHEAD).map(|(branch, _)| branch.link));
            }
        };
        let gather = |place: usize, limit, stream_to: Option<&mut Sink<'_>>| {
            read_ahead(place, limit);
            let leaf = leaves[place];
            let lpq = lpq_of(place, limit);
            let rows = left.tree.read(&left.pages.reader(), leaf.link, Some(0))?.rows();
            let owner = LeftLeaf { rows: &rows, mbr: leaf.mbr };
            gather_stage(right.tree, &right.pages.reader(), owner, &lpq, &job, stream_to)
        };
        let places = Vec::from_iter(0..leaves.len());
        if job.k().is_none() {
            let limit = self.limit();
            return self
                .output
                .stream_each(&places, |&place, sink| gather(place, limit, Some(sink)));
        }
        for batch in places.chunks(self.leaves_per_batch()) {
            let limit = self.limit();
            for found in job.workers.map(batch, |&place| gather(place, limit, None))? {
                self.output.take(found)?;
            }
        }
        Ok(())
    }

    fn leaves_per_batch(&self) -> usize {
        match self.job.workers.count() {
            // Then each leaf gains from the closest pairs of the one before.
            1 => 1,
            threads => (self.job.memory / 2 / leaf_bytes(self.left.tree, &self.job)).max(threads),
        }
    }

    fn open(&self, lpq: Lpq, min_level: u16) -> Result<OpenLpq<'j>> {
        lpq.open(self.right.tree, &self.right.pages.reader(), min_level, self.max_open)
    }

    /// The reduced distance beyond which the output has no use for a pair.
    fn limit(&self) -> f64 {
        self.right.tree.scale().reduced_limit(self.output.max_distance())
    }
}

/// The entry that a root would have in a parent.
struct RootEntry {
    branch: Branch,
    /// Those of its MBR.
    corners: Vec<f64>,
}

/// `None` for an empty tree. Nothing stores a root's MBR, so the root is read for it.
fn read_root(source: Source<'_, BoxTree>) -> Result<Option<RootEntry>> {
    let Some(root) = source.root else { return Ok(None) };
    let branch = Branch { count: source.records, ..root.branch() };
    let rows = source.tree.open(&source.pages.reader(), &branch)?.rows();
    Ok(Some(RootEntry { branch, corners: rows.form.hull(&rows.numbers) }))
}
