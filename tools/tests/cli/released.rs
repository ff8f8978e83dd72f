//! A script written against a release keeps working. Each transcript opens with its own notation.

use serde_json::Value;

use crate::{Desk, ROOT};

/// How a command's output is compared with what the transcript shows.
#[derive(Clone, Copy)]
enum Comparison {
    Exact,
    Lines,
    Json,
}

const PROMPTS: [(&str, Comparison); 3] =
    [("$ ", Comparison::Exact), ("lines$ ", Comparison::Lines), ("json$ ", Comparison::Json)];

struct Step<'a> {
    command: &'a str,
    comparison: Comparison,
    shown: String,
    status: i32,
}

impl<'a> Step<'a> {
    /// The step that a line starts, if it has a prompt.
    fn starting_at(line: &'a str) -> Option<Self> {
        PROMPTS.into_iter().find_map(|(prompt, comparison)| {
            let command = line.strip_prefix(prompt)?;
            Some(Self { command, comparison, shown: String::new(), status: 0 })
        })
    }

    fn accepts(&self, printed: &str) -> bool {
        match self.comparison {
            Comparison::Exact => printed == self.shown,
            Comparison::Lines => self.shown.lines().all(|shown| {
                printed.lines().any(|line| line.split_whitespace().eq(shown.split_whitespace()))
            }),
            Comparison::Json => json_matches(&json_values(&self.shown), &json_values(printed)),
        }
    }
}

fn parse(transcript: &str) -> Vec<Step<'_>> {
    let mut steps = Vec::new();
    for line in transcript.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some(step) = Step::starting_at(line) {
            steps.push(step);
            continue;
        }
        let step = steps.last_mut().unwrap();
        match line.strip_prefix("[exit ") {
            Some(status) => step.status = status.trim_end_matches(']').parse().unwrap(),
            None => step.shown.extend([line, "\n"]),
        }
    }
    steps
}

/// The values in a text, as one array.
fn json_values(text: &str) -> Value {
    serde_json::Deserializer::from_str(text).into_iter::<Value>().map(Result::unwrap).collect()
}

fn json_matches(shown: &Value, printed: &Value) -> bool {
    match (shown, printed) {
        (Value::Object(shown), Value::Object(printed)) => shown
            .iter()
            .all(|(key, shown)| printed.get(key).is_some_and(|value| json_matches(shown, value))),
        (Value::Array(shown), Value::Array(printed)) => {
            shown.len() == printed.len()
                && shown.iter().zip(printed).all(|(shown, value)| json_matches(shown, value))
        }
        _ => match shown.as_str() {
            Some("<number>") => printed.is_number(),
            Some("<string>") => printed.is_string(),
            Some("<array>") => printed.is_array(),
            Some("<object>") => printed.is_object(),
            _ => shown == printed,
        },
    }
}

/// Runs a release's transcript among its inputs and the files in some folders of fixtures.
fn replay(release: &str, fixtures: &[&str]) {
    let desk = Desk(tempfile::tempdir().unwrap());
    let fixtures = fixtures.iter().map(|name| format!("fixtures/{name}"));
    for folder in fixtures.chain([format!("released/{release}/inputs")]) {
        for entry in std::fs::read_dir(format!("{ROOT}/tests/{folder}")).unwrap() {
            let entry = entry.unwrap();
            // A folder of shards is for Python alone.
            if entry.path().is_dir() {
                continue;
            }
            desk.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
        }
    }
    let path = format!("{ROOT}/tests/released/{release}/commands.txt");
    let transcript = std::fs::read_to_string(path).unwrap();
    let steps = parse(&transcript);
    assert!(!steps.is_empty());
    for step in steps {
        let (printed, _) = desk.run(step.command, step.status);
        assert!(
            step.accepts(&printed),
            "{}\nThe release printed:\n{}Now it prints:\n{printed}",
            step.command,
            step.shown
        );
    }
}

#[test]
fn the_commands_of_format_1_print_what_they_did() {
    replay("format-1", &["format-1"]);
}

#[test]
fn the_commands_of_format_1_features_print_what_they_did() {
    replay("format-1-features", &["format-1-features", "embeddings", "records", "spaces"]);
}

#[test]
fn the_commands_of_release_0_2_print_what_they_did() {
    replay("release-0.2", &["release-0.2", "sky", "shapes"]);
}

#[test]
fn output_may_gain_keys_and_lines_but_not_lose_or_change_them() {
    let steps = parse("json$ a\n{\"k\": [1], \"n\": \"<number>\"}\nlines$ b\nk  1\n$ c\nk\n");
    let [json, lines, exact] = &steps[..] else { panic!("there are three steps") };
    assert!(json.accepts(r#"{"new": 0, "n": 2.5, "k": [1]}"#));
    for changed in [r#"{"k": [1]}"#, r#"{"k": [1, 2], "n": 2}"#, r#"{"k": [1], "n": "2"}"#, ""] {
        assert!(!json.accepts(changed), "{changed}");
    }
    assert!(lines.accepts("new 0\nk 1\n") && !lines.accepts("k 2\n"));
    assert!(exact.accepts("k\n") && !exact.accepts("k\nnew\n"));
}
