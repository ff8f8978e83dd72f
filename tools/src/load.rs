//! From a data file into a store.

use std::path::Path;
use std::rc::Rc;

use anyhow::{Result, anyhow, bail, ensure};
use nearstore::{Builder, Error, IndexKind, KeyType, Metric, Scalar, Schema, Store, Transaction};
use nearstore_formats::{
    Axis, Id, IdColumn, Input, InputError, Item, Keys, ReadOptions, is_on_sky,
};

use crate::args::Indexing;
use crate::errors::{At, file_name};
use crate::progress;
use crate::stats::Meter;
use crate::{keys, terminal};

/// The rows between two updates of the progress bar.
const PROGRESS_ROWS: u64 = 4096;
/// The most columns that a notice names.
const LISTED_COLUMNS: usize = 4;

/// Opens a data file. Its guesses go to standard error.
pub fn open(path: &Path, options: &ReadOptions) -> Result<Input> {
    let name = file_name(path);
    Input::open(
        path,
        options,
        Rc::new(move |guess| terminal::note_once(format!("{name}: {guess}"))),
    )
    .at(path)
}

/// Opens a data file whose keys are for a store.
pub fn open_for(path: &Path, options: ReadOptions, schema: &Schema) -> Result<Input> {
    let keys = match schema.key_type {
        KeyType::Text => Keys::Strings,
        KeyType::Shape => Keys::Shapes,
        KeyType::Box if !options.only_keys => Keys::Boxes,
        _ => Keys::Points,
    };
    open_like(path, options, schema, keys)
}

/// Warns if nothing tells whether the projection of the file at `path` is that of the other side.
pub fn warn_of_doubtful_system(path: &Path, own: &Schema, other: &Schema) {
    if own.has_doubtful_system(other) {
        let doubt =
            "its projection cannot be compared with the other side's, since one has no EPSG code";
        terminal::note_once(format!(
            "{}: warning: {doubt}; they are taken to be the same",
            file_name(path)
        ));
    }
}

/// Opens a data file whose keys are of some kind, and lie in the same space as a store's.
fn open_like(path: &Path, options: ReadOptions, schema: &Schema, keys: Keys) -> Result<Input> {
    let mut store = schema.clone().with_key_columns(schema.key_names());
    if keys == Keys::Points {
        // A query on boxes is a point, which has only half of their columns.
        store.key_columns.truncate(schema.dimensions);
    }
    let is_geographic = schema.metric.is_geographic();
    let prefers_sky = schema.metric == Metric::Separation;
    let are_chosen = !options.coords.is_empty();
    let mut input = open(
        path,
        &ReadOptions { keys, is_geographic, prefers_sky, store: Some(store), ..options },
    )?;
    warn_of_doubtful_system(path, &input.contents().schema, schema);
    // Columns whose names say nothing are in the order that the store was built with.
    let unnamed = input.contents().schema.key_columns.iter().all(|name| Axis::of(name).is_none());
    let latitude_first = input.contents().latitude_first
        || (unnamed && schema.properties.contains_key(keys::LATITUDE_FIRST));
    if schema.metric.is_geographic() && latitude_first && input.contents().has_keys {
        input.swap_axes();
    }
    if !are_chosen && keys != Keys::Strings && input.contents().has_keys {
        announce_positions(path, &input.contents().schema.key_columns, &schema.key_columns);
    }
    Ok(input)
}

/// Says which of a file's columns stands for which of the store's, if only their positions have settled that.
fn announce_positions(path: &Path, own: &[String], stored: &[String]) {
    let agree = |(own, stored): &(&String, &String)| {
        own.to_lowercase() == stored.to_lowercase()
            || Axis::of(own).is_some_and(|axis| Axis::of(stored) == Some(axis))
    };
    let others = own.iter().zip(stored).filter(|pair| !agree(pair));
    let mut pairs = Vec::from_iter(others.map(|(own, stored)| format!("{own} as {stored}")));
    if pairs.len() > LISTED_COLUMNS {
        pairs.truncate(LISTED_COLUMNS);
        pairs.push("…".into());
    }
    if !pairs.is_empty() {
        let pairs = pairs.join(", ");
        terminal::note_on(path, &format!("taken by position: {pairs}; --coords overrides this"));
    }
}

/// What a store made of a record.
pub enum Verdict {
    Taken,
    /// The record is at fault, and the store can go on.
    Refused(Error),
}

impl Verdict {
    /// Parts an error that is a record's fault from one that is the store's.
    pub fn of(outcome: Result<(), Error>, store: &Path) -> Result<Self> {
        match outcome {
            Ok(()) => Ok(Self::Taken),
            Err(
                refusal @ (Error::InvalidKey { .. }
                | Error::InvalidRecord { .. }
                | Error::DuplicateId { .. }
                | Error::DuplicateTextId { .. }
                | Error::TooLarge(_)),
            ) => Ok(Self::Refused(refusal)),
            Err(error) => Err(error).at(store),
        }
    }
}

/// Hands each record to `store`, as [`feed_one`] does.
pub fn feed(
    path: &Path,
    input: &mut Input,
    mut store: impl FnMut(Id<'_>, Item<'_>) -> Result<Verdict>,
) -> Result<()> {
    while feed_one(path, input, 0, &mut store)?.is_some() {}
    Ok(())
}

/// Hands the next record to `store`, with its id or else its ordinal plus `id_offset`. One that it refuses is a bad
/// row. Returns the ordinal, or `None` at the end.
pub fn feed_one(
    path: &Path,
    input: &mut Input,
    id_offset: u64,
    store: impl FnOnce(Id<'_>, Item<'_>) -> Result<Verdict>,
) -> Result<Option<u64>> {
    let Some(item) = input.read().at(path)? else {
        input.finish();
        return Ok(None);
    };
    let Item { place, ordinal, .. } = item;
    let Some(id) = item.id.or(id_offset.checked_add(ordinal).map(Id::Number)) else {
        bail!("{}: {place}: there is no id left to count on to", path.display())
    };
    if let Verdict::Refused(refusal) = store(id, item)? {
        input.refuse(place, &refusal).at(path)?;
    }
    if (ordinal + 1).is_multiple_of(PROGRESS_ROWS) {
        progress::show("reading rows", ordinal + 1, 0);
    }
    Ok(Some(ordinal))
}

/// Gives the store at `path` the columns that an input brings.
pub fn add_columns(txn: &mut Transaction, input: &Input, path: &Path) -> Result<()> {
    for (name, column_type) in &input.contents().added_columns {
        txn.add_column(name, column_type.clone()).at(path)?;
        terminal::note_on(path, &format!("adding the column {name:?}"));
    }
    Ok(())
}

/// The store that a data file is to become.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// What messages call it.
    pub path: &'a Path,
    /// Another store's schema, which it must suit.
    pub like: Option<&'a Schema>,
    /// Whether its keys are known to be shapes.
    pub has_shapes: bool,
    /// Begins it.
    pub start: &'a dyn Fn(Schema) -> Result<Builder, Error>,
}

impl Indexing {
    /// Opens a data file, and says what store it is to become.
    fn plan(
        &self,
        path: &Path,
        options: ReadOptions,
        target: &Target<'_>,
    ) -> Result<(Input, Schema)> {
        let Target { like, has_shapes, .. } = *target;
        let keys = match self.metric {
            _ if has_shapes => Keys::Shapes,
            _ if self.boxes => Keys::Boxes,
            Some(Metric::Edit) => Keys::Strings,
            Some(Metric::Hamming) => Keys::PointsOrStrings,
            None if self.fold => Keys::Strings,
            _ => Keys::Points,
        };
        let is_geographic = self.metric.as_ref().is_some_and(Metric::is_geographic);
        let prefers_sky = match &self.metric {
            Some(metric) => *metric == Metric::Separation,
            None => like.is_none() && self.periodic.is_none() && self.index != IndexKind::Va,
        };
        let mut input = match like {
            Some(like) if has_shapes => open_like(path, options, like, Keys::Shapes)?,
            Some(like) if like.key_type != KeyType::Box && !self.boxes => {
                open_for(path, options, like)?
            }
            _ => open(path, &ReadOptions { keys, is_geographic, prefers_sky, ..options })?,
        };
        let asked = self.metric.as_ref().or(like.map(|like| &like.metric));
        let asked = asked.or(self.periodic.as_ref().map(|_| &Metric::L2));
        let metric = asked.unwrap_or(&input.contents().schema.metric).clone();
        ensure!(
            !matches!(metric, Metric::Custom(_)),
            "a custom metric needs its code, so only the library can build with one"
        );
        let swaps = metric.is_geographic() && input.contents().latitude_first;
        if swaps {
            input.swap_axes();
        }
        let mut schema = input.contents().schema.clone().with_index(self.index).with_metric(metric);
        let natural = if schema.metric == Metric::Bits { Scalar::U8 } else { schema.scalar };
        schema.scalar = self.dtype.unwrap_or(natural);
        schema.node_pages = self.node_pages.unwrap_or_default();
        schema.periods =
            self.periods(&schema)?.or(like.map(|like| like.periods.clone())).unwrap_or_default();
        schema.folds = self.fold || like.is_some_and(|like| like.folds);
        if swaps {
            schema.properties.insert(keys::LATITUDE_FIRST.into(), "yes".into());
        }
        if self.periodic.is_some() && schema.periods.windows(2).any(|pair| pair[0] != pair[1]) {
            // The key's columns need not be in the file's order.
            let named = schema
                .key_names()
                .into_iter()
                .zip(&schema.periods)
                .map(|(name, period)| format!("{name}={period}"));
            terminal::note_on(path, &format!("periods: {}", Vec::from_iter(named).join(",")));
        }
        if is_on_sky(&schema) {
            announce_sky(path, &schema);
        } else if asked == Some(&Metric::Separation) && like.is_none() {
            if let [first, second] = &schema.key_names()[..] {
                let message = format!(
                    "metric: separation; {first} is the right ascension or longitude and {second} the declination or \
                     latitude, in degrees; choose others with --coords"
                );
                terminal::note_on(path, &message);
            }
        } else if asked.is_none() {
            announce_metric(path, &schema, input.contents().may_be_places);
        }
        Ok((input, schema))
    }

    /// Indexes the data file at `path`. If it is refused for having lines or polygons, its keys are shapes.
    pub fn build(
        &self,
        path: &Path,
        options: ReadOptions,
        target: &Target<'_>,
        meter: &mut Meter,
    ) -> Result<Store> {
        let error = match self.load(path, options.clone(), target, meter) {
            Err(error) if error.downcast_ref().is_some_and(InputError::suggests_shapes) => error,
            outcome => return outcome,
        };
        // A pipe cannot be read again.
        ensure!(path.is_file() || path.is_dir(), "{error:#}; for lines and polygons, add --shapes");
        self.load(path, options, &Target { has_shapes: true, ..*target }, meter)
    }

    fn load(
        &self,
        path: &Path,
        options: ReadOptions,
        target: &Target<'_>,
        meter: &mut Meter,
    ) -> Result<Store> {
        let (mut input, schema) = self.plan(path, options.clone(), target)?;
        if schema.has_text_ids && !options.text_ids {
            terminal::note_on(path, "ids: text");
        } else if options.id == IdColumn::Guess && schema.key_type != KeyType::Text {
            let ids =
                if input.contents().has_ids { "the id column" } else { "the row numbers, from 0" };
            terminal::note_on(path, &format!("ids: {ids}"));
        }
        let mut builder = (target.start)(schema).at(target.path)?;
        let fed = feed(path, &mut input, |id, item| {
            for (name, column_type) in item.new_columns {
                builder.add_column(name, column_type.clone()).at(target.path)?;
            }
            builder.set_row(item.place.number());
            let outcome = meter.timed(|| match id {
                Id::Number(id) => builder.add(id, item.key, item.payload),
                Id::Text(text) => builder.add_named(text, item.key, item.payload),
            });
            Verdict::of(outcome, target.path)
        });
        if let Err(error) = fed {
            // A wrong guess at the ids is mended by starting again, which a pipe does not allow.
            if !(error.downcast_ref().is_some_and(InputError::disproves_ids) && path.is_file()) {
                return Err(error);
            }
            terminal::note_on(
                path,
                &format!(
                    "the id column is not all whole numbers ({}), so it is kept as payload and the rows are numbered",
                    input.place()
                ),
            );
            drop(builder);
            return self.load(path, ReadOptions { id: IdColumn::None, ..options }, target, meter);
        }
        if input.has_skipped_shape() {
            terminal::note_on(path, "to keep the lines and polygons too, add --shapes");
        }
        let (id, (first, second)) = match meter.timed(|| builder.finish()) {
            Err(Error::DuplicateId { id, rows: Some(rows), .. }) => (id.to_string(), rows),
            Err(Error::DuplicateTextId { id, rows: Some(rows), .. }) => (format!("{id:?}"), rows),
            other => return other.at(target.path),
        };
        let first = input.place().with_number(first);
        let second = input.place().with_number(second);
        Err(anyhow!(
            "{}: {second}: duplicate id {id}, which {first} has too; mend one, or number the rows with --no-id",
            path.display()
        ))
    }
}

/// Says what distances between stars mean.
fn announce_sky(path: &Path, schema: &Schema) {
    let message = match schema.metric {
        Metric::Separation => "metric: separation; positions and distances are in degrees",
        Metric::Haversine => {
            "warning: haversine gives metres on the Earth; for degrees on the sky, use --metric separation"
        }
        _ => {
            "warning: ra and dec are taken as a flat plane; for degrees on the sky, use --metric separation"
        }
    };
    terminal::note_on(path, message);
}

/// Says which metric was guessed, if the keys may be places on the globe.
fn announce_metric(path: &Path, schema: &Schema, may_be_places: bool) {
    let axes = schema.key_columns.iter().filter_map(|name| Axis::of(name)).count();
    if schema.metric.is_geographic() {
        terminal::note_on(path, "metric: haversine, in metres");
    } else if schema.dimensions == 2 && (axes == 2 || may_be_places) {
        terminal::note_on(path, "metric: l2; for metres on the globe, add --metric haversine");
    }
}
