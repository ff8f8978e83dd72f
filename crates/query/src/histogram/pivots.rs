//! Choosing a histogram's pivots.
//!
//! Jin, Koudas and Li, "NNH: Improving Performance of Nearest-Neighbor Searches Using Histograms",
//! section 4.1. An estimate is tight when its query is near a pivot, so the pivots are the centres
//! of clusters (equation 14). Any clustering will do; like section 6.1, we use k-means. Sections 4.3
//! and 6.4 compare it with the foci of Santos Filho, Traina, Traina and Faloutsos, "Similarity Search
//! without Tears: The OMNI-Family of All-Purpose Access Methods" (2001).
//!
//! We depart from it in two ways.
//! - It clusters a sample, for a fixed number of rounds, and not all the records.
//! - Strings, places, and points under a metric that boxes cannot bound have no useful mean, so
//!   their pivots are copies of medoids.

use fastrand::Rng;
use nearstore_geometry::{Key, KeyType, Origin, Space};
use nearstore_index::{Work, sortable};
use nearstore_pager::Result;

/// The rounds of k-means. Any pivots give a true bound, so it need not converge.
const ROUNDS: usize = 10;
/// The sample keys for each pivot that k-means works on.
const KEYS_PER_PIVOT: usize = 60;
/// A medoid costs the square of its cluster's size, so it is sought among this many members.
const MAX_MEDOID_MEMBERS: usize = 2 * KEYS_PER_PIVOT;

/// How pivots are chosen from a sample of the records.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum PivotChoice {
    /// The centres of clusters: means of vectors, or medoids where a mean has no sense.
    #[default]
    KMeans,
    /// Records far from each other, as pivot tables choose them. For comparison; it does worse.
    FarApart,
    /// OMNI's foci: records on the hull of the data. It is the histogram paper's baseline, and does worse.
    Omni,
}

nearstore_geometry::named!(PivotChoice: KMeans "k-means", FarApart "far-apart", Omni "omni");

/// Chooses `count` pivots from points in random order, or fewer if too few of them differ.
pub(super) fn choose_pivots(
    space: &Space,
    points: &[Vec<u8>],
    count: usize,
    choice: PivotChoice,
    work: &mut Work<'_>,
) -> Result<Vec<Vec<u8>>> {
    let keys = &points[..points.len().min(count.saturating_mul(KEYS_PER_PIVOT))];
    if choice == PivotChoice::Omni {
        return Ok(hull_of_foci(space, keys, count));
    }
    let mut pivots = seeds(space, keys, count, choice);
    if choice == PivotChoice::KMeans {
        for _ in 0..ROUNDS {
            // The caller may stop the work here.
            (work.advance)(0)?;
            pivots = k_means_round(space, keys, pivots);
        }
    }
    Ok(pivots)
}

/// A pivot must be a point for the triangle inequality to hold, so a box shrinks to its centre.
pub(super) fn as_point(space: &Space, key: &[u8]) -> Vec<u8> {
    if space.key_type != KeyType::Box {
        return key.to_vec();
    }
    let corners = space.read_numbers(key).collect::<Vec<_>>();
    let mut point = Vec::new();
    let (low, high) = corners.split_at(space.dimensions);
    let centre: Vec<_> = low.iter().zip(high).map(|(low, high)| low.midpoint(*high)).collect();
    space.write_numbers(&centre.repeat(2), &mut point);
    point
}

/// Picks each next key far from those before: the farthest, or for k-means at random with a chance
/// in proportion to its distance from them.
fn seeds(space: &Space, keys: &[Vec<u8>], count: usize, choice: PivotChoice) -> Vec<Vec<u8>> {
    let mut rng = Rng::with_seed(count as u64);
    let mut score = |gap: f64| match choice {
        // The largest of weight / exponential noise is a draw in proportion to the weights.
        PivotChoice::KMeans => gap / -libm::log(1.0 - rng.f64()),
        PivotChoice::FarApart | PivotChoice::Omni => gap,
    };
    // Each key's distance to the nearest seed.
    let mut gaps = vec![f64::INFINITY; keys.len()];
    let mut seeds = Vec::new();
    let mut next = keys.first();
    while let Some(seed) = next
        && seeds.len() < count
    {
        seeds.push(seed.clone());
        let origin = space.stored_origin(space, seed);
        for (gap, key) in gaps.iter_mut().zip(keys) {
            *gap = gap.min(origin.distance(key));
        }
        let apart = (0..keys.len()).filter(|&at| gaps[at] > 0.0);
        next = apart.max_by_key(|&at| sortable(score(gaps[at]))).map(|at| &keys[at]);
    }
    seeds
}

/// The HF algorithm. The first two foci are far apart, and each next is as nearly as can be that far from all before.
fn hull_of_foci(space: &Space, keys: &[Vec<u8>], count: usize) -> Vec<Vec<u8>> {
    let distances_from = |at: usize| {
        let origin = space.stored_origin(space, &keys[at]);
        Vec::from_iter(keys.iter().map(|key| origin.distance(key)))
    };
    let farthest = |distances: &[f64]| (0..keys.len()).max_by_key(|&at| sortable(distances[at]));
    let mut next = keys.first().and_then(|_| farthest(&distances_from(0)));
    let mut edge = None;
    // Infinite for a focus and its duplicates.
    let mut errors = vec![0.0; keys.len()];
    let mut foci = Vec::new();
    while let Some(focus) = next
        && foci.len() < count
    {
        foci.push(keys[focus].clone());
        let distances = distances_from(focus);
        let edge = *edge.get_or_insert_with(|| distances.iter().copied().fold(0.0, f64::max));
        for (error, distance) in errors.iter_mut().zip(distances) {
            *error += if distance > 0.0 { (edge - distance).abs() } else { f64::INFINITY };
        }
        next = (0..keys.len())
            .filter(|&at| errors[at].is_finite())
            .min_by_key(|&at| sortable(errors[at]));
    }
    foci
}

/// One round of Lloyd's algorithm: each key joins its nearest pivot, and each pivot moves to the
/// centre of its keys, if they have one.
fn k_means_round(space: &Space, keys: &[Vec<u8>], pivots: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let origins: Vec<Origin<'_>> =
        pivots.iter().map(|pivot| space.stored_origin(space, pivot)).collect();
    let mut clusters = vec![Vec::new(); pivots.len()];
    for key in keys {
        let nearest = (0..origins.len()).min_by_key(|&at| sortable(origins[at].distance(key)));
        clusters[nearest.unwrap_or(0)].push(&key[..]);
    }
    let has_means = space.vector_metric().is_some_and(|metric| !metric.wraps());
    let centre =
        |members: &[&[u8]]| if has_means { mean(space, members) } else { medoid(space, members) };
    pivots.into_iter().zip(clusters).map(|(old, members)| centre(&members).unwrap_or(old)).collect()
}

/// `None` if there are no members, or their mean is no valid key.
fn mean(space: &Space, members: &[&[u8]]) -> Option<Vec<u8>> {
    if members.is_empty() {
        return None;
    }
    let mut mean = vec![0.0; space.dimensions];
    for member in members {
        for (sum, number) in mean.iter_mut().zip(space.read_numbers(member)) {
            // Dividing first keeps the sum from overflowing.
            *sum += number / members.len() as f64;
        }
    }
    let key = if space.key_type == KeyType::Box {
        Key::Box { low: &mean, high: &mean }
    } else {
        Key::Point(&mean)
    };
    let mut stored = Vec::new();
    space.encode(key, &mut stored).ok()?;
    Some(stored)
}

/// The member with the smallest sum of distances to the others. `None` if there are no members.
fn medoid(space: &Space, members: &[&[u8]]) -> Option<Vec<u8>> {
    let members = &members[..members.len().min(MAX_MEDOID_MEMBERS)];
    let total_distance = |key: &[u8]| {
        let origin = space.stored_origin(space, key);
        members.iter().map(|other| origin.distance(other)).sum()
    };
    members.iter().min_by_key(|key| sortable(total_distance(key))).map(|key| key.to_vec())
}
