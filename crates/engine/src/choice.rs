//! Choosing an index by the data.

use nearstore_geometry::{Metric, Space};
use nearstore_query::cells::MAX_CELL_DIMENSIONS;
use nearstore_va::VaFile;

use crate::schema::IndexKind;

/// From here on a box in a directory is so large that even data with a simple shape is scanned sooner.
const ALWAYS_WIDE: usize = 128;
/// With no data to go by, vectors count as wide from here on.
const USUALLY_WIDE: usize = 48;

/// With fewer, a search takes little time under either index.
const MANY_STRINGS: u64 = 20_000;
const MEMORY_FOR_LISTS: usize = 16 << 20;

const SAMPLE: usize = 2000;
/// The keys of the sample whose neighbourhoods are measured, and the neighbours that each takes.
const PROBES: usize = 50;
const NEIGHBOURS: usize = 10;

/// A tree loses to the codes once the data varies locally in about this many directions: 10 in 24
/// dimensions, and 6 in 120. It is fitted to the section `auto` of the benchmark of embeddings.
fn max_for_tree(space: &Space) -> f64 {
    29.0 / (space.dimensions as f64).cbrt()
}

/// Whether the choice for a space depends on the records.
fn is_open(space: &Space) -> bool {
    VaFile::serves(space)
        && space.vector_metric().is_some()
        && (MAX_CELL_DIMENSIONS + 1..ALWAYS_WIDE).contains(&space.dimensions)
}

/// The index for a space, given a random sample of its stored keys, which may be empty.
pub(crate) fn choose_index(space: &Space, sample: &[Vec<u8>]) -> IndexKind {
    if !VaFile::serves(space) || space.vector_metric().is_none() {
        return IndexKind::default_for(&space.metric);
    }
    let is_wide = match intrinsic_dimensions(space, sample).filter(|_| is_open(space)) {
        Some(dimensions) => dimensions > max_for_tree(space),
        None => space.dimensions >= USUALLY_WIDE,
    };
    if is_wide { IndexKind::Va } else { IndexKind::RStar }
}

/// Whether a bulk load is better off in a List of Clusters. On words a search reads half the pages of an M-tree's,
/// but an insert takes three times as long, and a list is built in about 2 MiB of memory.
pub(crate) fn prefers_clusters(metric: &Metric, records: u64, memory: usize) -> bool {
    *metric == Metric::Edit && records >= MANY_STRINGS && memory >= MEMORY_FOR_LISTS
}

/// The number of directions in which the data varies near a key, by maximum likelihood: Levina and
/// Bickel, "Maximum Likelihood Estimation of Intrinsic Dimension" (2004). In `m` of them, the logarithm
/// of the ratio of a far neighbour's length to a nearer one's is `1 / m` on average.
fn intrinsic_dimensions(space: &Space, sample: &[Vec<u8>]) -> Option<f64> {
    let mut logarithms = Vec::new();
    for probe in sample.iter().take(PROBES) {
        let origin = space.stored_origin(space, probe);
        let lengths = sample.iter().map(|key| space.length(origin.distance(key)));
        let mut lengths: Vec<f64> = lengths.filter(|&length| length > 0.0).collect();
        if lengths.len() > 10 * NEIGHBOURS {
            let (nearer, farthest, _) = lengths.select_nth_unstable_by(NEIGHBOURS, f64::total_cmp);
            logarithms.extend(nearer.iter().map(|length| (*farthest / length).ln()));
        }
    }
    (!logarithms.is_empty()).then(|| logarithms.len() as f64 / logarithms.iter().sum::<f64>())
}

/// A seeded random sample of the keys of a load.
pub(crate) struct Sample {
    pub(crate) keys: Vec<Vec<u8>>,
    key_bytes: usize,
    room: usize,
    seen: usize,
    rng: fastrand::Rng,
}

impl Sample {
    /// A sample that takes at most `memory` bytes, or `None` if the choice needs none.
    pub(crate) fn for_choice(space: &Space, memory: usize) -> Option<Self> {
        let key_bytes = space.key_bytes()?;
        let room = (memory / (key_bytes + size_of::<Vec<u8>>())).min(SAMPLE);
        let rng = fastrand::Rng::with_seed(0);
        is_open(space).then_some(Self { keys: Vec::new(), key_bytes, room, seen: 0, rng })
    }

    /// Takes the key of a record's value, or passes it over.
    pub(crate) fn offer(&mut self, value: &[u8]) {
        let key = &value[..self.key_bytes];
        self.seen += 1;
        let at = self.rng.usize(..self.seen);
        if self.keys.len() < self.room {
            // The first keys are shuffled too, since the probes come from the front.
            self.keys.push(key.to_vec());
            self.keys.swap(at, self.seen - 1);
        } else if let Some(kept) = self.keys.get_mut(at) {
            key.clone_into(kept);
        }
    }
}
