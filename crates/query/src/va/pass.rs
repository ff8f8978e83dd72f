//! One thread's part in a pass over the runs.

use nearstore_geometry::LANES;
use nearstore_pager::{IoCounts, Link, Lookahead, Result, Upcoming};
use nearstore_va::{Codes, Hit, MAX_TILE, Run, RunQuery, Screened, Unpacked, screen};

use super::fetch::{Fetcher, Planned};
use super::results::Results;
use super::scan::{Candidate, MIN_SHORTLIST, Prepared, Scan, Turn, share_out};
use super::schedule::{Schedule, WorkQueue};
use super::shortlist::{Measuring, Shortlist};
use crate::request::Spent;

/// The queries that go through a stretch of runs together, so that they stay in the cache. Each run
/// is screened by those of them that it is in reach of.
const BAND: usize = 64;

/// A sealed run of the current stretch.
struct Sealed<'a> {
    planned: &'a Planned,
    run: Run<'a>,
    centre: Vec<f64>,
    /// They are read once a query comes within reach.
    codes: Option<Codes<'a>>,
}

/// Queries that are ready to be screened against one run.
#[derive(Default)]
struct Tile {
    aimed: [RunQuery; MAX_TILE],
    /// The place in the group of each that is ready.
    queries: Vec<usize>,
}

pub(super) struct Pass<'a, R> {
    scan: &'a Scan<'a>,
    targets: &'a [&'a Prepared<'a>],
    results: &'a R,
    schedule: &'a Schedule<'a>,
    fetcher: Fetcher<'a>,
    shortlists: Vec<Shortlist>,
    /// The candidates on all of them.
    waiting: usize,
    tile: Tile,
    hits: Vec<Hit>,
    position: Vec<f64>,
}

impl<'a, R: Results> Pass<'a, R> {
    pub(super) fn new(
        scan: &'a Scan<'a>,
        targets: &'a [&'a Prepared<'a>],
        results: &'a R,
        schedule: &'a Schedule<'a>,
    ) -> Self {
        Self {
            scan,
            targets,
            results,
            schedule,
            fetcher: Fetcher::new(scan.source),
            shortlists: vec![Shortlist::default(); targets.len()],
            waiting: 0,
            tile: Tile::default(),
            hits: Vec::new(),
            position: Vec::new(),
        }
    }

    /// Searches runs until none is left. Returns what each query has cost on this thread.
    pub(super) fn run(mut self) -> Result<Vec<Spent>> {
        let schedule = self.schedule;
        while let Some(queue) = schedule.claim(|runs| self.put_in_order(runs))? {
            self.search_queue(queue)?;
        }
        for queue in schedule.queues() {
            self.search_queue(queue)?;
        }
        self.measure_all()?;
        let mut spent: Vec<Spent> = self.shortlists.iter().map(|own| own.spent).collect();
        let own_reads = spent.iter().fold(IoCounts::default(), |sum, own| sum + own.io);
        share_out(&mut spent, self.fetcher.reader.counts() - own_reads);
        Ok(spent)
    }

    fn put_in_order(&mut self, runs: &mut [Planned]) -> Result<()> {
        match self.targets {
            [only] if self.scan.uses_codes => self.fetcher.sort_nearest_first(&only.query, runs),
            [_] => Ok(()),
            _ => {
                // Neighbouring runs are alike. In their own order they would draw nearer to a query
                // for long, and each would bring candidates that the next beats.
                fastrand::Rng::with_seed(0).shuffle(runs);
                // Among duplicates the smallest ids win, and then rule out the other runs unread.
                if let Some(first) = (0..runs.len()).min_by_key(|&at| runs[at].entry.min_id) {
                    runs.swap(0, first);
                }
                Ok(())
            }
        }
    }

    fn search_queue(&mut self, queue: &'a WorkQueue) -> Result<()> {
        // The first runs whose nodes, and whose codes, have not been asked for.
        let mut asked = [0; 2];
        while let Some((runs, stretch)) = self.schedule.take(queue) {
            if self.fetcher.reader.is_cold() && self.scan.uses_codes {
                self.read_ahead(runs, stretch.start, &mut asked);
            }
            self.search_stretch(&runs[stretch])?;
        }
        Ok(())
    }

    /// Asks for the codes of the runs from `first` on, in a third of the room, and for the nodes of twice as many runs, which
    /// say where their codes are.
    fn read_ahead(&mut self, runs: &[Planned], first: usize, [nodes, codes]: &mut [usize; 2]) {
        let room = self.fetcher.reader.room_ahead() as usize;
        let window = (room / 3 / self.scan.source.tree.scanned_pages_per_run()).max(1);
        if first + window / 2 < *codes {
            return;
        }
        let until = |asked: &mut usize, end: usize| {
            let end = end.min(runs.len());
            &runs[std::mem::replace(asked, end).max(first)..end]
        };
        let reader = &self.fetcher.reader;
        reader.read_ahead(until(nodes, first + 2 * window).iter().map(|own| own.entry.link));
        let upcoming = until(codes, first + window);
        reader.read_ahead(upcoming.iter().filter_map(|planned| self.likely_codes(planned)));
    }

    /// A run's codes, if they would be read as things stand.
    fn likely_codes(&self, planned: &Planned) -> Option<Link> {
        let run = self.fetcher.peek_run(planned)?;
        if !self.is_worth_screening(planned, &run) {
            return None;
        }
        let mut centre = Vec::new();
        run.read_centre(&mut centre);
        let mut aimed = RunQuery::default();
        let mut is_in_reach = |query: usize| {
            self.may_reach(query, planned)
                && aimed.aim(&self.targets[query].query, &run, &centre) <= self.results.limit(query)
        };
        run.codes().filter(|_| (0..self.targets.len()).any(&mut is_in_reach))
    }

    /// Empties the shortlists. After the likely winners, which rule out the most, it goes leaf by leaf,
    /// so that queries share the reads.
    fn measure_all(&mut self) -> Result<()> {
        for query in 0..self.targets.len() {
            let (shortlist, mut measuring) = self.measuring(query);
            shortlist.measure_likely(&mut measuring)?;
        }
        let mut turns =
            Vec::with_capacity(self.shortlists.iter().map(|own| own.waiting().len()).sum());
        for (query, shortlist) in (0..).zip(&self.shortlists) {
            let turn = |(at, own): (u32, &Candidate)| Turn { leaf: own.place.leaf.page, query, at };
            turns.extend((0..).zip(shortlist.waiting()).map(turn));
        }
        turns.sort_unstable();
        let mut lookahead = Lookahead::sure();
        let mut done = 0;
        for sharing in turns.chunk_by(|a, b| a.leaf == b.leaf) {
            for turn in sharing {
                if self.fetcher.reader.is_cold() {
                    let upcoming = |at: usize| self.upcoming(&turns, at);
                    lookahead.before(&self.fetcher.reader, done..turns.len(), upcoming);
                }
                let candidate = self.candidate(turn);
                let wants_leaf = sharing.len() >= candidate.place.leaf.span.into();
                let (shortlist, mut measuring) = self.measuring(turn.query as usize);
                shortlist.measure(&mut measuring, &candidate, wants_leaf)?;
                done += 1;
            }
        }
        self.shortlists.iter_mut().for_each(Shortlist::clear);
        self.waiting = 0;
        Ok(())
    }

    fn candidate(&self, turn: &Turn) -> Candidate {
        self.shortlists[turn.query as usize].waiting()[turn.at as usize]
    }

    /// What one of some sorted turns will read, as things stand.
    fn upcoming(&self, turns: &[Turn], at: usize) -> Option<Upcoming> {
        let turn = &turns[at];
        let Candidate { min_dist, id, place, .. } = self.candidate(turn);
        if self.results.rules_out(turn.query as usize, min_dist, id) {
            return None;
        }
        let first = turns.partition_point(|own| own.leaf < turn.leaf);
        let last_needed = turns.get(first + usize::from(place.leaf.span) - 1);
        let wants_leaf = last_needed.is_some_and(|own| own.leaf == turn.leaf);
        Some(self.fetcher.upcoming(place, wants_leaf))
    }

    fn measuring(&mut self, query: usize) -> (&mut Shortlist, Measuring<'_, 'a, R>) {
        let measuring = Measuring {
            scan: self.scan,
            fetcher: &mut self.fetcher,
            results: self.results,
            target: self.targets[query],
            query,
            position: &mut self.position,
        };
        (&mut self.shortlists[query], measuring)
    }

    /// Whether a query may have a result in a run, going by its smallest id alone.
    fn may_reach(&self, query: usize, planned: &Planned) -> bool {
        !self.results.rules_out(query, self.scan.source.tree.least_distance(), planned.entry.min_id)
    }

    /// Whether a run has codes, and they are cheaper to read than its selected vectors.
    fn is_worth_screening(&self, planned: &Planned, run: &Run<'_>) -> bool {
        let Some(codes) = run.codes().filter(|_| self.scan.uses_codes) else { return false };
        let Some(lanes) = self.scan.selected(&planned.entry) else { return true };
        let selected: usize = lanes.iter().map(|own| own.count_ones() as usize).sum();
        let leaf_pages = selected * usize::from(self.scan.source.tree.leaf_span());
        self.fetcher.reader.caches(planned.hint)
            || leaf_pages * self.targets.len() >= codes.span.into()
    }

    fn search_stretch(&mut self, stretch: &'a [Planned]) -> Result<()> {
        let queries = 0..self.targets.len();
        let mut sealed = Vec::new();
        for planned in stretch {
            if !queries.clone().any(|query| self.may_reach(query, planned)) {
                continue;
            }
            let run = self.fetcher.run(planned)?;
            if self.is_worth_screening(planned, &run) {
                let mut centre = Vec::new();
                run.read_centre(&mut centre);
                sealed.push(Sealed { planned, run, centre, codes: None });
            } else {
                self.search_leaves(planned, &run)?;
            }
        }
        for first in queries.step_by(BAND) {
            for sealed in &mut sealed {
                for query in first..self.targets.len().min(first + BAND) {
                    self.aim(query, sealed);
                    if self.tile.queries.len() == MAX_TILE {
                        self.screen_tile(sealed)?;
                    }
                }
                self.screen_tile(sealed)?;
            }
        }
        Ok(())
    }

    /// Adds a query to the tile, unless the run's ball is out of its reach.
    fn aim(&mut self, query: usize, sealed: &Sealed<'_>) {
        if !self.may_reach(query, sealed.planned) {
            return;
        }
        let aimed = &mut self.tile.aimed[self.tile.queries.len()];
        let min_dist = aimed.aim(&self.targets[query].query, &sealed.run, &sealed.centre);
        let limit = self.results.limit(query);
        if min_dist <= limit {
            aimed.prepare(limit);
            self.tile.queries.push(query);
        }
    }

    /// Shortlists what a run's codes leave for the queries of the tile, and empties the tile.
    fn screen_tile(&mut self, sealed: &mut Sealed<'a>) -> Result<()> {
        let Sealed { planned, run, codes, .. } = sealed;
        let Some(link) = run.codes().filter(|_| !self.tile.queries.is_empty()) else {
            return Ok(());
        };
        let codes = match codes {
            Some(codes) => codes,
            None => codes.insert(self.fetcher.codes(planned, run, link)?),
        };
        let selected = self.scan.selected(&planned.entry);
        screen(
            Screened { run, codes, selected },
            &self.tile.aimed[..self.tile.queries.len()],
            &mut self.hits,
        );
        self.hits.retain_mut(|hit| {
            hit.query = self.tile.queries[hit.query];
            self.targets[hit.query].except.is_none_or(|own| own != codes.id(hit.slot))
        });
        for hit in &self.hits {
            self.results.guess(hit.query, hit);
        }
        for Hit { query, slot, min_dist, estimate } in self.hits.drain(..) {
            if min_dist <= self.results.limit(query) {
                let id = codes.id(slot);
                let place = run.place(slot);
                self.shortlists[query].push(Candidate { min_dist, estimate, id, place });
                self.waiting += 1;
            }
        }
        let spare = MIN_SHORTLIST.min(self.schedule.max_waiting / self.targets.len());
        while let Some(query) = self.tile.queries.pop() {
            let (shortlist, mut measuring) = self.measuring(query);
            let before = shortlist.waiting().len();
            shortlist.after_run(&mut measuring, spare)?;
            let dropped = before - shortlist.waiting().len();
            self.waiting -= dropped;
        }
        if self.waiting > self.schedule.max_waiting { self.measure_all() } else { Ok(()) }
    }

    /// Measures every selected vector of a run for every query.
    fn search_leaves(&mut self, planned: &Planned, run: &Run<'_>) -> Result<()> {
        let queries = 0..self.targets.len();
        let queries: Vec<_> = queries.filter(|&query| self.may_reach(query, planned)).collect();
        let mut unpacked = Unpacked::default();
        let mut kept = Vec::new();
        let selected = self.scan.selected(&planned.entry);
        let is_selected = |slot: usize| {
            selected.is_none_or(|lanes| lanes[slot / LANES] >> (slot % LANES) & 1 == 1)
        };
        let wanted_leaves =
            || run.leaves_with_slots().filter(|(_, slots)| slots.clone().any(is_selected));
        if self.fetcher.reader.gains_by_reading_ahead(self.scan.source.tree.leaf_pages_per_run()) {
            self.fetcher.reader.read_ahead(wanted_leaves().map(|(link, _)| link));
        }
        // For each entry of a leaf, whether it is not selected.
        let mut left_out = Vec::new();
        for (link, slots) in wanted_leaves() {
            if selected.is_some() {
                left_out.clear();
                left_out.extend(slots.map(|slot| !is_selected(slot)));
            }
            let leaf = self.fetcher.scanned_leaf(planned, run, link)?;
            self.scan.source.tree.unpack(&leaf, &mut unpacked);
            for &query in &queries {
                let (shortlist, measuring) = self.measuring(query);
                shortlist.spent.effort.distances += leaf.entries().len() as u64;
                measuring.target.query.sift(
                    &leaf,
                    &unpacked,
                    measuring.results.limit(query),
                    &mut kept,
                );
                for index in kept.drain(..).filter(|&index| left_out.get(index) != Some(&true)) {
                    measuring.offer_entry(leaf.entry_at(index)?)?;
                }
            }
        }
        Ok(())
    }
}
