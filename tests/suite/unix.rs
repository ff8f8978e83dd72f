//! Modes, groups, access control lists and symbolic links.

use std::os::unix::fs::symlink;

use nearstore::{Schema, Store};

/// An access control list that lets user 1234 read, and the file's group do nothing.
#[cfg(target_os = "linux")]
fn list_for_one_user() -> Vec<u8> {
    let entries: [(u16, u16, u32); 5] =
        [(1, 6, !0), (2, 4, 1234), (4, 0, !0), (16, 4, !0), (32, 0, !0)];
    let bytes = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    [2u32.to_le_bytes().to_vec(), entries.map(bytes).concat()].concat()
}

#[test]
#[cfg(target_os = "linux")]
fn no_copy_is_more_open_than_its_source() {
    use std::fs::{File, Permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
    use std::path::Path;

    use crate::small;

    const LIST: &str = "system.posix_acl_access";
    let access = |path: &Path| {
        let mut list = [0; 100];
        let len = rustix::fs::getxattr(path, LIST, &mut list[..]).unwrap_or(0);
        let metadata = path.metadata().unwrap();
        (metadata.mode() & 0o777, metadata.gid(), list[..len].to_vec())
    };
    for has_list in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let [path, backup, rescued] =
            ["store", "backup", "rescued"].map(|name| folder.path().join(name));
        let store = Store::create(&path, Schema::points(1)).unwrap();
        File::open(&path).unwrap().set_permissions(Permissions::from_mode(0o600)).unwrap();
        // Either may be refused here, and the mode is then all that is tested.
        let _ = chown(&path, None, Some(4321));
        if has_list {
            let _ = rustix::fs::setxattr(
                &path,
                LIST,
                &list_for_one_user(),
                rustix::fs::XattrFlags::empty(),
            );
        }
        let before = access(&path);
        store.compact().unwrap();
        store.backup(&backup).unwrap();
        small().salvage(&path, &rescued, drop).unwrap();
        assert_eq!(access(&path), before);
        for (mode, group, list) in [access(&backup), access(&rescued)] {
            assert!(mode & !before.0 == 0 && group == before.1 && list.len() == before.2.len());
        }
    }
}

#[test]
fn a_symbolic_link_is_followed_once() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second, link] = ["first", "second", "link"].map(|name| folder.path().join(name));
    [&first, &second].into_iter().try_for_each(std::fs::create_dir).unwrap();
    symlink(&first, &link).unwrap();
    let built = Store::create(link.join("store"), Schema::points(1)).unwrap();
    let opened = Store::open(link.join("store")).unwrap();
    std::fs::remove_file(&link).unwrap();
    symlink(&second, &link).unwrap();
    Store::create(link.join("store"), Schema::points(2)).unwrap();
    for store in [built, opened] {
        store.compact().unwrap();
        assert_eq!(store.reopen().unwrap().read().unwrap().schema().dimensions, 1);
    }
}
