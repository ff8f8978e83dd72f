//! The subcommands, one to a file.

mod alter;
mod analyze;
mod backup;
mod browse;
mod build;
mod cells;
mod check;
mod compact;
mod count;
mod delete;
mod explain;
mod export;
mod generate;
mod get;
mod index_column;
mod info;
mod insert;
mod inspect;
mod join;
mod knn;
mod range;
mod salvage;
mod sweep;
mod update;

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, ensure};
use clap::{CommandFactory, Subcommand};
use clap_complete::Shell;

#[derive(Debug, Subcommand)]
pub enum Command {
    Build(build::Build),
    Insert(insert::Insert),
    Update(update::Update),
    Delete(delete::Delete),
    Get(get::Get),
    Export(export::Export),
    Count(count::Count),
    Alter(alter::Alter),
    Compact(compact::Compact),
    IndexColumn(index_column::IndexColumn),
    Knn(knn::Knn),
    Range(range::Range),
    Browse(browse::Browse),
    Join(join::Join),
    Analyze(analyze::Analyze),
    Cells(cells::Cells),
    Explain(explain::Explain),
    Generate(generate::Generate),
    Sweep(sweep::Sweep),
    Info(info::Info),
    Backup(backup::Backup),
    Check(check::Check),
    Inspect(inspect::Inspect),
    Salvage(salvage::Salvage),
    /// Print a script that completes this command in a shell
    #[command(after_help = "Example:\n  nearstore completions bash")]
    Completions {
        /// The shell
        shell: Shell,
    },
}

impl Command {
    pub fn run(self) -> Result<u8> {
        match self {
            Self::Check(command) => return command.run(),
            Self::Salvage(command) => return command.run(),
            Self::Build(command) => command.run(),
            Self::Insert(command) => command.run(),
            Self::Update(command) => command.run(),
            Self::Count(command) => command.run(),
            Self::Alter(command) => command.run(),
            Self::Delete(command) => command.run(),
            Self::Get(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Compact(command) => command.run(),
            Self::IndexColumn(command) => command.run(),
            Self::Knn(command) => command.run(),
            Self::Range(command) => command.run(),
            Self::Browse(command) => command.run(),
            Self::Join(command) => command.run(),
            Self::Analyze(command) => command.run(),
            Self::Cells(command) => command.run(),
            Self::Explain(command) => command.run(),
            Self::Generate(command) => command.run(),
            Self::Sweep(command) => command.run(),
            Self::Info(command) => command.run(),
            Self::Backup(command) => command.run(),
            Self::Inspect(command) => command.run(),
            Self::Completions { shell } => print_completions(shell),
        }?;
        Ok(0)
    }
}

fn ensure_absent(path: &Path) -> Result<()> {
    let is_absent = path.symlink_metadata().is_err();
    ensure!(is_absent, "{}: the file already exists; choose another name", path.display());
    Ok(())
}

fn print_completions(shell: Shell) -> Result<()> {
    // The generator panics if it cannot write, so it is not given a pipe that may be closed.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut crate::Cli::command(), "nearstore", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
