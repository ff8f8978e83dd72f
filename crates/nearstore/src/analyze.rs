//! Gathering the histogram and the cost model's statistics.

use nearstore_index::Work;
use nearstore_query::Strategy;
use nearstore_query::cost::Statistics;
use nearstore_query::histogram::{self, Histogram, Plan};

use crate::{Error, KeyType, PivotChoice, Result, Store};

const MAX_PIVOTS: usize = 4096;
/// The most keys that pivots are chosen from.
const MAX_SAMPLE: usize = 12_000;
/// What a string is taken to need in the sample.
const TYPICAL_TEXT_BYTES: usize = 1024;

/// The histogram for [`Store::analyze`] to build.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Analysis {
    pivots: Option<usize>,
    depth: usize,
    choice: PivotChoice,
}

impl Default for Analysis {
    fn default() -> Self {
        Self { pivots: None, depth: 50, choice: PivotChoice::KMeans }
    }
}

impl Analysis {
    /// A depth of 50, and as many k-means pivots as still shorten the queue.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fixes the number of pivots, from 1 to 4,096.
    pub fn pivots(self, pivots: usize) -> Self {
        Self { pivots: Some(pivots), ..self }
    }

    /// The distances that each pivot keeps. The histogram serves searches up to this k.
    pub fn depth(self, depth: usize) -> Self {
        Self { depth, ..self }
    }

    /// How the pivots are chosen.
    pub fn choice(self, choice: PivotChoice) -> Self {
        Self { choice, ..self }
    }
}

impl Store {
    /// Builds the nearest-neighbour histogram and the planner's statistics, in one transaction.
    ///
    /// Every later transaction keeps the histogram exact. The statistics age, which can make
    /// estimates worse but never an answer.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] for a number of pivots or a depth out of range,
    /// [`Error::TooLarge`] for a histogram past 4 MiB, [`Error::Unsupported`]
    /// under dot or for shapes, and [those of any write](crate#errors).
    pub fn analyze(&self, analysis: Analysis) -> Result<()> {
        let Analysis { pivots, depth, choice } = analysis;
        if depth == 0 || pivots.is_some_and(|pivots| !(1..=MAX_PIVOTS).contains(&pivots)) {
            let message =
                format!("a histogram has 1 to {MAX_PIVOTS} pivots and a depth of at least 1");
            return Err(Error::InvalidArgument(message));
        }
        let mut writer = self.writer()?;
        let view = writer.view();
        let space = &view.catalog.space;
        if space.key_type == KeyType::Shape {
            return Err(Error::Unsupported("a store of shapes can have no histogram".into()));
        }
        if !space.metric.is_metric() {
            let message =
                format!("a histogram needs the triangle inequality, which {} lacks", space.metric);
            return Err(Error::Unsupported(message));
        }
        if Histogram::stored_bytes(space, pivots.unwrap_or(1), depth) > Histogram::MAX_BYTES {
            let message = "the histogram would take over 4 MiB; use fewer pivots or less depth";
            return Err(Error::TooLarge(message.into()));
        }
        // Half of the memory is for the sample, and half for the searches.
        let memory = view.resources.memory / 2;
        let bytes_per_key = 64 + 2 * space.key_bytes().unwrap_or(TYPICAL_TEXT_BYTES);
        let sample_size = (memory / bytes_per_key).min(MAX_SAMPLE).max(pivots.unwrap_or(16));
        let advance = &mut view.resources.stage("analysing", 0);
        let work = &mut Work { memory, scratch: &view.resources.scratch, advance };
        let index = view.index();
        let keys = index.sample(sample_size)?;
        let mut histogram = histogram::build(index, &keys, Plan { pivots, depth, choice }, work)?;
        // They help to choose between a descent and a scan.
        let descends = index.tree.strategy(space.key_type) == Strategy::Descent;
        let statistics =
            if descends { Some(Statistics::gather(index, &keys, work)?) } else { None };
        // It is written here, and need not be again by the commit.
        histogram.take_changed();
        if let Some(statistics) = statistics {
            writer.add_auxiliary(Box::new(statistics))?;
        }
        writer.add_auxiliary(Box::new(histogram))?;
        Ok(writer.commit()?)
    }
}
