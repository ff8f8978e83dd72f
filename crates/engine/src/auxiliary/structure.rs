//! What every auxiliary structure must do.

use nearstore_index::{Examine, Root};
use nearstore_pager::{Decoder, Error, Kind, Link, Reader, Result, WriteTxn};

use super::kind::AuxiliaryKind;
use crate::catalog::Catalog;
use crate::indexed_columns::ColumnIndexes;
use crate::record::Parts;
use crate::resources::Resources;
use crate::state::State;
use crate::view::View;

impl AuxiliaryKind {
    /// Decodes the head, if the store has one.
    pub(super) fn read_with<T>(
        self,
        view: View<'_>,
        decode: impl FnOnce(&mut Decoder<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(link) = view.state.head(self) else { return Ok(None) };
        let reader = view.pages.reader();
        decode(&mut reader.read(link, self.page_kind())?.decoder()).map(Some)
    }
}

/// What a head decodes to, for the searches that use it.
pub trait FromHead: Sized {
    /// Its kind.
    const KIND: AuxiliaryKind;

    /// Decodes and checks a head.
    fn from_head(catalog: &Catalog, head: &mut Decoder<'_>) -> Result<Self>;

    /// Reads it, if the store has it.
    fn read(view: View<'_>) -> Result<Option<Self>> {
        Self::KIND.read_with(view, |head| Self::from_head(view.catalog, head))
    }
}

/// A store that is being changed, for an auxiliary structure to follow.
pub struct Upkeep<'a> {
    pub(crate) resources: &'a Resources,
    pub(crate) catalog: &'a Catalog,
    pub(crate) state: &'a State,
    pub(crate) txn: &'a mut WriteTxn,
}

impl Upkeep<'_> {
    pub(super) fn view(&self) -> View<'_> {
        let Self { resources, catalog, state, txn } = self;
        View { resources, catalog, state, pages: *txn, changed_indexes: None }
    }
}

/// A tree that hangs from a head. Each entry of its leaves has a record's id, and that record's
/// stored key as its extra bytes.
pub struct AuxiliaryTree<'a> {
    /// Its nodes.
    pub family: &'a dyn Examine,
    /// Its root, unless it is empty.
    pub root: Option<Root>,
    /// The kind of its pages.
    pub kind: Kind,
    /// The entries in its leaves, as the head counts them.
    pub entries: u64,
}

/// What a walk of a structure's pages meets.
pub enum PageItem {
    /// A node that is about to be read.
    Node(Link, Kind),
    /// Why the last could not be used. Whatever it leads to is passed over.
    Lost(Error),
}

/// A structure that is kept beside the index.
pub trait Auxiliary: Send + Sync {
    /// Its kind.
    fn kind(&self) -> AuxiliaryKind;

    /// The content of its head node.
    fn head(&self) -> Vec<u8>;

    /// One line about it, for a person.
    fn describe(&self) -> String;

    /// The column indexes, if that is what it is. A transaction's searches use them as they change.
    fn as_column_indexes(&self) -> Option<&ColumnIndexes> {
        None
    }

    /// Follows a record that the index and the id table have just gained.
    fn after_insert(&mut self, _store: Upkeep<'_>, _id: u64, _record: Parts<'_>) -> Result<()> {
        Ok(())
    }

    /// Follows a record that the id table has just lost. Its key may be only a locator.
    fn after_delete(&mut self, _store: Upkeep<'_>, _id: u64, _record: Parts<'_>) -> Result<()> {
        Ok(())
    }

    /// Whether it needs [`Self::forget_key`], for which the key may have to be read.
    fn follows_keys(&self) -> bool {
        false
    }

    /// Follows a key that the index has just lost.
    fn forget_key(&mut self, _store: Upkeep<'_>, _id: u64, _key: &[u8]) -> Result<()> {
        Ok(())
    }

    /// Follows a record whose payload has just changed. Its parts are those in the id table.
    fn after_update(
        &mut self,
        _store: Upkeep<'_>,
        _id: u64,
        _old: Parts<'_>,
        _new: Parts<'_>,
    ) -> Result<()> {
        Ok(())
    }

    /// Follows records that a delete, or the clustering of inserts, has moved to other slots of the index.
    fn after_move(&mut self, _store: Upkeep<'_>, _ids: &[u64]) -> Result<()> {
        Ok(())
    }

    /// Does whatever upkeep it has put off, and says whether its head has changed.
    fn before_commit(&mut self, _store: Upkeep<'_>) -> Result<bool> {
        Ok(false)
    }

    /// Writes its pages other than the head to a compacted store, and refers to those from now on.
    fn move_pages(&mut self, _from: View<'_>, _to: Upkeep<'_>) -> Result<()> {
        Ok(())
    }

    /// Frees its pages other than the head.
    fn free(&self, _store: Upkeep<'_>) -> Result<()> {
        Ok(())
    }

    /// Its tree, for a census of the pages.
    fn tree<'a>(&self, _catalog: &'a Catalog) -> Option<AuxiliaryTree<'a>> {
        None
    }

    /// Walks its pages other than the head and that tree.
    fn walk(
        &self,
        _reader: &Reader<'_>,
        _visit: &mut dyn FnMut(PageItem) -> Result<()>,
    ) -> Result<()> {
        Ok(())
    }

    /// Reports where it is untrue of the records. It may search, so all else must be sound.
    fn verify(&self, _store: View<'_>, _fault: &mut dyn FnMut(String)) -> Result<()> {
        Ok(())
    }
}
