use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::*;

mod threads;

fn open(path: &Path, config: Config) -> Pager {
    Pager::new(Arc::new(FileBackend::open(path, false).unwrap()), config)
}

fn create(path: &Path) -> WriteTxn {
    let file = NewFile::new(path, false, false, Duration::ZERO).unwrap();
    Pager::new(Arc::new(file), Config::with_pool(16)).create().unwrap()
}

fn content(seed: u64, span: u16) -> Vec<u8> {
    let mut bytes = vec![0; node_bytes(span) - HEADER];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Every page must be a meta page, one of `live`, part of the free list, or free.
fn assert_accounted(snapshot: &ReadTxn, live: impl Iterator<Item = Link>) {
    let mut runs: Vec<_> = live.map(|link| (link.page, u32::from(link.span))).collect();
    let mut free = 0;
    visit_free_list(&snapshot.reader(), snapshot.meta(), &mut |item| {
        match item {
            FreeItem::Node(link, _) => runs.push((link.page, link.span.into())),
            FreeItem::Run(page, len) => {
                runs.push((page, len));
                free += len;
            }
            FreeItem::Unreadable(error) => return Err(error),
        }
        Ok(())
    })
    .unwrap();
    runs.sort_unstable();
    let end = runs.iter().fold(2, |next, &(page, len)| {
        assert_eq!(page, next);
        page + len
    });
    assert_eq!((end, free), (snapshot.meta().pages, snapshot.meta().free_pages));
}

#[test]
fn nodes_of_any_span_come_back_on_every_path() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    let mut txn = create(&path);
    let links = [1, 2, 7, 40, 1]
        .map(|span| txn.save_bytes(Kind::Index, &content(span.into(), span)).unwrap());
    assert!(!path.exists());
    txn.commit(b"roots").unwrap();
    drop(txn);
    for map in [false, true] {
        let pager = open(&path, Config { map, ..Config::with_pool(16) });
        let snapshot = pager.begin_read().unwrap();
        assert!(snapshot.meta().roots.starts_with(b"roots"));
        for link in links {
            let node = snapshot.reader().read(link, Kind::Index).unwrap();
            assert_eq!(node[HEADER..], content(link.span.into(), link.span));
            assert!(pager.pooled_pages() <= 16);
            assert!(snapshot.reader().read(link, Kind::Table).is_err());
            assert!(snapshot.reader().read(Link { txn: 2, ..link }, Kind::Index).is_err());
        }
    }
}

#[test]
fn misses_are_those_of_an_lru_of_single_pages() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    let mut rng = fastrand::Rng::with_seed(1);
    let mut txn = create(&path);
    let spans = (0..20).map(|n| if n == 0 { 30 } else { rng.u16(1..5) });
    let links: Vec<_> =
        spans.map(|span| txn.save_bytes(Kind::Index, &content(0, span)).unwrap()).collect();
    txn.commit(&[]).unwrap();
    drop(txn);

    let snapshot = open(&path, Config::with_pool(24)).begin_read().unwrap();
    let reader = snapshot.reader();
    let mut lru = Vec::new();
    let mut misses = 0;
    for _ in 0..3000 {
        let link = links[rng.usize(..links.len())];
        reader.read(link, Kind::Index).unwrap();
        for page in link.page..link.page + u32::from(link.span) {
            misses += u64::from(!lru.contains(&page));
            lru.retain(|&held| held != page);
            lru.insert(0, page);
            lru.truncate(24);
        }
        assert_eq!(reader.counts().physical_reads, misses);
    }
    assert!(misses < reader.counts().logical_reads);
}

#[test]
fn a_repeated_scan_keeps_its_start_in_the_pool_whatever_else_it_reads() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    let mut txn = create(&path);
    let links = [(); 300].map(|()| txn.save_bytes(Kind::Index, b"").unwrap());
    txn.commit(&[]).unwrap();
    let (scanned, others) = links.split_at(100);
    let second_misses = |pool_pages: usize, hint: Hint| {
        let snapshot = open(&path, Config::with_pool(pool_pages)).begin_read().unwrap();
        let misses = || {
            let reader = snapshot.reader();
            for (pages_so_far, &link) in (1..).zip(scanned) {
                reader.read_with(link, Kind::Index, Hint::Scan { pages_so_far }).unwrap();
            }
            for &link in others {
                reader.read_with(link, Kind::Index, hint).unwrap();
            }
            reader.counts().physical_reads
        };
        assert_eq!(misses(), 300);
        misses()
    };
    let beside = Hint::BesideScan { scan_pages: 100 };
    // A pool of 96 can spare 61 pages.
    assert_eq!(second_misses(96, beside), 300 - 61);
    assert_eq!(second_misses(96, Hint::Normal), 300);
    assert_eq!(second_misses(200, beside), 200);
    assert_eq!(second_misses(400, beside), 0);
}

#[test]
fn fragmented_free_space_is_accounted_for_and_reused() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    let mut txn = create(&path);
    let mut live: BTreeMap<u64, Link> = (0..10_000u64)
        .map(|n| (n, txn.save_bytes(Kind::Index, &n.to_le_bytes()).unwrap()))
        .collect();
    txn.commit(&[]).unwrap();
    drop(txn);
    let pager = open(&path, Config::with_pool(16));
    let mut sizes = Vec::new();
    for round in 0..7 {
        let mut txn = pager.begin_write(Duration::ZERO).unwrap();
        // Every other node: more separate extents than a writer holds at once.
        for (n, link) in live.iter_mut().step_by(2) {
            txn.free(*link).unwrap();
            *link = txn.save_bytes(Kind::Index, &n.to_le_bytes()).unwrap();
        }
        txn.commit(&[]).unwrap();
        let snapshot = pager.begin_read().unwrap();
        assert_accounted(&snapshot, live.values().copied());
        for (&n, &link) in live.iter().skip(round).step_by(37) {
            let node = snapshot.reader().read(link, Kind::Index).unwrap();
            assert_eq!(node.decoder().u64().unwrap(), n);
        }
        sizes.push(snapshot.meta().pages);
    }
    assert!(sizes[6] <= sizes[1] + 40, "{sizes:?}");
}

#[test]
fn a_reader_on_another_handle_keeps_its_pages() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    let mut txn = create(&path);
    let first = txn.save_bytes(Kind::Index, b"first").unwrap();
    txn.commit(&[]).unwrap();
    drop(txn);
    let reading = open(&path, Config::with_pool(16));
    let writing = open(&path, Config::with_pool(16));
    let mut link = first;
    let mut rewrite = |times| {
        for _ in 0..times {
            let mut txn = writing.begin_write(Duration::ZERO).unwrap();
            assert!(matches!(reading.begin_write(Duration::ZERO), Err(Error::Locked)));
            let mut node = txn.edit(link, Kind::Index).unwrap();
            node.bytes_mut()[HEADER] += 1;
            link = txn.save(node).unwrap();
            txn.commit(&[]).unwrap();
        }
        writing.begin_read().unwrap().meta().pages
    };
    let snapshot = reading.begin_read().unwrap();
    let grown = rewrite(10);
    assert!(snapshot.reader().read(first, Kind::Index).unwrap()[HEADER..].starts_with(b"first"));
    drop(snapshot);
    assert_eq!(rewrite(10), grown);
}

#[test]
fn free_space_levels_off_whatever_the_mix_of_sizes() {
    let dir = tempfile::tempdir().unwrap();
    let rng = &mut fastrand::Rng::with_seed(1);
    // Log-normal, with a median of 13 KB.
    let span = |rng: &mut fastrand::Rng| {
        let normal = (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
        (1.6 * normal.exp()).ceil() as u16
    };
    let mut txn = create(&dir.path().join("f"));
    let mut live = Vec::from_iter((0..4000).map(|_| txn.allocate(span(rng)).unwrap()));
    let mut sizes = Vec::new();
    for _ in 0..1400 {
        txn.commit(b"").unwrap();
        sizes.push(txn.meta().pages);
        for _ in 0..500 {
            let link = &mut live[rng.usize(..4000)];
            txn.free(*link).unwrap();
            *link = txn.allocate(span(rng)).unwrap();
        }
    }
    let used: u32 = live.iter().map(|link| u32::from(link.span)).sum();
    let [halfway, last] = [sizes[700], sizes[1399]];
    assert!(
        last < 2 * used && last < halfway + halfway / 20,
        "{halfway}, then {last} pages for {used}"
    );
}

#[test]
fn single_pages_leave_long_runs_for_long_nodes() {
    let dir = tempfile::tempdir().unwrap();
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut txn = create(&dir.path().join("f"));
    let mut single = Vec::from_iter((0..1500).map(|_| txn.allocate(1).unwrap()));
    let mut long = Vec::from_iter((0..40).map(|_| txn.allocate(8).unwrap()));
    let used = txn.meta().pages;
    for _ in 0..2000 {
        txn.commit(b"").unwrap();
        // The short runs overflow the head of the free list, and some pages live much longer than others.
        for _ in 0..350 {
            let among = if rng.u8(..10) == 0 { 1500 } else { 900 };
            let link = &mut single[rng.usize(..among)];
            txn.free(*link).unwrap();
            *link = txn.allocate(1).unwrap();
        }
        for _ in 0..2 {
            let link = &mut long[rng.usize(..40)];
            txn.free(*link).unwrap();
            *link = txn.allocate(8).unwrap();
        }
    }
    assert!(txn.meta().pages < used + used / 2, "{} pages for {used}", txn.meta().pages);
}

#[test]
fn a_lock_on_another_file_of_the_same_name_does_not_count() {
    let dir = tempfile::tempdir().unwrap();
    let [path, aside] = ["f", "aside"].map(|name| dir.path().join(name));
    create(&path).commit(b"").unwrap();
    let backend = FileBackend::open(&path, false).unwrap();
    std::fs::rename(&path, &aside).unwrap();
    create(&path).commit(b"").unwrap();
    assert!(backend.try_lock_writer().unwrap());
    std::fs::rename(&aside, &path).unwrap();
    assert!(!backend.is_replaced() && !backend.has_locked_current());
}

/// A file whose maps never change, as those of overlayfs's lower layer do not.
#[derive(Debug)]
struct StaleMaps {
    file: FileBackend,
    lower: FileBackend,
}

impl Backend for StaleMaps {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> std::io::Result<()> {
        self.file.read_at(buf, offset)
    }
    fn write_at(&self, buf: &[u8], offset: u64) -> std::io::Result<()> {
        self.file.write_at(buf, offset)
    }
    fn sync(&self) -> std::io::Result<()> {
        self.file.sync()
    }
    fn size(&self) -> std::io::Result<u64> {
        self.file.size()
    }
    fn resize(&self, size: u64) -> std::io::Result<()> {
        self.file.resize(size)
    }
    fn try_lock_writer(&self) -> std::io::Result<bool> {
        self.file.try_lock_writer()
    }
    fn unlock_writer(&self) {
        self.file.unlock_writer();
    }
    fn map(&self, size: u64) -> std::io::Result<nearstore_system::Map> {
        self.lower.map(size)
    }
}

#[test]
fn a_map_that_misses_a_commit_is_not_used() {
    let dir = tempfile::tempdir().unwrap();
    let [path, lower] = ["f", "lower"].map(|name| dir.path().join(name));
    let mut txn = create(&path);
    let spare = txn.allocate(9).unwrap();
    txn.free(spare).unwrap();
    txn.commit(b"").unwrap();
    std::fs::copy(&path, &lower).unwrap();
    let [file, lower] = [&path, &lower].map(|path| FileBackend::open(path, false).unwrap());
    let pager = Pager::new(
        Arc::new(StaleMaps { file, lower }),
        Config { map: true, ..Config::with_pool(16) },
    );
    let pages = pager.begin_read().unwrap().meta().pages;

    let link = txn.save_bytes(Kind::Index, b"new").unwrap();
    txn.commit(b"").unwrap();
    let snapshot = pager.begin_read().unwrap();
    assert_eq!(snapshot.meta().pages, pages);
    assert!(snapshot.reader().read(link, Kind::Index).unwrap()[HEADER..].starts_with(b"new"));
}
