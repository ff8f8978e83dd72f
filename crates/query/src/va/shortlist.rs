//! The vectors that one query's codes have not ruled out, and when they are measured.

use nearstore_index::split_item;
use nearstore_pager::{Error, Result};

use super::fetch::Fetcher;
use super::results::{Pace, Results};
use super::scan::{Candidate, Prepared, Scan};
use crate::request::{Neighbour, Spent};

/// A round is due when this many candidates have come since the last. Measuring the likely winners
/// sooner reads vectors that later ones beat; later lets more candidates in.
const ROUND: usize = 128;
/// A round ends once this many likely winners have lost. The estimates then cannot tell the candidates
/// apart, and the rest are read more cheaply leaf by leaf.
const MAX_LOSERS: usize = 8;

/// What became of a candidate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// It was not read.
    PassedOver,
    Lost,
    /// It is a result, so far.
    Won,
}

/// What it takes to measure one query's candidates.
pub(super) struct Measuring<'m, 'a, R> {
    pub(super) scan: &'m Scan<'a>,
    pub(super) fetcher: &'m mut Fetcher<'a>,
    pub(super) results: &'m R,
    pub(super) target: &'m Prepared<'m>,
    /// The query's place in its group.
    pub(super) query: usize,
    /// Room for a position.
    pub(super) position: &'m mut Vec<f64>,
}

impl<R: Results> Measuring<'_, '_, R> {
    fn rules_out(&self, candidate: &Candidate) -> bool {
        self.results.rules_out(self.query, candidate.min_dist, candidate.id)
    }

    fn read_ahead(&self, likely: &[Candidate]) {
        let fetcher = &*self.fetcher;
        if fetcher.reader.is_cold() {
            fetcher.reader.read_ahead(likely.iter().map(|own| fetcher.upcoming(own.place, false)));
        }
    }

    fn passes_filter(&self, id: u64) -> Result<bool> {
        self.scan.test.map_or(Ok(true), |matcher| matcher.passes(&self.fetcher.reader, id))
    }

    /// Offers an entry of a run that is searched without codes.
    pub(super) fn offer_entry(&self, entry: &[u8]) -> Result<()> {
        let (id, key) = split_item(entry);
        let record = Neighbour { id, distance: self.target.query.distance(key) };
        if self.target.except != Some(id)
            && self.results.wants(self.query, record)
            && self.passes_filter(id)?
        {
            self.results.add(self.query, record)?;
        }
        Ok(())
    }

    /// Reads and offers a candidate, unless it can be passed over.
    fn offer(&mut self, candidate: &Candidate, wants_leaf: bool) -> Result<Outcome> {
        if self.rules_out(candidate) || !self.passes_filter(candidate.id)? {
            return Ok(Outcome::PassedOver);
        }
        let (id, key) = split_item(self.fetcher.entry(candidate.place, wants_leaf)?);
        if id != candidate.id {
            let problem = format!("has id {id} where its run's codes have {}", candidate.id);
            return Err(Error::damaged(candidate.place.leaf.page, problem));
        }
        let query = &self.target.query;
        if query.may_be_within(key, self.results.limit(self.query), self.position) {
            let record = Neighbour { id, distance: query.distance(key) };
            if self.results.wants(self.query, record) {
                self.results.add(self.query, record)?;
                return Ok(Outcome::Won);
            }
        }
        Ok(Outcome::Lost)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Shortlist {
    waiting: Vec<Candidate>,
    /// How many of them the last round left.
    left_by_round: usize,
    pub(super) spent: Spent,
}

impl Shortlist {
    #[inline]
    pub(super) fn push(&mut self, candidate: Candidate) {
        self.waiting.push(candidate);
    }

    pub(super) fn waiting(&self) -> &[Candidate] {
        &self.waiting
    }

    /// Does what is due after a run. Of its unused capacity it keeps no more than `spare`.
    pub(super) fn after_run<R: Results>(
        &mut self,
        measuring: &mut Measuring<'_, '_, R>,
        spare: usize,
    ) -> Result<()> {
        self.spent.effort.note_queue(self.waiting.len() as u64);
        let pace = measuring.results.pace(measuring.query);
        let due = self.left_by_round + ROUND.max(self.left_by_round / 2);
        if self.waiting.len() < due && pace != Pace::AfterEachRun {
            return Ok(());
        }
        self.drop_ruled_out(measuring);
        if !matches!(pace, Pace::Beyond(most) if self.waiting.len() <= most) {
            self.measure_likely(measuring)?;
        }
        self.waiting.shrink_to(spare.max(2 * self.waiting.len()));
        Ok(())
    }

    /// Forgets the candidates, which have all had their turn.
    pub(super) fn clear(&mut self) {
        self.waiting = Vec::new();
        self.left_by_round = 0;
    }

    /// Measures the candidates that would be results if their estimates were right, best first, and
    /// drops those that this rules out.
    pub(super) fn measure_likely<R: Results>(
        &mut self,
        measuring: &mut Measuring<'_, '_, R>,
    ) -> Result<()> {
        if !R::TIGHTENS {
            return Ok(());
        }
        let limit = measuring.results.limit(measuring.query);
        let mut likely = 0;
        for at in 0..self.waiting.len() {
            if self.waiting[at].estimate <= limit {
                self.waiting.swap(likely, at);
                likely += 1;
            }
        }
        // The limit soon passes most of them, so they are sorted a few at a time.
        let order =
            |a: &Candidate, b: &Candidate| a.estimate.total_cmp(&b.estimate).then(a.id.cmp(&b.id));
        let mut measured = 0;
        let mut sorted = 0;
        let mut losers = 0;
        while measured < likely && losers < MAX_LOSERS {
            if measured == sorted {
                let more = (sorted + 16).min(likely - sorted);
                self.waiting[sorted..likely].select_nth_unstable_by(more - 1, order);
                self.waiting[sorted..sorted + more].sort_unstable_by(order);
                measuring.read_ahead(&self.waiting[sorted..sorted + more]);
                sorted += more;
            }
            let candidate = self.waiting[measured];
            if candidate.estimate > measuring.results.limit(measuring.query) {
                break;
            }
            losers += usize::from(self.measure(measuring, &candidate, false)? == Outcome::Lost);
            measured += 1;
        }
        self.waiting.drain(..measured);
        self.drop_ruled_out(measuring);
        Ok(())
    }

    fn drop_ruled_out<R: Results>(&mut self, measuring: &Measuring<'_, '_, R>) {
        self.waiting.retain(|candidate| !measuring.rules_out(candidate));
        self.left_by_round = self.waiting.len();
    }

    pub(super) fn measure<R: Results>(
        &mut self,
        measuring: &mut Measuring<'_, '_, R>,
        candidate: &Candidate,
        wants_leaf: bool,
    ) -> Result<Outcome> {
        let reads_before = measuring.fetcher.reader.counts();
        let outcome = measuring.offer(candidate, wants_leaf)?;
        self.spent.effort.distances += u64::from(outcome != Outcome::PassedOver);
        self.spent.io += measuring.fetcher.reader.counts() - reads_before;
        Ok(outcome)
    }
}
