//! The benchmarks of docs/performance.md. Arguments choose sections, and then data sets by a part of
//! their names.

mod cells;
mod disk;
mod indexes;
mod joins;
mod knn;
mod peers;
mod planner;
mod python;
mod strings;
mod windows;

use nearstore_harness::sets::Set;

const SECTIONS: [(&str, fn()); 14] = [
    ("knn", knn::vectors),
    ("snapshots", knn::snapshots),
    ("windows", windows::run),
    ("words", strings::words),
    ("threads", knn::threads),
    ("python", knn::from_python),
    ("pool", disk::small_pool),
    ("load", disk::bulk_load),
    ("insert", disk::insert),
    ("commit", disk::commit),
    ("join", joins::run),
    ("indexes", indexes::run),
    ("auto", planner::auto),
    ("cells", cells::run),
];

/// What the command line asks for. An empty list asks for everything.
struct Wanted {
    sections: Vec<String>,
    sets: Vec<String>,
}

fn wanted() -> Wanted {
    let arguments = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let (sections, sets) =
        arguments.partition(|argument| SECTIONS.iter().any(|(name, _)| name == argument));
    Wanted { sections, sets }
}

/// Loads the wanted sets in turn. A name such as `1000x2` is that many thousand uniform points.
fn sets(names: &'static str) -> impl Iterator<Item = Set> {
    let wanted = wanted().sets;
    let is_wanted =
        move |name: &&str| wanted.is_empty() || wanted.iter().any(|part| name.contains(part));
    names.split(' ').filter(is_wanted).filter_map(|name| match name.split_once('x') {
        Some((count, dimensions)) => {
            Some(Set::uniform(1000 * count.parse::<usize>().ok()?, dimensions.parse().ok()?))
        }
        None => Set::real(name),
    })
}

fn main() {
    let wanted = wanted().sections;
    for (name, run) in SECTIONS {
        if wanted.is_empty() || wanted.iter().any(|own| own == name) {
            run();
        }
    }
}
