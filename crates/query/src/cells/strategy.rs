//! The four ways to choose the points whose planes bound a cell.
//!
//! Berchtold et al., "Fast Nearest Neighbor Search in High-dimensional Space", section 2: the
//! `switch` of Figure 3. Leaving a point out can only make a box larger (Lemma 1), so each is safe.
//!
//! We depart from it in five ways.
//! - Correct takes only the nearest records here. `Cell::lin_opt` finds the others that matter.
//! - Point and Sphere query the leaves of the store's own index, and not the tree of cells.
//! - Point and Sphere stop at about [`MAX_PLANES`] records, where clusters could bring in all N.
//! - Sphere's radius is scaled from the unit cube to the data space.
//! - NN-Direction picks from the results of one kNN query, and has no queries of its own.

use nearstore_geometry::{Coords, Key};
use nearstore_index::sortable;
use nearstore_pager::Result;

use super::CellStrategy;
use super::approximate::{Cell, FLAT, MAX_PLANES};
use crate::request::{Neighbour, SearchError};

impl CellStrategy {
    /// How many of a record's nearest neighbours the strategy starts from. The one more is for the
    /// record itself, or for a duplicate that comes before it.
    pub(super) fn neighbours_needed(self, dimensions: usize) -> usize {
        match self {
            Self::Correct => 4 * dimensions + 1,
            Self::NnDirection => 16 * dimensions + 1,
            Self::Point | Self::Sphere => 1,
        }
    }
}

/// The way to another record.
struct Direction {
    id: u64,
    /// Of length 1.
    unit: Coords,
}

impl<'c> Cell<'_, 'c> {
    /// The `switch` of Figure 3, which fills p_set. `neighbours` come nearest first.
    pub(super) fn choose_points(&mut self, neighbours: &[Neighbour]) -> Result<()> {
        match self.design.strategy {
            // A point query is a sphere query of radius 0.
            CellStrategy::Point => self.sphere_query(0.0),
            CellStrategy::Sphere => self.sphere_query(self.sphere_radius()),
            CellStrategy::NnDirection => self.nn_direction(neighbours),
            CellStrategy::Correct => self.start_correct(neighbours),
        }
    }

    /// *SphereQuery*: adds all the records of the leaves that come within a radius.
    fn sphere_query(&mut self, radius: f64) -> Result<()> {
        let source = self.source;
        let reader = self.reader;
        let site = self.site.clone();
        let add = &mut |key: &[u8]| {
            self.add_bisector(&source.space().read_numbers(key).collect::<Coords>());
        };
        let key = Key::Point(&site);
        match source.searches().each_key_near(source.at(), reader, key, radius, MAX_PLANES, add) {
            Err(SearchError::Storage(error)) => Err(error),
            // Fewer planes only make a box larger.
            Ok(()) | Err(SearchError::Key(_)) => Ok(()),
        }
    }

    /// The paper's 2 (1/N)^(1/d), with the data space's volume for the 1, and without its flat axes.
    fn sphere_radius(&self) -> f64 {
        let d = self.site.len();
        let mut axes = 0.0;
        let mut log_volume = 0.0;
        for axis in 0..d {
            let width = self.domain[d + axis] - self.domain[axis];
            if width > FLAT {
                axes += 1.0;
                log_volume += libm::log(width);
            }
        }
        let log_volume_each = log_volume - libm::log(self.source.records as f64);
        2.0 * libm::exp(log_volume_each / f64::max(axes, 1.0))
    }

    /// NN-Direction: adds up to two of the neighbours for each way along each axis, 4d in all.
    fn nn_direction(&mut self, neighbours: &[Neighbour]) -> Result<()> {
        let mut directions = Vec::new();
        for other in neighbours.iter().filter(|other| other.distance > 0.0) {
            let site = self.site_of(other.id)?;
            let unit = site.iter().zip(&self.site).map(|(a, b)| (a - b) / other.distance).collect();
            directions.push(Direction { id: other.id, unit });
        }
        for axis in 0..self.site.len() {
            for sign in [-1.0, 1.0] {
                let along = |direction: &Direction| sign * direction.unit[axis];
                // *NNDimQuery*: the nearest that lies more this way than any other way.
                let nearest =
                    directions.iter().find(|to| to.unit.iter().all(|x| x.abs() <= along(to)));
                // *NNAxesQuery*: the one that deviates least from the axis.
                let best_aligned = directions.iter().max_by_key(|to| sortable(along(to)));
                for chosen in [nearest, best_aligned].into_iter().flatten() {
                    self.add_record(chosen.id)?;
                }
            }
        }
        Ok(())
    }

    /// Correct: adds all the neighbours, and notes how far they reach.
    fn start_correct(&mut self, neighbours: &[Neighbour]) -> Result<()> {
        for other in neighbours {
            self.add_record(other.id)?;
        }
        let asked_for = CellStrategy::Correct.neighbours_needed(self.site.len());
        self.complete_within = match neighbours.get(asked_for - 1) {
            Some(last) => last.distance,
            // The store has no other records.
            None => f64::INFINITY,
        };
        Ok(())
    }
}
