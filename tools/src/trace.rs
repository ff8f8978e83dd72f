//! `--trace` and `--trace-writes`.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;
use nearstore::{IoMode, Options, PageRequest, PageWrite};
use parking_lot::Mutex;

use crate::args::Resources;
use crate::errors::At;
use crate::files::Report;
use crate::source::Source;
use crate::stats::Meter;

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct TraceArgs {
    /// Write each page request as CSV: query,page,kind,level,hit. It runs on one thread, from a cold pool
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
}

/// A trace that is being written, if one was asked for.
pub struct Trace {
    log: Option<Arc<Mutex<Log>>>,
    pool_pages: usize,
}

struct Log {
    path: PathBuf,
    /// The file, or the first error in writing it.
    file: io::Result<BufWriter<File>>,
    query: u64,
}

/// The trace of writes. The command ends only after every handle has, so it is finished last of all.
static WRITES: Mutex<Option<Log>> = Mutex::new(None);

impl Log {
    fn start(path: &Path, own: &[&Path], header: &str) -> Result<Self> {
        let mut file = BufWriter::new(Report::new(path, own)?.into_file()?);
        writeln!(file, "{header}").at(path)?;
        Ok(Self { path: path.to_owned(), file: Ok(file), query: 0 })
    }

    fn write(&mut self, row: fmt::Arguments<'_>) {
        if let Ok(file) = &mut self.file
            && let Err(error) = writeln!(file, "{row}")
        {
            self.file = Err(error);
        }
    }

    fn finish(&mut self) -> Result<()> {
        let file = std::mem::replace(&mut self.file, Err(io::ErrorKind::NotConnected.into()));
        file.and_then(|mut file| file.flush()).at(&self.path)
    }
}

fn level_cell(level: Option<u16>) -> String {
    level.map_or(String::new(), |level| level.to_string())
}

/// The same options, whose stores' writes go into a file.
pub fn follow_writes(options: Options, path: &Path, own: &[&Path]) -> Result<Options> {
    *WRITES.lock() = Some(Log::start(path, own, "transaction,page,kind,level")?);
    Ok(options.trace_writes(|PageWrite { transaction, page, kind, level, .. }| {
        if let Some(log) = &mut *WRITES.lock() {
            log.write(format_args!("{transaction},{page},{kind},{}", level_cell(level)));
        }
    }))
}

pub fn finish_writes() -> Result<()> {
    WRITES.lock().take().map_or(Ok(()), |mut log| log.finish())
}

impl TraceArgs {
    /// `own` are the files that the command reads. With several threads, the order of requests would be chance.
    pub fn start(&self, own: &[&Path], resources: &mut Resources) -> Result<Trace> {
        let pool_pages = resources.pool_pages;
        let Some(path) = &self.trace else { return Ok(Trace { log: None, pool_pages }) };
        ensure!(
            resources.io != IoMode::Mmap,
            "the map has no pool, so --trace needs --io pool or --io direct"
        );
        resources.threads = Some(1);
        let log = Log::start(path, own, "query,page,kind,level,hit")?;
        Ok(Trace { log: Some(Arc::new(Mutex::new(log))), pool_pages })
    }
}

impl Trace {
    pub fn is_wanted(&self) -> bool {
        self.log.is_some()
    }

    /// Traces the sides of a join as queries 0 and 1, or the one store of a search. The pools and the
    /// meter start afresh, so that a replay of the trace gives the meter's counts.
    pub fn follow<'a>(
        &self,
        sources: impl IntoIterator<Item = &'a mut Source>,
        meter: &mut Meter,
    ) -> Result<()> {
        let Some(log) = &self.log else { return Ok(()) };
        for (side, source) in (0..).zip(sources) {
            let log = log.clone();
            source.snapshot = source.snapshot.traced(
                move |PageRequest { page, kind, level, is_hit, .. }| {
                    let mut log = log.lock();
                    let query = log.query + side;
                    log.write(format_args!(
                        "{query},{page},{kind},{},{}",
                        level_cell(level),
                        u8::from(is_hit)
                    ));
                },
            )?;
            source.store.reset_pool(self.pool_pages)?;
        }
        meter.restart();
        Ok(())
    }

    /// Says which query the next requests are for.
    pub fn begin_query(&self, number: u64) {
        if let Some(log) = &self.log {
            log.lock().query = number;
        }
    }

    pub fn finish(self) -> Result<()> {
        self.log.map_or(Ok(()), |log| log.lock().finish())
    }
}
