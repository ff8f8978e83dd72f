//! A set of pages, held as maximal runs.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Error, Result};

/// Consecutive pages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Run {
    pub(crate) page: u32,
    pub(crate) len: u32,
}

/// No two runs touch.
#[derive(Debug, Default)]
pub(crate) struct Extents {
    /// The length of each run, by its first page.
    by_page: BTreeMap<u32, u32>,
    /// Each length, with the run's first page.
    by_length: BTreeSet<(u32, u32)>,
}

impl Extents {
    pub(crate) fn len(&self) -> usize {
        self.by_page.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Run> {
        self.by_page.iter().map(|(&page, &len)| Run { page, len })
    }

    /// Adds a run that ends within the file.
    pub(crate) fn insert(&mut self, mut page: u32, mut len: u32) -> Result<()> {
        let end = page + len;
        if let Some((&before, &length)) = self.by_page.range(..end).next_back() {
            if before + length > page {
                return Err(Error::damaged(page.max(before), "is both in use and free"));
            }
            if before + length == page {
                page = before;
                len += self.remove(before);
            }
        }
        len += self.remove(end);
        self.add(page, len);
        Ok(())
    }

    fn add(&mut self, page: u32, len: u32) {
        self.by_page.insert(page, len);
        self.by_length.insert((len, page));
    }

    /// Returns the length of the run that started at a page, or 0.
    fn remove(&mut self, page: u32) -> u32 {
        self.by_page
            .remove(&page)
            .inspect(|&len| _ = self.by_length.remove(&(len, page)))
            .unwrap_or(0)
    }

    /// Takes `len` pages from the shortest run that has them, which keeps the long runs for long nodes.
    pub(crate) fn take(&mut self, len: u32) -> Option<u32> {
        self.take_from_run_of(len, len)
    }

    /// Takes the first `len` pages of the shortest run that has `room` pages.
    pub(crate) fn take_from_run_of(&mut self, room: u32, len: u32) -> Option<u32> {
        let &(_, page) = self.by_length.range((room, 0)..).next()?;
        self.take_at(page, len).then_some(page)
    }

    /// Takes the first `len` pages of the run that starts at a page, if it has them.
    pub(crate) fn take_at(&mut self, page: u32, len: u32) -> bool {
        if self.by_page.get(&page).is_none_or(|&length| length < len) {
            return false;
        }
        let length = self.remove(page);
        if length > len {
            self.add(page + len, length - len);
        }
        true
    }

    /// The length of the longest run, or 0.
    pub(crate) fn longest(&self) -> u32 {
        self.by_length.last().map_or(0, |&(length, _)| length)
    }

    /// The length of the run that [`Self::take`] would take `len` pages from.
    pub(crate) fn best_fit(&self, len: u32) -> Option<u32> {
        self.by_length.range((len, 0)..).next().map(|&(length, _)| length)
    }

    /// Passes over the `skipped` shortest runs, and takes the next `count`.
    pub(crate) fn take_shortest(&mut self, skipped: usize, count: usize) -> Vec<Run> {
        let chosen = Vec::from_iter(self.by_length.iter().skip(skipped).take(count).copied());
        chosen.into_iter().map(|(_, page)| Run { page, len: self.remove(page) }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_merge_and_overlaps_are_refused() {
        let mut set = Extents::default();
        for (page, len) in [(10, 2), (14, 1), (12, 2), (20, 1)] {
            set.insert(page, len).unwrap();
        }
        assert_eq!(
            set.iter().map(|run| (run.page, run.len)).collect::<Vec<_>>(),
            [(10, 5), (20, 1)]
        );
        for (page, len) in [(14, 1), (9, 2), (5, 30), (20, 1)] {
            assert!(set.insert(page, len).is_err());
        }
        assert_eq!((set.take(6), set.take(4), set.take(2)), (None, Some(10), None));
        assert_eq!((set.take(1), set.take(1), set.take(1)), (Some(14), Some(20), None));
    }
}
