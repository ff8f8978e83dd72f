//! MBA's local priority queue (LPQ), and the expand and filter stages that fill it.
//!
//! Chen and Patel, "Efficient Evaluation of All-Nearest-Neighbor Queries": section 3.3.1 for the
//! queue, section 3.3.3 and lines 11 to 18 of Algorithm 4 for the stages, section 3.4 for k above 1.
//!
//! An LPQ belongs to one left subtree, its *owner*. It holds the right subtrees in which the owner's
//! records may have neighbours.
//!
//! | Paper | Here |
//! |---|---|
//! | e.MIND | `Branch::min_dist` |
//! | e.MAXD | goes into [`MaxdBounds`], and is not kept with the entry |
//! | LPQ.MAXD | [`Lpq::maxd`] |
//! | reading each n of LPQ_in (line 13) | [`Lpq::open`] |
//! | Expand Stage | [`OpenLpq::expand_stage`] |
//! | ENQUEUE | [`ChildLpq::enqueue`] |
//! | Filter Stage | [`ChildLpq::filter_stage`] |
//!
//! MIND and MAXD are reduced distances. We depart from the paper in five ways.
//! - The children's LPQs are filled one after another, and not side by side. The right nodes stay
//!   open meanwhile, so each is still read once. Those that memory has no room for are passed on
//!   unopened, as are leaves.
//! - An LPQ is complete before anything is taken from it. So it is a vector, which is filtered and
//!   sorted once, and not at each ENQUEUE.
//! - Ties on MIND are broken by the smallest id, as among results, and not by MAXD.
//! - MAXD also uses each entry's count of records: see [`MaxdBounds`].
//! - NXNDIST is skipped where it is unlikely to lower MAXD: see [`NXN_DIST_MAX_GAIN`].

use nearstore_geometry::{LANES, Region, Scale, lanes_of};
use nearstore_index::boxes::{BoxNode, BoxTree};
use nearstore_index::{Branch, Tree, TreeNode};
use nearstore_pager::{Node, Reader, Result};

use crate::knn::Queued;
use crate::weighted_kth::WeightedKth;

/// Right subtrees with their MBRs, by MIND.
#[derive(Debug)]
pub(super) struct Lpq {
    entries: Vec<Entry>,
    /// The entries' MBRs, end to end: a low corner, then a high one.
    corners: Vec<f64>,
    dimensions: usize,
    /// No neighbour of the owner's records has a greater reduced distance.
    pub(super) maxd: f64,
}

#[derive(Debug)]
struct Entry {
    branch: Branch,
    /// Where its MBR starts in [`Lpq::corners`].
    mbr_at: usize,
}

/// The upper bound with which MBA and BNN prune.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum JoinBound {
    /// The smaller of two: NXNDIST, within which a box has at least one record, and MAXMAXDIST.
    #[default]
    NxnDist,
    /// Only MAXMAXDIST: the greatest distance between two boxes, within which all their records lie.
    MaxMaxDist,
}

nearstore_geometry::named!(JoinBound: NxnDist "nxndist", MaxMaxDist "maxmaxdist");

/// How the entries of an LPQ lower its MAXD.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pruning {
    /// The paper's pruning metric, PM.
    pub(super) metric: JoinBound,
    /// The records that must lie within MAXD: k, and one more in a self-join.
    pub(super) records_needed: u64,
}

fn corners_of(mbr: Region<'_>) -> impl Iterator<Item = f64> {
    mbr.low.iter().chain(mbr.high).copied()
}

impl Lpq {
    pub(super) fn new(dimensions: usize, maxd: f64) -> Self {
        Self { entries: Vec::new(), corners: Vec::new(), dimensions, maxd }
    }

    /// An LPQ of one subtree.
    pub(super) fn of(branch: Branch, mbr: Region<'_>, maxd: f64) -> Self {
        let mut lpq = Self::new(mbr.low.len(), maxd);
        lpq.push(branch, corners_of(mbr));
        lpq
    }

    /// Appends an entry, and returns its MBR.
    fn push(&mut self, branch: Branch, corners: impl Iterator<Item = f64>) -> Region<'_> {
        let mbr_at = self.corners.len();
        self.entries.push(Entry { branch, mbr_at });
        self.corners.extend(corners);
        debug_assert_eq!(self.corners.len() - mbr_at, 2 * self.dimensions);
        self.mbr(mbr_at)
    }

    fn mbr(&self, at: usize) -> Region<'_> {
        Region::of_corners(&self.corners[at..][..2 * self.dimensions])
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = (&Branch, Region<'_>)> {
        self.entries.iter().map(|entry| (&entry.branch, self.mbr(entry.mbr_at)))
    }

    /// Reads the nodes of the entries at `min_level` or above: the nearest `max_open` of them.
    pub(super) fn open<'a>(
        self,
        tree: &'a BoxTree,
        reader: &Reader<'a>,
        min_level: u16,
        max_open: usize,
    ) -> Result<OpenLpq<'a>> {
        debug_assert!(min_level > 0, "right leaves are read only in the gather stage");
        let mut nodes = Vec::with_capacity(self.len());
        let mut opened = 0;
        for Entry { branch, .. } in &self.entries {
            if branch.level >= min_level && opened < max_open {
                nodes.push(Some(tree.open(reader, branch)?));
                opened += 1;
            } else {
                nodes.push(None);
            }
        }
        Ok(OpenLpq { tree, lpq: self, nodes })
    }

    /// Reads no node, so the expand stage will pass the entries on as they are.
    pub(super) fn unopened(self, tree: &BoxTree) -> OpenLpq<'_> {
        let nodes = self.entries.iter().map(|_| None).collect();
        OpenLpq { tree, lpq: self, nodes }
    }
}

/// LPQ_in of the expand stage.
pub(super) struct OpenLpq<'a> {
    tree: &'a BoxTree,
    lpq: Lpq,
    /// For each entry, its node if that was read.
    nodes: Vec<Option<BoxNode<'a, Node<'a>>>>,
}

/// An entry of LPQ_in, with its MIND from a new owner.
struct Remeasured<'l, 'a> {
    branch: Branch,
    mbr: Region<'l>,
    node: Option<&'l BoxNode<'a, Node<'a>>>,
}

impl<'a> OpenLpq<'a> {
    /// The expand stage for one child c: returns LPQ_c. `owner` is c's MBR, which lies inside that of
    /// this LPQ's owner. MAXD starts no higher than `limit`, and without `pruning` it stays there.
    pub(super) fn expand_stage(
        &self,
        owner: Region<'_>,
        limit: f64,
        pruning: Option<Pruning>,
    ) -> Lpq {
        // Line 12.
        let mut child = ChildLpq {
            tree: self.tree,
            owner,
            lpq: Lpq::new(self.lpq.dimensions, limit.min(self.lpq.maxd)),
            bounds: pruning.map(MaxdBounds::new),
        };
        // Line 13.
        for Remeasured { branch, mbr, node } in self.by_mind_from(owner) {
            if branch.min_dist > child.lpq.maxd {
                break;
            }
            if let Some(node) = node {
                child.probe_entries(node);
            } else {
                child.enqueue(branch, self.tree.metric.max_dist(owner, mbr), corners_of(mbr));
            }
        }
        child.filter_stage()
    }

    /// The entries, nearest to `owner` first, so that its MAXD falls early.
    fn by_mind_from(&self, owner: Region<'_>) -> Vec<Remeasured<'_, 'a>> {
        let mut entries = Vec::with_capacity(self.lpq.len());
        for ((branch, mbr), node) in self.lpq.iter().zip(&self.nodes) {
            let branch = Branch { min_dist: self.tree.metric.min_dist(mbr, owner), ..*branch };
            entries.push(Remeasured { branch, mbr, node: node.as_ref() });
        }
        entries.sort_unstable_by_key(|entry| Queued::new(entry.branch));
        entries
    }
}

/// LPQ_c, while it is being filled.
struct ChildLpq<'a> {
    tree: &'a BoxTree,
    owner: Region<'a>,
    lpq: Lpq,
    bounds: Option<MaxdBounds>,
}

/// The entries' MAXDs, from which the LPQ's own follows. It is the smaller of these two k-th values.
struct MaxdBounds {
    /// All of an entry's records lie within its MAXMAXDIST, so it counts for that many.
    max_max_dists: WeightedKth,
    /// Only one need lie within its NXNDIST (Lemma 3.1), so it takes k entries, as in section 3.4.
    nxn_dists: Option<WeightedKth>,
}

impl MaxdBounds {
    fn new(Pruning { metric, records_needed }: Pruning) -> Self {
        Self {
            max_max_dists: WeightedKth::new(records_needed),
            nxn_dists: (metric == JoinBound::NxnDist).then(|| WeightedKth::new(records_needed)),
        }
    }
}

/// NXNDIST is slow to work out, and differs from MAXMAXDIST on one axis only, which seldom halves
/// it. So it is skipped for an entry whose MAXMAXDIST is more than this many times MAXD.
const NXN_DIST_MAX_GAIN: f64 = 2.0;

impl ChildLpq<'_> {
    /// Lines 14 to 18, for a block of the node's entries at a time.
    fn probe_entries(&mut self, node: &BoxNode<'_, Node<'_>>) {
        let owner = self.owner;
        let numbers = 2 * self.lpq.dimensions;
        let mut minds = [0.0; LANES];
        for block in node.blocks_within(&owner, self.lpq.maxd) {
            // Line 16, *Distances*.
            let mask = node.min_dist(&owner, block, self.lpq.maxd, &mut minds);
            let max_max_dists = if mask != 0 && self.bounds.is_some() {
                node.max_dist(&owner, block)
            } else {
                [f64::INFINITY; LANES]
            };
            for lane in lanes_of(mask) {
                // Line 17. MAXD may have fallen since the block was measured.
                if minds[lane] <= self.lpq.maxd {
                    let slot = block * LANES + lane;
                    let branch = node.branch(slot, minds[lane], f64::NAN);
                    let corners = (0..numbers).map(|number| node.number(slot, number));
                    self.enqueue(branch, max_max_dists[lane], corners);
                }
            }
        }
    }

    /// Line 18: adds an entry, which may lower MAXD.
    fn enqueue(&mut self, branch: Branch, max_max_dist: f64, corners: impl Iterator<Item = f64>) {
        let mut maxd = self.lpq.maxd;
        let mbr = self.lpq.push(branch, corners);
        let Some(bounds) = &mut self.bounds else { return };
        bounds.max_max_dists.add(max_max_dist, branch.count as f64);
        maxd = maxd.min(Scale::above(bounds.max_max_dists.kth()));
        if let Some(nxn_dists) = &mut bounds.nxn_dists
            && max_max_dist <= NXN_DIST_MAX_GAIN * maxd
        {
            nxn_dists.add(self.tree.metric.nxn_dist(self.owner, mbr), 1.0);
            maxd = maxd.min(Scale::above(nxn_dists.kth()));
        }
        self.lpq.maxd = maxd;
    }

    /// The filter stage: drops the entries whose MIND is above the MAXD that later ones brought, and
    /// puts the rest in order.
    fn filter_stage(self) -> Lpq {
        let mut lpq = self.lpq;
        lpq.entries.retain(|entry| entry.branch.min_dist <= lpq.maxd);
        lpq.entries.sort_unstable_by_key(|entry| Queued::new(entry.branch));
        lpq
    }
}
