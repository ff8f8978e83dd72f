//! The nearest strings to each of many, under edit distance.
//!
//! A tree of strings prunes little, so most of a search is spent on distances. Here queries of like
//! length share a pass over the leaves, and each string is measured against dozens of them at once.
//! Where the tree does prune, or a query is too long for a lane, it is searched as usual.

use nearstore_geometry::{Hit, MAX_TEXT, Metric, Patterns, Space, text_of};
use nearstore_index::Tree;
use nearstore_mtree::BallTree;
use nearstore_pager::Result;

use crate::access::answer_alone;
use crate::group::{Group, Sharing, Take};
use crate::order::ResultOrder;
use crate::request::{
    Answer, BYTES_PER_NEIGHBOUR, Effort, QueryKey, Request, SearchError, Source, Spent, Target,
};
use crate::top_k::TopK;
use crate::visit::each_record;

/// Fewer queries leave most lanes empty.
const MIN_QUERIES: usize = 32;
/// The most that are sorted by length together.
const MAX_QUERIES: usize = 4096;
/// The sets of patterns that share one pass, and so the cost of decoding each string.
const SETS_PER_PASS: usize = 8;
/// The characters that are decoded at a time. They stay in the first cache, beside one set's table.
const STRETCH: usize = 2048;
/// The queries that are tried on the tree, to see how well it prunes.
const PROBES: usize = 3;

/// Rough costs, in steps of one set of patterns over one character.
const STEPS_PER_PAGE: u64 = 100;
const STEPS_PER_DISTANCE: u64 = 6;

/// `None` unless the keys are strings under edit distance, and enough queries fit in memory to fill the lanes.
pub(crate) fn sharing(space: &Space, queries: usize, request: &Request<'_>) -> Option<Sharing> {
    let neighbours = request.k.saturating_mul(BYTES_PER_NEIGHBOUR);
    let bytes_per_query = neighbours.saturating_add(Patterns::MAX_BYTES_EACH + MAX_TEXT);
    let group_size = (request.memory / 2 / bytes_per_query).min(MAX_QUERIES);
    let suits =
        space.metric == Metric::Edit && request.k > 0 && group_size.min(queries) >= MIN_QUERIES;
    suits.then_some(Sharing { name: Some("strings"), group_size, is_parallel: true })
}

/// Answers a group of queries, on all threads.
pub(crate) fn nearest_each(
    source: Source<'_, BallTree>,
    group: Group<'_>,
    take: &mut Take<'_>,
) -> Result<(), SearchError> {
    debug_assert!(group.request.filter.is_none());
    let space = source.tree.space();
    let mut queries = Vec::with_capacity(group.targets.len());
    for (place, target) in group.targets.iter().enumerate() {
        let key = match target.key {
            QueryKey::Given(key) => text_of(key)?.as_bytes(),
            QueryKey::Stored(_, key) => key,
        };
        let text = space.measured_text(key).into_owned();
        queries.push(Placed { place, characters: text.chars().count(), text });
    }
    Ok(Strings { source, group }.nearest(queries, take)?)
}

struct Strings<'a> {
    source: Source<'a, BallTree>,
    group: Group<'a>,
}

/// A query's place in the batch, and its text as it is measured.
struct Placed {
    place: usize,
    text: String,
    characters: usize,
}

/// What one thread does at a time.
enum Task<'a> {
    Pass(&'a [&'a [Placed]]),
    Search(&'a [Placed]),
}

/// Cuts queries, which are sorted by length, into sets that fit the lanes together.
fn sets_of(queries: &[Placed]) -> Vec<&[Placed]> {
    let capacity = |query: &Placed| Patterns::capacity(query.characters);
    let mut sets = Vec::new();
    let mut rest = queries;
    // The longest come first, so shorter ones fill the lanes that they leave.
    while let Some(longest) = rest.last() {
        let (shorter, set) = rest.split_at(rest.len().saturating_sub(capacity(longest)));
        sets.push(set);
        rest = shorter;
    }
    sets
}

impl Strings<'_> {
    fn nearest(&self, mut queries: Vec<Placed>, take: &mut Take<'_>) -> Result<()> {
        let probes = self.search(&queries.split_off(queries.len().saturating_sub(PROBES)))?;
        queries.sort_by_key(|query| query.characters);
        let short = queries.partition_point(|query| Patterns::capacity(query.characters) > 0);
        let mut sets = sets_of(&queries[..short]);
        let mut searched = &queries[short..];
        if steps_by_tree(&probes) * short as f64 <= self.steps_by_lanes(&sets) {
            sets.clear();
            searched = &queries;
        }

        let workers = self.group.workers;
        let sets_per_pass = sets.len().div_ceil(workers.count()).clamp(1, SETS_PER_PASS);
        let passes = sets.chunks(sets_per_pass).map(Task::Pass);
        let tasks = Vec::from_iter(passes.chain(searched.chunks(MIN_QUERIES).map(Task::Search)));
        let answers = workers.map(&tasks, |task| match task {
            Task::Pass(sets) => self.pass(sets),
            Task::Search(queries) => self.search(queries),
        })?;
        for (place, answer) in answers.into_iter().flatten().chain(probes) {
            take(place, answer);
        }
        Ok(())
    }

    /// The records are taken to be as long as the queries.
    fn steps_by_lanes(&self, sets: &[&[Placed]]) -> f64 {
        let characters: usize = sets.iter().map(|set| set[set.len() / 2].characters + 1).sum();
        characters as f64 * self.source.records as f64
    }

    /// Searches the tree for each query.
    fn search(&self, queries: &[Placed]) -> Result<Vec<(usize, Answer)>> {
        let Group { targets, request, workers } = self.group;
        let memory = request.memory / 2 / workers.count();
        let request = Request { bound: request.max_distance, ..Request::plain(request.k, memory) };
        let reader = self.source.pages.reader();
        let mut answers = Vec::new();
        for &Placed { place, .. } in queries {
            let at = self.source.of(&());
            // Its key has been checked.
            let answer = answer_alone(self.source.tree, at, &reader, targets[place], &request)
                .map_err(SearchError::of_stored)?;
            answers.push((place, Answer { shared_by: 1, ..answer }));
        }
        Ok(answers)
    }

    /// Measures every record against some sets of queries. They share the cost equally.
    fn pass(&self, sets: &[&[Placed]]) -> Result<Vec<(usize, Answer)>> {
        let Group { targets, request, .. } = self.group;
        let space = self.source.tree.space();
        let limit = request.max_distance as u16;
        let mut lanes =
            Vec::from_iter(sets.iter().map(|set| Lanes::new(set, targets, request.k, limit)));
        let mut stretch = Stretch::default();
        let reader = self.source.pages.reader();
        each_record(self.source, &reader, &mut |id, key| {
            stretch.push(id, &space.measured_text(key));
            if stretch.is_full() {
                stretch.offer_to(&mut lanes);
            }
            Ok(())
        })?;
        stretch.offer_to(&mut lanes);

        let count = sets.iter().map(|set| set.len() as u64).sum();
        let mut answers = Vec::new();
        for (set, Lanes { best, distances, .. }) in sets.iter().zip(lanes) {
            let effort = Effort { distances: distances / set.len() as u64, ..Effort::default() };
            for (query, best) in set.iter().zip(best) {
                let io = reader.counts().share(answers.len() as u64, count);
                let spent = Spent { io, effort };
                let found = best.into_neighbours();
                answers.push((query.place, Answer { found, spent, shared_by: count as usize }));
            }
        }
        Ok(answers)
    }
}

/// The mean cost of some searches.
fn steps_by_tree(probes: &[(usize, Answer)]) -> f64 {
    let steps = |(_, Answer { spent, .. }): &(usize, Answer)| {
        STEPS_PER_PAGE * spent.io.logical_reads + STEPS_PER_DISTANCE * spent.effort.distances
    };
    probes.iter().map(steps).sum::<u64>() as f64 / probes.len().max(1) as f64
}

/// One set of queries, with the best records so far for each.
struct Lanes {
    patterns: Patterns,
    excepted: Vec<Option<u64>>,
    best: Vec<TopK<ResultOrder>>,
    limit: u16,
    distances: u64,
}

impl Lanes {
    fn new(set: &[Placed], targets: &[Target<'_>], k: usize, limit: u16) -> Self {
        Self {
            patterns: Patterns::new(&Vec::from_iter(set.iter().map(|query| &*query.text)), limit),
            excepted: set.iter().map(|query| targets[query.place].except).collect(),
            best: vec![TopK::new(k); set.len()],
            limit,
            distances: 0,
        }
    }

    fn offer(&mut self, ids: &[u64], texts: &[&[char]]) {
        self.distances += self.patterns.measure(texts, &mut |Hit { lane, text, distance }| {
            let best = &mut self.best[lane];
            let order = ResultOrder::new(distance.into(), ids[text]);
            if self.excepted[lane] != Some(order.id) {
                best.offer(order);
            }
            best.kth().map_or(self.limit, |kth| kth.distance() as u16)
        });
    }
}

/// Some records, decoded.
#[derive(Default)]
struct Stretch {
    ids: Vec<u64>,
    characters: Vec<char>,
    /// Where each record's characters end.
    ends: Vec<usize>,
}

impl Stretch {
    fn push(&mut self, id: u64, text: &str) {
        self.ids.push(id);
        self.characters.extend(text.chars());
        self.ends.push(self.characters.len());
    }

    fn is_full(&self) -> bool {
        self.characters.len() + self.ids.len() >= STRETCH
    }

    /// Has the records measured, and forgets them.
    fn offer_to(&mut self, lanes: &mut [Lanes]) {
        let starts = std::iter::once(&0).chain(&self.ends);
        let mut records = Vec::from_iter(
            starts
                .zip(&self.ends)
                .map(|(&start, &end)| &self.characters[start..end])
                .zip(self.ids.drain(..)),
        );
        // The processor then foresees where each loop over a string ends.
        records.sort_unstable_by_key(|(text, _)| text.len());
        let (texts, ids): (Vec<_>, Vec<_>) = records.into_iter().unzip();
        lanes.iter_mut().for_each(|own| own.offer(&ids, &texts));
        self.characters.clear();
        self.ends.clear();
    }
}
