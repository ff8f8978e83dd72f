//! The main experiments of the five papers, for docs/papers.md.
//!
//! The first argument is a folder for the tables and plots. Any others choose papers.

#![allow(clippy::unwrap_used, reason = "an experiment that fails has nothing to report")]

mod bubbles;
mod cells;
mod cost;
mod histograms;
mod joins;
#[path = "../../src/plot.rs"]
mod plot;

use std::path::Path;

use nearstore_tests::table;

type Experiment = fn(&Path);

const PAPERS: [(&str, Experiment); 5] = [
    ("histograms", histograms::run),
    ("bubbles", bubbles::run),
    ("cells", cells::run),
    ("cost", cost::run),
    ("joins", joins::run),
];

fn draw(file: &Path, title: &str, axes: (&str, &str), series: &[plot::Series]) {
    std::fs::write(file, plot::lines(title, axes, series).unwrap()).unwrap();
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let (folder, wanted) =
        arguments.split_first().map_or(("results", &[][..]), |(folder, rest)| (folder, rest));
    std::fs::create_dir_all(folder).unwrap();
    for (name, run) in PAPERS {
        if wanted.is_empty() || wanted.iter().any(|own| own == name) {
            table::copy_to(&Path::new(folder).join(format!("{name}.md")));
            run(Path::new(folder));
        }
    }
}
