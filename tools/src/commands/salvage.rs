use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::args::Resources;
use crate::errors::At;
use crate::findings::{Findings, ReportArgs, salvage_json};
use crate::progress;

/// Copy every intact record of a damaged store to a new one, and say what was lost
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore salvage places.nst rescued.nst")]
pub struct Salvage {
    /// The damaged store, which is only read
    store: PathBuf,
    /// The store to make
    output: PathBuf,
    /// Exit with 1 unless the new store has just the records of the last commit, each of them whole
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    report: ReportArgs,
    #[command(flatten)]
    resources: Resources,
}

impl Salvage {
    pub fn run(self) -> Result<u8> {
        super::ensure_absent(&self.output)?;
        let mut findings = Findings::new(self.report);
        let options = self.resources.options();
        let report = options
            .salvage(&self.store, &self.output, |loss| findings.add(&loss))
            .at(&self.store)?;
        progress::end();
        if self.report.json {
            findings.end_json(salvage_json(&report));
        } else {
            for caveat in report.caveats() {
                findings.line(&caveat);
            }
            findings.print_sample();
            findings.line(&report.to_string());
        }
        Ok(u8::from(self.strict && !report.is_exact()))
    }
}
