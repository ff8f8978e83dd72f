//! Finding the columns that are named like a position on the globe or on the sky.

use crate::error::{InputError, Result};
use crate::names::Axis;
use crate::options::ReadOptions;
use crate::roles::sample::{Sample, Strings};

/// Longitude and latitude, if the names say which they are. The `reserved` columns are not taken.
pub(super) fn find(
    sample: &Sample<'_>,
    options: &ReadOptions,
    reserved: &[usize],
) -> Result<Option<[usize; 2]>> {
    let whole_name = |at| Axis::of_whole_name(sample.name(at));
    let free = || (0..sample.width()).filter(|at| !reserved.contains(at));
    let first_named = |axis| free().find(|&at| whole_name(at) == Some(axis));
    if let Some(longitude) = first_named(Axis::Longitude)
        && let Some(latitude) = first_named(Axis::Latitude)
    {
        return Ok(Some([longitude, latitude]));
    }

    // One word of a name, as in `long_title`, says less. A declared geometry outranks it, and the column must hold numbers.
    if sample.table.declared.geometry.is_some() {
        return Ok(None);
    }
    let partly_named = |axis| -> Vec<usize> {
        if let Some(at) =
            first_named(axis).filter(|&at| sample.is_numeric(at, Strings::MayBeNumbers))
        {
            return vec![at];
        }
        free()
            .filter(|&at| whole_name(at).is_none() && Axis::in_words(sample.name(at)) == Some(axis))
            .filter(|&at| sample.is_numeric(at, Strings::MayBeNumbers))
            .collect()
    };
    let longitudes = partly_named(Axis::Longitude);
    let latitudes = partly_named(Axis::Latitude);
    let sky = sample.sky_pair().filter(|pair| pair.iter().all(|at| !reserved.contains(at)));
    match (&longitudes[..], &latitudes[..]) {
        // Unless the metric needs a position, vectors or `x` and `y` outrank right ascension and declination.
        ([], _) | (_, []) => Ok(sky.filter(|_| options.is_geographic)),
        _ if sky.is_some() && options.prefers_sky => Ok(sky),
        _ if let Some(sky) = sky => Err(InputError::new(format!(
            "both {} and {} are named like positions; choose with --coords, as in --coords {} --metric separation",
            sample.listed(&sky),
            sample.listed(&[longitudes, latitudes].concat()),
            sample.names(&sky).join(",")
        ))),
        (&[longitude], &[latitude]) => Ok(Some([longitude, latitude])),
        _ => Err(InputError::new(format!(
            "several columns are named like longitude and latitude ({}); choose with --coords",
            sample.listed(&[longitudes, latitudes].concat())
        ))),
    }
}
