//! The one door to the file.

use std::fmt::Debug;
use std::io;

use nearstore_system::{Map, ReadQueue, Stamp};

/// Storage for pages. Offsets and lengths are whole pages, unless it has a [`Stamp`]. Tests implement it to inject faults.
pub trait Backend: Debug + Send + Sync {
    /// Fills `buf`, or fails with [`io::ErrorKind::UnexpectedEof`].
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()>;
    /// The same, and says whether it had to wait for the device. Pages are read ahead while reads do.
    fn read_and_tell_wait(&self, buf: &mut [u8], offset: u64) -> io::Result<bool> {
        self.read_at(buf, offset).map(|()| false)
    }

    /// A queue for many reads at once, if it can have one.
    fn read_queue(&self) -> Option<Box<dyn ReadQueue>> {
        None
    }

    /// Is told of bytes that will soon be read.
    fn will_need(&self, _offset: u64, _len: u64) {}

    /// As [`Self::read_at`], past the system's cache where that can be done. It is what a power cut would leave, but for writes
    /// that the next sync will cover.
    fn read_from_device(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_at(buf, offset)
    }
    /// Writes all of `buf`, growing the file if need be.
    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()>;
    /// Makes every earlier write and change of size durable.
    fn sync(&self) -> io::Result<()>;
    /// The file's size in bytes.
    fn size(&self) -> io::Result<u64>;
    /// Grows or cuts the file. Where the system cannot cut it just now, it stays longer.
    fn resize(&self, size: u64) -> io::Result<()>;

    /// Becomes the file's one writer, unless there is one.
    fn try_lock_writer(&self) -> io::Result<bool>;
    /// Whether the file that was locked is both this one and the one that its name leads to.
    fn has_locked_current(&self) -> bool {
        true
    }

    /// Ends a successful [`Self::try_lock_writer`].
    fn unlock_writer(&self);

    /// Tells every handle that a thread of this one is waiting for the writer's lock.
    fn start_waiting(&self) {}
    /// Ends a [`Self::start_waiting`].
    fn stop_waiting(&self) {}
    /// Whether any handle is waiting for the writer's lock.
    fn has_waiting_writer(&self) -> bool {
        false
    }

    /// Tells other handles that this one reads the snapshot of `txn`.
    fn pin(&self, _txn: u64) -> io::Result<()> {
        Ok(())
    }
    /// Ends a [`Self::pin`].
    fn unpin(&self, _txn: u64) {}
    /// The oldest snapshot before `txn` that another handle has pinned, or else `txn`.
    fn oldest_pin(&self, txn: u64) -> io::Result<u64> {
        Ok(txn)
    }

    /// Tells other handles, for as long as this one is open, that it has synced the commit with a fingerprint. It
    /// need no longer say so of an `earlier` one.
    fn vouch(&self, _fingerprint: u64, _earlier: Option<u64>) {}
    /// Whether another handle vouches for a commit.
    fn is_vouched(&self, _fingerprint: u64) -> bool {
        false
    }

    /// Maps the first `size` bytes, read-only.
    fn map(&self, _size: u64) -> io::Result<Map> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Gives a new file its name, durably. It is called once, after the first commit.
    fn publish(&self) -> io::Result<()> {
        Ok(())
    }
    /// The file's stamp, if every write renews that and the file can be read in small pieces.
    fn stamp(&self) -> Option<Stamp> {
        None
    }

    /// Whether no handle holds the writer's lock, and a rename over the file would show in its stamp.
    fn can_be_quiet(&self) -> bool {
        false
    }

    /// Whether the name that the file was opened by now leads to another file.
    fn is_replaced(&self) -> bool {
        false
    }
}
