//! Clustering the runs that inserts have filled, as a bulk load would have.

use nearstore_index::{Moved, Root, split_item};
use nearstore_pager::{Kind, Pages, Reader, Result, WriteTxn};

use crate::directory::{self, Change, RunEntry};
use crate::layout::VaFile;
use crate::load::BYTES_PER_MEMBER;
use crate::run::RunDraft;

/// So many runs are clustered together. More make tighter clusters, but free more pages at once, which the file must grow by.
const MAX_RUNS: usize = 16;
const MIN_RUNS: usize = 4;

impl VaFile {
    /// If the last run has just been filled, and with it enough others that inserts made, loads their vectors again.
    pub(crate) fn cluster_last_runs(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        memory: usize,
        moved: &mut Moved<'_>,
    ) -> Result<()> {
        let wanted =
            MAX_RUNS.min(memory / (self.run_slots * (self.entry_bytes + BYTES_PER_MEMBER)));
        if !self.has_codes() || wanted < MIN_RUNS {
            return Ok(());
        }
        let Some(runs) = self.runs_to_cluster(&txn.reader(), *root, wanted)? else { return Ok(()) };
        let mut entries = Vec::with_capacity(wanted * self.run_slots * self.entry_bytes);
        for run in runs {
            let draft = RunDraft::of(&self.run(txn.read(run.link, Kind::Index)?)?);
            txn.free(run.link)?;
            directory::apply(txn, root, Change::Remove(run.number))?;
            self.take_vectors(txn, &draft, &mut |_, _, entry, _| {
                entries.extend_from_slice(entry);
                Ok(())
            })?;
        }
        let ids = entries.chunks_exact(self.entry_bytes).map(|entry| split_item(entry).0);
        let mut moves = Vec::from_iter(ids.zip(self.load_batch(txn, root, &entries)?));
        moves.sort_unstable_by_key(|&(id, _)| id);
        moves.into_iter().try_for_each(|(id, locator)| moved(txn, id, locator))
    }

    /// The last so many runs, if the last is full and the first is no cluster yet.
    fn runs_to_cluster(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
        wanted: usize,
    ) -> Result<Option<Vec<RunEntry>>> {
        let Some((root, mut first)) = root.zip(self.last_run(reader, root)?) else {
            return Ok(None);
        };
        if first.count < self.run_slots as u64 {
            return Ok(None);
        }
        let mut runs = vec![first];
        while runs.len() < wanted {
            let before = directory::find(reader, root, first.number.saturating_sub(1))?;
            if before.number >= first.number {
                return Ok(None);
            }
            first = before;
            runs.push(first);
        }
        Ok((!self.is_cluster(reader, first)?).then_some(runs))
    }

    /// A load puts a run's vectors in order from its centre outward, and inserts hardly ever do. So the file needs no mark.
    fn is_cluster(&self, reader: &Reader<'_>, entry: RunEntry) -> Result<bool> {
        let run = self.run(reader.read(entry.link, Kind::Index)?)?;
        let Some(link) = run.codes() else { return Ok(false) };
        let codes = self.codes(&run, reader.read(link, Kind::Codes)?)?;
        let lengths = &codes.lengths().as_flattened()[..run.slots];
        let (inner, outer) = lengths.split_at(lengths.len() / 2);
        let outermost = outer.iter().rev().take(inner.len() / 2);
        Ok(inner.iter().zip(outermost).all(|(near, far)| near <= far))
    }
}
