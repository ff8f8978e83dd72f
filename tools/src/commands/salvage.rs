use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::args::Resources;
use crate::errors::At;
use crate::progress;
use crate::terminal::{self, count};

/// Copy every intact record of a damaged store to a new one, and say what was lost
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore salvage places.nst rescued.nst")]
pub struct Salvage {
    /// The damaged store, which is only read
    store: PathBuf,
    /// The store to make
    output: PathBuf,
    #[command(flatten)]
    resources: Resources,
}

impl Salvage {
    pub fn run(self) -> Result<()> {
        super::ensure_absent(&self.output)?;
        let mut out = BufWriter::new(io::stdout().lock());
        // The work goes on even if nobody is listening.
        let on_loss =
            |loss: nearstore::Loss| _ = writeln!(out, "{}", terminal::escape(&loss.to_string()));
        let report =
            self.resources.options().salvage(&self.store, &self.output, on_loss).at(&self.store)?;
        progress::end();
        let lost = match report.expected {
            Some(expected) if !report.may_lack_commit => {
                expected.saturating_sub(report.recovered).to_string()
            }
            _ => "an unknown number".into(),
        };
        writeln!(
            out,
            "recovered {}, {} without their payload; lost {lost}",
            count(report.recovered, "record"),
            report.without_payload
        )?;
        if report.may_lack_commit {
            writeln!(
                out,
                "a meta page is beyond mending; if it held the last commit, that is lost"
            )?;
        }
        if report.uncertain {
            writeln!(
                out,
                "some come from pages that may be out of date: a deleted record or an earlier payload may be back"
            )?;
        }
        Ok(out.flush()?)
    }
}
