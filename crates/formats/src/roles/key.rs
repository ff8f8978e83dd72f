//! Choosing the key's columns.
//!
//! The first rule that applies wins:
//! 1. the columns that the user gave, or else the geometry of a map's layer;
//! 2. those named like the key of the store that the keys must suit, or like the column that it came from;
//! 3. `x0`, `x1` and so on, as `export` writes a key without names;
//! 4. those named like longitude and latitude, or else like right ascension and declination if one of the
//!    pairs must be taken;
//! 5. the geometry that the file declares, unless there is a column of lists;
//! 6. names that are usual for the type of key, such as `x` and `y`, or `xmin` and `xmax`;
//! 7. the one column of lists, or of geometries;
//! 8. every column of numbers, unless there are vectors in another spelling.

use nearstore::{KeyType, columns};

use crate::crs::Crs;
use crate::error::{InputError, Result};
use crate::names::{Axis, Side, SideName, marks_vector};
use crate::options::{Keys, Notify, ReadOptions};
use crate::roles::numbers;
use crate::roles::places;
use crate::roles::points::Points;
use crate::roles::sample::{Sample, Strings};
use crate::roles::shapes::Shapes;
use crate::roles::vectors::{self, Evidence, Suspect, Vectors};
use crate::row::Cell;

/// The property in which a store keeps the name of the one column that its keys came from.
pub(super) const KEY_COLUMN: &str = "key_column";

/// The columns that make the key.
pub(super) struct KeyColumns {
    pub(super) key_type: KeyType,
    pub(super) columns: Vec<usize>,
    /// How to read the vectors, if the key is one column of them.
    pub(super) vectors: Option<Vectors>,
    /// How to read the points, if the key is one column of geometries.
    pub(super) points: Option<Points>,
    /// The same if they are shapes.
    pub(super) shapes: Option<Shapes>,
    /// What the file says of the coordinates. Their names may say that they are geographic.
    pub(super) crs: Crs,
}

impl KeyColumns {
    pub(super) fn has_geometries(&self) -> bool {
        self.points.is_some() || self.shapes.is_some()
    }
}

pub(super) fn choose(
    sample: &Sample<'_>,
    options: &ReadOptions,
    id: Option<usize>,
    notify: &Notify,
) -> Result<KeyColumns> {
    let reserved = reserved(sample, options, id);
    let candidates = candidates(sample, id, &reserved);
    let rules = Rules { sample, options, notify, candidates, reserved };
    match options.keys {
        Keys::Boxes => rules.apply(KeyType::Box),
        Keys::Strings => rules.apply(KeyType::Text),
        Keys::Shapes => rules.shapes(),
        Keys::PointsOrStrings => match rules.apply(KeyType::Point) {
            Ok(key) if key.columns.len() > 1 || key.vectors.is_some() => Ok(key),
            _ => rules.apply(KeyType::Text),
        },
        Keys::Points | Keys::OnlyIds => rules.apply(KeyType::Point),
    }
}

/// An id column is no coordinate, even if it stays payload. Nor is a data frame's index.
fn candidates(sample: &Sample<'_>, id: Option<usize>, reserved: &[usize]) -> Vec<usize> {
    let mut excluded = sample.labels();
    excluded.extend(reserved);
    excluded.extend([id, sample.named("id")].into_iter().flatten());
    (0..sample.width()).filter(|at| !excluded.contains(at)).collect()
}

/// The columns that are payload in the store which the rows are for.
fn reserved(sample: &Sample<'_>, options: &ReadOptions, id: Option<usize>) -> Vec<usize> {
    let Some(store) = options.store.as_ref().filter(|_| options.joins_store) else {
        return Vec::new();
    };
    let is_payload = |&at: &usize| columns::find(sample.name(at), &store.payload_columns).is_ok();
    // A geometry with more numbers than the key is in the payload too.
    let (payload, others): (Vec<_>, Vec<_>) = (0..sample.width())
        .filter(|&at| Some(at) != id)
        .partition(|at| is_payload(at) && !sample.is_geometry(*at));
    if sample.table.named {
        return payload;
    }
    // Without a header a name is only a place, which counts if it leaves just the store's key.
    let numeric = others.iter().filter(|&&at| sample.is_numeric(at, Strings::MayBeNumbers));
    if numeric.count() == store.key_columns.len() { payload } else { Vec::new() }
}

struct Rules<'a> {
    sample: &'a Sample<'a>,
    options: &'a ReadOptions,
    notify: &'a Notify,
    /// The columns that a guess may take.
    candidates: Vec<usize>,
    /// Those that it may not, since the store has them as payload.
    reserved: Vec<usize>,
}

impl Rules<'_> {
    fn apply(&self, key_type: KeyType) -> Result<KeyColumns> {
        self.ensure_no_sexagesimal()?;
        let mut crs = Crs::Unknown;
        let columns = if !self.options.coords.is_empty() {
            self.options.coords.iter().map(|name| self.sample.given(name)).collect::<Result<_>>()?
        } else if let Some(layer) = self
            .sample
            .table
            .declared
            .geometry
            .as_ref()
            .filter(|own| own.is_of_layer && key_type == KeyType::Point)
        {
            layer.columns.clone()
        } else if let Some(columns) = self.named_like_store() {
            columns
        } else if let Some(column) = self.named_like_source() {
            vec![column]
        } else if key_type == KeyType::Point
            && let Some(pair) = self.geographic()?
        {
            crs = Crs::Geographic;
            pair
        } else {
            let columns = self.guess(key_type)?;
            self.ensure_in_store_order(&columns)?;
            columns
        };
        let points = match columns[..] {
            [only] if key_type == KeyType::Point => Points::of(self.sample, self.options, only)?,
            _ => None,
        };
        let vectors = match columns[..] {
            [only] if key_type != KeyType::Text && points.is_none() => self.vectors_in(only)?,
            _ => None,
        };
        let declared = self
            .sample
            .table
            .declared
            .geometry
            .as_ref()
            .filter(|own| own.columns == columns && self.options.coords.is_empty());
        let crs = points.map(|own| own.crs).or(declared.map(|own| own.crs)).unwrap_or(crs);
        Ok(KeyColumns { key_type, columns, vectors, points, shapes: None, crs })
    }

    fn shapes(&self) -> Result<KeyColumns> {
        let at = Shapes::column(self.sample, self.options, &self.candidates)?;
        let shapes = Shapes::of(self.sample, at);
        let crs = match self.sample.declared_in(at).map_or(Crs::Unknown, |own| own.crs) {
            Crs::Unknown => shapes.crs(),
            known => known,
        };
        let key_type = KeyType::Shape;
        Ok(KeyColumns {
            key_type,
            columns: vec![at],
            vectors: None,
            points: None,
            shapes: Some(shapes),
            crs,
        })
    }

    /// Refuses a position on the sky that is written like `06:45:08.9`, if it is needed as the key.
    fn ensure_no_sexagesimal(&self) -> Result<()> {
        if !self.options.is_geographic
            || !self.options.prefers_sky
            || self.sample.sky_pair().is_some()
        {
            return Ok(());
        }
        for at in
            (0..self.sample.width()).filter(|&at| Axis::on_sky(self.sample.name(at)).is_some())
        {
            let name = self.sample.name(at);
            let is_meant =
                self.options.coords.is_empty() || self.options.coords.iter().any(|own| own == name);
            let has_parts = |cell: Cell<'_>| cell.text().trim().contains([':', ' ', 'h', '°']);
            if is_meant && self.sample.filled(at).next().is_some_and(has_parts) {
                return Err(InputError::new(format!(
                    "column {name:?} is sexagesimal; convert it to decimal degrees, or name other columns with --coords"
                )));
            }
        }
        Ok(())
    }

    /// `None` if the column is to be read as one number.
    fn vectors_in(&self, column: usize) -> Result<Option<Vectors>> {
        if let Some(length) = self.sample.list_length(column) {
            return Ok(Some(Vectors { length, packing: None }));
        }
        self.suspect(column).map(|suspect| suspect.vectors(self.sample)).transpose()
    }

    fn suspect(&self, column: usize) -> Option<Suspect> {
        // Where the keys may be strings, a text that is no plain list is one.
        if self.options.keys == Keys::PointsOrStrings && self.options.packed.is_none() {
            return None;
        }
        Suspect::of(self.sample, self.options, column)
    }

    /// The columns that may hold vectors which are not plain lists.
    fn suspects(&self) -> Vec<Suspect> {
        let others = self.candidates_where(|at| self.sample.list_length(at).is_none());
        others.into_iter().filter_map(|at| self.suspect(at)).collect()
    }

    fn guess(&self, key_type: KeyType) -> Result<Vec<usize>> {
        let by_name = match key_type {
            KeyType::Text => return self.string(),
            KeyType::Box => self.box_sides(),
            _ => self.declared_points().or_else(|| self.named_axes()),
        };
        if let Some(columns) = by_name {
            return Ok(columns);
        }
        if let Some(column) = self.column_of_lists()? {
            return Ok(vec![column]);
        }
        if let Some(column) = self.column_of_geometries(key_type)? {
            return Ok(vec![column]);
        }
        let columns = numbers::guess(self.sample, &self.candidates, self.notify);
        if let Some(column) =
            vectors::in_place_of_numbers(self.sample, self.options, self.suspects(), columns.len())?
        {
            return Ok(vec![column]);
        }
        self.ensure_no_payload_needed(&columns, key_type)?;
        if columns.is_empty() { Err(self.nothing_found()) } else { Ok(columns) }
    }

    /// Says why too few columns of numbers are left, if the others are the store's payload.
    fn ensure_no_payload_needed(&self, columns: &[usize], key_type: KeyType) -> Result<()> {
        let Some(store) = &self.options.store else { return Ok(()) };
        let sides = if key_type == KeyType::Box { 2 } else { 1 };
        if self.reserved.is_empty() || columns.len() >= sides * store.dimensions {
            return Ok(());
        }
        let key = match store.properties.get(KEY_COLUMN) {
            Some(name) => name.clone(),
            None => self.store_names().join(", "),
        };
        Err(InputError::new(format!(
            "the store's key is {key}, which the file lacks, and the store has {} as payload; name the key's columns with --coords",
            self.sample.listed(&self.reserved)
        )))
    }

    /// Columns that are taken by position may not have the name of another of the store's coordinates.
    fn ensure_in_store_order(&self, columns: &[usize]) -> Result<()> {
        let names = self.store_names();
        let is_misplaced = |(name, at): (&String, &usize)| {
            self.sample.named(name).is_some_and(|own| own != *at && columns.contains(&own))
        };
        if names.iter().zip(columns).any(is_misplaced) {
            return Err(InputError::new(format!(
                "the store's key is {}, but the file has {}; name the columns with --coords",
                names.join(", "),
                self.sample.listed(columns)
            )));
        }
        Ok(())
    }

    fn declared_points(&self) -> Option<Vec<usize>> {
        let columns = &self.sample.table.declared.geometry.as_ref()?.columns;
        if columns.iter().any(|at| self.reserved.contains(at)) {
            return None;
        }
        let has_vectors = self
            .candidates
            .iter()
            .any(|&at| !columns.contains(&at) && self.sample.list_length(at).is_some());
        (columns.len() > 1 || !has_vectors || self.options.is_geographic).then(|| columns.clone())
    }

    fn column_of_geometries(&self, key_type: KeyType) -> Result<Option<usize>> {
        match self.candidates_where(|at| self.sample.is_geometry(at))[..] {
            [] => Ok(None),
            [only] if key_type == KeyType::Point => Ok(Some(only)),
            ref several => Err(self.sample.doubt_among(several)),
        }
    }

    /// The names of the key's columns in the store, if there is one.
    fn store_names(&self) -> &[String] {
        self.options.store.as_ref().map_or(&[], |store| &store.key_columns)
    }

    fn suits_store(&self, dimensions: usize) -> bool {
        self.options.store.as_ref().is_none_or(|store| store.dimensions == dimensions)
    }

    fn named_like_store(&self) -> Option<Vec<usize>> {
        if self.store_names().is_empty() {
            return None;
        }
        self.store_names().iter().map(|name| self.sample.named(name)).collect()
    }

    /// The column of vectors or geometries that is named like the one which the store was built from.
    fn named_like_source(&self) -> Option<usize> {
        self.sample.named(self.options.store.as_ref()?.properties.get(KEY_COLUMN)?)
    }

    /// Longitude and latitude, in that order unless the store has them the other way round.
    fn geographic(&self) -> Result<Option<Vec<usize>>> {
        // In an exported file, such names are the payload's.
        if !self.exported().is_empty() || !self.suits_store(2) {
            return Ok(None);
        }
        let Some(mut pair) = places::find(self.sample, self.options, &self.reserved)? else {
            return Ok(None);
        };
        if self.store_names().first().is_some_and(|name| Axis::of(name) == Some(Axis::Latitude)) {
            pair.reverse();
        }
        Ok(Some(pair.to_vec()))
    }

    /// `export` writes a key without names as x0, x1 and so on, right after the id.
    fn exported(&self) -> Vec<usize> {
        if self.sample.named("id") != Some(0) {
            return Vec::new();
        }
        let is_coordinate = |&at: &usize| self.sample.name(at) == format!("x{}", at - 1);
        (1..self.sample.width()).take_while(is_coordinate).collect()
    }

    /// An exported key, or else x, y and perhaps z.
    fn named_axes(&self) -> Option<Vec<usize>> {
        let exported = self.exported();
        if !exported.is_empty() && self.suits_store(exported.len()) {
            return Some(exported);
        }
        let xyz: Vec<_> = ["x", "y", "z"]
            .into_iter()
            .map_while(|name| {
                self.sample
                    .named(name)
                    .filter(|at| !self.reserved.contains(at))
                    .filter(|&at| name != "z" || !self.sample.is_mostly_blank(at))
            })
            .collect();
        let z = self.sample.named("z").filter(|at| !self.reserved.contains(at));
        if xyz.len() == 2 && z.is_some() {
            (self.notify)(
                "left out of the key, as mostly blank: z; --coords overrides this".into(),
            );
        }
        (xyz.len() > 1 && self.suits_store(xyz.len())).then_some(xyz)
    }

    /// The columns that pair up as low and high sides, the low ones first.
    fn box_sides(&self) -> Option<Vec<usize>> {
        let side_name = |at: usize| SideName::parse(self.sample.name(at));
        let mut lows = Vec::new();
        let mut highs = Vec::new();
        for &low in &self.candidates {
            let Some(SideName { side: Side::Low, stem }) = side_name(low) else { continue };
            let opposite = Some(SideName { side: Side::High, stem });
            if let Some(&high) = self.candidates.iter().find(|&&at| side_name(at) == opposite) {
                lows.push(low);
                highs.push(high);
            }
        }
        (!lows.is_empty()).then(|| [lows, highs].concat())
    }

    /// The column named `key`, or else the first.
    fn string(&self) -> Result<Vec<usize>> {
        let named = self.sample.named("key").filter(|at| !self.reserved.contains(at));
        match named.or(self.candidates.first().copied()) {
            Some(at) => Ok(vec![at]),
            None => Err(self.nothing_found()),
        }
    }

    fn column_of_lists(&self) -> Result<Option<usize>> {
        if self.sample.table.array.is_some() {
            return Ok(None);
        }
        let mut lists = self.candidates_where(|at| {
            self.sample.list_length(at).is_some() && !self.sample.is_geometry(at)
        });
        // A list such as a bounding box must not win only by being the one in JSON's spelling.
        if let [only] = lists[..]
            && self.options.store.is_none()
            && !marks_vector(self.sample.name(only))
        {
            let rivals = self.suspects().into_iter().filter(|own| own.evidence == Evidence::Strong);
            lists.extend(rivals.map(|rival| rival.column));
        }
        if lists.len() > 1 {
            return Err(vectors::several(self.sample, &lists));
        }
        Ok(lists.first().copied())
    }

    fn candidates_where(&self, test: impl Fn(usize) -> bool) -> Vec<usize> {
        self.candidates.iter().copied().filter(|&at| test(at)).collect()
    }

    fn nothing_found(&self) -> InputError {
        if self.candidates.is_empty() {
            return InputError::new("no column is left for the key; name it with --coords");
        }
        let advice = "name the coordinates with --coords, or use --metric edit for strings";
        InputError::new(format!(
            "there is no column of numbers among {}; {advice}",
            self.sample.listed(&self.candidates)
        ))
    }
}
