//! Many closest pairs: find a radius, join within it, and sort.
//!
//! The other way to the k closest pairs asks each left record for its k nearest, and holds k pairs in a heap. Both
//! cost too much once k is large.
//!
//! 1. A sample of the left records is searched, for a guess at a pair that comes a little after the k-th.
//! 2. Any radius join gives the pairs up to that one to an external sort. Where the guess proves too far, the
//!    [`Cutoff`] narrows the join as it runs.
//! 3. If there were fewer than k, the guess was too near, and both steps are taken again with a wider margin.

use nearstore_pager::Result;
use nearstore_spill::Sorter;

use super::cutoff::{Cutoff, Markers};
use super::output::{BYTES_PER_PAIR, Emit, Output, PairOrder};
use super::{Goal, Job, Pair};
use crate::access::Index;
use crate::browse::Overflow;
use crate::request::{Effort, Request, Target};

/// About so many left records are sampled.
const SAMPLE: u64 = 256;
/// But no more than one in so many, or the sample would cost much of what the join does.
const MIN_STEP: u64 = 16;
/// How many times k pairs each guess aims at. After the last, the join runs without a guess.
const MARGINS: [f64; 2] = [1.15, 8.0];
/// A guess allows besides for so many standard deviations of the sample's count.
const DEVIATIONS: f64 = 4.0;

/// Runs a job whose goal is a radius.
pub type RadiusJoin<'a> = dyn FnMut(Job<'_>, &mut Emit<'_>) -> Result<Effort> + 'a;

/// The closest pairs of those that a radius join gives.
pub struct Closest<'a> {
    /// How many. It is at least 1.
    pub k: usize,
    /// The radius join, out to the maximum distance.
    pub job: Job<'a>,
    /// Bytes of memory for the sort, besides the job's.
    pub memory: usize,
}

impl Closest<'_> {
    /// Hands over the pairs, in order.
    pub fn run(
        &self,
        left: Index<'_>,
        right: Index<'_>,
        join: &mut RadiusJoin<'_>,
        emit: &mut Emit<'_>,
    ) -> Result<Effort> {
        debug_assert_eq!(self.job.goal, Goal::Within(self.job.max_distance));
        let mut effort = Effort::default();
        let mut margins = MARGINS.into_iter();
        let mut is_first = true;
        loop {
            let last = match margins.next() {
                Some(margin) => self.guess(left, right, margin, &mut effort, emit)?,
                None => self.farthest(),
            };
            // A left record counts as progress only once.
            let mut advance = |records| emit(&[], if is_first { records } else { 0 });
            let sorter = self.collect(last, join, &mut effort, &mut advance)?;
            if sorter.pushed() >= self.k as u64 || last == self.farthest() {
                self.hand_over(sorter, emit)?;
                return Ok(effort);
            }
            effort.restarts += 1;
            is_first = false;
        }
    }

    /// No pair within the maximum distance comes after this.
    fn farthest(&self) -> PairOrder {
        PairOrder::new(self.job.max_distance, u64::MAX, u64::MAX)
    }

    fn marker_memory(&self) -> usize {
        (self.memory / 16).max(Markers::MIN_MEMORY)
    }

    /// A pair that probably has `margin` times k others before it.
    fn guess(
        &self,
        left: Index<'_>,
        right: Index<'_>,
        margin: f64,
        effort: &mut Effort,
        emit: &mut Emit<'_>,
    ) -> Result<PairOrder> {
        let step = (left.records / SAMPLE).max(MIN_STEP).min(left.records).max(1);
        let share = (left.records / step) as f64 / left.records.max(1) as f64;
        let expected = margin * self.k as f64 * share;
        let wanted = (expected + DEVIATIONS * (expected + 1.0).sqrt()) as usize;
        // The sample's own k-th pair is sure to be far enough.
        let wanted = wanted.min(self.k);
        let mut markers = Markers::new(wanted, self.farthest(), self.memory, self.job.scratch);
        let cutoff = Cutoff::default();
        let job = Job { cutoff: Some(&cutoff), ..self.job };
        // A browse that stops early has no need of temporary files.
        let overflow = if wanted <= job.memory / BYTES_PER_PAIR {
            Overflow::Multipass(None)
        } else {
            Overflow::Spill(job.scratch.clone())
        };
        let reader = right.pages.reader();
        let mut seen = 0;
        // Records come leaf by leaf, so even steps through them spread the sample as the data is spread.
        left.each_record(&mut |id, key| {
            seen += 1;
            if seen % step != 0 {
                return Ok(());
            }
            cutoff.set(markers.last());
            if job.may_pair(id, right.space()) {
                // Nearest first, since at the start there is no radius to keep a search from the whole right side.
                let except = job.conditions(id).except;
                let target = Target { except, ..Target::stored(left.space(), key) };
                let mut browser = right.browse(target, overflow.clone(), job.memory)?;
                let request = Request::within(job.radius(id), job.memory);
                while let Some(neighbour) = browser.next(&reader, &request)? {
                    let pair = Pair::of(id, neighbour);
                    if job.reports(&pair) && !markers.admit(pair.into())? {
                        break;
                    }
                }
                effort.distances += browser.effort().distances;
            }
            emit(&[], 0)
        })?;
        Ok(markers.last())
    }

    /// Runs the radius join. The sorter gets the k closest of the pairs up to `last`, and some more.
    fn collect(
        &self,
        last: PairOrder,
        join: &mut RadiusJoin<'_>,
        effort: &mut Effort,
        advance: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<Sorter> {
        let scratch = self.job.scratch;
        let mut markers = Markers::new(self.k, last, self.marker_memory(), scratch);
        let memory = self.memory.saturating_sub(self.marker_memory());
        let mut sorter = Sorter::new(memory, scratch.clone()).breaking_ties(<[u8]>::cmp);
        let cutoff = Cutoff::default();
        cutoff.set(last);
        *effort += join(Job { cutoff: Some(&cutoff), ..self.job }, &mut |pairs, records| {
            for &pair in pairs {
                let order = PairOrder::from(pair);
                if markers.admit(order)? {
                    sorter.push((order.distance, order.left), &[&order.right.to_be_bytes()])?;
                }
            }
            cutoff.set(markers.last());
            advance(records)
        })?;
        Ok(sorter)
    }

    fn hand_over(&self, sorter: Sorter, emit: &mut Emit<'_>) -> Result<()> {
        let mut sorted = sorter.finish()?;
        let mut output = Output::new(self.job, emit);
        for _ in 0..self.k {
            let Some(((distance, left), bytes)) = sorted.pop()? else { break };
            let right = u64::from_be_bytes(std::array::from_fn(|at| bytes[at]));
            output.stream(PairOrder { distance, left, right }.pair())?;
        }
        output.advance(0)
    }
}
