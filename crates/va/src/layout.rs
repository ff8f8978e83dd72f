//! The sizes of one store's nodes, and how a vector is found among them.

use nearstore_geometry::{KeyType, LANES, Metric, Scalar, Scale, Space, VectorMetric};
use nearstore_pager::{HEADER, MAX_SPAN, PAGE_SIZE, node_bytes};

/// Leaves take as many pages as they need to fill this share of them.
const MIN_FILL_PERCENT: usize = 93;
/// Where every node but the codes has its level.
pub(crate) const LEVEL: usize = HEADER;
/// Where a leaf's entries start.
pub(crate) const ENTRIES: usize = HEADER + 8;

/// How the metric comes down to an inner product.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Measure {
    /// The squared distance between the keys.
    Euclidean,
    /// The same between their unit vectors.
    Cosine,
    /// Minus the inner product.
    Dot,
    /// The bits that differ. These keys are smaller than any code, so they get none.
    Bits,
}

/// The layout and the metric of one store's VA-file.
#[derive(Debug, Clone)]
pub struct VaFile {
    pub(crate) space: Space,
    pub(crate) measure: Measure,
    /// Bytes in a leaf's entry: an id and a stored key.
    pub(crate) entry_bytes: usize,
    leaf_span: u16,
    /// Slots that one leaf serves.
    pub(crate) leaf_slots: usize,
    pub(crate) run_slots: usize,
}

impl VaFile {
    /// A file whose full leaves take at least `leaf_span` pages, or as many as suit them if that is
    /// 0. `None` unless the keys are points under a metric that it serves.
    pub fn new(space: Space, leaf_span: u16) -> Option<Self> {
        let measure = Self::measure_of(&space)?;
        let entry_bytes = size_of::<u64>() + space.key_bytes()?;
        // Long enough to be read fast and to pay for a centre, and short enough to stay in the cache.
        let run_slots = match measure {
            Measure::Bits => 2048,
            _ if space.dimensions <= 1024 => 512,
            _ => 256,
        };
        let capacity = |span| (node_bytes(span) - ENTRIES) / entry_bytes;
        let is_well_filled = |&span: &u16| {
            100 * capacity(span) * entry_bytes >= MIN_FILL_PERCENT * usize::from(span) * PAGE_SIZE
        };
        let leaf_span = match (leaf_span, measure) {
            // Without codes it is the leaves that are scanned, so they are longer.
            (0, Measure::Bits) => (4..=MAX_SPAN).find(is_well_filled),
            (0, _) => (1..=MAX_SPAN).find(is_well_filled),
            (asked, _) => (asked..=MAX_SPAN).find(|&span| capacity(span) > 0),
        }?;
        let leaf_slots = capacity(leaf_span).min(run_slots);
        Some(Self { space, measure, entry_bytes, leaf_span, leaf_slots, run_slots })
    }

    fn measure_of(space: &Space) -> Option<Measure> {
        match (&space.metric, space.vector_metric()) {
            _ if space.key_type != KeyType::Point => None,
            (_, Some(VectorMetric::L2)) => Some(Measure::Euclidean),
            (_, Some(VectorMetric::Cosine)) => Some(Measure::Cosine),
            (Metric::Dot, _) => Some(Measure::Dot),
            (Metric::Bits, _) => Some(Measure::Bits),
            _ => None,
        }
    }

    /// Whether it can hold a space's keys.
    pub fn serves(space: &Space) -> bool {
        Self::measure_of(space).is_some()
    }

    /// The pages in a full leaf.
    pub fn leaf_span(&self) -> u16 {
        self.leaf_span
    }

    /// The pages that a scan reads of a full run: its own node, and its codes or else its leaves.
    pub fn scanned_pages_per_run(&self) -> usize {
        let scanned = if self.has_codes() {
            self.codes_span(self.run_slots).into()
        } else {
            self.leaf_pages_per_run()
        };
        usize::from(self.run_span(self.run_slots, self.has_codes())) + scanned
    }

    /// The most pages in the leaves of a run.
    pub fn leaf_pages_per_run(&self) -> usize {
        self.leaves_for(self.run_slots) * usize::from(self.leaf_span)
    }

    /// What the reduced distances of its bounds are.
    pub fn bound_scale(&self) -> Scale {
        self.space.vector_metric().map_or(Scale::Plain, |metric| metric.scale())
    }

    /// No distance is smaller, reduced or not.
    pub fn least_distance(&self) -> f64 {
        self.space.least_distance()
    }

    /// The keys' dimensions.
    pub fn dimensions(&self) -> usize {
        self.space.dimensions
    }

    /// Whether its full runs are sealed.
    pub fn has_codes(&self) -> bool {
        self.measure != Measure::Bits
    }

    /// The dimensions, rounded up to whole vector registers.
    pub(crate) fn padded_dimensions(&self) -> usize {
        self.space.dimensions.next_multiple_of(LANES)
    }

    /// A centre needs to be only as precise as the keys.
    pub(crate) fn centre_scalar(&self) -> Scalar {
        if self.space.scalar == Scalar::F64 { Scalar::F64 } else { Scalar::F32 }
    }

    pub(crate) fn leaves_for(&self, slots: usize) -> usize {
        slots.div_ceil(self.leaf_slots)
    }
}
