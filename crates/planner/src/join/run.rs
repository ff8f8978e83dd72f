//! Running a join's plan.

use nearstore_engine::{Result, View};
use nearstore_pager::{self as pager, IoCounts, Tally};
use nearstore_query::join::{self, Closest, Emit, Goal, Job};
use nearstore_query::{Effort, Spent};

use super::plan::JoinPlan;
use super::settings::{JoinAlgorithm, JoinSettings};
use crate::search::no_histogram;
use crate::stats::QueryStats;

/// What a join has cost.
pub struct Outcome {
    /// All of it.
    pub stats: QueryStats,
    /// The reads of the left side, and of the right.
    pub reads: [IoCounts; 2],
}

impl JoinSettings<'_> {
    /// Hands the pairs to `emit`. The sides must have [passed their check](Self::check).
    pub fn run(&self, goal: Goal, emit: &mut Emit<'_>) -> Result<Outcome> {
        let left_reads = Tally::new(self.left.txn);
        let right_reads = left_reads.beside(self.right.txn);
        let left = View { pages: &left_reads, ..self.left.view };
        let right = View { pages: &right_reads, ..self.right.view };
        let mut job = Job {
            goal: self.attainable(goal),
            max_distance: self.max_distance,
            cutoff: None,
            is_self: self.is_self,
            is_symmetric: self.is_symmetric,
            bound: self.bound,
            histogram: None,
            left_histogram: None,
            memory: left.resources.memory,
            workers: left.resources.threads.workers(),
            scratch: &left.resources.scratch.child(),
        };
        let plan = self.plan(&job)?;
        job.goal = plan.goal;
        job.memory = plan.memory;
        // An open transaction's histogram is out of date.
        let are_committed = !self.left.txn.is_uncommitted() && !self.right.txn.is_uncommitted();
        if self.nnh && plan.algorithm == JoinAlgorithm::Semi && are_committed {
            job.histogram = self.right.cache.histogram(self.right.view)?;
            if matches!(job.goal, Goal::Closest(_)) && !self.is_self {
                job.left_histogram = self.left.cache.histogram(self.left.view)?;
            }
            job.histogram.or(job.left_histogram).ok_or_else(no_histogram)?;
        }
        if let Some(pages) = plan.kept_pages {
            right_reads.keep(pages);
        }
        let mut join = |job: Job<'_>, emit: &mut Emit<'_>| execute(&plan, left, right, job, emit);
        let effort = match (job.goal, plan.sort) {
            (Goal::Nearest(0) | Goal::Closest(0), _) => Effort::default(),
            (_, Some((k, memory))) => {
                Closest { k, job, memory }.run(left.index(), right.index(), &mut join, emit)?
            }
            (_, None) => join(job, emit)?,
        };
        let is_mapped = left.resources.is_mapped || right.resources.is_mapped;
        let reads = [left_reads.counts(), right_reads.counts()];
        let spent = Spent { effort, io: reads[0] + reads[1] };
        let stats = QueryStats::new(plan.algorithm.name(), is_mapped, spent, job.scratch.counts());
        let mut fallback = plan.fallback;
        if self.nnh && !are_committed {
            fallback = fallback.or(Some("a transaction is open"));
        }
        Ok(Outcome { stats: QueryStats { fallback, ..stats }, reads })
    }

    /// A goal that asks for no more pairs than there are.
    fn attainable(&self, goal: Goal) -> Goal {
        let left = self.left.view.state.records;
        let right = self.right.view.state.records;
        match goal {
            Goal::Nearest(k) => Goal::Nearest(k.min(right as usize)),
            Goal::Closest(k) => Goal::Closest(k.min(left.saturating_mul(right) as usize)),
            Goal::Within(radius) => Goal::Within(radius.min(self.max_distance)),
        }
    }
}

fn execute(
    plan: &JoinPlan,
    left: View<'_>,
    right: View<'_>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> pager::Result<Effort> {
    let left = left.index();
    let right = right.index();
    let join_trees = match plan.algorithm {
        JoinAlgorithm::Mba => join::mba,
        JoinAlgorithm::Batched => join::batched,
        JoinAlgorithm::Semi => join::semi,
        JoinAlgorithm::Gorder => return join::gorder(left, right, job, emit),
        _ => return join::nested(left, right, plan.sharing, job, emit),
    };
    let trees = left.tree.boxes().zip(right.tree.boxes());
    let (left_tree, right_tree) = trees.expect("the plan has seen trees of boxes");
    join_trees(left.of(left_tree), right.of(right_tree), job, emit)
}
