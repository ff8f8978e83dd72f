//! Queries that are answered together.

use std::ops::ControlFlow;

use nearstore_pager::Result;

use crate::request::{Answer, Neighbour, Request, Target};
use crate::workers::Workers;

/// How an index would share work among the queries of a batch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sharing {
    /// What the stats call it, unless the algorithm's own name says it.
    pub name: Option<&'static str>,
    /// The most queries in a [`Group`].
    pub group_size: usize,
    /// Whether one group uses all the threads. If not, each thread takes groups of its own, in spatial order.
    pub is_parallel: bool,
}

/// Some queries for one request.
#[derive(Clone, Copy)]
pub struct Group<'a> {
    /// The queries.
    pub targets: &'a [Target<'a>],
    /// What they ask for. Its memory is for all of them.
    pub request: &'a Request<'a>,
    /// The threads.
    pub workers: Workers<'a>,
}

/// Takes a query's place in its group, and its answer.
pub(crate) type Take<'a> = dyn FnMut(usize, Answer) + 'a;

/// Takes a query's place in its group and one of its records, and says whether more are wanted. A few may come after
/// it has said no.
pub(crate) type Visit<'a> = dyn FnMut(usize, Neighbour) -> Result<ControlFlow<()>> + 'a;
