//! The examples in the help and in the docs.

use crate::{Desk, ROOT};

#[test]
fn every_command_has_an_example_that_runs() {
    let help = Desk::new().ok("nearstore --help");
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let names: Vec<_> = listed
        .filter_map(|line| line[2..].split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert_eq!(names.len(), 25);
    for name in names {
        let desk = if name == "build" { Desk::new() } else { Desk::with_store() };
        let help = desk.ok(&format!("nearstore {name} --help"));
        let example = help.split_once("Example:\n").unwrap().1;
        assert!(example.contains(&format!("nearstore {name} ")));
        desk.ok(example);
    }
}

/// Runs the `$` lines of a page's console blocks in one folder. Where output is shown, it must match.
fn run_page(page: &str) {
    let desk = Desk::new();
    let text = std::fs::read_to_string(format!("{ROOT}/{page}")).unwrap();
    desk.ok("mkdir sample && cp places.csv sample");
    let blocks = text.split("```console").skip(1).map(|block| block.split("```").next().unwrap());
    let examples: Vec<_> = blocks.flat_map(|block| block.split("\n$ ").skip(1)).collect();
    assert!(!examples.is_empty());
    for (line, shown) in
        examples.into_iter().map(|example| example.split_once('\n').unwrap_or((example, "")))
    {
        let mut line = line.replace("cargo run --release --", "nearstore");
        // The README shows what a terminal would.
        if page == "README.md" && !shown.is_empty() {
            line += " --format table";
        }
        let fails = shown.starts_with("nearstore: error");
        let (output, messages) = desk.run(&line, if fails { 2 } else { 0 });
        let printed = if fails { messages.lines().last().unwrap() } else { &output };
        assert!(shown.is_empty() || printed.trim_end() == shown.trim_end(), "{line}\n{printed}");
    }
}

#[test]
fn the_examples_in_the_docs_print_what_they_show() {
    run_page("README.md");
    for page in [
        "cli",
        "filters",
        "indexes",
        "inputs",
        "measuring",
        "records",
        "repair",
        "searching",
        "shapes",
    ] {
        run_page(&format!("docs/{page}.md"));
    }
}
