//! The access method: all that the engine, the planner and the repair tools know of an index.

use std::any::Any;

use nearstore_geometry::{KeyType, Space};
use nearstore_index::boxes::BoxTree;
use nearstore_index::{Examine, Family, KeyStore, SlotTree};
use nearstore_pager::{Features, Reader, Result};

use crate::any_tree::{AnyTree, At};
use crate::browse::{Browsing, Overflow};
use crate::cost::estimate::Estimate;
use crate::group::{Group, Sharing, Take, Visit};
use crate::request::{Answer, Effort, Request, SearchError, Source, Spent, Target};
use crate::visit::VisitRecord;

/// What an index has of the keys, and so how the store maintains it.
#[derive(Clone, Copy)]
pub enum Keys<'a> {
    /// Copies of those in the id table.
    Copies(&'a dyn Family),
    /// The only ones. The id table has locators.
    Originals(&'a dyn KeyStore),
}

/// How an index finds what is near a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Strategy {
    /// It descends its [tree](AccessMethod::tree), and a filter sifts each node that is opened.
    Descent,
    /// It makes one pass over all its runs for a whole [`Group`], and a filter is a bitmap of their slots.
    Pass,
}

/// An index of any kind. One that is an ordinary tree needs only the first three methods.
pub trait AccessMethod: Examine + SlotTree + Any {
    /// The index as a tree, which gives it every search.
    fn tree(&self) -> &dyn AnyTree;

    /// What it has of the keys.
    fn keys(&self) -> Keys<'_>;

    /// The pages in a leaf, and in a directory node.
    fn node_pages(&self) -> [u16; 2];

    /// What a reader of the file must know beyond format 1.
    fn features(&self) -> Features {
        Features::NONE
    }

    /// Its nodes, if they are boxes. Some joins and cost models need those.
    fn boxes(&self) -> Option<&BoxTree> {
        None
    }

    /// How it best searches from a key of some type.
    fn strategy(&self, _key: KeyType) -> Strategy {
        Strategy::Descent
    }

    /// How so many queries would share their work, if they would. With a descent, they must have no filter.
    fn sharing(
        &self,
        _at: At<'_>,
        _queries: usize,
        _request: &Request<'_>,
        _threads: usize,
    ) -> Option<Sharing> {
        None
    }

    /// The k nearest records to each query of a group that it has [offered to share](Self::sharing), in any order.
    ///
    /// `guess` carries a distance from one group to the next on the same thread.
    fn nearest_each(
        &self,
        _at: At<'_>,
        _reader: &Reader<'_>,
        _group: Group<'_>,
        _guess: &mut Option<f64>,
        _take: &mut Take<'_>,
    ) -> Result<(), SearchError> {
        unreachable!("it has offered no sharing")
    }

    /// Visits the records within the request's distance of each query, with the query's place in the group. They come
    /// in no order, and on the caller's thread.
    fn within_each(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        group: Group<'_>,
        visit: &mut Visit<'_>,
    ) -> Result<Spent, SearchError> {
        let reads_before = reader.counts();
        let mut effort = Effort::default();
        for (place, &target) in group.targets.iter().enumerate() {
            let mut has_enough = false;
            effort.distances +=
                self.tree().within(at, reader, target, group.request, &mut |found| {
                    has_enough |= visit(place, found)?.is_break();
                    Ok(())
                })?;
            if has_enough {
                break;
            }
        }
        Ok(Spent { effort, io: reader.counts() - reads_before })
    }

    /// Estimates a pass for the request's k neighbours, if that is its strategy.
    fn estimate_pass(
        &self,
        _at: At<'_>,
        _target: Target<'_>,
        _request: &Request<'_>,
    ) -> Result<Option<Estimate>, SearchError> {
        Ok(None)
    }
}

/// The k nearest records to one query, by a descent of its own. The request must have no `max_reads`.
pub(crate) fn answer_alone(
    tree: &dyn AnyTree,
    at: At<'_>,
    reader: &Reader<'_>,
    target: Target<'_>,
    request: &Request<'_>,
) -> Result<Answer, SearchError> {
    let reads_before = reader.counts();
    let mut effort = Effort::default();
    let found = tree.nearest(at, reader, target, request, &mut effort)?;
    let found = found.expect("a search without a limit on its reads never gives up");
    let spent = Spent { effort, io: reader.counts() - reads_before };
    Ok(Answer { found, spent, shared_by: 0 })
}

/// A store's index, as one transaction has it.
pub type Index<'a> = Source<'a, dyn AccessMethod>;

/// A record's id and stored key.
pub(crate) type Keyed = (u64, Vec<u8>);

/// What the structures beside an index, and joins, ask of it. Their queries are stored keys.
impl<'a> Index<'a> {
    /// Where its nodes are.
    #[inline]
    pub fn at(self) -> At<'a> {
        self.of(&())
    }

    /// The searches of its tree.
    #[inline]
    pub fn searches(self) -> &'a dyn AnyTree {
        self.tree.tree()
    }

    /// The keys and the metric.
    pub fn space(self) -> &'a Space {
        self.searches().key_space()
    }

    /// The k nearest records to one of its own stored keys, by a best-first descent.
    pub(crate) fn nearest_to(
        self,
        reader: &Reader<'_>,
        key: &[u8],
        k: usize,
        memory: usize,
    ) -> Result<Answer> {
        let target = Target::stored(self.space(), key);
        answer_alone(self.searches(), self.at(), reader, target, &Request::plain(k, memory))
            .map_err(SearchError::of_stored)
    }

    /// Starts to browse from a stored key.
    pub(crate) fn browse(
        self,
        target: Target<'_>,
        overflow: Overflow,
        memory: usize,
    ) -> Result<Box<dyn Browsing<'a> + 'a>> {
        let browser = self.searches().browse(self.at(), target, None, overflow, memory);
        browser.map_err(|error| SearchError::from(error).of_stored())
    }

    /// Visits every record, leaf by leaf, so that neighbours come close together.
    pub(crate) fn each_record(self, visit: &mut VisitRecord<'_>) -> Result<()> {
        self.searches().each_record(self.at(), &self.pages.reader(), visit)
    }

    /// The same, in batches of `size`.
    pub(crate) fn each_batch(
        self,
        size: usize,
        visit: &mut dyn FnMut(&[Keyed]) -> Result<()>,
    ) -> Result<()> {
        let mut batch = Vec::new();
        self.each_record(&mut |id, key| {
            batch.push((id, key.to_vec()));
            if batch.len() >= size {
                visit(&batch)?;
                batch.clear();
            }
            Ok(())
        })?;
        visit(&batch)
    }

    /// A seeded random sample of at most `count` stored keys, in random order.
    pub fn sample(self, count: usize) -> Result<Vec<Vec<u8>>> {
        let mut rng = fastrand::Rng::with_seed(self.records);
        let mut seen = 0;
        let mut keys: Vec<Vec<u8>> = Vec::new();
        self.each_record(&mut |_, key| {
            seen += 1;
            if keys.len() < count {
                keys.push(key.to_vec());
            } else if let Some(kept) = keys.get_mut(rng.usize(..seen)) {
                key.clone_into(kept);
            }
            Ok(())
        })?;
        rng.shuffle(&mut keys);
        Ok(keys)
    }
}
