//! Noticing that another program has written over the file in place, as `cp` does.
//!
//! Two stores use the same links for different nodes, so a handle would mix the pages that it has read with
//! those that it reads now. But a store's own writers only ever replace a committed page by one of a later
//! transaction. So a handle keeps the headers of a few pages as *witnesses*, and whenever the file's stamp has
//! changed it looks for an intact page that contradicts one. It never accuses a file wrongly, and it misses an
//! overwrite that leaves every witness as it was.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use nearstore_system::Stamp;

use crate::page::{HEADER, PAGE_SIZE, PageHeader, link_of, offset};
use crate::{Backend, Error, Result};

/// Enough for the schema, and for a path down each of two trees.
const WITNESSES: usize = 8;
/// Reads look at the stamp only so often, which keeps the cost near 1%. Hardly any copy is quicker.
const INTERVAL: Duration = Duration::from_micros(100);

type Header = [u8; HEADER];

/// What a handle remembers of its file.
#[derive(Debug, Default)]
pub(crate) struct Witnesses {
    /// The oldest first.
    headers: VecDeque<Header>,
    /// How many of them were read since the last commit that the handle has seen.
    fresh: usize,
    /// The file's stamp at the last look, and the time of that.
    stamp: Option<Stamp>,
    looked_at: Option<Instant>,
    /// The header of the last meta page that this handle has written.
    own_commit: Option<Header>,
    is_overwritten: bool,
}

impl Witnesses {
    /// Makes room for the first pages that are read of a new commit.
    pub(crate) fn note_commit(&mut self) {
        self.fresh = 0;
    }

    /// Notes a meta page that this handle has written.
    pub(crate) fn note_own_commit(&mut self, page: &[u8]) {
        // Without stamps the watch is off.
        self.own_commit = page.first_chunk().copied().filter(|_| self.stamp.is_some());
    }

    /// As [`Self::look`], for a writer. Its own commits change the stamp anyway, and asking for that slows the next one.
    /// A copy starts with the meta pages, so the file is the same for as long as it has the writer's own.
    pub(crate) fn look_as_writer(&mut self, backend: &dyn Backend) -> Result<()> {
        if let Some(own) = self.own_commit.filter(|_| !self.is_overwritten) {
            let mut header = [0; HEADER];
            if backend.read_at(&mut header, offset(link_of(&own).page)).is_ok() && header == own {
                return Ok(());
            }
        }
        self.look(backend)
    }

    /// Takes other proof of an overwrite. The handle never reads the file again.
    pub(crate) fn condemn(&mut self) -> Error {
        self.is_overwritten = true;
        Error::Overwritten
    }

    /// Fails if the file is known to be overwritten, or can be seen to be now.
    pub(crate) fn look(&mut self, backend: &dyn Backend) -> Result<()> {
        self.looked_at = Some(Instant::now());
        let stamp = backend.stamp();
        if stamp.is_some() && stamp != self.stamp {
            self.stamp = stamp;
            self.is_overwritten |= self.headers.iter().any(|own| is_contradicted(backend, own));
        }
        if self.is_overwritten { Err(Error::Overwritten) } else { Ok(()) }
    }

    /// The same after a read of page `number`, which a commit has written and which may become a witness.
    pub(crate) fn note_read(
        &mut self,
        backend: &dyn Backend,
        number: u32,
        page: &[u8],
    ) -> Result<()> {
        let is_due = self.looked_at.is_none_or(|last| last.elapsed() >= INTERVAL);
        if is_due || self.is_overwritten {
            self.look(backend)?;
        }
        self.offer(number, page);
        Ok(())
    }

    /// Takes a page as a witness, if one is wanted and the page is intact.
    fn offer(&mut self, number: u32, page: &[u8]) {
        let Some(&header) = page.first_chunk() else { return };
        let is_wanted = self.fresh < WITNESSES && !self.headers.contains(&header);
        if !is_wanted || PageHeader::verify(page, number).is_err() {
            return;
        }
        if self.headers.len() == WITNESSES {
            self.headers.pop_front();
        }
        self.headers.push_back(header);
        self.fresh += 1;
    }
}

/// Whether the file now has another intact page in a witness's place, and not of a later transaction.
fn is_contradicted(backend: &dyn Backend, witness: &Header) -> bool {
    let link = link_of(witness);
    let differs = |page: &[u8]| page[..HEADER] != *witness && link_of(page).txn <= link.txn;
    let mut header = [0; HEADER];
    if backend.read_at(&mut header, offset(link.page)).is_err() || !differs(&header) {
        return false;
    }
    // It may be only damage, or a writer's page that is half written.
    let mut page = vec![0; PAGE_SIZE];
    backend.read_at(&mut page, offset(link.page)).is_ok()
        && PageHeader::verify(&page, link.page).is_ok()
        && differs(&page)
}
