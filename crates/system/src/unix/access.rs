//! Who may use a file: its owner, its group, its mode and its access control list.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use crate::os::acl;

const OWNER_BITS: u32 = 0o700;

/// Gives a new file the access of the one that it is to replace, or fails.
pub fn carry_over(old: &File, new: &File) -> io::Result<()> {
    let metadata = old.metadata()?;
    let list = acl::read(old)?;
    // Only root may give a file away; anyone else keeps the new one.
    let has_group = fchown(new, Some(metadata.uid()), Some(metadata.gid()))
        .or_else(|_| fchown(new, None, Some(metadata.gid())))
        .is_ok();
    if !has_group && group_matters(metadata.mode(), list.is_some()) {
        let message =
            "the new file cannot be given the old one's group; run this as a member of it";
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, message));
    }
    acl::write(new, list.as_deref())?;
    new.set_permissions(metadata.permissions())
}

/// Takes from a new file any access that the source of its data does not give.
pub fn narrow_to(source: &File, copy: &File) -> io::Result<()> {
    let metadata = source.metadata()?;
    let list = acl::read(source)?;
    let mode = metadata.mode() & copy.metadata()?.mode() & 0o777;
    let has_group = fchown(copy, None, Some(metadata.gid())).is_ok();
    let is_alike = (has_group || !group_matters(metadata.mode(), list.is_some()))
        && acl::write(copy, list.as_deref()).is_ok();
    restrict(copy, if is_alike { mode } else { mode & OWNER_BITS }, list)
}

/// As [`narrow_to`], for a file that keeps the group and the list of the one that it replaces.
pub fn narrow_replacement(source: &File, copy: &File) -> io::Result<()> {
    let theirs = source.metadata()?;
    let own = copy.metadata()?;
    let list = acl::read(source)?;
    let mode = theirs.mode() & own.mode() & 0o777;
    let is_alike = !group_matters(theirs.mode(), list.is_some())
        || (theirs.gid() == own.gid() && list == acl::read(copy)?);
    restrict(copy, if is_alike { mode } else { mode & OWNER_BITS }, list)
}

/// Gives a copy a mode that its list cannot get past, unless that list is its source's.
fn restrict(copy: &File, mode: u32, source_list: Option<Vec<u8>>) -> io::Result<()> {
    if !acl::IS_CAPPED_BY_MODE && acl::read(copy)? != source_list {
        acl::write(copy, None)?;
    }
    copy.set_permissions(Permissions::from_mode(mode))
}

fn group_matters(mode: u32, has_list: bool) -> bool {
    has_list || (mode >> 3) & 0o7 != mode & 0o7
}
