//! Conditions on payload columns.

use std::cmp::Ordering;

use super::parse;
use crate::{Error, Result, Schema};

/// A condition on a record's payload columns and id, such as
/// `population > 1000000 and country in ('US', 'CA')`.
///
/// - It has `=`, `!=`, `<`, `<=`, `>`, `>=`, `in (…)`, `not`, `and`, `or` and parentheses.
/// - Against a number, a cell is compared as a number. One that is empty or is no number passes
///   neither the comparison nor its `not`, like SQL's null.
/// - Against `'text'`, it is compared as text, by code point. A quote inside is doubled.
/// - A column whose name is not one word goes in double quotes or backticks.
#[derive(Debug, Clone)]
pub struct Filter {
    root: Node,
    decimal_comma: bool,
}

#[derive(Debug, Clone)]
pub(super) enum Node {
    /// Two operands, and whether less, equal and greater each pass.
    Compare(Operand, Operand, [bool; 3]),
    Not(Box<Node>),
    All(Vec<Node>),
    Any(Vec<Node>),
}

#[derive(Debug, Clone)]
pub(super) enum Operand {
    Id,
    Column(usize),
    Number(Number),
    Text(String),
}

/// Whole numbers are compared exactly, however large.
#[derive(Debug, Clone, Copy)]
pub(super) struct Number(Option<i128>, f64);

impl Number {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        Some(Self(text.parse().ok(), text.parse().ok().filter(|x: &f64| x.is_finite())?))
    }

    fn compare(self, other: Self) -> Option<Ordering> {
        self.0.zip(other.0).map_or(self.1.partial_cmp(&other.1), |(a, b)| Some(a.cmp(&b)))
    }
}

struct Row<'a> {
    id: u64,
    payload: &'a [u8],
    decimal_comma: bool,
}

impl Filter {
    /// Reads a condition on a store's columns.
    pub fn parse(expression: &str, schema: &Schema) -> Result<Self> {
        let root = parse::parse(expression, &schema.payload_columns)
            .map_err(|problem| Error::InvalidArgument(format!("in the filter: {problem}")))?;
        Ok(Self {
            root,
            decimal_comma: schema.properties.get("decimal").is_some_and(|mark| mark == ","),
        })
    }

    /// Whether a record passes.
    pub fn matches(&self, id: u64, payload: &[u8]) -> bool {
        Row { id, payload, decimal_comma: self.decimal_comma }.test(&self.root) == Some(true)
    }
}

impl Row<'_> {
    /// `None` is unknown.
    fn test(&self, node: &Node) -> Option<bool> {
        let settled_by = |nodes: &[Node], decisive: bool| {
            let mut verdict = Some(!decisive);
            for node in nodes {
                match self.test(node) {
                    Some(value) if value == decisive => return Some(decisive),
                    Some(_) => {}
                    None => verdict = None,
                }
            }
            verdict
        };
        match node {
            Node::Compare(a, b, passes) => Some(passes[(self.compare(a, b)? as i8 + 1) as usize]),
            Node::Not(node) => self.test(node).map(|value| !value),
            Node::All(nodes) => settled_by(nodes, false),
            Node::Any(nodes) => settled_by(nodes, true),
        }
    }

    fn compare(&self, a: &Operand, b: &Operand) -> Option<Ordering> {
        let as_numbers = || self.number(a)?.compare(self.number(b)?);
        let as_text = || Some(self.text(a)?.cmp(self.text(b)?));
        match (a, b) {
            (Operand::Column(_), Operand::Column(_)) => as_numbers().or_else(as_text),
            _ => as_text().or_else(as_numbers),
        }
    }

    fn text<'t>(&'t self, operand: &'t Operand) -> Option<&'t str> {
        match operand {
            Operand::Column(at) => Some(super::decode(self.payload).nth(*at).unwrap_or("")),
            Operand::Text(text) => Some(text),
            Operand::Id | Operand::Number(_) => None,
        }
    }

    fn number(&self, operand: &Operand) -> Option<Number> {
        match operand {
            Operand::Id => Some(Number(Some(self.id.into()), self.id as f64)),
            Operand::Number(number) => Some(*number),
            _ if self.decimal_comma => Number::parse(&self.text(operand)?.replace(',', ".")),
            _ => Number::parse(self.text(operand)?),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::columns::encode;

    fn schema() -> Schema {
        Schema::points(1).with_payload_columns(["Name", "pop", "zip code", "empty"])
    }

    #[test]
    fn expressions_mean_what_sql_would() {
        let row = encode(["L'Aquila", "9007199254740993", "007"]);
        for (expression, expected) in [
            ("name = 'L''Aquila' AND pop>1e6", true),
            ("name == \"L'Aquila\"", true),
            ("pop = 9007199254740992", false),
            ("\"zip code\" = 7 and `zip code` = '007' and \"zip code\" <> '7'", true),
            ("id = 1 or id = 5 and pop < 0", false),
            ("id = 5 or id = 1 and pop < 0", true),
            ("not (id in (1, 2)) and name not in ('x')", true),
            ("empty > 0 or not empty > 0 or name != 3", false),
            ("empty = '' and -3 < id and pop > `zip code`", true),
        ] {
            assert_eq!(
                Filter::parse(expression, &schema()).unwrap().matches(5, &row),
                expected,
                "{expression}"
            );
        }
    }

    #[test]
    fn mistakes_are_named() {
        let deep = "(".repeat(100_000);
        for (expression, expected) in [
            ("nmae = 'x'", "did you mean \"Name\""),
            ("name = Paris", "single quotes"),
            ("name = 'x", "never closed"),
            ("pop >", "the end"),
            ("pop > 1 pop", "\"pop\""),
            ("", "the end"),
            (&deep, "nested"),
        ] {
            let message = Filter::parse(expression, &schema()).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
