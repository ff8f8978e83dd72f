//! What a traced snapshot reports.

use std::fmt;

/// One request for one page. A node of several pages makes one for each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageRequest {
    /// The page's number in the file.
    pub page: u32,
    /// What it holds, such as `"index"` or `"id table"`.
    pub kind: &'static str,
    /// Its level, if it is in a tree. Leaves are at 0.
    pub level: Option<u16>,
    /// Whether the pool had it.
    pub is_hit: bool,
}

pub(crate) struct Tracer(pub(crate) Box<dyn Fn(PageRequest) + Send + Sync>);

impl fmt::Debug for Tracer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tracer")
    }
}
