//! One query at a time.

use super::Query;
use crate::{Browse, Count, Explanation, Ids, Key, Matches, Neighbours, QueryStats, Result};

impl<'a> Query<'a> {
    /// The `k` nearest records to a point or a string, by distance and then id; fewer if there are
    /// not that many. On a VA-file, a large search uses all of the store's threads. For more than you
    /// want in memory, use [`Self::browse`].
    ///
    /// Under L2, L1, L∞, Lp and haversine the key may be a [`Key::Box`], here and in [`Self::browse`] and
    /// [`Self::within`]. A record's distance is then that to the nearest point of the box, and 0 inside it.
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey);
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for a maximum distance that is
    /// negative or NaN; [`Error::Unsupported`](crate::Error::Unsupported) if the algorithm needs a
    /// histogram or cells that the store lacks; and [those of any read](crate#errors).
    pub fn knn<'k>(&self, key: impl Into<Key<'k>>, k: usize) -> Result<Neighbours> {
        self.0.knn(key.into(), k)
    }

    /// Estimates [`Self::knn`] without running it, from the plan that it would run.
    ///
    /// # Errors
    /// As [`Self::knn`], and [`Error::Unsupported`](crate::Error::Unsupported) if the estimator does not suit the store.
    pub fn explain<'k>(&self, key: impl Into<Key<'k>>, k: usize) -> Result<Explanation> {
        self.0.explain(key.into(), k)
    }

    /// The records at most `radius` from a point or a string.
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey), [`Error::InvalidArgument`](crate::Error::InvalidArgument) for a radius that is negative or NaN, and
    /// [those of any read](crate#errors).
    pub fn within<'k>(&self, key: impl Into<Key<'k>>, radius: f64) -> Result<Matches> {
        self.0.within(key.into(), radius)
    }

    /// The number of records that [`Self::within`] gives. Without a filter, a subtree that lies wholly inside
    /// is counted and not read.
    ///
    /// # Errors
    /// As [`Self::within`].
    pub fn count_within<'k>(&self, key: impl Into<Key<'k>>, radius: f64) -> Result<Count> {
        self.0.count_within(key.into(), radius)
    }

    /// Fails as [`Self::within`] would for this radius, without searching.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument), and [`Error::MetricMismatch`](crate::Error::MetricMismatch).
    pub fn check_radius(&self, radius: f64) -> Result<()> {
        self.0.check_radius(radius).map(drop)
    }

    /// The points inside a box, or the boxes that meet it, faces included. Under haversine a
    /// longitude matches in either convention, so `[170, -10]` to `[190, 10]` spans ±180.
    ///
    /// Under cosine, and on the metric indexes and the VA-file, it reads every leaf.
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey) for corners that make no box or leave a periodic one, [`Error::Unsupported`](crate::Error::Unsupported) for strings and shapes, and
    /// [those of any read](crate#errors).
    pub fn in_box(&self, low: &[f64], high: &[f64]) -> Result<Ids> {
        self.0.in_box(low, high)
    }

    /// Hands over the ids that [`Self::in_box`] gives, in no order. It holds none of them, and is quicker.
    ///
    /// # Errors
    /// As [`Self::in_box`].
    pub fn each_in_box(
        &self,
        low: &[f64],
        high: &[f64],
        mut visit: impl FnMut(u64),
    ) -> Result<QueryStats> {
        self.0.visit_box(low, high, &mut |ids| {
            ids.iter().for_each(|&id| visit(id));
            Ok(())
        })
    }

    /// Their number, counted as by [`Self::count_within`].
    ///
    /// # Errors
    /// As [`Self::in_box`].
    pub fn count_in_box(&self, low: &[f64], high: &[f64]) -> Result<Count> {
        self.0.count_in_box(low, high)
    }

    /// Every record, nearest first, within the memory limit.
    ///
    /// ```
    /// use nearstore::{Options, Schema};
    ///
    /// let mut builder = Options::new().temporary(Schema::points(1))?;
    /// for id in 0..100 {
    ///     builder.add(id, &[(id / 10) as f64], b"")?;
    /// }
    /// let snapshot = builder.finish()?.read()?;
    /// let third = snapshot.query().browse(&[5.0])?.nth(2).unwrap()?;
    /// let mut rest = snapshot.query().browse_after(&[5.0], third.distance, third.id)?;
    /// assert_eq!((third.id, rest.next().unwrap()?.id), (52, 53));
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey), or
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for a distance that is negative or
    /// NaN. The iterator gives [those of any read](crate#errors).
    pub fn browse<'k>(&self, key: impl Into<Key<'k>>) -> Result<Browse<'a>> {
        self.0.browse(key.into())
    }

    /// As [`Self::browse`], from just after a distance and id. These are all the state there is, so
    /// a browse can be resumed in another snapshot or another process.
    ///
    /// # Errors
    /// As [`Self::browse`].
    pub fn browse_after<'k>(
        &self,
        key: impl Into<Key<'k>>,
        distance: f64,
        id: u64,
    ) -> Result<Browse<'a>> {
        self.0.browse_after(key.into(), distance, Some(id))
    }

    /// As [`Self::browse_after`], in a store of text ids.
    ///
    /// If the record has been deleted, its place among the others at that distance is lost. The browse
    /// then starts at the first of them, so that some may come again but none is skipped.
    ///
    /// ```
    /// use nearstore::{Options, Schema};
    ///
    /// let store = Options::new().temporary(Schema::points(1).with_text_ids())?.finish()?;
    /// let mut txn = store.write()?;
    /// for (name, x) in [("near", 1.0), ("left", -2.0), ("right", 2.0), ("far", 3.0)] {
    ///     txn.insert_named(name, &[x], b"")?;
    /// }
    /// assert_eq!(txn.query()?.browse_after_named(&[0.0], 2.0, "left")?.count(), 2);
    /// txn.delete_named("left")?;
    /// assert_eq!(txn.query()?.browse_after_named(&[0.0], 2.0, "left")?.count(), 2);
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::browse`], and [`Error::InvalidArgument`](crate::Error::InvalidArgument) if the
    /// store's ids are numbers.
    pub fn browse_after_named<'k>(
        &self,
        key: impl Into<Key<'k>>,
        distance: f64,
        text_id: &str,
    ) -> Result<Browse<'a>> {
        self.0.browse_after(key.into(), distance, self.0.view.id_of(text_id)?)
    }
}
