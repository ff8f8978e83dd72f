//! An embedded, disk-based storage engine for exact nearest-neighbour search.
//!
//! A store is one file. It holds records, each a `u64` id, a key and a payload of bytes, under one
//! index. Results are ordered by (distance, id), and are the same for every index, algorithm, pool
//! size, thread count and CPU.
//!
//! ```
//! use nearstore::{Schema, Store};
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("points.nst");
//!
//! let store = Store::create(path, Schema::points(2))?;
//! let mut txn = store.write()?;
//! txn.insert(1, &[0.0, 0.0], b"origin")?;
//! txn.insert(2, &[3.0, 4.0], b"")?;
//! txn.insert(3, &[9.0, 9.0], b"")?;
//! txn.commit()?;
//!
//! let nearest = store.read()?.query().knn(&[3.0, 3.0], 2)?;
//! assert_eq!((nearest[0].id, nearest[0].distance), (2, 1.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | describe keys, metric and index | [`Schema`]; for embeddings, [`Schema::embeddings`] |
//! | find the nearest line or polygon | [`Schema::shapes`], [`Shape`], [`Snapshot::nearest_point`] |
//! | set the pool, memory and threads | [`Options`] |
//! | load many records at once | [`Builder`] |
//! | insert, update and delete | [`Transaction`], [`Update`] |
//! | count, order and page through records | [`Query::count`], [`Query::count_by`], [`Query::select`] |
//! | drop and rename columns, or make small commits quicker | [`Store::alter`] |
//! | search | [`Snapshot`], [`Query`] |
//! | give records text ids and typed columns, and filter by them | [`columns`], [`Store::index_columns`] |
//! | join two stores | [`Join`] |
//! | add a histogram or NN-cells | [`Store::analyze`], [`Store::build_cells`] |
//! | see which pages a search reads | [`Snapshot::traced`] |
//! | write a search of your own, or make data to try it on | [`Snapshot::root`], [`Synthetic`] |
//! | copy a store that is in use | [`Store::backup`] |
//! | check, inspect and repair | [`Options::check`], [`Snapshot::inspect`], [`Options::salvage`] |
//!
//! # Errors
//!
//! Each call names the errors that are its own. These can come besides:
//!
//! | From | Errors |
//! |---|---|
//! | any read | [`Error::Io`], [`Error::Damaged`], [`Error::Overwritten`]; [`Error::MetricMismatch`] if it needs a custom metric that was not given |
//! | any write | those of a read, [`Error::Locked`], [`Error::WriterStopped`]; [`Error::TooNew`] if a later release has added to the file |
//! | long work | [`Error::Interrupted`], if [`Options::progress`] asks for it |
#![forbid(unsafe_code)]
#![deny(clippy::missing_errors_doc)]

mod alter;
mod analyze;
mod backup;
mod builder;
mod catalogs;
mod cells;
mod column_indexes;
pub mod columns;
mod compact;
mod file;
mod join;
mod nodes;
mod open;
mod options;
mod query;
mod records;
mod repair;
mod select;
mod snapshot;
mod stats;
mod store;
mod synthetic;
mod transaction;

pub use analyze::Analysis;
pub use builder::Builder;
pub use join::Join;
pub use nearstore_engine::{
    Alteration, Error, IndexKind, MAX_PAYLOAD, MAX_TEXT_ID, NodePages, Progress, Record, Result,
    Schema, Update,
};
pub use nearstore_geometry::{
    CustomMetric, Key, KeyBuf, KeyError, KeyType, MAX_COORDINATE, MAX_DIMENSIONS, MAX_TEXT,
    MAX_VERTICES, Metric, ParseError, PathRole, Scalar, Shape, ShapeBuilder, ShapeError, ShapeKind,
};
pub use nearstore_pager::{Damage, PAGE_SIZE, PageRequest, PageWrite, ReaderLag};
pub use nearstore_planner::join::JoinAlgorithm;
pub use nearstore_planner::{
    Algorithm, Browse, BrowseAlgorithm, Count, Estimator, Explanation, FilterMethod, Ids, Matches,
    Neighbours, QueryStats, QueryStream, Question, StreamStats, ValueCounts,
};
pub use nearstore_query::Neighbour;
pub use nearstore_query::cells::{CellStrategy, MAX_CELL_DIMENSIONS};
pub use nearstore_query::cost::UniformModel;
pub use nearstore_query::histogram::PivotChoice;
pub use nearstore_query::join::{JoinBound, Pair};
pub use nearstore_repair::{
    Bounds, CellsReport, CheckReport, Child, Entry, Inspection, LevelReport, Loss, Node,
    PageReport, SalvageReport, SpaceReport,
};
pub use nearstore_spill::{SpillCounts, SpillEntry, SpillQueue};
pub use options::{IoMode, Options, Policy};
pub use query::Query;
pub use records::{Records, RowLookup, Rows};
pub use select::Select;
pub use snapshot::{Info, Snapshot};
pub use stats::IoStats;
pub use store::Store;
pub use synthetic::{Distribution, Synthetic};
pub use transaction::{Transaction, Uncommitted};
