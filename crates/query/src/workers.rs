//! The threads that batches, joins and NN-cells run on.
//!
//! The caller's thread always takes part in the work, and it alone asks the program whether to stop. The others,
//! its *helpers*, learn the answer from it.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use nearstore_pager::{Error, Poll, Result};
use parking_lot::Mutex;
use rayon_core::{ThreadPool, ThreadPoolBuilder};

/// How long a caller stays awake for helpers that are about to finish. Being woken would add a tenth
/// to a search of a millisecond.
const AWAKE: Duration = Duration::from_micros(200);
/// After that it wakes this often, to ask whether to stop.
const NAP: Duration = Duration::from_millis(10);

/// A thread's part in the work that it is doing now.
enum Role {
    Alone,
    Caller,
    /// The flag is set once the work is to stop.
    Helper(Arc<AtomicBool>),
}

thread_local! {
    static ROLE: RefCell<Role> = const { RefCell::new(Role::Alone) };
}

/// Gives this thread a role until it is dropped.
struct InRole(Role);

impl InRole {
    fn new(role: Role) -> Self {
        Self(ROLE.replace(role))
    }
}

impl Drop for InRole {
    fn drop(&mut self) {
        ROLE.set(std::mem::replace(&mut self.0, Role::Alone));
    }
}

/// Makes a [`Poll`] that is safe on any thread, from one that may be called only on a caller's.
pub fn poll_on_any_thread(ask: impl Fn() -> Result<()> + Send + Sync + 'static) -> Poll {
    Poll::new(move || {
        let is_stopped = ROLE.with_borrow(|role| match role {
            Role::Helper(is_stopped) => Some(is_stopped.load(Relaxed)),
            Role::Alone | Role::Caller => None,
        });
        match is_stopped {
            None => ask(),
            Some(true) => Err(Error::Interrupted),
            Some(false) => Ok(()),
        }
    })
}

/// A store's threads. They start when they are first needed, and have ended once this is dropped.
#[derive(Debug)]
pub struct Threads {
    /// With the caller's. 0 is one for each core.
    wanted: usize,
    poll: Poll,
    helpers: OnceLock<Option<Helpers>>,
}

#[derive(Debug)]
struct Helpers {
    pool: ThreadPool,
    threads: Vec<JoinHandle<()>>,
}

impl Helpers {
    fn start(count: usize) -> Option<Self> {
        let mut threads = Vec::new();
        let builder = ThreadPoolBuilder::new().num_threads(count).spawn_handler(|helper| {
            let thread = std::thread::Builder::new().name("nearstore helper".into());
            threads.push(thread.spawn(|| helper.run())?);
            Ok(())
        });
        let Ok(pool) = builder.build() else {
            join(threads);
            return None;
        };
        Some(Self { pool, threads })
    }
}

fn join(threads: Vec<JoinHandle<()>>) {
    for thread in threads {
        // A helper's panic has been passed on to its caller.
        let _ = thread.join();
    }
}

impl Threads {
    /// Plans for `wanted` threads, where 0 is one for each core. A caller that waits for them uses `poll`.
    pub fn new(wanted: usize, poll: Poll) -> Self {
        Self { wanted, poll, helpers: OnceLock::new() }
    }

    /// Starts the threads if need be. If that fails, the caller's thread does the work.
    pub fn workers(&self) -> Workers<'_> {
        let start = || {
            let count = match self.wanted {
                0 => std::thread::available_parallelism().map_or(1, usize::from),
                wanted => wanted,
            };
            if count > 1 { Helpers::start(count - 1) } else { None }
        };
        let helpers = self.helpers.get_or_init(start).as_ref();
        Workers { pool: helpers.map(|helpers| &helpers.pool), poll: &self.poll }
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if let Some(Some(Helpers { pool, threads })) = self.helpers.take() {
            // That tells them to end.
            drop(pool);
            join(threads);
        }
    }
}

/// The threads that work may use: the caller's, and any helpers.
#[derive(Debug, Clone, Copy)]
pub struct Workers<'a> {
    pool: Option<&'a ThreadPool>,
    poll: &'a Poll,
}

impl Workers<'_> {
    /// The number of threads.
    pub fn count(self) -> usize {
        1 + self.pool.map_or(0, ThreadPool::current_num_threads)
    }

    /// Runs `work` on the caller's thread and on up to `count - 1` helpers. Work that is already shared among
    /// threads gets no helpers, so `work` must take its tasks from a common supply until none is left.
    pub fn on_each(self, count: usize, work: &(dyn Fn() -> Result<()> + Sync)) -> Result<()> {
        let is_shared = ROLE.with_borrow(|role| !matches!(role, Role::Alone));
        let Some(pool) = self.pool.filter(|_| count > 1 && !is_shared) else { return work() };
        let _role = InRole::new(Role::Caller);
        let is_stopped = &Arc::new(AtomicBool::new(false));
        let (sender, outcomes) = mpsc::channel();
        pool.in_place_scope(|scope| {
            for _ in 1..count.min(self.count()) {
                let sender = sender.clone();
                scope.spawn(move |_| {
                    let _role = InRole::new(Role::Helper(is_stopped.clone()));
                    // The caller listens until every sender is gone.
                    let _ = sender.send(work());
                });
            }
            drop(sender);
            self.wait(work(), &outcomes, is_stopped)
        })
    }

    /// Waits for the helpers, and stops them at the first failure, which it returns.
    fn wait(
        self,
        mut outcome: Result<()>,
        outcomes: &Receiver<Result<()>>,
        is_stopped: &AtomicBool,
    ) -> Result<()> {
        let start = Instant::now();
        loop {
            is_stopped.store(outcome.is_err(), Relaxed);
            let is_awake = start.elapsed() < AWAKE;
            match outcomes.recv_timeout(if is_awake { Duration::ZERO } else { NAP }) {
                Ok(other) => outcome = outcome.and(other),
                Err(RecvTimeoutError::Disconnected) => return outcome,
                Err(RecvTimeoutError::Timeout) if is_awake => std::thread::yield_now(),
                Err(RecvTimeoutError::Timeout) => outcome = outcome.and_then(|()| self.poll.poll()),
            }
        }
    }

    /// Applies `work` to each item, and returns the results in the items' order.
    pub fn map<I: Sync, O: Send>(
        self,
        items: &[I],
        work: impl Fn(&I) -> Result<O> + Sync,
    ) -> Result<Vec<O>> {
        let next = AtomicUsize::new(0);
        let results = Mutex::new(Vec::from_iter(items.iter().map(|_| None)));
        self.on_each(items.len(), &|| {
            loop {
                let at = next.fetch_add(1, Relaxed);
                let Some(item) = items.get(at) else { return Ok(()) };
                let result = work(item).inspect_err(|_| next.store(items.len(), Relaxed))?;
                results.lock()[at] = Some(result);
            }
        })?;
        Ok(results.into_inner().into_iter().flatten().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_that_waits_asks_whether_to_stop_and_its_helpers_hear_the_answer() {
        let caller = std::thread::current().id();
        let poll = poll_on_any_thread(move || {
            assert_eq!(std::thread::current().id(), caller);
            Err(Error::Interrupted)
        });
        let threads = Threads::new(3, poll.clone());
        let stopped = AtomicUsize::new(0);
        let outcome = threads.workers().on_each(3, &|| {
            // The caller has nothing to do, and the helpers would never end by themselves.
            if std::thread::current().id() != caller {
                while poll.poll().is_ok() {
                    std::thread::yield_now();
                }
                stopped.fetch_add(1, Relaxed);
            }
            Ok(())
        });
        assert!(matches!(outcome, Err(Error::Interrupted)));
        assert_eq!(stopped.into_inner(), 2);
    }

    #[test]
    fn helpers_have_ended_once_the_threads_are_dropped() {
        thread_local! {
            static HELD: RefCell<Option<Arc<()>>> = const { RefCell::new(None) };
        }
        let token = Arc::new(());
        let threads = Threads::new(3, Poll::default());
        let all_have_come = std::sync::Barrier::new(3);
        let work = || {
            HELD.set(Some(token.clone()));
            all_have_come.wait();
            Ok(())
        };
        assert!(threads.workers().on_each(3, &work).is_ok());
        assert_eq!(Arc::strong_count(&token), 4);
        drop(threads);
        assert_eq!(Arc::strong_count(&token), 2);
    }
}
