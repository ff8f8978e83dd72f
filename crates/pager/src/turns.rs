//! Taking the writer's lock, in turn with other writers.
//!
//! The system's locks have no queue with a time limit, so a writer polls. One that commits again and again would
//! then win nearly every time. So a writer that waits says so, and one that can afford to wait lets it go first.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::{Backend, Error, Result};

const POLL: Duration = Duration::from_millis(1);
/// Long enough for a waiting writer to poll, and short enough that one which has been suspended costs little.
const HEAD_START: Duration = Duration::from_millis(4);

/// Takes the writer's lock, waiting up to `wait` for it.
pub(crate) fn lock_writer(backend: &dyn Backend, wait: Duration) -> Result<()> {
    let start = Instant::now();
    if wait > HEAD_START && backend.has_waiting_writer() {
        sleep(HEAD_START);
    }
    if !backend.try_lock_writer()? {
        backend.start_waiting();
        let outcome = poll(backend, wait.saturating_sub(start.elapsed()));
        backend.stop_waiting();
        outcome?;
    }
    if !backend.has_locked_current() {
        backend.unlock_writer();
        return Err(Error::Replaced);
    }
    Ok(())
}

fn poll(backend: &dyn Backend, wait: Duration) -> Result<()> {
    let start = Instant::now();
    while start.elapsed() < wait {
        sleep(POLL);
        if backend.try_lock_writer()? {
            return Ok(());
        }
    }
    Err(Error::Locked)
}
