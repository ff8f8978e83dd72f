//! Each kind of index as an [`AccessMethod`].
//!
//! `tree` is never inlined. If it were, the crate that opens an index would compile all the searches again.

use nearstore_geometry::KeyType;
use nearstore_index::boxes::{BoxFamily, BoxTree};
use nearstore_mtree::BallTree;
use nearstore_pager::{Features, Reader, Result};
use nearstore_shapes::ShapeIndex;
use nearstore_va::VaFile;

use crate::access::{AccessMethod, Keys, Strategy};
use crate::any_tree::{AnyTree, At};
use crate::cost::estimate::Estimate;
use crate::group::{Group, Sharing, Take, Visit};
use crate::join::grouped;
use crate::request::{Method, Request, SearchError, Spent, Target};
use crate::{strings, va};

/// An R*-tree, an X-tree or a quadtree.
impl AccessMethod for BoxFamily {
    #[inline(never)]
    fn tree(&self) -> &dyn AnyTree {
        &self.tree
    }

    fn keys(&self) -> Keys<'_> {
        Keys::Copies(self)
    }

    fn node_pages(&self) -> [u16; 2] {
        [self.tree.leaf.span, self.tree.directory.span]
    }

    fn boxes(&self) -> Option<&BoxTree> {
        Some(&self.tree)
    }

    fn sharing(
        &self,
        at: At<'_>,
        queries: usize,
        request: &Request<'_>,
        threads: usize,
    ) -> Option<Sharing> {
        grouped::sharing(at.of(&self.tree), queries, request.k, request.memory / threads)
    }

    fn nearest_each(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        group: Group<'_>,
        guess: &mut Option<f64>,
        take: &mut Take<'_>,
    ) -> Result<(), SearchError> {
        grouped::nearest_each(at.of(&self.tree), reader, group, guess, take)
    }
}

/// An R*-tree or an X-tree over the hulls of shapes.
impl AccessMethod for ShapeIndex {
    #[inline(never)]
    fn tree(&self) -> &dyn AnyTree {
        self
    }

    fn keys(&self) -> Keys<'_> {
        self.hulls.keys()
    }

    fn node_pages(&self) -> [u16; 2] {
        self.hulls.node_pages()
    }

    fn features(&self) -> Features {
        Features::SHAPES
    }
}

/// An M-tree or a List of Clusters.
impl AccessMethod for BallTree {
    #[inline(never)]
    fn tree(&self) -> &dyn AnyTree {
        self
    }

    fn keys(&self) -> Keys<'_> {
        Keys::Copies(self)
    }

    fn node_pages(&self) -> [u16; 2] {
        self.spans()
    }

    fn sharing(
        &self,
        _: At<'_>,
        queries: usize,
        request: &Request<'_>,
        _: usize,
    ) -> Option<Sharing> {
        strings::sharing(self.key_space(), queries, request)
    }

    fn nearest_each(
        &self,
        at: At<'_>,
        _: &Reader<'_>,
        group: Group<'_>,
        _: &mut Option<f64>,
        take: &mut Take<'_>,
    ) -> Result<(), SearchError> {
        strings::nearest_each(at.of(self), group, take)
    }
}

impl AccessMethod for VaFile {
    #[inline(never)]
    fn tree(&self) -> &dyn AnyTree {
        self
    }

    fn keys(&self) -> Keys<'_> {
        Keys::Originals(self)
    }

    fn node_pages(&self) -> [u16; 2] {
        [self.leaf_span(), 1]
    }

    fn features(&self) -> Features {
        Features::VA_FILE
    }

    fn strategy(&self, key: KeyType) -> Strategy {
        // Codes bound no distance from a box.
        if key == KeyType::Box { Strategy::Descent } else { Strategy::Pass }
    }

    fn sharing(
        &self,
        _: At<'_>,
        _: usize,
        request: &Request<'_>,
        threads: usize,
    ) -> Option<Sharing> {
        let group_size = va::group_size(self, request, threads);
        Some(Sharing { name: None, group_size, is_parallel: true })
    }

    fn nearest_each(
        &self,
        at: At<'_>,
        _: &Reader<'_>,
        group: Group<'_>,
        _: &mut Option<f64>,
        take: &mut Take<'_>,
    ) -> Result<(), SearchError> {
        va::nearest_each(at.of(self), group, take)
    }

    fn within_each(
        &self,
        at: At<'_>,
        _: &Reader<'_>,
        group: Group<'_>,
        visit: &mut Visit<'_>,
    ) -> Result<Spent, SearchError> {
        va::within_each(at.of(self), group, visit)
    }

    fn estimate_pass(
        &self,
        at: At<'_>,
        target: Target<'_>,
        request: &Request<'_>,
    ) -> Result<Option<Estimate>, SearchError> {
        let query = target.prepare(self)?;
        let uses_codes = request.method != Method::Scan;
        Ok(Some(va::estimate(at.of(self), &query, request.k as u64, uses_codes)?))
    }
}
