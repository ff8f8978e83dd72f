//! A simulated disk, which records its calls, fails on demand and loses power.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use fastrand::Rng;
use nearstore::PAGE_SIZE;
use nearstore_pager::Backend;
use parking_lot::{Mutex, MutexGuard};

const PAGE: u64 = PAGE_SIZE as u64;
const SECTOR: usize = 512;

/// A file's content. Pages that were never written are zeros, and take no room.
#[derive(Debug, Clone, Default)]
pub struct Image {
    pub pages: BTreeMap<u64, Arc<[u8]>>,
    pub size: u64,
}

#[derive(Debug, Clone)]
pub enum Event {
    /// One page, by its number.
    Write(u64, Arc<[u8]>),
    Resize(u64),
    Sync,
    /// The device has dropped or torn any of the unsynced writes, by this seed. The cache still shows them all.
    FailedSync(u64),
    Publish,
    /// The test's note that a commit has returned.
    Acknowledged,
    /// Its note that one has failed, or its writer has been killed.
    Abandoned,
}

impl Image {
    pub fn of(bytes: &[u8]) -> Self {
        let pages = (0..).zip(bytes.chunks_exact(PAGE_SIZE).map(Arc::from)).collect();
        Self { pages, size: bytes.len() as u64 }
    }

    pub fn page(&self, number: u64) -> Vec<u8> {
        self.pages.get(&number).map_or(vec![0; PAGE_SIZE], |page| page.to_vec())
    }

    pub fn apply(&mut self, event: &Event) {
        match event {
            Event::Write(number, page) => {
                self.pages.insert(*number, page.clone());
                self.size = self.size.max((number + 1) * PAGE);
            }
            Event::Resize(size) => {
                self.pages.split_off(&(size / PAGE));
                self.size = *size;
            }
            _ => {}
        }
    }

    /// What a power cut may leave of unsynced events: any of them, in any order, each write whole
    /// or with only some of its sectors, or with one of them garbled.
    pub fn after_power_cut(&self, unsynced: &[Event], rng: &mut Rng) -> Self {
        let mut image = self.clone();
        let mut events = unsynced.to_vec();
        let survival = [0.0, 0.5, 0.9, 1.0, 1.0][rng.usize(..5)];
        let tearing = rng.f64() * 0.7;
        rng.shuffle(&mut events);
        for mut event in events {
            if let Event::Write(number, page) = &mut event
                && rng.f64() < tearing
            {
                let mut torn = image.page(*number);
                for (old, new) in torn.chunks_mut(SECTOR).zip(page.chunks(SECTOR)) {
                    match rng.u8(..40) {
                        0 => rng.fill(old),
                        1..20 => old.copy_from_slice(new),
                        _ => {}
                    }
                }
                *page = torn.into();
            }
            if rng.f64() < survival {
                image.apply(&event);
            }
        }
        image
    }
}

/// What lies below the system's cache.
#[derive(Debug, Clone, Default)]
pub struct Device {
    pub durable: Image,
    pub unsynced: Vec<Event>,
}

impl Device {
    pub fn take(&mut self, event: &Event) {
        match event {
            Event::Write(..) | Event::Resize(_) => self.unsynced.push(event.clone()),
            Event::Sync => self.unsynced.drain(..).for_each(|event| self.durable.apply(&event)),
            Event::FailedSync(seed) => {
                // The file system keeps the size in its own journal, so the next sync still covers that.
                let size = self.after_sync().size;
                self.durable = self.after_power_cut(&mut Rng::with_seed(*seed));
                self.unsynced = vec![Event::Resize(size)];
            }
            Event::Publish | Event::Acknowledged | Event::Abandoned => {}
        }
    }

    fn after_sync(&self) -> Image {
        let mut image = self.durable.clone();
        self.unsynced.iter().for_each(|event| image.apply(event));
        image
    }

    pub fn after_power_cut(&self, rng: &mut Rng) -> Image {
        self.durable.after_power_cut(&self.unsynced, rng)
    }
}

#[derive(Debug, Default)]
pub struct State {
    /// What the system's cache shows.
    pub image: Image,
    /// If it is there, it follows every event, and reads past the cache see it.
    pub device: Option<Device>,
    pub events: Vec<Event>,
    /// The number of each page read.
    pub reads: Vec<u64>,
    /// Whether every read says that it had to wait.
    pub is_cold: bool,
    /// The pages that a system would have in its cache, having read them or been told to expect them, and how many
    /// reads were of others.
    pub cached: BTreeSet<u64>,
    pub unadvised_reads: u64,
    /// The calls so far, and the one that is to fail.
    pub calls: u64,
    pub failing_call: Option<u64>,
    /// From this call on the process is dead, and no call has any effect.
    pub fatal_call: Option<u64>,
    /// Whether the next sync fails, and how many calls the process lives for after it.
    pub failing_sync: Option<u64>,
    /// The size past which the disk is full.
    pub capacity: Option<u64>,
    locked: bool,
}

#[derive(Debug, Default)]
pub struct Disk(Mutex<State>);

impl Disk {
    pub fn holding(image: Image) -> Arc<Self> {
        Arc::new(Self(Mutex::new(State { image, ..State::default() })))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    fn call(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.state();
        state.calls += 1;
        let is_dead = state.fatal_call.is_some_and(|call| call <= state.calls);
        let fails = is_dead || state.failing_call == Some(state.calls);
        if fails { Err(io::Error::other("an injected fault")) } else { Ok(state) }
    }
}

impl State {
    fn change(&mut self, event: Event, end: u64) -> io::Result<()> {
        if self.capacity.is_some_and(|capacity| end > capacity) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.image.apply(&event);
        if let Some(device) = &mut self.device {
            device.take(&event);
        }
        self.events.push(event);
        Ok(())
    }
}

impl Backend for Disk {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        let mut state = self.call()?;
        if offset + buf.len() as u64 > state.image.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        for (number, part) in (offset / PAGE..).zip(buf.chunks_mut(PAGE_SIZE)) {
            part.copy_from_slice(&state.image.page(number)[..part.len()]);
            state.reads.push(number);
            state.unadvised_reads += u64::from(state.cached.insert(number));
        }
        Ok(())
    }

    fn read_and_tell_wait(&self, buf: &mut [u8], offset: u64) -> io::Result<bool> {
        self.read_at(buf, offset).map(|()| self.state().is_cold)
    }

    fn will_need(&self, offset: u64, len: u64) {
        self.state().cached.extend(offset / PAGE..(offset + len) / PAGE);
    }

    fn read_from_device(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_at(buf, offset)?;
        if let Some(device) = &self.state().device {
            buf.copy_from_slice(&device.after_sync().page(offset / PAGE));
        }
        Ok(())
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        let mut state = self.call()?;
        for (number, page) in (offset / PAGE..).zip(buf.chunks(PAGE_SIZE)) {
            state.change(Event::Write(number, page.into()), (number + 1) * PAGE)?;
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.call()?;
        let Some(calls_left) = state.failing_sync.take() else {
            return state.change(Event::Sync, 0);
        };
        let calls = state.calls;
        state.fatal_call = Some(calls.saturating_add(calls_left).saturating_add(1));
        state.change(Event::FailedSync(calls), 0)?;
        Err(io::Error::other("an injected fault"))
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.call()?.image.size)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.call()?.change(Event::Resize(size), size)
    }

    fn try_lock_writer(&self) -> io::Result<bool> {
        Ok(!std::mem::replace(&mut self.state().locked, true))
    }

    fn unlock_writer(&self) {
        self.state().locked = false;
    }

    fn publish(&self) -> io::Result<()> {
        self.call()?.change(Event::Publish, 0)
    }
}
