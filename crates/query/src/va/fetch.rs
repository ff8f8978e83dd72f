//! Reading a VA-file's nodes, each with a hint of its part in the scan.
//!
//! Every search scans the runs and their codes, and then the leaves of the unsealed run. The vectors
//! that it measures differ from one search to the next.

use nearstore_index::KeyStore;
use nearstore_pager::{
    Hint, Kind, Link, Lookahead, Patience, Reader, Result, Upcoming, pages_holding,
};
use nearstore_va::{Codes, Leaf, Place, Run, RunEntry, VaFile, VaQuery};

use crate::Source;

/// A run that is to be searched.
#[derive(Debug, Clone, Copy)]
pub(super) struct Planned {
    pub(super) entry: RunEntry,
    /// For what a scan reads of it.
    pub(super) hint: Hint,
    /// For a single query, how far its centre is.
    remoteness: f64,
}

/// One thread's reader, and its buffers.
pub(super) struct Fetcher<'a> {
    pub(super) reader: Reader<'a>,
    file: &'a VaFile,
    /// For the leaves of an unsealed run.
    open_run_hint: Hint,
    /// For those of sealed runs.
    vector_hint: Hint,
    /// The leaf that a vector was last read from as a whole.
    last_leaf: Option<Leaf<'a>>,
    part: Vec<u8>,
}

fn pages(count: usize) -> u32 {
    u32::try_from(count).unwrap_or(u32::MAX)
}

impl<'a> Fetcher<'a> {
    pub(super) fn new(source: Source<'a, VaFile>) -> Self {
        let file = source.tree;
        let runs = (source.records as usize).div_ceil(file.run_slots());
        let scanned = runs * file.scanned_pages_per_run();
        Self {
            reader: source.pages.reader(),
            file,
            open_run_hint: Hint::Scan { pages_so_far: pages(scanned + file.leaf_pages_per_run()) },
            vector_hint: Hint::BesideScan { scan_pages: pages(scanned) },
            last_leaf: None,
            part: Vec::new(),
        }
    }

    /// Plans the run that has `before` others before it in the directory.
    pub(super) fn plan(&self, entry: RunEntry, before: usize) -> Planned {
        let pages_so_far = pages((before + 1) * self.file.scanned_pages_per_run());
        Planned { entry, hint: Hint::Scan { pages_so_far }, remoteness: 0.0 }
    }

    /// Puts the runs that are likeliest to hold a query's neighbours first, so that the limit comes
    /// down soon. Unsealed runs go last, when they can be sifted against that.
    pub(super) fn sort_nearest_first(
        &mut self,
        query: &VaQuery<'_>,
        runs: &mut [Planned],
    ) -> Result<()> {
        if !self.file.has_codes() || runs.len() == 1 {
            return Ok(());
        }
        let mut centre = Vec::new();
        let mut lookahead = Lookahead::sure();
        for at in 0..runs.len() {
            if self.reader.is_cold() {
                lookahead.before(&self.reader, at..runs.len(), |at| Some(runs[at].entry.link));
            }
            let planned = &mut runs[at];
            let run = self.run(planned)?;
            planned.remoteness = f64::INFINITY;
            if run.codes().is_some() {
                run.read_centre(&mut centre);
                planned.remoteness = query.remoteness(&centre);
            }
        }
        runs.sort_by(|a, b| a.remoteness.total_cmp(&b.remoteness));
        Ok(())
    }

    pub(super) fn run(&mut self, planned: &Planned) -> Result<Run<'a>> {
        self.file.run(self.reader.read_with(planned.entry.link, Kind::Index, planned.hint)?)
    }

    /// A run whose node is at hand, or on its way. It is not requested.
    pub(super) fn peek_run(&self, planned: &Planned) -> Option<Run<'a>> {
        self.file.run(self.reader.peek(planned.entry.link, Kind::Index, Patience::Wait)?).ok()
    }

    pub(super) fn codes(
        &mut self,
        planned: &Planned,
        run: &Run<'_>,
        link: Link,
    ) -> Result<Codes<'a>> {
        self.file.codes(run, self.reader.read_with(link, Kind::Codes, planned.hint)?)
    }

    /// A leaf of a run that is searched without codes.
    pub(super) fn scanned_leaf(
        &mut self,
        planned: &Planned,
        run: &Run<'_>,
        link: Link,
    ) -> Result<Leaf<'a>> {
        let hint = match run.codes() {
            _ if !self.file.has_codes() => planned.hint,
            None => self.open_run_hint,
            Some(_) => self.vector_hint,
        };
        self.file.leaf(self.reader.read_with(link, Kind::Index, hint)?)
    }

    /// The pages that [`Self::entry`] requests for one vector.
    pub(super) fn pages_for(&self, place: Place) -> u64 {
        if self.reader.caches(self.vector_hint) {
            place.leaf.span.into()
        } else {
            pages_holding(&self.file.entry_range(place.index)).len() as u64
        }
    }

    /// What [`Self::entry`] will read.
    pub(super) fn upcoming(&self, place: Place, wants_leaf: bool) -> Upcoming {
        if wants_leaf || self.reader.caches(self.vector_hint) {
            return place.leaf.into();
        }
        Upcoming::part(place.leaf, &self.file.entry_range(place.index))
    }

    /// The entry at a place. Unless its neighbours are wanted next or will be cached, only its own pages are read.
    pub(super) fn entry(&mut self, place: Place, wants_leaf: bool) -> Result<&[u8]> {
        let is_held = self.last_leaf.as_ref().is_some_and(|leaf| leaf.link() == place.leaf);
        if !is_held && !wants_leaf && !self.reader.caches(self.vector_hint) {
            let range = self.file.entry_range(place.index);
            return self.reader.read_part(place.leaf, Kind::Index, range, &mut self.part);
        }
        let leaf = match self.last_leaf.take().filter(|_| is_held) {
            Some(leaf) => leaf,
            None => self.file.leaf(self.reader.read_with(
                place.leaf,
                Kind::Index,
                self.vector_hint,
            )?)?,
        };
        self.last_leaf.insert(leaf).entry_at(place.index)
    }
}
