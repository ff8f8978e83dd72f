//! Each policy of the pool against a replay of its trace, written from its paper.

use std::collections::{HashMap, VecDeque};

use fastrand::Rng;
use nearstore::{Algorithm, NodePages, Policy, Schema};
use nearstore_tests::{Model, Spread, assert_sound, rows};

use crate::{seeds, small, traced};

const POLICIES: [Policy; 4] = [Policy::Lru, Policy::Clock, Policy::TwoQ, Policy::Arc];

/// The oldest is in front.
type List = VecDeque<u32>;

fn take(list: &mut List, page: u32) -> bool {
    let place = list.iter().position(|&own| own == page);
    place.and_then(|place| list.remove(place)).is_some()
}

fn lru(pages: &[u32], size: usize) -> Vec<bool> {
    let mut list = List::new();
    let request = |&page: &u32| {
        let is_hit = take(&mut list, page);
        if list.len() == size {
            list.pop_front();
        }
        list.push_back(page);
        is_hit
    };
    pages.iter().map(request).collect()
}

fn clock(pages: &[u32], size: usize) -> Vec<bool> {
    let mut frames: Vec<(Option<u32>, bool)> = vec![(None, false); size];
    let mut hand = 0;
    let request = |&page: &u32| {
        if let Some(frame) = frames.iter_mut().find(|frame| frame.0 == Some(page)) {
            frame.1 = true;
            return true;
        }
        while std::mem::take(&mut frames[hand].1) {
            hand = (hand + 1) % size;
        }
        frames[hand].0 = Some(page);
        hand = (hand + 1) % size;
        false
    };
    pages.iter().map(request).collect()
}

fn two_q(pages: &[u32], size: usize) -> Vec<bool> {
    let [mut a1_in, mut a1_out, mut am] = [const { List::new() }; 3];
    let request = |&page: &u32| {
        if take(&mut am, page) {
            am.push_back(page);
            return true;
        }
        if a1_in.contains(&page) {
            return true;
        }
        let is_remembered = take(&mut a1_out, page);
        if a1_in.len() + am.len() == size {
            if a1_in.len() > size / 4 {
                a1_out.extend(a1_in.pop_front());
                if a1_out.len() > size / 2 {
                    a1_out.pop_front();
                }
            } else {
                am.pop_front();
            }
        }
        if is_remembered { &mut am } else { &mut a1_in }.push_back(page);
        false
    };
    pages.iter().map(request).collect()
}

#[derive(Default)]
struct Arc {
    t1: List,
    t2: List,
    b1: List,
    b2: List,
    p: f64,
}

impl Arc {
    fn replace(&mut self, is_in_b2: bool) {
        let t1 = self.t1.len() as f64;
        if t1 > 0.0 && (t1 > self.p || (is_in_b2 && t1 == self.p)) {
            self.b1.extend(self.t1.pop_front());
        } else {
            self.b2.extend(self.t2.pop_front());
        }
    }

    fn request(&mut self, page: u32, c: usize) -> bool {
        let b1 = self.b1.len() as f64;
        let b2 = self.b2.len() as f64;
        let is_hit = take(&mut self.t1, page) || take(&mut self.t2, page);
        if is_hit {
            self.t2.push_back(page);
        } else if take(&mut self.b1, page) {
            self.p = (self.p + (b2 / b1).max(1.0)).min(c as f64);
            self.replace(false);
            self.t2.push_back(page);
        } else if take(&mut self.b2, page) {
            self.p = (self.p - (b1 / b2).max(1.0)).max(0.0);
            self.replace(true);
            self.t2.push_back(page);
        } else {
            self.make_room(c);
            self.t1.push_back(page);
        }
        is_hit
    }

    fn make_room(&mut self, c: usize) {
        let l1 = self.t1.len() + self.b1.len();
        let all = l1 + self.t2.len() + self.b2.len();
        if self.t1.len() == c {
            self.t1.pop_front();
        } else if l1 == c {
            self.b1.pop_front();
            self.replace(false);
        } else if all >= c {
            if all == 2 * c {
                self.b2.pop_front();
            }
            self.replace(false);
        }
    }
}

fn replay(policy: Policy, pages: &[u32], size: usize) -> Vec<bool> {
    let mut arc = Arc::default();
    match policy {
        Policy::Lru => lru(pages, size),
        Policy::Clock => clock(pages, size),
        Policy::TwoQ => two_q(pages, size),
        _ => pages.iter().map(|&page| arc.request(page, size)).collect(),
    }
}

/// The misses of Belady's pool, which gives up the page that is needed last.
fn optimum(pages: &[u32], size: usize) -> usize {
    let mut next_use = HashMap::new();
    let mut next_uses = vec![0; pages.len()];
    for (turn, &page) in pages.iter().enumerate().rev() {
        next_uses[turn] = next_use.insert(page, turn).unwrap_or(usize::MAX);
    }
    let mut held: HashMap<u32, usize> = HashMap::new();
    let mut misses = 0;
    for (&page, next) in pages.iter().zip(next_uses) {
        if !held.contains_key(&page) {
            misses += 1;
            if held.len() == size {
                let last = *held.iter().max_by_key(|own| own.1).unwrap().0;
                held.remove(&last);
            }
        }
        held.insert(page, next);
    }
    misses
}

#[test]
fn the_hits_are_those_of_a_replay_and_never_beat_the_optimum() {
    for seed in seeds(2) {
        let node_pages = 1 + 2 * (seed % 2) as u16;
        let schema = Schema::points(5).with_node_pages(NodePages::Exactly(node_pages));
        let model = Model::random(schema, Spread::Uniform, 20_000, seed);
        let built = model.build(&small());
        // A few places are asked for again and again, among others that come once.
        let rng = &mut Rng::with_seed(seed);
        let favourites = Vec::from_iter((0..6).map(|_| model.query(rng)));
        let key = |turn: usize| match rng.usize(..3) < turn / 100 % 4 {
            true => favourites[rng.usize(..favourites.len())].clone(),
            false => model.query(rng),
        };
        let keys = Vec::from_iter((0..800).map(key));

        for size in [16, 23, 60] {
            let mut misses_of_each = Vec::new();
            for policy in POLICIES {
                let store = built.reopen_with(&small().policy(policy)).unwrap();
                let (snapshot, requests) = traced(&store);
                store.reset_pool(size).unwrap();
                let query = snapshot.query().algorithm(Algorithm::BestFirst);
                let found = Vec::from_iter(keys.iter().map(|key| query.knn(key, 5).unwrap()));
                let reads: u64 = found.iter().map(|own| own.stats().physical_reads.unwrap()).sum();
                assert_eq!(rows(found[799].iter().copied()), model.nearest(&keys[799], 5));

                let (pages, hits): (Vec<_>, Vec<_>) =
                    requests.try_iter().map(|request| (request.page, request.is_hit)).unzip();
                let misses = hits.iter().filter(|&&is_hit| !is_hit).count();
                assert_eq!(misses as u64, reads);
                assert!(misses >= optimum(&pages, size), "{policy} with {size} pages");
                if node_pages == 1 {
                    assert!(hits == replay(policy, &pages, size), "{policy} with {size} pages");
                    assert!(!misses_of_each.contains(&misses), "{policy} is like another");
                }
                misses_of_each.push(misses);
            }
        }
    }
}

#[test]
fn changes_that_outgrow_the_pool_are_kept_under_each_policy() {
    for (seed, policy) in (0..).zip(POLICIES) {
        let rng = &mut Rng::with_seed(seed);
        let mut model = Model::random(Schema::points(4), Spread::Clumps, 4000, seed);
        let store = model.build(&small().policy(policy));
        for round in 0..6 {
            let mut changed = model.clone();
            let mut txn = store.write().unwrap();
            changed.churn(&mut txn, rng, 400, 0.4).unwrap();
            if round % 3 != 1 {
                txn.commit().unwrap();
                model = changed;
            }
        }
        assert!(model.is_in(&store.read().unwrap()).unwrap());
        assert_sound(&store);
    }
}
