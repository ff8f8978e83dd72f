//! Readers for users' data files, as streams, and writers of the formats that the command gives out besides text.
//!
//! Internal to nearstore: the command is the stable way to use them.
//!
//! Each format yields rows of cells. [`Input`] looks at the first rows to decide which columns are
//! the key, the id and the payload, and then turns each row into a record or an error.
//!
//! # Layers
//!
//! A module imports only from those listed before it. It names the module that defines a thing,
//! never the re-exports here.
//!
//! | Layer | Modules | Job |
//! |---|---|---|
//! | 1. Data | `limits`, `error`, `names`, `row`, `element`, `pipe`, `options`, `number`, `vectors`, `crs`, `geometry`, `geojson`, `table` | the types that all layers share, and what one name or cell means |
//! | 2. Bytes | `stream`, `text` | a file or a pipe as bytes, and those as lines of UTF-8 |
//! | 3. Formats | `readers`, `writers` | each format as a `Table`, or from rows; none knows what a column is for |
//! | 4. Choices | `foreign`, `open`, `roles` | which reader a file needs; which columns are the key, the id and the payload |
//! | 5. Records | `convert`, `input` | a row as a record; the stream of records, and its bad rows |
//!
//! `Table` is all that passes from a reader to the layers above it. Whatever a file says about
//! itself travels there, and anything that implements `Rows` can supply its rows.
#![forbid(unsafe_code)]

mod convert;
mod crs;
mod element;
mod error;
mod foreign;
mod geojson;
mod geometry;
mod input;
mod limits;
mod names;
mod number;
mod open;
mod options;
mod pipe;
mod readers;
mod roles;
mod row;
mod stream;
mod table;
mod text;
mod vectors;
mod writers;

pub use convert::Id;
pub use element::Element;
pub use error::{InputError, Place};
pub use geojson::write_geojson;
pub use geometry::shape_of;
pub use input::{Input, Item};
pub use names::Axis;
pub use options::{Delimiter, Format, IdColumn, Keys, Notify, Quotes, ReadOptions};
pub use pipe::Pipe;
pub use roles::contents::{Contents, is_on_sky};
pub use writers::parquet::{ParquetWriter, Sink};
pub use writers::system::ReferenceSystem;
