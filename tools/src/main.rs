//! The `nearstore` command.
#![forbid(unsafe_code)]

mod args;
mod commands;
mod conditions;
mod errors;
mod files;
mod ids;
mod keys;
mod load;
mod optimum;
mod output;
mod parse;
mod plot;
mod progress;
mod records;
mod source;
mod stats;
mod table;
mod terminal;
mod trace;

use std::panic;
use std::process::ExitCode;
use std::sync::{Arc, Mutex};

use clap::Parser;

/// Exact nearest-neighbour search in one crash-safe file.
#[derive(Debug, Parser)]
#[command(
    name = "nearstore",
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

fn main() -> ExitCode {
    let cli = Cli::parse();
    // With a handler, passing the limit on a file's size is an error instead of the end.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    let outcome = run_catching_panics(cli.command);
    progress::end();
    match outcome {
        Ok(code) => code,
        Err(error) if errors::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::note(&format!("error: {error:#}{}", errors::remedy(&error)));
            ExitCode::from(2)
        }
    }
}

fn run_catching_panics(command: commands::Command) -> anyhow::Result<ExitCode> {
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
