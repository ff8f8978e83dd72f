//! The `nearstore` command.
#![forbid(unsafe_code)]

mod args;
mod commands;
mod files;
mod keys;
mod load;
mod output;
mod plot;
mod records;
mod source;
mod stats;
mod terminal;

use std::io;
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
    panic::set_hook(Box::new(|info| {
        _ = PANIC.lock().map(|mut message| *message = info.to_string())
    }));
    let outcome = panic::catch_unwind(|| cli.command.run()).unwrap_or_else(|_| {
        Err(anyhow::anyhow!(
            "a bug in nearstore: {}",
            PANIC.lock().map(|message| message.clone()).unwrap_or_default()
        ))
    });
    terminal::end_progress();
    match outcome {
        Ok(code) => code,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::note(&format!("error: {error:#}{}", remedy(&error)));
            ExitCode::from(2)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let own = error
        .downcast_ref()
        .and_then(|error| if let nearstore::Error::Io(error) = error { Some(error) } else { None });
    own.or(error.downcast_ref::<io::Error>())
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// The option that gets past an error.
fn remedy(error: &anyhow::Error) -> &'static str {
    match (error.downcast_ref(), error.downcast_ref::<nearstore_formats::InputError>()) {
        (Some(nearstore::Error::AlreadyExists), _) => "; add --force to replace it",
        (Some(nearstore::Error::Locked), _) => "; try again, or add --wait",
        (Some(nearstore::Error::NotAStore), _) => "; make one with `nearstore build`",
        (_, Some(error)) if error.is_bad_row() => "; mend the row, or add --skip-bad-rows",
        _ => "",
    }
}
