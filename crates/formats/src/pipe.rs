//! Standard input, for a reader that must know whether more is there yet.

use std::cell::RefCell;
use std::io::{self, Read};
use std::rc::Rc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

const CHUNK_BYTES: usize = 1 << 16;
/// The chunks that are read ahead.
const CHUNKS: usize = 16;
/// A writer that sends so much at once is pouring out a file, and not waiting for an answer.
const BULK_BYTES: usize = 4096;
/// How long a pause must be to count: at the start, where the format is guessed from the rows so far, and after bulk.
const PAUSE_AT_START: Duration = Duration::from_millis(100);
const PAUSE_IN_BULK: Duration = Duration::from_millis(20);

/// Standard input. A read gives at most one line, so no buffer above it holds a line that nobody has asked for.
#[derive(Debug, Clone)]
pub struct Pipe(Rc<RefCell<State>>);

#[derive(Debug)]
struct State {
    chunks: Receiver<io::Result<Vec<u8>>>,
    /// What has arrived, of which the first so many bytes have been read.
    bytes: Vec<u8>,
    read: usize,
    failure: Option<io::Error>,
    has_ended: bool,
    /// How long to wait for more before it counts as quiet.
    patience: Duration,
    is_at_start: bool,
}

impl Pipe {
    /// Starts to read standard input, on a thread that ends with it or with the process.
    pub fn of_standard_input() -> io::Result<Self> {
        let (sender, chunks) = sync_channel(CHUNKS);
        std::thread::Builder::new().name("standard input".into()).spawn(move || {
            loop {
                let mut chunk = vec![0; CHUNK_BYTES];
                let outcome = match io::stdin().read(&mut chunk) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    outcome => outcome.map(|len| chunk[..len].to_vec()),
                };
                let has_failed = outcome.is_err();
                if sender.send(outcome).is_err() || has_failed {
                    return;
                }
            }
        })?;
        Ok(Self(Rc::new(RefCell::new(State {
            chunks,
            bytes: Vec::new(),
            read: 0,
            failure: None,
            has_ended: false,
            patience: PAUSE_AT_START,
            is_at_start: true,
        }))))
    }

    /// Whether the writer has paused before the end of the next line that is not blank.
    pub(crate) fn is_quiet(&self) -> bool {
        let mut state = self.0.borrow_mut();
        while !state.has_ended && !state.bytes[state.read..].trim_ascii_start().contains(&b'\n') {
            if state.bytes.len() - state.read > CHUNK_BYTES {
                return false;
            }
            let patience = state.patience;
            if !state.receive(patience) {
                state.patience = Duration::ZERO;
                return true;
            }
        }
        false
    }

    /// Notes that the format is settled.
    pub(crate) fn end_start(&self) {
        self.0.borrow_mut().is_at_start = false;
    }
}

impl State {
    /// Returns false if nothing has happened in that time.
    fn receive(&mut self, patience: Duration) -> bool {
        match self.chunks.recv_timeout(patience) {
            Ok(Ok(chunk)) => {
                self.patience = match chunk.len() {
                    _ if self.is_at_start => PAUSE_AT_START,
                    BULK_BYTES.. => PAUSE_IN_BULK,
                    _ => Duration::ZERO,
                };
                self.bytes.drain(..std::mem::take(&mut self.read));
                self.bytes.extend(chunk);
            }
            Ok(Err(error)) => {
                self.failure = Some(error);
                self.has_ended = true;
            }
            Err(RecvTimeoutError::Disconnected) => self.has_ended = true,
            Err(RecvTimeoutError::Timeout) => return false,
        }
        true
    }
}

impl Read for Pipe {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut state = self.0.borrow_mut();
        while state.read == state.bytes.len() {
            if state.has_ended {
                return state.failure.take().map_or(Ok(0), Err);
            }
            state.receive(Duration::MAX);
        }
        let unread = &state.bytes[state.read..];
        let unread = &unread[..unread.len().min(out.len())];
        let len = memchr::memchr(b'\n', unread).map_or(unread.len(), |end| end + 1);
        out[..len].copy_from_slice(&unread[..len]);
        state.read += len;
        Ok(len)
    }
}
