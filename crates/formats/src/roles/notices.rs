//! Telling the user which columns were chosen, and where that may not be what was meant.

use nearstore::KeyType;

use crate::crs::Crs;
use crate::geometry::Geometry;
use crate::names::Axis;
use crate::options::{Notify, ReadOptions};
use crate::roles::key::KeyColumns;
use crate::roles::sample::{Sample, Strings};
use crate::roles::vectors::{Evidence, Suspect};

/// The hours in a circle.
const HOURS: f64 = 24.0;

/// The columns that were chosen.
pub(super) struct Choice<'a> {
    pub(super) sample: &'a Sample<'a>,
    pub(super) options: &'a ReadOptions,
    pub(super) key: &'a KeyColumns,
    pub(super) payload: &'a [usize],
}

impl Choice<'_> {
    pub(super) fn announce(&self, notify: &Notify) {
        let Self { sample, options, key, payload } = *self;
        let had_no_choice = !options.coords.is_empty()
            || sample.table.array.is_some()
            || sample.width() <= 1
            || (options.only_keys && sample.width() <= key.columns.len());
        if !had_no_choice {
            let label = match key.key_type {
                KeyType::Text => "key",
                KeyType::Shape => "shapes",
                _ => "coordinates",
            };
            let mut message = format!("{label}: {}", sample.listed(&key.columns));
            if !payload.is_empty() {
                message += &format!("; payload: {}", sample.listed(payload));
            }
            notify(message);
        }
        let is_packed = key.vectors.is_some_and(|vectors| vectors.packing.is_some());
        // A file of queries is given the options of the file that is searched.
        if options.packed.is_some() && !is_packed && !options.only_keys {
            notify("warning: --packed has no effect, since the key is no column of bytes".into());
        }
        // A store's own columns were announced when it was built.
        if options.store.is_some() {
            return;
        }
        let mut warnings = vec![self.hidden_id(), self.hours()];
        if !had_no_choice {
            warnings.push(self.unused_vectors().or_else(|| self.one_dimension()));
            warnings.push(self.unused_height());
            warnings.push(self.unused_sky());
            warnings.push(self.unused_shapes());
        }
        for warning in warnings.into_iter().flatten() {
            notify(format!("warning: {warning}"));
        }
    }

    fn hidden_id(&self) -> Option<String> {
        let is_id = |&at: &usize| self.sample.name(at).eq_ignore_ascii_case("id");
        let at = self.payload.iter().copied().find(is_id)?;
        Some(format!(
            "column {:?} is payload, and a condition on id will mean it, not the records' ids; write id() for those, or rename it",
            self.sample.name(at)
        ))
    }

    fn unused_vectors(&self) -> Option<String> {
        let holds_vectors = |&at: &usize| {
            if let Some(length) = self.sample.list_length(at) {
                return self.key.vectors.is_none()
                    && length > self.key.columns.len()
                    && !self.sample.is_geometry(at);
            }
            let suspect = Suspect::of(self.sample, self.options, at);
            suspect.is_some_and(|suspect| suspect.evidence >= Evidence::Good)
        };
        let name = self.sample.name(self.payload.iter().copied().find(holds_vectors)?);
        Some(format!("column {name:?} holds vectors; to search those, name it with --coords"))
    }

    fn unused_shapes(&self) -> Option<String> {
        if self.key.key_type != KeyType::Point || self.key.vectors.is_some() {
            return None;
        }
        let is_shape = |cell| matches!(Geometry::of_cell(cell), Some(Geometry::Other(_)));
        let holds_shapes = |&at: &usize| self.sample.filled(at).next().is_some_and(is_shape);
        let at = self.payload.iter().copied().find(holds_shapes)?;
        let name = self.sample.name(at);
        Some(format!("column {name:?} holds lines or polygons; to search those, add --shapes"))
    }

    /// Vectors in a spelling that nothing here knows would leave just this trace.
    fn one_dimension(&self) -> Option<String> {
        let KeyColumns { key_type: KeyType::Point, vectors: None, points: None, .. } = self.key
        else {
            return None;
        };
        let [only] = self.key.columns[..] else { return None };
        let is_text = |&at: &usize| !self.sample.is_numeric(at, Strings::MayBeNumbers);
        let others = Vec::from_iter(self.payload.iter().copied().filter(is_text));
        if others.is_empty() {
            return None;
        }
        Some(format!(
            "the key has one dimension, {:?}, since no numbers could be read in {}; confirm or change it with --coords",
            self.sample.name(only),
            self.sample.listed(&others)
        ))
    }

    /// GeoJSON's third coordinate is payload, though in a projection it is a length like the others.
    fn unused_height(&self) -> Option<String> {
        let declared = self.sample.table.declared.geometry.as_ref()?;
        let is_flat = declared.columns.len() == 2 && declared.columns == self.key.columns;
        if !is_flat || declared.crs == Crs::Geographic {
            return None;
        }
        self.sample.named("altitude")?;
        Some("the key is x and y, and z is the payload's altitude; for distances in three dimensions, \
            add --coords x,y,altitude".into())
    }

    /// Some catalogues give right ascension from 0 to 24. A narrow field in degrees would not span so many declinations.
    fn hours(&self) -> Option<String> {
        let [ascension, declination] = self.sample.sky_pair()?;
        let extent = |at| {
            let values = self.sample.filled(at).filter_map(|cell| cell.text().trim().parse().ok());
            values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| {
                [low.min(value), high.max(value)]
            })
        };
        let [first, last] = extent(ascension);
        let [south, north] = extent(declination);
        let is_doubtful = first >= 0.0 && last <= HOURS && north - south > HOURS;
        if !is_doubtful || !self.key.columns.contains(&ascension) {
            return None;
        }
        Some(format!(
            "{:?} stays below 24, so it may be in hours; it is read as degrees, so multiply hours by 15 first",
            self.sample.name(ascension)
        ))
    }

    fn unused_sky(&self) -> Option<String> {
        let pair = self.sample.sky_pair()?;
        let is_on_sky =
            self.key.columns.iter().all(|&at| Axis::on_sky(self.sample.name(at)).is_some());
        if is_on_sky || self.key.vectors.is_some() {
            return None;
        }
        Some(format!(
            "to search by position on the sky, add --coords {} --metric separation",
            self.sample.names(&pair).join(",")
        ))
    }
}
