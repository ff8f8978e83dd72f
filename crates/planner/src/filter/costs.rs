//! When matches are so few that it pays to list them. Every such threshold is here.

use nearstore_column_index::Sieve;
use nearstore_engine::View;
use nearstore_engine::auxiliary::ColumnIndexes;
use nearstore_index::Locator;
use nearstore_pager::PAGE_SIZE;

/// Matches are *many* from this share of the records on. Every leaf then has some, unless they are clustered.
pub(crate) const MANY: f64 = 1.0 / 8.0;
/// So few matches are listed whatever the store's size.
const ALWAYS_FEW: u64 = 256;
/// A cached vector is 16 times the size of a code, so past this share a pass over all codes is as quick.
const MAX_CACHED_SHARE: f64 = 1.0 / 20.0;
/// Fetching one record costs about as much as testing the codes or the terms of this many.
const RECORDS_PER_FETCH: u64 = 256;
/// The codes of one run take about as many pages as so many vectors.
const ALWAYS_FETCHED: u64 = 32;
/// A lookup of a key costs about as much as measuring this many that postings carry.
const POSTINGS_PER_LOOKUP: u64 = 16;
/// The pages of one lookup in the id table.
pub(super) const PAGES_PER_LOOKUP: u64 = 3;
/// About the bytes in a posting besides its key.
const POSTING_BYTES: u64 = 20;

/// What would be done if the matches were not listed.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Alternative {
    /// A tree would be searched for k of them. It meets about k × records / matches if they lie everywhere, and
    /// far more if they do not.
    Descent { k: usize },
    /// Every record's term or row would be tested.
    TestAll,
    /// All codes would be screened.
    ScreenAll,
    /// The same for one query, which alone must repay the fetching of each match's vector.
    ScreenOnce,
    /// The slice of every leaf would be read, to count the matches.
    CountSlices,
}

/// The most matches for which a list beats the alternative.
pub(crate) fn few(view: View<'_>, alternative: Alternative) -> u64 {
    let records = view.state.records;
    match alternative {
        Alternative::Descent { k } => records.saturating_mul(k as u64).isqrt().max(ALWAYS_FEW),
        Alternative::TestAll => ((MANY * records as f64) as u64).max(ALWAYS_FEW),
        Alternative::ScreenAll => (MAX_CACHED_SHARE * records as f64) as u64,
        Alternative::ScreenOnce => (records / RECORDS_PER_FETCH).max(ALWAYS_FETCHED),
        Alternative::CountSlices => records / RECORDS_PER_FETCH,
    }
}

/// The work of measuring what a sieve lists, in postings that carry their keys.
pub(crate) fn postings_to_measure(view: View<'_>, sieve: &Sieve) -> u64 {
    if ColumnIndexes::carry_keys(view.catalog) || sieve.listed() <= ALWAYS_FEW {
        return sieve.listed();
    }
    sieve.listed().saturating_mul(POSTINGS_PER_LOOKUP)
}

/// About the pages that it takes to list a sieve's matches with their keys or locators.
pub(crate) fn pages_to_list(view: View<'_>, sieve: &Sieve) -> u64 {
    let catalog = view.catalog;
    if !ColumnIndexes::carry_keys(catalog) {
        return sieve.listed().saturating_mul(PAGES_PER_LOOKUP);
    }
    let key_bytes =
        if catalog.has_locators() { Some(Locator::BYTES) } else { catalog.space.key_bytes() };
    let bytes = POSTING_BYTES + key_bytes.map_or(POSTING_BYTES, |bytes| bytes as u64);
    PAGES_PER_LOOKUP + sieve.listed().saturating_mul(bytes) / PAGE_SIZE as u64
}

/// About the pages of a pass over the id table: half of the file, less any keys that only the index has.
pub(super) fn pages_of_table(view: View<'_>, file_pages: u32) -> u64 {
    let key_bytes = view.catalog.space.key_bytes().filter(|_| view.catalog.has_locators());
    let key_pages =
        view.state.records.saturating_mul(key_bytes.unwrap_or(0) as u64) / PAGE_SIZE as u64;
    u64::from(file_pages).saturating_sub(key_pages) / 2
}
