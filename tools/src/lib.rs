//! The `nearstore` command, as a function that its program and the Python package both call.
//!
//! Internal to nearstore: run the command, whose options and output are stable.
#![forbid(unsafe_code)]

mod answers;
mod args;
mod commands;
mod conditions;
mod errors;
mod files;
mod findings;
mod ids;
mod keys;
mod load;
mod optimum;
mod output;
mod parse;
mod places;
mod plot;
mod progress;
mod queries;
mod records;
mod results;
mod source;
mod stats;
mod table;
mod terminal;
mod trace;

use std::ffi::OsString;
use std::io::Write;
use std::panic;
use std::sync::Mutex;

use clap::Parser;

/// Exact nearest-neighbour search in one crash-safe file.
#[derive(Debug, Parser)]
#[command(
    name = "nearstore",
    bin_name = "nearstore",
    version,
    max_term_width = 100,
    after_help = "\
Example:
  nearstore build places.nst places.csv
  nearstore knn places.nst --at lat=48.86,lon=2.35 -k 5

`nearstore help COMMAND` has each command's options and an example."
)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

/// The last panic's message. A reader of a damaged file may catch its library's panic and report it
/// as an error, so nothing is printed until one comes through.
static PANIC: Mutex<String> = Mutex::new(String::new());

/// Runs a command line, which starts with the program's name, and returns the exit status. The process is
/// to end after it.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = Cli::parse_from(arguments);
    // With a handler, passing the limit on a file's size is an error instead of the end.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, std::sync::Arc::default());
    let outcome = run_catching_panics(cli.command);
    let traced = trace::finish_writes();
    let outcome = outcome.and_then(|code| traced.map(|()| code));
    progress::end();
    let _ = std::io::stdout().flush();
    match outcome {
        Ok(code) => code,
        Err(error) if errors::is_closed_pipe(&error) => 0,
        Err(error) => {
            terminal::note(&format!("error: {error:#}{}", errors::remedy(&error)));
            2
        }
    }
}

fn run_catching_panics(command: commands::Command) -> anyhow::Result<u8> {
    panic::set_hook(Box::new(|info| {
        if let Ok(mut message) = PANIC.lock() {
            *message = info.to_string();
        }
    }));
    panic::catch_unwind(|| command.run()).unwrap_or_else(|_| {
        let message = PANIC.lock().map(|message| message.clone()).unwrap_or_default();
        Err(anyhow::anyhow!("a bug in nearstore: {message}"))
    })
}
