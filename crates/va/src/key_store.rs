//! The file as the store maintains it.

use nearstore_index::{KeyCache, KeyStore, Located, Locator, Moved, Root, SlotBitmap};
use nearstore_pager::{Reader, Result, WriteTxn};

use crate::cache::CachedVectors;
use crate::directory::RunCursor;
use crate::layout::VaFile;

impl KeyStore for VaFile {
    fn run_slots(&self) -> usize {
        self.run_slots
    }

    fn bytes_per_loaded(&self) -> usize {
        self.entry_bytes + crate::load::BYTES_PER_MEMBER
    }

    fn load(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        entries: &[u8],
    ) -> Result<Vec<Locator>> {
        self.load_batch(txn, root, entries)
    }

    fn finish_load(&self, txn: &mut WriteTxn, root: &mut Option<Root>) -> Result<()> {
        self.seal_last_run(txn, root)
    }

    fn insert(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<Locator> {
        self.add_vector(txn, root, id, key)
    }

    fn cluster_inserts(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        memory: usize,
        moved: &mut Moved<'_>,
    ) -> Result<()> {
        self.cluster_last_runs(txn, root, memory, moved)
    }

    fn delete(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        records: &[Located],
        moved: &mut Moved<'_>,
    ) -> Result<()> {
        self.remove_vectors(txn, root, records, moved)
    }

    fn fetch_each(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
        records: &[Located],
        visit: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.read_vectors(reader, root, records, visit)
    }

    fn empty_bitmap(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
        memory: usize,
    ) -> Result<Option<SlotBitmap>> {
        let max_runs = SlotBitmap::max_runs(self.run_slots, memory);
        let mut cursor = RunCursor::new(reader, root);
        let mut runs = Vec::new();
        while let Some(run) = cursor.next_run(reader)? {
            if runs.len() == max_runs {
                return Ok(None);
            }
            runs.push((run.number, run.link));
        }
        Ok(Some(SlotBitmap::new(runs, self.run_slots)))
    }

    fn cache_bytes(&self, records: usize) -> Option<usize> {
        // Without codes, a search reads no more than the keys that it wants anyway.
        self.has_codes().then(|| records * CachedVectors::bytes_each(self))
    }

    fn cache(&self, reader: &Reader<'_>, slots: &SlotBitmap) -> Result<Box<dyn KeyCache>> {
        Ok(Box::new(CachedVectors::read(self, reader, slots)?))
    }
}
