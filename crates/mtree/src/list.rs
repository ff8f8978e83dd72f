//! Building and changing one list of clusters.

use nearstore_index::sortable;
use nearstore_pager::{Kind, Result, WriteTxn};

use crate::BallTree;
use crate::load::Loader;
use crate::node::Entry;

/// The share of a bucket that a rebuild fills, leaving room for the inserts that caused it.
const REBUILT_FILL: f64 = 0.8;

fn by_length(entry: &Entry<'_>) -> (u64, u64) {
    (sortable(entry.to_parent), entry.id)
}

impl Loader<'_> {
    /// Takes a centre and the records nearest to it as a bucket, until none is left. Each centre is
    /// the record that is farthest in total from those before it, which the paper found best.
    pub(crate) fn add_clusters(
        &mut self,
        mut records: &mut [Entry<'_>],
        buckets: &mut Vec<Entry<'static>>,
    ) -> Result<()> {
        // Until a record is placed, its radius holds its total.
        records.iter_mut().for_each(|record| record.radius = record.to_parent);
        let total = |record: &&Entry<'_>| (sortable(record.radius), !record.id);
        while let Some(centre) = records.iter().max_by_key(total).map(|record| record.key.to_vec())
        {
            self.tree.attach(records, &centre);
            records.iter_mut().for_each(|record| record.radius += record.to_parent);
            let most = (self.bucket_bytes / self.tree.head_bytes(0)).min(records.len());
            records.select_nth_unstable_by_key(most - 1, by_length);
            records[..most].sort_unstable_by_key(by_length);
            let mut bytes = 0;
            let fits = |record: &&Entry<'_>| {
                bytes += self.tree.head_bytes(0) + record.key.len();
                bytes <= self.bucket_bytes
            };
            let count = records[..most].iter().take_while(fits).count().max(1);
            let (bucket, rest) = records.split_at_mut(count);
            (self.advance)(count as u64)?;
            buckets.push(self.tree.write(self.txn, 0, bucket, &centre)?);
            records = rest;
        }
        Ok(())
    }
}

impl BallTree {
    /// Splits a bucket into a ball and a shell around it. They share the centre and the place in
    /// the list, so no other bucket is affected.
    pub(crate) fn split_bucket(
        &self,
        txn: &mut WriteTxn,
        records: &mut [Entry<'_>],
        centre: &[u8],
    ) -> Result<Vec<Entry<'static>>> {
        records.sort_unstable_by_key(by_length);
        let (inner, outer) = records.split_at(records.len() / 2);
        Ok(vec![self.write(txn, 0, inner, centre)?, self.write(txn, 0, outer, centre)?])
    }

    /// Shells prune poorly, so a list is built anew once a third of its buckets come from splits.
    pub(crate) fn needs_rebuild(&self, buckets: usize, splits: u16) -> bool {
        buckets > self.max_clusters() || usize::from(splits) * 3 >= buckets
    }

    /// Frees a list's buckets, and builds one or more lists from their records.
    pub(crate) fn rebuild(
        &self,
        txn: &mut WriteTxn,
        buckets: &[Entry<'_>],
    ) -> Result<Vec<Entry<'static>>> {
        let mut leaves = Vec::new();
        for link in buckets.iter().map(|bucket| bucket.link) {
            leaves.push(self.parse(txn.read(link, Kind::Index)?, link.page, Some(0))?);
            txn.free(link)?;
        }
        let mut records: Vec<_> = leaves.iter().flat_map(|leaf| leaf.entries()).collect();
        let key_bytes = self.size_of(&records, 0) / records.len() - self.head_bytes(0);
        let bucket_bytes = (self.room(0) as f64 * REBUILT_FILL) as usize;
        let mut lists = Vec::new();
        let mut loader =
            Loader { tree: self, txn, advance: &mut |_| Ok(()), key_bytes, bucket_bytes };
        loader.add(&mut records, 1, &mut lists)?;
        Ok(lists)
    }
}
