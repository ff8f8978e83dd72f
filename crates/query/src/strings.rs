//! The nearest strings to each of many, under edit distance.
//!
//! A tree of strings prunes little, so most of a search is spent on distances. Here queries of like
//! length share a pass over the leaves, and each string is measured against dozens of them at once.
//! Where the tree does prune, or a query is too long for a lane, it is searched as usual.

use std::collections::BinaryHeap;

use nearstore_geometry::{Hit, MAX_TEXT, Metric, Patterns, Space};
use nearstore_index::Tree;
use nearstore_pager::Result;

use crate::knn::{BYTES_PER_NEIGHBOUR, Request, nearest};
use crate::visit::each_record;
use crate::{Answer, Conditions, Effort, ResultOrder, Source, Spent, Workers};

/// Fewer queries leave most lanes empty.
pub const MIN_QUERIES: usize = 32;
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

/// A query.
#[derive(Debug, Clone, Copy)]
pub struct Target<'a> {
    /// The string.
    pub key: &'a [u8],
    /// A record that is no result.
    pub except: Option<u64>,
}

/// The settings for a batch.
pub struct Strings<'a, T> {
    /// A tree of strings under edit distance.
    pub source: Source<'a, T>,
    /// How many neighbours, at least 1.
    pub k: usize,
    /// None is farther than this.
    pub max_distance: f64,
    /// Bytes of memory.
    pub memory: usize,
    /// The threads.
    pub workers: Workers<'a>,
}

/// Whether a space's strings can be measured in lanes.
pub fn suits(space: &Space) -> bool {
    space.metric == Metric::Edit
}

/// The most queries that so much memory holds, with `k` neighbours each. It may be none.
pub fn batch_size(k: usize, memory: usize) -> usize {
    let each =
        k.saturating_mul(BYTES_PER_NEIGHBOUR).saturating_add(Patterns::MAX_BYTES_EACH + MAX_TEXT);
    (memory / 2 / each).min(MAX_QUERIES)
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

impl<T: Tree> Strings<'_, T> {
    /// Answers at most [`batch_size`] queries, in their order. Now and then, `advance` is told how many more are done.
    pub fn nearest(
        &self,
        targets: &[Target<'_>],
        advance: &mut dyn FnMut(usize) -> Result<()>,
    ) -> Result<Vec<Answer>> {
        let space = self.source.tree.space();
        let placed = |(place, target): (usize, &Target<'_>)| {
            let text = space.measured_text(target.key).into_owned();
            Placed { place, characters: text.chars().count(), text }
        };
        let mut queries = Vec::from_iter(targets.iter().enumerate().map(placed));
        let mut answers = Vec::from_iter(targets.iter().map(|_| Answer::default()));

        let probes = queries.split_off(queries.len().saturating_sub(PROBES));
        for (place, answer) in self.search(&probes, targets)? {
            answers[place] = answer;
        }
        queries.sort_by_key(|query| query.characters);
        let short = queries.partition_point(|query| Patterns::capacity(query.characters) > 0);
        let mut sets = sets_of(&queries[..short]);
        let mut searched = &queries[short..];
        if self.steps_by_tree(&answers[queries.len()..]) * short as f64
            <= self.steps_by_lanes(&sets)
        {
            sets.clear();
            searched = &queries;
        }

        let threads = self.workers.count();
        let sets_per_pass = sets.len().div_ceil(threads).clamp(1, SETS_PER_PASS);
        let passes = sets.chunks(sets_per_pass).map(Task::Pass);
        let tasks = Vec::from_iter(passes.chain(searched.chunks(MIN_QUERIES).map(Task::Search)));
        let run = |task: &Task<'_>| match task {
            Task::Pass(sets) => self.pass(sets, targets),
            Task::Search(queries) => self.search(queries, targets),
        };
        for round in tasks.chunks(2 * threads) {
            for found in self.workers.map(round, run) {
                let found = found?;
                advance(found.len())?;
                found.into_iter().for_each(|(place, answer)| answers[place] = answer);
            }
        }
        Ok(answers)
    }

    /// The mean cost of some searches.
    fn steps_by_tree(&self, probes: &[Answer]) -> f64 {
        let steps = |Answer { spent, .. }: &Answer| {
            STEPS_PER_PAGE * spent.io.logical_reads + STEPS_PER_DISTANCE * spent.effort.distances
        };
        probes.iter().map(steps).sum::<u64>() as f64 / probes.len().max(1) as f64
    }

    /// The records are taken to be as long as the queries.
    fn steps_by_lanes(&self, sets: &[&[Placed]]) -> f64 {
        let characters: usize = sets.iter().map(|set| set[set.len() / 2].characters + 1).sum();
        characters as f64 * self.source.records as f64
    }

    /// Searches the tree for each query.
    fn search(&self, queries: &[Placed], targets: &[Target<'_>]) -> Result<Vec<(usize, Answer)>> {
        let tree = self.source.tree;
        let answer = |&Placed { place, .. }| {
            let Target { key, except } = targets[place];
            let reader = self.source.pages.reader();
            let request = Request {
                conditions: Conditions { except, ..Conditions::NONE },
                bound: self.max_distance,
                ..Request::plain(self.k, self.memory / 2 / self.workers.count())
            };
            let mut effort = Effort::default();
            let found = nearest(
                self.source,
                &reader,
                &tree.stored_query(tree.space(), key),
                &request,
                &mut effort,
            )?;
            Ok((place, Answer { found, spent: Spent { io: reader.counts(), effort } }))
        };
        queries.iter().map(answer).collect()
    }

    /// Measures every record against some sets of queries. They share the cost equally.
    fn pass(&self, sets: &[&[Placed]], targets: &[Target<'_>]) -> Result<Vec<(usize, Answer)>> {
        let space = self.source.tree.space();
        let limit = self.max_distance as u16;
        let mut lanes =
            Vec::from_iter(sets.iter().map(|set| Lanes::new(set, targets, self.k, limit)));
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
                let found =
                    best.into_sorted_vec().into_iter().map(ResultOrder::neighbour).collect();
                let io = reader.counts().share(answers.len() as u64, count);
                answers.push((query.place, Answer { found, spent: Spent { io, effort } }));
            }
        }
        Ok(answers)
    }
}

/// One set of queries, with the best records so far for each.
struct Lanes {
    patterns: Patterns,
    excepted: Vec<Option<u64>>,
    best: Vec<BinaryHeap<ResultOrder>>,
    k: usize,
    limit: u16,
    distances: u64,
}

impl Lanes {
    fn new(set: &[Placed], targets: &[Target<'_>], k: usize, limit: u16) -> Self {
        Self {
            patterns: Patterns::new(&Vec::from_iter(set.iter().map(|query| &*query.text)), limit),
            excepted: set.iter().map(|query| targets[query.place].except).collect(),
            best: vec![BinaryHeap::new(); set.len()],
            k,
            limit,
            distances: 0,
        }
    }

    fn offer(&mut self, ids: &[u64], texts: &[&[char]]) {
        self.distances += self.patterns.measure(texts, &mut |Hit { lane, text, distance }| {
            let best = &mut self.best[lane];
            let order = ResultOrder::new(distance.into(), ids[text]);
            if self.excepted[lane] != Some(order.id) {
                if best.len() < self.k {
                    best.push(order);
                } else if let Some(mut kth) = best.peek_mut().filter(|kth| order < **kth) {
                    *kth = order;
                }
            }
            best.peek()
                .filter(|_| best.len() == self.k)
                .map_or(self.limit, |kth| kth.distance() as u16)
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
