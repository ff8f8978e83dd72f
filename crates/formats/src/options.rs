//! What the user has said about an input. Whatever is left open is worked out from the file.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::rc::Rc;
use std::str::FromStr;

use nearstore::Schema;

use crate::element::Element;
use crate::limits::{MAX_LINE, MAX_SHAPE_ROW};
use crate::pipe::Pipe;

/// Takes word of each guess.
pub type Notify = Rc<dyn Fn(String)>;

/// A kind of file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// A table in text.
    Delimited,
    /// One string to a line.
    Lines,
    /// JSON Lines, a JSON array of rows, or GeoJSON.
    Json,
    /// NumPy's array format.
    Npy,
    /// NumPy's archive of arrays.
    Npz,
    /// Named tensors after a header in JSON.
    Safetensors,
    /// Vectors, each after its length: fvecs, bvecs or ivecs.
    Vecs(Element),
    /// Vectors after their count and their length: fbin and its relatives.
    Bin(Element),
    /// Apache Parquet.
    Parquet,
    /// An Arrow IPC file or stream, or Feather.
    Arrow,
    /// A table in text whose first columns are x, y and z, perhaps after a count of its rows.
    Xyz,
    /// ESRI's Shapefile, with the files beside it.
    Shapefile,
    /// One layer of a GeoPackage.
    GeoPackage,
    /// FlatGeobuf.
    FlatGeobuf,
    /// One geometry in well-known binary.
    Wkb,
}

impl FromStr for Format {
    type Err = String;

    /// Reads a format's name, or a file's extension.
    fn from_str(name: &str) -> Result<Self, String> {
        Ok(match name {
            "csv" | "tsv" | "psv" => Self::Delimited,
            "lines" => Self::Lines,
            "json" | "jsonl" | "ndjson" | "geojson" | "geojsonl" => Self::Json,
            "npy" => Self::Npy,
            "npz" => Self::Npz,
            "safetensors" => Self::Safetensors,
            "fvecs" => Self::Vecs(Element::F32),
            "bvecs" => Self::Vecs(Element::U8),
            "ivecs" => Self::Vecs(Element::I32),
            "fbin" => Self::Bin(Element::F32),
            "f16bin" => Self::Bin(Element::F16),
            "u8bin" => Self::Bin(Element::U8),
            "i8bin" => Self::Bin(Element::I8),
            "ibin" => Self::Bin(Element::I32),
            "parquet" => Self::Parquet,
            "arrow" | "arrows" | "feather" | "ipc" => Self::Arrow,
            "xyz" | "pts" => Self::Xyz,
            "shp" => Self::Shapefile,
            "gpkg" => Self::GeoPackage,
            "fgb" => Self::FlatGeobuf,
            "wkb" => Self::Wkb,
            _ => {
                return Err("expected csv, lines, jsonl, geojson, shp, gpkg, fgb, wkb, xyz, pts, parquet, arrow, feather, npy, npz, \
                    safetensors, fvecs, bvecs, ivecs, fbin, f16bin, u8bin, i8bin or ibin"
                    .into());
            }
        })
    }
}

/// What separates the cells of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delimiter {
    /// One ASCII character.
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl FromStr for Delimiter {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Ok(Self::Byte(match name.as_bytes() {
            b"comma" => b',',
            b"semicolon" => b';',
            b"tab" | b"\\t" | b"\t" => b'\t',
            b"pipe" => b'|',
            b"space" | b"spaces" | b" " => return Ok(Self::Spaces),
            &[byte] if byte.is_ascii_punctuation() && byte != b'"' => byte,
            _ => {
                return Err(
                    "expected comma, semicolon, tab, pipe, space, or one punctuation mark".into()
                );
            }
        }))
    }
}

/// What a quote at the start of a cell means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Quotes {
    /// It quotes the cell, unless tabs or spaces separate the cells and it is plainly a stray.
    #[default]
    Guess,
    /// It quotes the cell.
    Always,
    /// It is an ordinary character.
    Never,
}

/// Where ids come from.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub enum IdColumn {
    /// A column named `id`, if there is one and it holds whole numbers.
    #[default]
    Guess,
    /// This column.
    Named(String),
    /// No column.
    None,
}

/// What the keys are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Keys {
    /// Points.
    #[default]
    Points,
    /// Boxes.
    Boxes,
    /// Strings.
    Strings,
    /// Lines, polygons and other geometries.
    Shapes,
    /// Points if the file has several columns of numbers, and else strings.
    PointsOrStrings,
    /// None: the file is a list of ids.
    OnlyIds,
}

/// How to read an input.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// The kind of file.
    pub format: Option<Format>,
    /// The array or the layer to read, in a file that has several.
    pub array: Option<String>,
    /// The type of the numbers in vectors that are written as bytes, base64 or hexadecimal.
    pub packed: Option<Element>,
    /// The delimiter.
    pub delimiter: Option<Delimiter>,
    /// What quotes mean.
    pub quotes: Quotes,
    /// The name of the text encoding.
    pub encoding: Option<String>,
    /// Whether the decimal mark is a comma.
    pub decimal_comma: Option<bool>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether to go on past rows that cannot be read.
    pub skip_bad_rows: bool,
    /// What the keys are.
    pub keys: Keys,
    /// Whether they must be longitudes and latitudes.
    pub is_geographic: bool,
    /// Whether the metric is `separation` or may become so. Right ascension and declination then outrank columns that
    /// are named like longitude and latitude.
    pub prefers_sky: bool,
    /// The key's columns, by name or by number from 1.
    pub coords: Vec<String>,
    /// The ids' column.
    pub id: IdColumn,
    /// Whether the ids are text even if they look like numbers.
    pub text_ids: bool,
    /// The store that the keys must suit.
    pub store: Option<Schema>,
    /// Whether the ids and the payload must suit that store too.
    pub joins_store: bool,
    /// Whether only keys are wanted, as for queries.
    pub only_keys: bool,
    /// The rows in each commit. No more than that are waited for before the first is given out.
    pub batch: Option<NonZeroU64>,
    /// Whether the rows change records that the store has, and so need no key.
    pub updates_store: bool,
    /// Whether lists and objects become list and JSON columns, and not text.
    pub nested: bool,
    /// What to read in place of standard input, so that nothing waits for rows that have yet to be written.
    pub pipe: Option<Pipe>,
    /// Where to copy a stream whose format needs a file.
    pub temp_dir: Option<PathBuf>,
}

impl ReadOptions {
    pub(crate) fn temp_folder(&self) -> PathBuf {
        self.temp_dir.clone().unwrap_or_else(std::env::temp_dir)
    }

    /// The most bytes in a row.
    pub(crate) fn max_row(&self) -> usize {
        if self.keys == Keys::Shapes { MAX_SHAPE_ROW } else { MAX_LINE }
    }

    /// Whether the store that the rows are for has text ids, if they are for one.
    pub(crate) fn store_has_text_ids(&self) -> Option<bool> {
        self.store.as_ref().filter(|_| self.joins_store).map(|store| store.has_text_ids)
    }

    /// Whether a further row would have to be waited for.
    pub(crate) fn is_pipe_quiet(&self) -> bool {
        self.pipe.as_ref().is_some_and(Pipe::is_quiet)
    }

    /// The rows to look at first: `usual`, unless a batch is smaller.
    pub(crate) fn sample_rows(&self, usual: usize) -> usize {
        self.batch.map_or(usual, |batch| usual.min(batch.get() as usize))
    }
}
