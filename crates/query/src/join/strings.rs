//! A join of strings under edit distance: a batch of left records shares each pass over the right ones.

use nearstore_geometry::Space;
use nearstore_index::Tree;
use nearstore_pager::Result;

use super::Job;
use super::output::{Emit, Found, Output};
use crate::strings::{MIN_QUERIES, Strings, Target, batch_size, suits};
use crate::visit::each_batch;
use crate::{Effort, Source};

/// Why [`strings`] cannot do a job on a space, if it cannot.
pub fn against_strings(space: &Space, job: &Job<'_>) -> Option<&'static str> {
    match job.k() {
        _ if !suits(space) => Some("the keys are no strings under edit distance"),
        None => Some("within a radius, the sketches rule out more"),
        Some(k) if batch_size(k, job.memory) < MIN_QUERIES => {
            Some("too few left records fit in the memory limit")
        }
        Some(_) => None,
    }
}

/// Joins two trees of strings.
pub fn strings<T: Tree>(
    left: Source<'_, T>,
    right: Source<'_, T>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> Result<Effort> {
    let k = job.k().unwrap_or(1);
    let mut output = Output::new(job, emit);
    each_batch(left, &left.pages.reader(), batch_size(k, job.memory), &mut |batch| {
        let search = Strings {
            source: right,
            k,
            max_distance: output.max_distance(),
            memory: job.memory,
            workers: job.workers,
        };
        let targets = Vec::from_iter(
            batch.iter().map(|(id, key)| Target { key, except: job.conditions(*id).except }),
        );
        let answers = search.nearest(&targets, &mut |_| output.advance(0))?;
        output.take(Found::of_answers(batch, answers))
    })?;
    output.finish()
}
