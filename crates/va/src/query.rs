//! A query, and its distances to whole vectors.

use fearless_simd::{Level, dispatch, prelude::*};
use nearstore_geometry::{Key, KeyError, Origin, Space, differing_bits, normalise};
use nearstore_index::split_item;

use crate::layout::{Measure, VaFile};
use crate::leaf::Leaf;
use crate::margins::{MARGIN, UNDERFLOW};
use crate::vector::{squared_distance, sums};

/// A key, prepared to be measured against many.
#[derive(Debug, Clone)]
pub struct VaQuery<'a> {
    pub(crate) file: &'a VaFile,
    pub(crate) origin: Origin<'a>,
    /// Padded. Empty under `bits`, and for a box.
    pub(crate) position: Vec<f64>,
    /// Empty except under `bits`.
    bits: Vec<u8>,
}

/// The rough positions of some vectors. It can be used again for others.
#[derive(Debug, Default)]
pub struct Unpacked {
    positions: Vec<Vec<f64>>,
}

impl VaFile {
    /// Checks and prepares a query.
    pub fn prepare(&self, key: Key<'_>) -> Result<VaQuery<'_>, KeyError> {
        Ok(self.query_at(self.space.origin(key)?, self.space.query_point(key)?.into_vec()))
    }

    /// Prepares a box, which only the walks of a [`Tree`](nearstore_index::Tree) can take: codes bound nothing from it.
    pub(crate) fn prepare_box(&self, key: Key<'_>) -> Result<VaQuery<'_>, KeyError> {
        Ok(VaQuery {
            file: self,
            origin: self.space.origin(key)?,
            position: Vec::new(),
            bits: Vec::new(),
        })
    }

    /// Prepares a point that is stored in `space`, which has this file's dimensions and metric.
    pub(crate) fn prepare_stored(&self, space: &Space, key: &[u8]) -> VaQuery<'_> {
        let point = space.read_numbers(key).take(self.space.dimensions).collect();
        self.query_at(self.space.stored_origin(space, key), point)
    }

    fn query_at<'a>(&'a self, origin: Origin<'a>, mut point: Vec<f64>) -> VaQuery<'a> {
        if self.measure == Measure::Bits {
            let bits = point.iter().map(|&byte| byte as u8).collect();
            return VaQuery { file: self, origin, position: Vec::new(), bits };
        }
        if self.measure == Measure::Cosine {
            normalise(&mut point);
        }
        point.resize(self.padded_dimensions(), 0.0);
        VaQuery { file: self, origin, position: point, bits: Vec::new() }
    }

    /// About the memory that a prepared query takes.
    pub fn query_bytes(&self) -> usize {
        size_of::<VaQuery<'_>>() + 2 * size_of::<f64>() * self.padded_dimensions()
    }

    /// Unpacks a leaf's vectors once, for any number of queries to [sift](VaQuery::sift).
    pub fn unpack(&self, leaf: &Leaf<'_>, unpacked: &mut Unpacked) {
        if self.measure != Measure::Bits {
            if unpacked.positions.len() < leaf.count {
                unpacked.positions.resize(leaf.count, Vec::new());
            }
            for (entry, position) in leaf.entries().zip(&mut unpacked.positions) {
                self.read_rough_position(split_item(entry).1, position);
            }
        }
    }
}

impl VaQuery<'_> {
    /// The distance to a stored key, as the metric defines it.
    #[inline]
    pub fn distance(&self, key: &[u8]) -> f64 {
        self.origin.distance(key)
    }

    /// The squared length from the query to a run's centre, or under `dot` minus their product: the
    /// order in which runs are best searched.
    pub fn remoteness(&self, centre: &[f64]) -> f64 {
        self.nearly(centre)
    }

    /// Whether a stored key may be within a reduced distance. The defining sum must wait for each of
    /// its terms in turn, so this is several times as fast.
    #[inline]
    pub fn may_be_within(&self, key: &[u8], limit: f64, room: &mut Vec<f64>) -> bool {
        self.file.read_rough_position(key, room);
        self.nearly(room) <= limit
    }

    /// Appends the places of an unpacked leaf's entries that may be within a reduced distance.
    pub fn sift(&self, leaf: &Leaf<'_>, unpacked: &Unpacked, limit: f64, kept: &mut Vec<usize>) {
        if self.file.measure != Measure::Bits {
            let positions = unpacked.positions[..leaf.count].iter().enumerate();
            let near = positions.filter(|(_, position)| self.nearly(position) <= limit);
            return kept.extend(near.map(|(index, _)| index));
        }
        let most = limit as u32;
        dispatch!(Level::new(), _ => {
            for (index, entry) in leaf.entries().enumerate() {
                if differing_bits(&self.bits, split_item(entry).1) <= most {
                    kept.push(index);
                }
            }
        });
    }

    /// Just under the reduced distance to a rough position. The margins are those of `bound`.
    #[inline]
    pub(crate) fn nearly(&self, position: &[f64]) -> f64 {
        match self.file.measure {
            Measure::Euclidean => {
                squared_distance(&self.position, position) * (1.0 - MARGIN) - UNDERFLOW
            }
            // A rough unit vector is off by 2⁻⁴⁰, and the squared chord by four times that.
            Measure::Cosine => squared_distance(&self.position, position) - 8.0 * MARGIN,
            // These keys have no position, and are sifted by their bits.
            Measure::Bits => 0.0,
            Measure::Dot => {
                let [product, magnitudes] = dispatch!(Level::new(), simd => {
                    sums(simd, &self.position, position, #[inline(always)] |a, b| [a * b, (a * b).abs()])
                });
                -product - MARGIN * magnitudes - UNDERFLOW
            }
        }
    }
}
