//! A join with a VA-file on the right: a group of left records shares each pass over the codes.

use nearstore_index::Tree;
use nearstore_pager::Result;
use nearstore_va::VaFile;

use super::output::{Emit, Found, Output};
use super::{Job, Pair, nested};
use crate::knn::BYTES_PER_NEIGHBOUR;
use crate::va::{Scan, Target};
use crate::visit::{Keyed, each_batch};
use crate::{Effort, Source, Workers};

/// The most left records in a group. Pairs and progress are reported only between groups.
const MAX_GROUP: usize = 1024;

/// Joins any index of points with a VA-file.
pub fn scan<L: Tree>(
    left: Source<'_, L>,
    right: Source<'_, VaFile>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> Result<Effort> {
    let k = job.k().unwrap_or(0);
    // A quarter of the memory is for the left records and the pairs on their way out.
    let memory = job.memory / 4 * 3;
    if k > memory / 2 / BYTES_PER_NEIGHBOUR {
        return nested(left, right, job, emit);
    }
    let mut output = Output::new(job, emit);
    let mut scan = Scan {
        source: right,
        max_distance: f64::INFINITY,
        selection: None,
        filter: None,
        uses_codes: true,
        memory,
        workers: job.workers,
    };
    let group_size = scan.group_size(k).min(MAX_GROUP);
    each_batch(left, &left.pages.reader(), group_size, &mut |group| {
        let target = |(id, key): &Keyed| Target {
            query: right.tree.stored_query(left.tree.space(), key),
            except: job.conditions(*id).except,
        };
        scan.max_distance = output.max_distance();
        if job.k().is_none() {
            // Each thread makes a pass of its own, for a part of the group.
            let threads = job.workers.count();
            let own = Scan { memory: memory / 2 / threads, workers: Workers::ALONE, ..scan };
            let parts = Vec::from_iter(group.chunks(group.len().div_ceil(threads).max(1)));
            return output.stream_each(&parts, |part, sink| {
                let mut found = Found { records: part.len() as u64, ..Found::default() };
                let may_pair = |(id, _): &&Keyed| job.may_pair(*id, right.tree.space());
                let part = Vec::from_iter(part.iter().filter(may_pair));
                if part.is_empty() {
                    return Ok(found);
                }
                let targets = Vec::from_iter(part.iter().copied().map(target));
                for spent in
                    own.within(&targets, &mut |at, right| sink(Pair::of(part[at].0, right)))?
                {
                    found.effort += spent.effort;
                }
                Ok(found)
            });
        }
        let targets = Vec::from_iter(group.iter().map(target));
        let answers = scan.nearest(&targets, k, &mut || output.advance(0))?;
        output.take(Found::of_answers(group, answers))
    })?;
    output.finish()
}
