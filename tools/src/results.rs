//! The rows of a search: some cells, and unless others are chosen, a record's payload.

use std::path::Path;

use anyhow::Result;
use nearstore::{KeyBuf, Neighbour, Snapshot};

use crate::output::{Cell, Destination, Heading, Output};
use crate::places::{Origin, PlaceArgs, Places};
use crate::records::{self, Chosen, Column, Lookup, Usual};

/// Prints the records that a search has found.
pub struct Results<'a> {
    snapshot: &'a Snapshot,
    lookup: Lookup<'a>,
    columns: Vec<Column>,
    pub places: Places,
}

impl<'a> Results<'a> {
    pub fn new(
        path: &'a Path,
        snapshot: &'a Snapshot,
        chosen: &Chosen,
        (places, origin): (&PlaceArgs, Origin<'_>),
        to: &Destination,
    ) -> Result<Self> {
        let lookup = Lookup::new(path, snapshot);
        let leading = ["query", "rank", "id", "distance"];
        let columns = chosen.pick(&leading, lookup.columns("", 0), Usual::Payload, to)?;
        let places = places.plan(snapshot.schema(), origin, to)?;
        Ok(Self { snapshot, lookup, columns, places })
    }

    /// Starts rows whose first columns are some of `query`, `rank`, `id` and `distance`.
    pub fn start(&self, to: Destination, leading: &[&str]) -> Result<Output> {
        let heading = |&name| match name {
            "id" => self.lookup.id_heading(name, &to),
            "distance" => Ok(Heading::number(name)),
            _ => Ok(Heading::integer(name)),
        };
        let headings = leading.iter().map(heading).collect::<Result<_>>()?;
        records::start(to, headings, &self.places, &self.columns)
    }

    /// Says which records are printed next.
    pub fn expect(&self, output: &Output, neighbours: &[Neighbour]) {
        let snapshot = self.snapshot;
        let has_cells = snapshot.has_payloads() || !self.columns.iter().all(Column::is_payload);
        let is_looked_up = snapshot.schema().has_text_ids
            || self.places.shows_record()
            || (has_cells && !self.columns.is_empty());
        if output.is_shown() && is_looked_up {
            snapshot.will_get(neighbours.iter().map(|found| found.id));
        }
    }

    /// Ends a row with a record's id, any distance, and its columns.
    #[inline(always)]
    pub fn row(
        &mut self,
        output: &mut Output,
        id: u64,
        distance: Option<f64>,
        query: Option<&KeyBuf>,
    ) -> Result<()> {
        self.lookup.add_id(output, id)?;
        output.cells(distance.map(Cell::Number))?;
        self.places.add(output, &mut self.lookup, id, query)?;
        self.lookup.add(output, &self.columns, id)?;
        Ok(output.end_row()?)
    }
}
