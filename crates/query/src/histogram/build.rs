//! Building a histogram, and choosing the number of its pivots.
//!
//! Jin, Koudas and Li, "NNH: Improving Performance of Nearest-Neighbor Searches Using Histograms",
//! section 4.2 and Figure 4. Pivots are added in steps while that still shortens the queues of some
//! trial searches.
//!
//! | | Paper | Here |
//! |---|---|---|
//! | the step, SP | 5, in section 6.1 | [`STEP`], 20 |
//! | the gain at which it stops, ε | 0.1%, in section 6.1 | [`MIN_GAIN`], 1% |
//! | trial searches | 10, as an example | [`TRIALS`], 32 |
//! | the most pivots | no limit | [`MAX_PIVOTS`], 200 |
//!
//! We depart from Figure 4 in two more ways.
//! - It looks one step further before it stops, as the end of section 4.2 suggests.
//! - It returns the last histogram that gained enough, and not the one after, which did not.

use nearstore_index::Work;
use nearstore_pager::Result;

use super::Histogram;
use super::pivots::{PivotChoice, as_point, choose_pivots};
use crate::access::Index;
use crate::browse::Overflow;
use crate::request::{Request, Target};

/// The pivots that each try adds. A try clusters afresh, so larger steps mean less work.
const STEP: usize = 20;
/// A try must raise the reduction ratio by more than this.
const MIN_GAIN: f64 = 0.01;
/// The searches that judge each try.
const TRIALS: usize = 32;
/// Their k, unless the depth is less. The paper's experiments mostly use the same.
const TRIAL_K: usize = 10;
/// No more are tried: every search and every change pays a distance for each pivot.
const MAX_PIVOTS: usize = 200;

/// The histogram to build.
#[derive(Debug, Clone, Copy)]
pub struct Plan {
    /// The number of pivots, or `None` to find one.
    pub pivots: Option<usize>,
    /// The distances for each.
    pub depth: usize,
    /// How they are chosen.
    pub choice: PivotChoice,
}

/// Builds a histogram from a sample of stored keys, which is in random order.
pub fn build(
    source: Index<'_>,
    sample: &[Vec<u8>],
    plan: Plan,
    work: &mut Work<'_>,
) -> Result<Histogram> {
    let space = source.space();
    let points: Vec<_> = sample.iter().map(|key| as_point(space, key)).collect();
    let builder = Builder { source, points: &points, plan };
    match plan.pivots {
        Some(count) => builder.with_pivots(count, work),
        None => builder.with_enough_pivots(work),
    }
}

struct Builder<'a> {
    source: Index<'a>,
    /// The sample. Pivots come from its start, and trial searches from its end.
    points: &'a [Vec<u8>],
    plan: Plan,
}

/// A trial search.
struct Trial<'a> {
    key: &'a [u8],
    /// The largest queue of the paper's "standard algorithm", which queues every entry it meets.
    standard_queue: u64,
}

impl<'a> Builder<'a> {
    fn with_pivots(&self, count: usize, work: &mut Work<'_>) -> Result<Histogram> {
        let space = self.source.space();
        let pivots = choose_pivots(space, self.points, count, self.plan.choice, work)?;
        Histogram::new(self.source, pivots, self.plan.depth, work.memory)
    }

    /// Figure 4.
    fn with_enough_pivots(&self, work: &mut Work<'_>) -> Result<Histogram> {
        let space = self.source.space();
        let fits = |&count: &usize| {
            Histogram::stored_bytes(space, count, self.plan.depth) <= Histogram::MAX_BYTES
        };
        let trials = self.trials(work)?;
        let first_count = (1..=STEP).rev().find(fits).unwrap_or(1);
        let mut best = self.with_pivots(first_count, work)?;
        // B_old.
        let mut best_ratio = self.reduction_ratio(&best, &trials, work)?;
        let mut has_stalled = false;
        for count in (2 * STEP..=MAX_PIVOTS).step_by(STEP).take_while(fits) {
            let histogram = self.with_pivots(count, work)?;
            // B_new.
            let ratio = self.reduction_ratio(&histogram, &trials, work)?;
            if ratio - best_ratio > MIN_GAIN {
                best = histogram;
                best_ratio = ratio;
                has_stalled = false;
            } else if has_stalled {
                break;
            } else {
                // One stall may be chance.
                has_stalled = true;
            }
        }
        Ok(best)
    }

    /// Runs the trial searches by the standard algorithm.
    fn trials(&self, work: &Work<'_>) -> Result<Vec<Trial<'a>>> {
        let trial = |key: &'a Vec<u8>| {
            Ok(Trial { key, standard_queue: self.largest_queue(key, f64::INFINITY, work)? })
        };
        self.points[self.points.len().saturating_sub(TRIALS)..].iter().map(trial).collect()
    }

    /// Of a search that queues every entry within a distance.
    fn largest_queue(&self, key: &[u8], max_distance: f64, work: &Work<'_>) -> Result<u64> {
        let source = self.source;
        let overflow = Overflow::Spill(work.scratch.clone());
        let mut browser =
            source.browse(Target::stored(source.space(), key), overflow, work.memory)?;
        let reader = source.pages.reader();
        for _ in 0..self.trial_k() {
            browser.next(&reader, &Request::within(max_distance, work.memory))?;
        }
        Ok(browser.effort().queue_max.max(1))
    }

    /// Equation 15, averaged over the trials: the share of the largest queue that the histogram alone saves.
    fn reduction_ratio(
        &self,
        histogram: &Histogram,
        trials: &[Trial<'_>],
        work: &Work<'_>,
    ) -> Result<f64> {
        let space = self.source.space();
        let mut mean = 0.0;
        for &Trial { key, standard_queue } in trials {
            let bound =
                histogram.bound(space, &space.stored_origin(space, key), self.trial_k() as u64);
            let ratio = 1.0 - self.largest_queue(key, bound, work)? as f64 / standard_queue as f64;
            mean += ratio / trials.len() as f64;
        }
        Ok(mean)
    }

    fn trial_k(&self) -> usize {
        self.plan.depth.min(TRIAL_K)
    }
}
