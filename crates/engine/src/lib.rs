//! The id table, the index and the auxiliary structures, kept as one store.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! A [`Catalog`] is what a file's schema implies, and a [`State`] has the roots of one commit. A
//! [`View`] reads through them, and a [`Writer`] changes them.
#![forbid(unsafe_code)]

mod alter;
pub mod auxiliary;
mod by_run;
mod catalog;
mod choice;
mod column_indexes;
mod delete_all;
mod digest;
pub mod error;
mod indexed_columns;
mod load;
mod record;
mod reference_system;
mod resources;
mod schema;
mod state;
mod storage;
mod stored_schema;
mod update;
mod view;
mod writer;

pub use alter::Alteration;
pub use by_run::{FetchedKeys, KeyFetcher};
pub use catalog::Catalog;
pub use digest::Digest;
pub use error::{Error, Result};
pub use load::BulkLoad;
pub use record::{Encoded, MAX_PAYLOAD, MAX_TEXT_ID, Parts, Record, key_cells};
pub use resources::{Observer, Progress, Resources, poll_of};
pub use schema::{IndexKind, NodePages, Schema, columns_of};
pub use state::State;
pub use storage::lacks_id;
pub use stored_schema::Spans;
pub use update::{CheckedUpdate, Revision, Update};
pub use view::View;
pub use writer::Writer;
