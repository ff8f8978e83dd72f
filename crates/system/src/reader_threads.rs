//! Many reads in flight where there is no io_uring: a few threads, each of which waits for one.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{Builder, JoinHandle};

use parking_lot::Mutex;

use crate::{AlignedBuffer, ReadQueue, read_exact_at};

/// A device gains little from more reads at once, and each thread costs a wake-up for each.
const MAX_THREADS: usize = 8;
const STACK_BYTES: usize = 64 << 10;

struct Order {
    ticket: u64,
    offset: u64,
    buffer: AlignedBuffer,
}

/// A ticket, and its buffer if the read has filled that.
type Outcome = (u64, Option<AlignedBuffer>);

/// What the threads share.
#[derive(Debug)]
struct Desk {
    file: File,
    orders: Mutex<Receiver<Order>>,
    outcomes: Sender<Outcome>,
}

impl Desk {
    fn serve(&self) {
        loop {
            let Ok(Order { ticket, offset, mut buffer }) = self.orders.lock().recv() else {
                return;
            };
            let is_filled = read_exact_at(&self.file, &mut buffer, offset).is_ok();
            // The queue joins its threads before it drops the receiver.
            let _ = self.outcomes.send((ticket, is_filled.then_some(buffer)));
        }
    }
}

#[derive(Debug)]
pub(crate) struct ReaderThreads {
    desk: Arc<Desk>,
    orders: Sender<Order>,
    outcomes: Receiver<Outcome>,
    threads: Vec<JoinHandle<()>>,
    /// The one that has the threads.
    process: u32,
    ended: HashMap<u64, Option<AlignedBuffer>>,
    in_flight: usize,
    next_ticket: u64,
}

impl ReaderThreads {
    pub(crate) fn new(file: &File) -> Option<Self> {
        let (orders, inbox) = channel();
        let (outbox, outcomes) = channel();
        let desk = Desk { file: file.try_clone().ok()?, orders: inbox.into(), outcomes: outbox };
        Some(Self {
            desk: Arc::new(desk),
            orders,
            outcomes,
            threads: Vec::new(),
            process: std::process::id(),
            ended: HashMap::new(),
            in_flight: 0,
            next_ticket: 0,
        })
    }

    fn note(&mut self, (ticket, buffer): Outcome) {
        self.in_flight -= 1;
        self.ended.insert(ticket, buffer);
    }
}

impl ReadQueue for ReaderThreads {
    fn add(&mut self, offset: u64, buffer: AlignedBuffer) -> Option<u64> {
        if self.threads.len() < MAX_THREADS.min(self.in_flight + 1) {
            let desk = self.desk.clone();
            let builder = Builder::new().name("nearstore-read".into()).stack_size(STACK_BYTES);
            self.threads.extend(builder.spawn(move || desk.serve()));
        }
        if self.threads.is_empty() {
            return None;
        }
        let ticket = self.next_ticket;
        self.orders.send(Order { ticket, offset, buffer }).ok()?;
        self.next_ticket += 1;
        self.in_flight += 1;
        Some(ticket)
    }

    fn submit(&mut self) {}

    fn has_ended(&mut self, ticket: u64) -> bool {
        while let Ok(outcome) = self.outcomes.try_recv() {
            self.note(outcome);
        }
        self.ended.contains_key(&ticket)
    }

    fn finish(&mut self, ticket: u64) -> Option<AlignedBuffer> {
        while !self.ended.contains_key(&ticket) && self.in_flight > 0 {
            let outcome = self.outcomes.recv().ok()?;
            self.note(outcome);
        }
        self.ended.remove(&ticket)?
    }

    fn tells_cached(&self) -> bool {
        false
    }
}

impl Drop for ReaderThreads {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            // A forked child has no such threads, and one of them may have been halfway through using a channel.
            std::mem::forget(std::mem::replace(&mut self.orders, channel().0));
            std::mem::forget(std::mem::replace(&mut self.outcomes, channel().1));
            return std::mem::forget(std::mem::take(&mut self.threads));
        }
        // The threads end once their channel has no sender.
        self.orders = channel().0;
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}
