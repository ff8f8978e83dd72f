use std::io::ErrorKind;

use crate::*;

/// A draft of each kind that the system has.
fn drafts(folder: &std::path::Path, readers: Readers) -> [Draft; 2] {
    [Draft::in_folder(folder, readers).unwrap(), Draft::hidden_in(folder, readers).unwrap()]
}

#[test]
fn locks_belong_to_an_open_file_and_go_with_it() {
    const FAR: u64 = 1 << 62;
    let folder = tempfile::tempdir().unwrap();
    for draft in drafts(folder.path(), Readers::Owner) {
        let [first, second] = [(); 2].map(|()| draft.reopen(Access::Write).unwrap());
        let reader = draft.reopen(Access::Read).unwrap();
        assert!(try_lock(&first, Lock::Exclusive, FAR).unwrap());
        assert!(!try_lock(&second, Lock::Exclusive, FAR).unwrap());
        for (file, byte) in [(&first, 900), (&reader, 900), (&reader, 77)] {
            assert!(try_lock(file, Lock::Shared, FAR + byte).unwrap());
        }
        let lowest = |end| first_lock(&second, FAR + 1..FAR + end).unwrap().map(|byte| byte - FAR);
        assert_eq!([1, 77, 78, 1 << 40].map(lowest), [None, None, Some(77), Some(77)]);
        unlock(&reader, FAR + 77).unwrap();
        drop(first);
        assert_eq!(lowest(1 << 40), Some(900));
        assert!(try_lock(&second, Lock::Exclusive, FAR).unwrap());
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_draft_takes_a_name_whole_or_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    for (round, [first, second]) in [Readers::Usual, Readers::ToBeSet]
        .map(|readers| drafts(folder.path(), readers))
        .into_iter()
        .enumerate()
    {
        let [early, late] = if round == 0 { [first, second] } else { [second, first] };
        write_all_at(late.file(), b"late", 0).unwrap();
        early.take_free_name(&path).unwrap();
        let by_name = identity_at(&path).unwrap();
        let by_handle = identity(early.file()).unwrap();
        assert_eq!(by_name.file, by_handle.file);
        // Under Wine the two differ in their devices.
        #[cfg(unix)]
        assert_eq!(by_name.device, by_handle.device);
        drop(early);
        assert_eq!(late.take_free_name(&path).unwrap_err().kind(), ErrorKind::AlreadyExists);
        late.take_name(&path).unwrap();
        late.sync_name().unwrap();
        drop(late);
        assert_eq!(std::fs::read(&path).unwrap(), b"late");
        std::fs::remove_file(&path).unwrap();
    }
    drop(drafts(folder.path(), Readers::Usual));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_mapped_file_grows_and_cutting_it_is_no_error() {
    let folder = tempfile::tempdir().unwrap();
    let draft = Draft::in_folder(folder.path(), Readers::Owner).unwrap();
    write_all_at(draft.file(), &[7; 8192], 0).unwrap();
    let mapped = map(&draft.reopen(Access::Read).unwrap(), 8192).unwrap();
    write_all_at(draft.file(), &[8; 8192], 8192).unwrap();
    assert_eq!(
        read_exact_at(draft.file(), &mut [0; 2], 16_383).unwrap_err().kind(),
        ErrorKind::UnexpectedEof
    );
    resize(draft.file(), 8192).unwrap();
    assert_eq!(mapped[..], [7; 8192]);
}

#[test]
fn every_queue_gives_each_read_its_own_bytes_and_none_past_the_end() {
    const BLOCK: usize = 4096;
    let file = tempfile::tempfile().unwrap();
    write_all_at(&file, &Vec::from_iter((0..100).flat_map(|byte| [byte; BLOCK])), 0).unwrap();
    let threads = Box::new(reader_threads::ReaderThreads::new(&file).unwrap());
    for mut queue in [read_queue(&file).unwrap(), threads] {
        let add = |block| queue.add(block * BLOCK as u64, AlignedBuffer::new(2 * BLOCK)).unwrap();
        let tickets = Vec::from_iter((0..102).map(add));
        queue.submit();
        // The first few are left for the queue to wait for.
        for (block, &ticket) in (0..102).zip(&tickets).skip(5).rev() {
            let ends = queue.finish(ticket).map(|bytes| [bytes[0], bytes[2 * BLOCK - 1]]);
            assert_eq!(ends, (block < 99).then_some([block, block + 1]), "{queue:?}");
        }
    }
}
