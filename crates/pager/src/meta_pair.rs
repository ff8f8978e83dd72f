//! Reading both meta pages, and choosing the one that has the file's state.

use byteorder::{ByteOrder, LE};

use crate::disk::Disk;
use crate::meta::{FIRST_PAGE, MAGIC, Meta, TXN_COPY};
use crate::page::{self, HEADER, PAGE_SIZE, PageHeader};
use crate::{Damage, Error, Result};

/// A meta page that could not be used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MetaFault {
    /// What is wrong.
    pub damage: Damage,
    /// False only if the page still shows that it held the older commit.
    pub maybe_newer: bool,
}

/// The later of the intact meta pages, and the other.
struct Pair {
    newest: Meta,
    other: std::result::Result<Meta, MetaFault>,
}

impl Meta {
    /// The newest whole commit, and what is wrong with the other meta page, if anything. The caller must hold the
    /// writer's lock or a pin.
    pub(crate) fn read(disk: &Disk) -> Result<(Self, Option<MetaFault>)> {
        let Pair { newest, other } = read_pair(disk)?;
        let older = match other {
            Ok(older) => older,
            Err(fault) => return Ok((newest, Some(fault))),
        };
        // The older one needs no such test: it was synced before the newer was written.
        let Some(page) = disk.find_missing_page(&newest)? else { return Ok((newest, None)) };
        let problem = format!("page {page} is not as this meta page's commit wrote it");
        let damage = Damage::new(newest.page(), problem);
        Ok((older, Some(MetaFault { damage, maybe_newer: true })))
    }
}

fn read_pair(disk: &Disk) -> Result<Pair> {
    let mut pages = read_both(disk)?;
    // A read can catch a writer in the middle of a page. Real damage looks the same twice.
    for _ in 0..8 {
        if let Ok(pair @ Pair { other: Ok(_), .. }) = choose(&pages) {
            return Ok(pair);
        }
        std::thread::yield_now();
        if std::mem::replace(&mut pages, read_both(disk)?) == pages {
            break;
        }
    }
    match choose(&pages) {
        Err(Error::Foreign) if has_intact_page(disk)? => Err(both_lost()),
        outcome => outcome,
    }
}

fn both_lost() -> Error {
    Error::damaged(0, "neither this meta page nor page 1 is intact")
}

/// Whether a file has a page of a store past the meta pages. It tries pages ever further from each end, so that a
/// large file of another kind is refused quickly.
fn has_intact_page(disk: &Disk) -> Result<bool> {
    let pages = u32::try_from(disk.backend.size()? / PAGE_SIZE as u64).unwrap_or(u32::MAX);
    let mut bytes = vec![0; PAGE_SIZE];
    let mut step: u32 = 0;
    while step < pages.saturating_sub(FIRST_PAGE) {
        for number in [FIRST_PAGE + step, pages - 1 - step] {
            disk.count_requests(1);
            disk.read(number, &mut bytes)?;
            if PageHeader::verify(&bytes, number).is_ok() {
                return Ok(true);
            }
        }
        step = step.saturating_add(1 + step / 8);
    }
    Ok(false)
}

fn has_magic(page: &[u8]) -> bool {
    page[HEADER..].starts_with(MAGIC)
}

fn read_both(disk: &Disk) -> Result<Vec<u8>> {
    let mut pages = vec![0; 2 * PAGE_SIZE];
    match disk.read(0, &mut pages) {
        Err(Error::Damaged(_)) => {
            let actual = disk.backend.size()?;
            let head = &mut pages[..(actual as usize).min(PAGE_SIZE)];
            if disk.backend.read_at(head, 0).is_ok() && has_magic(&pages) {
                return Err(Error::Truncated { expected: 2 * PAGE_SIZE as u64, actual });
            }
            Err(Error::Foreign)
        }
        outcome => {
            disk.count_requests(2);
            outcome.map(|()| pages)
        }
    }
}

fn choose(pages: &[u8]) -> Result<Pair> {
    let (first, second) = pages.split_at(PAGE_SIZE);
    match (Meta::decode(first, 0), Meta::decode(second, 1)) {
        (Err(error @ Error::TooNew { .. }), _) | (_, Err(error @ Error::TooNew { .. })) => {
            Err(error)
        }
        (Ok(a), Ok(b)) if a.txn > b.txn => Ok(Pair { newest: a, other: Ok(b) }),
        (Ok(a), Ok(b)) => Ok(Pair { newest: b, other: Ok(a) }),
        (Ok(meta), Err(Error::Damaged(damage))) | (Err(Error::Damaged(damage)), Ok(meta)) => {
            let other = if meta.page() == 0 { second } else { first };
            let claims = [page::link_of(other).txn, LE::read_u64(&other[TXN_COPY..])];
            let maybe_newer = claims != [meta.txn - 1; 2];
            Ok(Pair { newest: meta, other: Err(MetaFault { damage: *damage, maybe_newer }) })
        }
        _ if has_magic(first) || has_magic(second) => Err(both_lost()),
        _ => Err(Error::Foreign),
    }
}
