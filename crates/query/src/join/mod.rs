//! Joins of two indexes, or of one with itself.
//!
//! | File | Algorithm | Source |
//! |---|---|---|
//! | `mba.rs`, with `lpq.rs` and `gather.rs` | MBA: both trees, descended together | Chen and Patel |
//! | `bnn.rs` | BNN: one search for each left leaf | Zhang et al. |
//! | `grouped.rs` | the same for a batch of queries, in place of a left tree | |
//! | `gorder/` | GORDER: block nested loops over sorted copies, with no index | Xia et al. |
//! | `nested.rs` | MNN: one search for each left record, or one pass for each group of them | Zhang et al. |
//! | `semi.rs`, with `queued_pair.rs` | the semi-join: a queue of pairs | Hjaltason and Samet; Jin, Koudas and Li |
//!
//! Each takes a [`Job`], and hands its pairs to `output.rs`. Many closest pairs are found by `closest.rs`, with
//! `cutoff.rs`, which runs one of them within a radius.

mod bnn;
mod closest;
mod cutoff;
mod gather;
mod gorder;
pub(crate) mod grouped;
mod lpq;
mod mba;
mod nested;
mod output;
mod queued_pair;
mod semi;

use nearstore_geometry::Space;
use nearstore_spill::Scratch;

pub use bnn::batched;
pub use closest::Closest;
pub use cutoff::Cutoff;
pub use gorder::{against_gorder, gorder};
pub use lpq::JoinBound;
pub use mba::{fits_mba, mba};
pub use nested::{nested, sharing};
pub use output::{BYTES_PER_PAIR, Emit};
pub use semi::semi;

use self::lpq::Pruning;
use crate::histogram::Histogram;
use crate::request::{Conditions, Neighbour};
use crate::workers::Workers;

/// A left record, a right record, and the distance between them.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Pair {
    /// The left record's id.
    pub left: u64,
    /// The right record's id.
    pub right: u64,
    /// Their distance.
    pub distance: f64,
}

impl Pair {
    #[inline]
    fn of(left: u64, right: Neighbour) -> Self {
        Self { left, right: right.id, distance: right.distance }
    }
}

/// Which pairs a join reports. A count is at least 1, and no more than there can be.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    /// For each left record, this many nearest right ones.
    Nearest(usize),
    /// This many closest pairs, by distance, then left id, then right id.
    Closest(usize),
    /// Every pair within this distance.
    Within(f64),
}

/// What to join for, and with what.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    /// Which pairs.
    pub goal: Goal,
    /// No pair is of use beyond this distance, though one may be reported.
    pub max_distance: f64,
    /// Narrows a radius join as it runs. A pair past it is of no use either.
    pub cutoff: Option<&'a Cutoff>,
    /// Whether both sides come from the same store. Then no record matches its own id.
    pub is_self: bool,
    /// Whether they have the same records too. Then unless the goal is [`Goal::Nearest`], a pair is
    /// reported once, with the smaller id on the left.
    pub is_symmetric: bool,
    /// The bound of MBA and BNN.
    pub bound: JoinBound,
    /// The right side's histogram, for the semi-join to prune with.
    pub histogram: Option<&'a Histogram>,
    /// The left side's, which serves only for the closest pairs.
    pub left_histogram: Option<&'a Histogram>,
    /// Bytes of memory.
    pub memory: usize,
    /// The threads.
    pub workers: Workers<'a>,
    /// The folder for temporary files.
    pub scratch: &'a Scratch,
}

impl Job<'_> {
    /// The neighbours to find for each left record. One of the k closest pairs is always among the
    /// k nearest of its left record.
    fn k(&self) -> Option<usize> {
        match self.goal {
            Goal::Nearest(k) | Goal::Closest(k) => Some(k),
            Goal::Within(_) => None,
        }
    }

    /// The right records that must lie within a bound for k of them to be neighbours. It is the
    /// same for any left record.
    fn records_needed(&self) -> Option<u64> {
        Some(self.conditions(0).records_needed(self.k()?))
    }

    /// How entries lower an LPQ's MAXD. A radius join has no use for that.
    fn pruning(&self) -> Option<Pruning> {
        self.records_needed().map(|records_needed| Pruning { metric: self.bound, records_needed })
    }

    /// Which right records may pair with a left one.
    fn conditions(&self, left: u64) -> Conditions<'static> {
        let except = self.is_self.then_some(left);
        Conditions { max_distance: self.radius(left), except, test: None }
    }

    /// How far the right records may be from a left one. No record's is larger than that of id 0.
    #[inline]
    fn radius(&self, left: u64) -> f64 {
        let Goal::Within(radius) = self.goal else { return f64::INFINITY };
        self.cutoff.map_or(radius, |cutoff| cutoff.radius(left).min(radius))
    }

    /// False if the cutoff leaves a left record no pair at any distance.
    fn may_pair(&self, left: u64, space: &Space) -> bool {
        self.radius(left) >= space.least_distance()
    }

    /// False for a record paired with itself, and for the mirror image of a pair that is reported once.
    fn reports(&self, pair: &Pair) -> bool {
        if self.is_symmetric && !matches!(self.goal, Goal::Nearest(_)) {
            pair.left < pair.right
        } else {
            !self.is_self || pair.left != pair.right
        }
    }
}
