//! The index's nodes, for searches that are written outside this library.

use std::io::Write;

use nearstore_pager::Pages;
use nearstore_repair::public_node;

use crate::{Child, Error, Key, Node, Result, Snapshot};

impl Snapshot {
    /// The root of the index, unless that is empty. Each call here and to [`Self::child`] requests the node's pages from the
    /// pool, as a search would: it counts in [`Store::stats`](crate::Store::stats), and shows in a [trace](Self::traced).
    ///
    /// ```
    /// # let mut builder = nearstore::Options::new().temporary(nearstore::Schema::points(1))?;
    /// # (0..5000).try_for_each(|id| builder.add(id, &[id as f64], b""))?;
    /// # let snapshot = builder.finish()?.read()?;
    /// let mut node = snapshot.root()?.expect("the store has records");
    /// while let Some(child) = node.entries[0].child {
    ///     node = snapshot.child(child)?;
    /// }
    /// assert_eq!(node.level, 0);
    /// assert!(node.entries[0].key.is_some());
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Unsupported`] inside a transaction, and [those of any read](crate#errors).
    pub fn root(&self) -> Result<Option<Node>> {
        self.ensure_committed()?;
        let Some(root) = self.view().state.index else { return Ok(None) };
        self.child(Child { link: root.link, level: root.level, owner: self.identity() }).map(Some)
    }

    /// The top node of an entry's subtree.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] if the entry is of another commit or another handle, and [those of any read](crate#errors).
    pub fn child(&self, child: Child) -> Result<Node> {
        if child.owner != self.identity() {
            return Err(Error::InvalidArgument("the entry is from another snapshot".into()));
        }
        let catalog = self.view().catalog;
        let node = catalog.index.view(&self.txn.reader(), child.link, Some(child.level))?;
        Ok(public_node(&catalog.space, &node, child.owner)?)
    }

    /// Draws, as SVG, the nodes that a search from a point has visited, and numbers them in order. `pages` are the index's
    /// pages in its [trace](Self::traced). It shows the first two dimensions.
    ///
    /// # Errors
    /// [`Error::InvalidKey`]; [`Error::InvalidArgument`] if the root is not among the pages; [`Error::Unsupported`] for a
    /// VA-file, and as for [`Self::draw_index`]; and [those of any read](crate#errors).
    pub fn draw_visits(&self, point: &[f64], pages: &[u32], mut out: impl Write) -> Result<()> {
        self.check_query(Key::Point(point))?;
        nearstore_repair::draw_visits(self.view(), point, pages, &mut out)
    }
}
