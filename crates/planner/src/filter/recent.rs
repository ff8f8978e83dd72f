//! What a handle remembers of its last few conditions.
//!
//! Applications ask many queries under one condition, each from a new snapshot. Setting the slots of its matches
//! costs a third of a pass, and a cache of their keys several passes, so both are kept until the next commit.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nearstore_columns::Predicate;
use nearstore_engine::State;
use parking_lot::Mutex;

use super::knowledge::Knowledge;

const MAX_CONDITIONS: usize = 16;

#[derive(Default)]
pub(crate) struct RecentConditions(Mutex<OfCommit>);

#[derive(Default)]
struct OfCommit {
    state: State,
    /// The latest is last.
    conditions: VecDeque<(Arc<Predicate>, Arc<Knowledge>)>,
}

impl OfCommit {
    fn bytes(&self) -> usize {
        self.conditions.iter().map(|(_, knowledge)| knowledge.bytes()).sum()
    }
}

impl RecentConditions {
    /// What is known of a condition at a commit. Others are forgotten until they fit in `memory` bytes.
    pub(super) fn of(
        &self,
        state: &State,
        condition: &Arc<Predicate>,
        memory: usize,
    ) -> Arc<Knowledge> {
        let mut recent = self.0.lock();
        if recent.state != *state {
            *recent = OfCommit { state: state.clone(), conditions: VecDeque::new() };
        }
        let place = recent.conditions.iter().position(|(own, _)| own == condition);
        let knowledge = match place.and_then(|at| recent.conditions.remove(at)) {
            Some((_, known)) if !known.has_warned.load(Relaxed) => known,
            _ => Arc::default(),
        };
        while recent.conditions.len() >= MAX_CONDITIONS || recent.bytes() > memory {
            recent.conditions.pop_front();
        }
        recent.conditions.push_back((condition.clone(), knowledge.clone()));
        knowledge
    }

    pub(crate) fn forget(&self) {
        *self.0.lock() = OfCommit::default();
    }
}
