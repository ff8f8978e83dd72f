//! What the queries and the threads of one pass have in common.

use nearstore_geometry::KeyError;
use nearstore_index::SlotBitmap;
use nearstore_pager::IoCounts;
use nearstore_va::{Place, RunEntry, VaFile, VaQuery};

use crate::filter::{AppliedFilter, Matcher, Sifting};
use crate::request::{Method, Request, Source, Spent, Target};

/// The candidates that each query must have room for, on each thread, to be in a group.
pub(super) const MIN_SHORTLIST: usize = 256;
/// A list that grows may hold twice its length.
pub(super) const BYTES_PER_CANDIDATE: usize = 2 * size_of::<Candidate>() + size_of::<Turn>();
pub(super) const SPARE_BYTES: usize = MIN_SHORTLIST * size_of::<Candidate>();

/// A vector that its code has not ruled out. Its distances are reduced ones.
#[derive(Debug, Clone, Copy)]
pub(super) struct Candidate {
    pub(super) min_dist: f64,
    pub(super) estimate: f64,
    pub(super) id: u64,
    pub(super) place: Place,
}

/// A candidate's turn to be measured: its leaf's page, its query, and its place on the shortlist.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn {
    pub(super) leaf: u32,
    pub(super) query: u32,
    pub(super) at: u32,
}

pub(super) struct Scan<'a> {
    pub(super) source: Source<'a, VaFile>,
    /// Only records in these slots are results.
    slots: Option<&'a SlotBitmap>,
    /// Nor any that fails this.
    pub(super) test: Option<&'a dyn Matcher>,
    /// If not, every vector is measured.
    pub(super) uses_codes: bool,
    /// Bytes for the queries, their candidates and their results.
    pub(super) memory: usize,
}

impl<'a> Scan<'a> {
    pub(super) fn new(source: Source<'a, VaFile>, request: &Request<'a>) -> Self {
        let slots = match request.filter.map_or(Sifting::None, |filter| filter.sifting) {
            Sifting::None => None,
            Sifting::Slots(slots) => Some(slots),
            Sifting::Leaves | Sifting::Nodes => unreachable!("only a descent sifts nodes"),
        };
        Self {
            source,
            slots,
            test: request.filter.and_then(AppliedFilter::test),
            uses_codes: request.method != Method::Scan,
            memory: request.memory,
        }
    }

    /// The lanes of each block of a run that may hold results, unless all may.
    #[inline]
    pub(super) fn selected(&self, run: &RunEntry) -> Option<&[u16]> {
        self.slots.map(|slots| slots.of(run.number))
    }
}

/// One query of a pass.
pub(super) struct Prepared<'a> {
    pub(super) query: VaQuery<'a>,
    pub(super) except: Option<u64>,
}

impl<'a> Prepared<'a> {
    pub(super) fn all(file: &'a VaFile, targets: &[Target<'_>]) -> Result<Vec<Self>, KeyError> {
        let prepare =
            |target: &Target<'_>| Ok(Self { query: target.prepare(file)?, except: target.except });
        targets.iter().map(prepare).collect()
    }
}

/// Divides reads among the queries, so that their counts add up to what was read.
pub(super) fn share_out(spent: &mut [Spent], io: IoCounts) {
    let queries = spent.len() as u64;
    for (at, own) in (0..).zip(spent) {
        own.io += io.share(at, queries);
    }
}
