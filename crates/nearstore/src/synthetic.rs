//! Seeded synthetic points, of the kinds that the papers measure on.

use std::f64::consts::TAU;

use nearstore_geometry::named;

use crate::{Error, MAX_DIMENSIONS, Result};

/// How synthetic points are spread.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Distribution {
    /// Evenly over the unit cube.
    Uniform,
    /// Normally around the middle of the unit cube, by default with a standard deviation of 0.125.
    Gaussian,
    /// Normally around centres that are uniform in the unit cube. By default there are 1,000, each with a variance of 0.001,
    /// as in Bustos and Navarro's experiments.
    Clusters,
}

named!(Distribution: Uniform "uniform", Gaussian "gaussian", Clusters "clusters");

/// An endless set of points. Each depends only on the settings and its row, and is the same on every machine.
///
/// ```
/// use nearstore::{Distribution, Synthetic};
///
/// let points = Synthetic::new(Distribution::Clusters, 8, 1)?.clusters(20)?;
/// let data: Vec<Vec<f64>> = (0..1000).map(|row| points.point(row)).collect();
/// // Later rows make queries from the same clusters.
/// assert!(!data.contains(&points.point(1000)));
/// # Ok::<(), nearstore::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Synthetic {
    distribution: Distribution,
    dimensions: usize,
    seed: u64,
    clusters: u64,
    deviation: f64,
}

impl Synthetic {
    /// A set with the distribution's defaults.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] unless a store could have so many dimensions.
    pub fn new(distribution: Distribution, dimensions: usize, seed: u64) -> Result<Self> {
        if !(1..=MAX_DIMENSIONS).contains(&dimensions) {
            return Err(invalid(format!(
                "a point has 1 to {MAX_DIMENSIONS} dimensions, not {dimensions}"
            )));
        }
        let deviation =
            if distribution == Distribution::Clusters { 0.001f64.sqrt() } else { 0.125 };
        Ok(Self { distribution, dimensions, seed, clusters: 1000, deviation })
    }

    /// With another number of clusters.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] for 0, or under another distribution.
    pub fn clusters(self, clusters: u64) -> Result<Self> {
        if self.distribution != Distribution::Clusters {
            return Err(invalid(format!("{} points have no clusters", self.distribution)));
        }
        if clusters == 0 {
            return Err(invalid("there must be at least one cluster".into()));
        }
        Ok(Self { clusters, ..self })
    }

    /// With another standard deviation in each dimension.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] unless it is from 0 to a million, or for uniform points.
    pub fn deviation(self, deviation: f64) -> Result<Self> {
        if self.distribution == Distribution::Uniform {
            return Err(invalid("the deviation of uniform points cannot be chosen".into()));
        }
        if !(0.0..=1e6).contains(&deviation) {
            return Err(invalid(format!(
                "a standard deviation is from 0 to a million, not {deviation:?}"
            )));
        }
        Ok(Self { deviation, ..self })
    }

    /// The point in a row.
    pub fn point(&self, row: u64) -> Vec<f64> {
        let mut random = SplitMix::of(self.seed, POINTS, row);
        let axes = 0..self.dimensions;
        match self.distribution {
            Distribution::Uniform => axes.map(|_| random.uniform()).collect(),
            Distribution::Gaussian => {
                axes.map(|_| 0.5 + self.deviation * random.normal()).collect()
            }
            Distribution::Clusters => {
                let mut centre = SplitMix::of(self.seed, CENTRES, random.next() % self.clusters);
                axes.map(|_| centre.uniform() + self.deviation * random.normal()).collect()
            }
        }
    }
}

fn invalid(problem: String) -> Error {
    Error::InvalidArgument(problem)
}

/// The two families of streams that a seed gives.
const POINTS: u64 = 1;
const CENTRES: u64 = 2;

/// Steele, Lea and Flood's SplitMix64. A library's generator may change with its version, and a seed's points must not.
struct SplitMix(u64);

impl SplitMix {
    fn of(seed: u64, family: u64, number: u64) -> Self {
        let of_family = Self(Self(seed).next() ^ family).next();
        Self(Self(of_family ^ number).next())
    }

    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    }

    /// From 0 up to 1.
    fn uniform(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// By Box and Muller's transform. The system's logarithm and cosine differ between machines, and `libm`'s do not.
    fn normal(&mut self) -> f64 {
        let length = (-2.0 * libm::log(1.0 - self.uniform())).sqrt();
        length * libm::cos(TAU * self.uniform())
    }
}
