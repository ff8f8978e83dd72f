//! The records that a delete or an update by a condition may change.

use std::sync::Arc;

use nearstore_columns::Predicate;
use nearstore_engine::{Error, Result, columns_of};
use nearstore_spill::{Pile, PileWriter};

use crate::search::Search;

impl Search<'_> {
    /// The ids of the records that match a condition, each as 8 little-endian bytes, in a quarter of the memory.
    /// Fails if the matches depend on a guess at what a date in text means, and then says that nothing was `done`.
    pub fn ids_to_change(&self, condition: &Arc<Predicate>, done: &str) -> Result<Pile> {
        let search = self.clone().matching(condition);
        search.check_filter()?;
        self.ensure_no_doubt(condition, done)?;
        let resources = self.view.resources;
        let mut ids = PileWriter::new(resources.memory / 4, resources.scratch.clone());
        let mut matches = search.records();
        while let Some(row) = matches.next_row()? {
            ids.push(&[&row.id.to_le_bytes()])?;
        }
        Ok(ids.finish()?)
    }

    fn ensure_no_doubt(&self, condition: &Predicate, done: &str) -> Result<()> {
        // Warnings from earlier searches may be of records that have gone.
        let trial = condition.afresh(columns_of(&self.view.catalog.schema));
        let trial = Arc::new(trial.map_err(Error::InvalidArgument)?);
        if !trial.condition.reads_dates_in_text() {
            return Ok(());
        }
        let mut matches = self.clone().matching(&trial).records();
        let mut doubt = None;
        while doubt.is_none()
            && let Some(own) =
                matches.examine_next(trial.reads_key(), |own| trial.doubt_about_match(own))?
        {
            doubt = own;
        }
        match trial.doubt().or(doubt) {
            Some(doubt) => Err(Error::InvalidArgument(format!("nothing was {done}: {doubt}"))),
            None => Ok(()),
        }
    }
}
