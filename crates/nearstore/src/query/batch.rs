//! Many queries, across the store's threads.

use nearstore_planner::Batch;
use nearstore_query::spatial_order;

use super::Query;
use crate::{Count, Error, Key, Matches, Neighbours, QueryStream, Question, Result, StreamStats};

impl Query<'_> {
    /// [`Self::knn`] for each key, across the store's threads. The answers are in the keys' order, and so is the
    /// work on one thread, unless [`Self::reorder`]. Queries that share a pass, as on a VA-file, each have an
    /// equal part of its reads in their stats.
    ///
    /// # Errors
    /// That of the first key whose search fails. [`Error::InvalidKey`] names its row.
    pub fn knn_batch<'k, K: Sync>(&self, keys: &'k [K], k: usize) -> Result<Vec<Neighbours>>
    where
        &'k K: Into<Key<'k>>,
    {
        let mut answers = vec![None; keys.len()];
        self.knn_each(keys, k, |row, answer| answers[row] = Some(answer))?;
        Ok(answers.into_iter().map(|answer| answer.expect("every row has been answered")).collect())
    }

    /// As [`Self::knn_batch`], but it hands over each key's row and its answer as they are found, on the caller's
    /// thread. It holds few answers at a time, and is quicker.
    ///
    /// # Errors
    /// As [`Self::knn_batch`]. Any other rows may have been handed over by then.
    pub fn knn_each<'k, K: Sync>(
        &self,
        keys: &'k [K],
        k: usize,
        mut take: impl FnMut(usize, Neighbours),
    ) -> Result<()>
    where
        &'k K: Into<Key<'k>>,
    {
        let batch = Batch { len: keys.len(), key: &|row| (&keys[row]).into() };
        self.0.knn_each(batch, k, &mut |row, answer| {
            take(row, answer);
            Ok(())
        })
    }

    /// [`Self::within`] for each key and the radius at the same place, as [`Self::knn_each`] is for [`Self::knn`].
    ///
    /// # Errors
    /// As [`Self::knn_each`]; those of `take`; and [`Error::InvalidArgument`] unless there is a radius for each key.
    pub fn within_each<'k, K: Sync>(
        &self,
        keys: &'k [K],
        radii: &[f64],
        mut take: impl FnMut(usize, Matches) -> Result<()>,
    ) -> Result<()>
    where
        &'k K: Into<Key<'k>>,
    {
        ensure_paired(keys.len(), radii)?;
        let batch = Batch { len: keys.len(), key: &|row| (&keys[row]).into() };
        self.0.within_each(batch, &|row| radii[row], &mut take)
    }

    /// The same for [`Self::count_within`].
    ///
    /// # Errors
    /// As [`Self::within_each`].
    pub fn count_within_each<'k, K: Sync>(
        &self,
        keys: &'k [K],
        radii: &[f64],
        mut take: impl FnMut(usize, Count) -> Result<()>,
    ) -> Result<()>
    where
        &'k K: Into<Key<'k>>,
    {
        ensure_paired(keys.len(), radii)?;
        let batch = Batch { len: keys.len(), key: &|row| (&keys[row]).into() };
        self.0.count_each(batch, &|row| radii[row], &mut take)
    }

    /// Asks one question of any number of keys, and hands over the answers in the keys' order. It takes as many
    /// keys at a time as the memory limit allows, and keeps to that limit however large an answer is.
    ///
    /// # Errors
    /// The stream's own, and those of the searches. The row of an [`Error::InvalidKey`] is the stream's number for that query.
    pub fn stream<S: QueryStream>(
        &self,
        question: Question,
        stream: &mut S,
    ) -> Result<StreamStats, S::Error> {
        self.0.stream(question, stream)
    }

    /// The rows of some keys in an order in which each is near the last. Other searches that follow it read each
    /// page about once, too. It takes 8 bytes a key.
    pub fn spatial_order<'k, K>(&self, keys: &'k [K]) -> Vec<usize>
    where
        &'k K: Into<Key<'k>>,
    {
        spatial_order(&self.0.view.catalog.space, 0..keys.len(), &|row| (&keys[row]).into())
    }
}

fn ensure_paired(keys: usize, radii: &[f64]) -> Result<()> {
    if keys == radii.len() {
        return Ok(());
    }
    Err(Error::InvalidArgument(format!("there are {keys} keys, but {} radii", radii.len())))
}
