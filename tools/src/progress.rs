//! The progress bar and the spinner, on standard error.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{LazyLock, Mutex, Once};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use nearstore::Progress;

/// Work that is quicker than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(400);

static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
static BAR: Mutex<Option<Bar>> = Mutex::new(None);
static SHOWS_BAR: LazyLock<bool> = LazyLock::new(|| io::stderr().is_terminal());

/// Counts the starts and ends of [`busy`] work, so it is odd meanwhile.
static TURNS: AtomicU64 = AtomicU64::new(0);
static SPINS: AtomicBool = AtomicBool::new(false);

/// The bar on the screen.
struct Bar {
    stage: &'static str,
    total: u64,
    widget: ProgressBar,
}

impl Bar {
    fn new(stage: &'static str, done: u64, total: u64) -> Self {
        let template = match (done, total) {
            (0, 0) => "{spinner} {msg}",
            (_, 0) => "{spinner} {msg}: {human_pos}",
            _ => "{msg} {wide_bar} {percent}%",
        };
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { stage, total, widget: ProgressBar::new(total).with_style(style).with_message(stage) }
    }
}

/// Shows how far a stage has come. `total` is 0 if it is not known.
pub fn show(stage: &'static str, done: u64, total: u64) {
    if !*SHOWS_BAR || STARTED.elapsed() < PATIENCE {
        return;
    }
    let Ok(mut current) = BAR.lock() else { return };
    if let Some(bar) = current.take_if(|bar| bar.stage != stage || bar.total != total) {
        bar.widget.finish_and_clear();
    }
    current.get_or_insert_with(|| Bar::new(stage, done, total)).widget.set_position(done);
}

/// Runs work that may report no progress. If it takes long, a spinner turns.
#[inline]
pub fn busy<T>(work: impl FnOnce() -> T) -> T {
    if !*SHOWS_BAR {
        return work();
    }
    static WATCH: Once = Once::new();
    WATCH.call_once(|| drop(std::thread::Builder::new().spawn(watch)));
    TURNS.fetch_add(1, SeqCst);
    let outcome = work();
    TURNS.fetch_add(1, SeqCst);
    if SPINS.swap(false, SeqCst) {
        end();
    }
    outcome
}

/// Turns the spinner while one piece of [`busy`] work lasts.
fn watch() {
    let mut last = 0;
    let mut since = Instant::now();
    loop {
        std::thread::sleep(PATIENCE / 4);
        let Ok(mut current) = BAR.lock() else { return };
        // It is set first, so that work which ends from here on waits for the lock, and clears the spinner.
        let was_spinning = SPINS.swap(true, SeqCst);
        let turns = TURNS.load(SeqCst);
        if turns != last {
            last = turns;
            since = Instant::now();
        }
        if turns % 2 == 1 && since.elapsed() >= PATIENCE {
            current.get_or_insert_with(|| Bar::new("working", 0, 0)).widget.tick();
        } else {
            SPINS.store(was_spinning, SeqCst);
        }
    }
}

/// The library's progress callback.
pub fn observer() -> impl Fn(Progress) -> ControlFlow<()> {
    LazyLock::force(&STARTED);
    |Progress { stage, done, total, .. }| {
        // That has no count to show, and comes in the middle of printing too.
        if stage != Progress::READING {
            show(stage, done, total);
        }
        ControlFlow::Continue(())
    }
}

/// Takes the bar off the screen.
pub fn end() {
    if let Some(bar) = BAR.lock().ok().and_then(|mut current| current.take()) {
        bar.widget.finish_and_clear();
    }
}
