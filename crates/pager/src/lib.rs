//! One file of 8 KB pages behind a buffer pool, changed by copy-on-write transactions.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! # Invariants
//!
//! 1. Pages 0 and 1 are meta pages. Transaction `t` commits by writing page `t % 2`, and the
//!    intact meta page with the larger transaction is the file's state.
//! 2. No page that either meta page or any reader's snapshot reaches is written to.
//! 3. Every page that a meta page reaches is synced before that meta page is written, or else is listed
//!    in it with its checksum (`quick.rs`). A commit returns only after the meta page is synced too.
//! 4. A [`Link`] names a node by position, length and transaction. A committed link denotes the
//!    same bytes for as long as it is reachable, so the pool needs no word from other processes.
//! 5. Every page read from the file is checked against its checksum and the link that led to it.
//! 6. Each page below the page count is a meta page, belongs to one reachable node, or is free.
//! 7. The pool evicts the node that its policy chooses, and is over its capacity only by the nodes that
//!    threads are adding just then. A read that it does not cache (see [`Hint`]) does not reorder it either,
//!    and nor does reading ahead.
//! 8. Nobody calls the backend while holding the pool's lock.
//! 9. After a write or a sync fails, on whichever thread, the transaction gets that error, and the
//!    handle changes nothing more. It only cuts off the pages that the failed transaction had added,
//!    unless a meta page may lead to them.

mod ahead;
mod allocate;
mod backend;
mod bytes;
mod copy;
mod counts;
mod create;
mod disk;
mod error;
mod extents;
mod familiar;
mod features;
mod file;
mod free;
mod hint;
mod lag;
mod lease;
mod map;
mod meta;
mod meta_pair;
mod node;
mod overwrite;
mod page;
mod pager;
mod pins;
mod placement;
mod policy;
mod poll;
mod pool;
mod quick;
mod read;
mod ring;
mod snapshots;
mod staging;
mod tally;
mod trace;
mod turns;
mod uncached;
mod view;
mod watched;
mod write;
mod write_back;

pub use ahead::{Lookahead, Patience, Upcoming};
pub use backend::Backend;
pub use bytes::{Decoder, Encoder};
pub use counts::{IoCounts, IoTotals};
pub use create::NewFile;
pub use error::{Damage, Error, Result};
pub use features::Features;
pub use file::FileBackend;
pub use free::{FreeItem, visit_free_list};
pub use hint::Hint;
pub use lag::ReaderLag;
pub use meta::{FIRST_PAGE, FORMAT_VERSION, ListedPage, Meta, ROOT_BYTES};
pub use meta_pair::MetaFault;
pub use nearstore_system::{Draft, Readers};
pub use node::NodeMut;
pub use page::{
    HEADER, Kind, Link, MAX_SPAN, PAGE_SIZE, PageHeader, node_bytes, pages_holding, seal, span_for,
};
pub use pager::{Config, MIN_POOL_PAGES, Pager};
pub use policy::PolicyKind;
pub use poll::Poll;
pub use read::{Pages, ReadTxn, Reader};
pub use tally::Tally;
pub use trace::{PageRequest, PageWrite, WriteTracer};
pub use view::{Node, prefetch, prefetch_ahead};
pub use write::WriteTxn;

#[cfg(test)]
mod tests;
