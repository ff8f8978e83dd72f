//! What one thread may do while another is in the middle of a write, and the lease's thread.

use std::io;
use std::sync::mpsc::{Receiver, Sender, channel};

use parking_lot::Mutex;

use super::*;

type Hook = Box<dyn FnOnce() -> io::Result<()> + Send>;

/// A file that runs a hook before its next write.
struct Hooked {
    file: FileBackend,
    hook: Mutex<Option<Hook>>,
}

impl std::fmt::Debug for Hooked {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.file.fmt(f)
    }
}

impl Backend for Hooked {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_at(buf, offset)
    }
    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        let hook = self.hook.lock().take();
        if let Some(hook) = hook {
            hook()?;
        }
        self.file.write_at(buf, offset)
    }
    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }
    fn resize(&self, size: u64) -> io::Result<()> {
        self.file.resize(size)
    }
    fn try_lock_writer(&self) -> io::Result<bool> {
        self.file.try_lock_writer()
    }
    fn unlock_writer(&self) {
        self.file.unlock_writer();
    }
}

/// A snapshot of 40 nodes, and a writer whose own nodes fill the pool.
struct FullPool {
    backend: Arc<Hooked>,
    snapshot: ReadTxn,
    committed: [Link; 40],
    dirty: [Link; 16],
    _dir: tempfile::TempDir,
}

impl FullPool {
    fn new() -> (Self, WriteTxn) {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("f");
        let mut txn = create(&path);
        let committed = [(); 40].map(|()| txn.save_bytes(Kind::Index, b"old").unwrap());
        txn.commit(b"").unwrap();
        drop(txn);
        let file = FileBackend::open(&path, false).unwrap();
        let backend = Arc::new(Hooked { file, hook: Mutex::default() });
        let pager = Pager::new(backend.clone(), Config::with_pool(16));
        let snapshot = pager.begin_read().unwrap();
        let mut txn = pager.begin_write(Duration::ZERO).unwrap();
        let dirty = [(); 16].map(|()| txn.save_bytes(Kind::Index, b"new").unwrap());
        assert_eq!(pager.counts().physical_writes, 0);
        (Self { backend, snapshot, committed, dirty, _dir: dir }, txn)
    }

    fn read_all(&self) {
        for link in self.committed {
            let node = self.snapshot.reader().read(link, Kind::Index).unwrap();
            assert!(node[HEADER..].starts_with(b"old"));
        }
    }

    /// Makes the next write say that it has begun, and wait to be told to go on.
    fn pause_next_write(&self) -> (Receiver<()>, Sender<()>) {
        let (begin, has_begun) = channel();
        let (go_on, may_go_on) = channel();
        let pager = self.snapshot.pager().clone();
        *self.backend.hook.lock() = Some(Box::new(move || {
            let is_locked = pager.0.pool.is_locked();
            begin.send(()).unwrap();
            // Without this, a failing test would hang.
            assert!(!is_locked);
            may_go_on.recv().map_err(io::Error::other)
        }));
        (has_begun, go_on)
    }
}

#[test]
fn a_reader_finishes_while_the_writer_is_in_a_write() {
    let spill = |txn: &mut WriteTxn| txn.save_bytes(Kind::Index, b"").map(drop);
    let commit = |txn: &mut WriteTxn| txn.commit(b"");
    for write in [spill, commit] {
        let (full, mut txn) = FullPool::new();
        let (has_begun, go_on) = full.pause_next_write();
        let writer = std::thread::spawn(move || write(&mut txn));
        has_begun.recv().unwrap();
        full.read_all();
        assert!(full.snapshot.pager().pooled_pages() <= 17);
        go_on.send(()).unwrap();
        writer.join().unwrap().unwrap();
    }
}

#[test]
fn a_node_that_changes_while_a_reader_writes_it_is_written_again() {
    let (full, mut txn) = FullPool::new();
    let oldest = full.dirty[0];
    let (has_begun, go_on) = full.pause_next_write();
    std::thread::scope(|scope| {
        scope.spawn(|| full.read_all());
        has_begun.recv().unwrap();
        // This leaves room, so that the writer has nothing to spill.
        txn.free(full.dirty[15]).unwrap();
        let mut node = txn.edit(oldest, Kind::Index).unwrap();
        node.bytes_mut()[HEADER] = b'f';
        assert_eq!(txn.save(node).unwrap(), oldest);
        go_on.send(()).unwrap();
    });
    txn.commit(b"").unwrap();
    txn.pager().forget_reads();
    assert!(txn.read(oldest, Kind::Index).unwrap()[HEADER..].starts_with(b"few"));
}

#[test]
fn the_writer_learns_why_a_readers_eviction_failed() {
    let read = |txn: &mut WriteTxn, link| txn.read(link, Kind::Index).map(drop);
    let save = |txn: &mut WriteTxn, _| txn.save_bytes(Kind::Index, b"").map(drop);
    let commit = |txn: &mut WriteTxn, _| txn.commit(b"");
    for next_call in [read, save, commit] {
        let (full, mut txn) = FullPool::new();
        *full.backend.hook.lock() = Some(Box::new(|| Err(io::ErrorKind::StorageFull.into())));
        full.read_all();
        let pager = full.snapshot.pager();
        assert_eq!(pager.pooled_pages(), 16);
        match next_call(&mut txn, full.dirty[0]) {
            Err(Error::Io(error)) => assert_eq!(error.kind(), io::ErrorKind::StorageFull),
            outcome => panic!("{outcome:?}"),
        }
        drop(txn);
        assert!(matches!(pager.begin_write(Duration::ZERO), Err(Error::Stopped)));
    }
}

#[test]
#[cfg(unix)]
fn the_leases_thread_has_ended_when_its_handle_is_dropped() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    create(&path).commit(b"").unwrap();
    let backend = Arc::new(FileBackend::open(&path, false).unwrap());
    // The test, the handle and the thread each hold the backend.
    let holders = || Arc::strong_count(&backend);
    let config = Config { background_thread: true, ..Config::with_pool(16) };
    for _ in 0..20 {
        let pager = Pager::new(backend.clone(), config);
        let has_thread = (0..1_000_000).any(|_| {
            drop(pager.begin_read_again().unwrap_or_else(|| pager.begin_read().unwrap()));
            holders() == 3
        });
        assert!(has_thread);
        drop(pager);
        assert_eq!(holders(), 1);
    }
}
