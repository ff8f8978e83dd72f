//! Pages that have been read ahead, and wait to be requested.
//!
//! They wait beside the pool, and enter it only when they are requested. So the pool's hits and misses are the same whether
//! or not anything is read ahead, and so whether the system's cache is warm or cold.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use foldhash::HashMap;
use nearstore_system::{AlignedBuffer, ReadQueue};
use parking_lot::Mutex;

use crate::ahead::Patience;
use crate::extents::Run;
use crate::node::{Frame, new_frame, span_of};
use crate::page::{PAGE_SIZE, offset};
use crate::pager::Shared;

/// Neighbouring pages are fetched by one read, up to this many.
const MAX_READ_PAGES: u32 = 32;
/// The most pages of one staging. More would keep no device busier.
const MAX_PAGES: u32 = 512;
/// Nodes are previewed a few dozen at a time, and each gets the frame of one that the pool has evicted.
const MAX_SPARE_FRAMES: usize = 32;
const MAX_IDLE_QUEUES: usize = 16;

/// What the stagings of one handle borrow.
#[derive(Debug)]
pub(crate) struct Supplies {
    /// The pages of memory that none has.
    pages: AtomicU32,
    /// Queues take long to make.
    idle_queues: Mutex<Vec<Box<dyn ReadQueue>>>,
}

impl Supplies {
    pub(crate) fn new(pages: u32) -> Self {
        Self { pages: pages.into(), idle_queues: Mutex::default() }
    }
}

/// The most pages that one staging can hold.
#[inline]
pub(crate) fn room(shared: &Shared) -> u32 {
    shared.config.read_ahead_pages.min(MAX_PAGES)
}

/// Some pages that are expected to be requested together.
#[derive(Debug)]
struct Entry {
    pages: u32,
    /// The clock when they were asked for.
    since: u64,
    content: Content,
}

#[derive(Debug)]
enum Content {
    NotBegun,
    /// They are part of the read with this number.
    In(u64),
    /// They have been previewed, and so verified.
    Node(Frame),
}

#[derive(Debug)]
struct Read {
    run: Run,
    /// The entries that are in it.
    entries: usize,
    progress: Progress,
}

#[derive(Debug)]
enum Progress {
    /// It is made when its first page is wanted.
    Deferred,
    InFlight(u64),
    Done(AlignedBuffer),
    /// Its pages are left to ordinary reads, which report the cause if they fail too.
    Failed,
}

#[derive(Debug, Default)]
pub(crate) struct Staging {
    /// By first page.
    entries: HashMap<u32, Entry>,
    /// Their first pages, each with its `since`, the oldest first. Some have gone.
    order: VecDeque<(u32, u64)>,
    not_begun: Vec<Run>,
    reads: HashMap<u64, Read>,
    next_read: u64,
    queue: Option<Box<dyn ReadQueue>>,
    spare: Vec<AlignedBuffer>,
    /// Each is of one page.
    spare_frames: Vec<Frame>,
    /// The pages that all but the spare buffers take.
    held: u32,
    /// The pages that it has borrowed, for those and the spare ones.
    borrowed: u32,
    /// The pages of all physical reads so far, by which entries age.
    clock: u64,
    /// The pages that the system has been asked for, less those that have been requested since.
    unused: u64,
}

impl Staging {
    /// Notes pages that are to be read ahead. Returns false if there is no room for them.
    pub(crate) fn want(&mut self, shared: &Shared, run: Run) -> bool {
        if self.entries.contains_key(&run.page) {
            return true;
        }
        while let Some(&(page, since)) = self.order.front() {
            let is_there = self.entries.get(&page).is_some_and(|entry| entry.since == since);
            // More than could be waiting has been read since, so it has been passed over.
            if is_there && self.clock - since <= u64::from(room(shared)) {
                break;
            }
            self.order.pop_front();
            if is_there {
                self.release(page);
            }
        }
        if !self.hold(shared, run.len) {
            return false;
        }
        let entry = Entry { pages: run.len, since: self.clock, content: Content::NotBegun };
        self.entries.insert(run.page, entry);
        self.order.push_back((run.page, self.clock));
        self.not_begun.push(run);
        true
    }

    /// Takes room for more pages, if there is any.
    fn hold(&mut self, shared: &Shared, pages: u32) -> bool {
        if self.held + pages > room(shared) {
            return false;
        }
        let lacking = (self.held + pages).saturating_sub(self.borrowed);
        let borrow = |free: u32| free.checked_sub(lacking);
        if lacking > 0 && shared.ahead.pages.fetch_update(Relaxed, Relaxed, borrow).is_err() {
            return false;
        }
        self.borrowed += lacking;
        self.held += pages;
        true
    }

    /// Frees the spare buffers for which there is no room.
    fn trim_spares(&mut self) {
        let room = (self.borrowed - self.held) as usize * PAGE_SIZE;
        let mut spare: usize = self.spare.iter().map(|buffer| buffer.len()).sum();
        while spare > room {
            spare -= self.spare.swap_remove(0).len();
        }
    }

    /// Begins to read all that is wanted.
    pub(crate) fn begin(&mut self, shared: &Shared) {
        let mut wanted = std::mem::take(&mut self.not_begun);
        wanted.sort_unstable_by_key(|run| run.page);
        let is_cold = shared.disk.is_cold();
        let mut tickets = Vec::new();
        let mut rest = &wanted[..];
        while !rest.is_empty() {
            let (run, parts) = joined(rest);
            let together = rest.split_off(..parts).expect("they are among the rest");
            if parts == 1 && !is_cold {
                // From the system's cache, only a longer read saves anything.
                self.entries.remove(&run.page);
                self.held -= run.len;
                continue;
            }
            let progress = if is_cold { self.launch(shared, run) } else { Progress::Deferred };
            if let Progress::InFlight(ticket) = progress {
                tickets.push(ticket);
            }
            for part in together {
                self.entries
                    .entry(part.page)
                    .and_modify(|own| own.content = Content::In(self.next_read));
            }
            self.reads.insert(self.next_read, Read { run, entries: parts, progress });
            self.next_read += 1;
        }
        if let Some(queue) = self.queue.as_mut().filter(|_| !tickets.is_empty()) {
            queue.submit();
            // Only the system's cache answers at once. A queue that cannot tell leaves it to ordinary reads to say.
            let has_waited = !tickets.iter().all(|&own| queue.has_ended(own));
            shared.disk.note_wait(shared.config.is_direct || (has_waited && queue.tells_cached()));
        }
    }

    fn launch(&mut self, shared: &Shared, run: Run) -> Progress {
        if self.queue.is_none() && shared.config.background_thread {
            let idle = shared.ahead.idle_queues.lock().pop();
            self.queue = idle.or_else(|| shared.disk.backend.read_queue());
        }
        if self.queue.is_some() {
            let buffer = self.buffer(run.len);
            if let Some(ticket) =
                self.queue.as_mut().and_then(|own| own.add(offset(run.page), buffer))
            {
                shared.disk.counters.read_calls.fetch_add(1, Relaxed);
                self.unused += u64::from(run.len);
                return Progress::InFlight(ticket);
            }
        }
        shared.disk.backend.will_need(offset(run.page), offset(run.len));
        Progress::Deferred
    }

    fn buffer(&mut self, pages: u32) -> AlignedBuffer {
        let len = pages as usize * PAGE_SIZE;
        if let Some(at) = self.spare.iter().rposition(|buffer| buffer.len() == len) {
            return self.spare.swap_remove(at);
        }
        self.trim_spares();
        AlignedBuffer::new(len)
    }

    /// Fills `out` with some pages, unverified, if just those were read ahead. They stay here.
    pub(crate) fn copy(&mut self, shared: &Shared, run: Run, out: &mut [u8]) -> bool {
        let Some(&Entry { content: Content::In(number), .. }) = self.entry(run) else {
            return false;
        };
        let mut read = self.reads.remove(&number).expect("a read lasts as long as its entries");
        if let Progress::Deferred = read.progress {
            let mut buffer = self.buffer(read.run.len);
            read.progress = Progress::Failed;
            if shared.disk.read_uncounted(read.run.page, &mut buffer).is_ok() {
                self.unused += u64::from(read.run.len);
                read.progress = Progress::Done(buffer);
            }
        }
        self.wait_for(&mut read);
        let is_done = matches!(read.progress, Progress::Done(_));
        if let Progress::Done(buffer) = &read.progress {
            out.copy_from_slice(&buffer[offset(run.page - read.run.page) as usize..][..out.len()]);
        }
        self.reads.insert(number, read);
        is_done
    }

    fn wait_for(&mut self, read: &mut Read) {
        let (Progress::InFlight(ticket), Some(queue)) = (&read.progress, &mut self.queue) else {
            return;
        };
        read.progress = queue.finish(*ticket).map_or(Progress::Failed, Progress::Done);
        if let Progress::Failed = read.progress {
            self.unused -= u64::from(read.run.len);
        }
    }

    fn entry(&self, run: Run) -> Option<&Entry> {
        self.entries.get(&run.page).filter(|entry| entry.pages == run.len)
    }

    /// Whether some pages can be copied from here.
    pub(crate) fn has(&mut self, run: Run, patience: Patience) -> bool {
        let number = match self.entry(run).map(|entry| &entry.content) {
            None | Some(Content::NotBegun) => return false,
            Some(Content::Node(_)) => return true,
            Some(Content::In(number)) => number,
        };
        match self.reads[number].progress {
            Progress::Failed => false,
            Progress::Done(_) => true,
            _ if patience == Patience::Wait => true,
            Progress::InFlight(ticket) => {
                self.queue.as_mut().is_some_and(|own| own.has_ended(ticket))
            }
            Progress::Deferred => false,
        }
    }

    /// The node in some pages, if it has been [verified](Self::keep_node).
    pub(crate) fn node(&self, run: Run) -> Option<&Frame> {
        if let Content::Node(frame) = &self.entry(run)?.content { Some(frame) } else { None }
    }

    /// Keeps a verified node in place of the pages that it was copied from, if there is room.
    pub(crate) fn keep_node(&mut self, shared: &Shared, run: Run, frame: Frame) {
        let Some(since) = self.entry(run).map(|entry| entry.since) else { return };
        if self.hold(shared, run.len) {
            self.release(run.page);
            self.trim_spares();
            let entry = Entry { pages: run.len, since, content: Content::Node(frame) };
            self.entries.insert(run.page, entry);
        }
    }

    /// Room for a node, with any content.
    pub(crate) fn frame(&mut self, span: u16) -> Frame {
        self.spare_frames.pop_if(|_| span == 1).unwrap_or_else(|| new_frame(span))
    }

    pub(crate) fn keep_frame(&mut self, spare: Option<Frame>) {
        if self.spare_frames.len() < MAX_SPARE_FRAMES.min(self.borrowed as usize / 4) {
            self.spare_frames.extend(spare.filter(|frame| span_of(frame) == 1));
        }
    }

    /// Notes a physical read. If it `was_staged`, its pages came from here.
    pub(crate) fn note_read(&mut self, run: Run, was_staged: bool) {
        self.clock += u64::from(run.len);
        if was_staged {
            self.unused -= u64::from(run.len);
        }
        self.release(run.page);
    }

    /// Drops any entry that starts at a page.
    fn release(&mut self, page: u32) {
        let Some(entry) = self.entries.remove(&page) else { return };
        let Content::In(number) = entry.content else {
            self.not_begun.retain(|run| run.page != page);
            self.held -= entry.pages;
            return;
        };
        let read = self.reads.get_mut(&number).expect("a read lasts as long as its entries");
        read.entries -= 1;
        if read.entries == 0
            && let Some(mut read) = self.reads.remove(&number)
        {
            self.wait_for(&mut read);
            self.held -= read.run.len;
            if let Progress::Done(buffer) = read.progress {
                self.spare.push(buffer);
            }
        }
    }

    /// Drops everything, and counts what was never requested.
    pub(crate) fn close(&mut self, shared: &Shared) {
        for (_, mut read) in std::mem::take(&mut self.reads) {
            self.wait_for(&mut read);
        }
        let Self { queue, unused, borrowed, .. } = std::mem::take(self);
        shared.disk.counters.unused_reads.fetch_add(unused, Relaxed);
        shared.ahead.pages.fetch_add(borrowed, Relaxed);
        let mut idle = shared.ahead.idle_queues.lock();
        if idle.len() < MAX_IDLE_QUEUES {
            idle.extend(queue);
        }
    }
}

/// The first of some ascending runs, joined with those that follow it without a gap, and their number.
fn joined(runs: &[Run]) -> (Run, usize) {
    let mut whole = runs[0];
    let mut parts = 1;
    while let Some(next) = runs.get(parts)
        && next.page == whole.page + whole.len
        && whole.len + next.len <= MAX_READ_PAGES
    {
        whole.len += next.len;
        parts += 1;
    }
    (whole, parts)
}
