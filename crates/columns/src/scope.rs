//! What the names in a condition or an order stand for: a column, a path into a JSON column, or a column of the key.

use std::iter::Peekable;

use crate::json::Step;
use crate::names::find;
use crate::operand::{Operand, Place};
use crate::source::{Columns, Named};
use crate::tokens::Token;

pub(crate) type Tokens = Peekable<std::vec::IntoIter<Token>>;

/// A store's columns, and those of them that have been named so far.
pub(crate) struct Scope<'a> {
    pub(crate) columns: Columns<'a>,
    pub(crate) named: Vec<Named>,
    pub(crate) keys: Vec<Named>,
}

fn note(known: &mut Vec<Named>, column: &Named) {
    if !known.contains(column) {
        known.push(column.clone());
    }
}

impl<'a> Scope<'a> {
    pub(crate) fn new(columns: Columns<'a>) -> Self {
        Self { columns, named: Vec::new(), keys: Vec::new() }
    }

    pub(crate) fn record_id(&self) -> Operand {
        if self.columns.has_text_ids { Operand::TextId } else { Operand::Id }
    }

    fn find(&self, name: &str) -> Result<Named, String> {
        let place = find(name, self.columns.names)?;
        let name = self.columns.names[place].clone();
        let column_type = self.columns.types.get(place).cloned().unwrap_or_default();
        Ok(Named { place, name, column_type })
    }

    /// The payload column with a name.
    pub(crate) fn column(&mut self, name: &str) -> Result<Named, String> {
        self.find(name).inspect(|column| note(&mut self.named, column))
    }

    /// The operand for a payload column. If it is JSON, a path may go on in the tokens that follow.
    pub(crate) fn whole(column: Named, tokens: &mut Tokens) -> Result<Operand, String> {
        if column.column_type.is_json() {
            return path(column, "", tokens);
        }
        let Named { place, name, column_type } = column;
        Ok(Operand::Column { place: Place::Cell(place), name, column_type })
    }

    /// What a name that is no payload column stands for, if anything.
    pub(crate) fn path_or_key(
        &mut self,
        name: &str,
        tokens: &mut Tokens,
    ) -> Result<Option<Operand>, String> {
        let key_names = self.columns.key.names();
        if let Ok(place) = find(name, &key_names) {
            let name = key_names[place].clone();
            let column_type = self.columns.key.column_type();
            note(
                &mut self.keys,
                &Named { place, name: name.clone(), column_type: column_type.clone() },
            );
            return Ok(Some(Operand::Column { place: Place::Key(place), name, column_type }));
        }
        // A column's name may have dots too, and the longest one counts.
        for (end, _) in name.rmatch_indices(['.', '[']) {
            let Ok(column) = self.find(&name[..end]) else { continue };
            if !column.column_type.is_json() {
                let Named { name: own, column_type, .. } = column;
                return Err(format!(
                    "{name:?} is no column, and {own:?} is {column_type}, which has no paths as json has"
                ));
            }
            note(&mut self.named, &column);
            return path(column, &name[end..], tokens).map(Some);
        }
        Ok(None)
    }
}

/// Reads a path such as `.author."first name"[0]`, which starts with `start` and goes on in the tokens.
fn path(column: Named, start: &str, tokens: &mut Tokens) -> Result<Operand, String> {
    let mut name = column.name;
    let mut steps = Vec::new();
    let mut word = start.to_owned();
    loop {
        name += &word;
        let malformed =
            || format!("{name:?} is no path; one is written like meta.authors[0].\"first name\"");
        let ends_in_dot = word.ends_with('.');
        read_steps(word.strip_suffix('.').unwrap_or(&word), &mut steps).ok_or_else(malformed)?;
        if ends_in_dot {
            let member = tokens.next_if(|token| token.quote.is_some()).ok_or_else(malformed)?;
            name += &member.text;
            steps.push(Step::Member(member.text));
        }
        match tokens.next_if(|token| token.quote.is_none() && token.text.starts_with(['.', '['])) {
            Some(token) => word = token.text,
            None => return Ok(Operand::Path { place: Place::Cell(column.place), name, steps }),
        }
    }
}

fn read_steps(mut rest: &str, steps: &mut Vec<Step>) -> Option<()> {
    while !rest.is_empty() {
        if let Some(inside) = rest.strip_prefix('[') {
            let (place, after) = inside.split_once(']')?;
            steps.push(Step::Element(place.parse().ok()?));
            rest = after;
            continue;
        }
        let inside = rest.strip_prefix('.')?;
        let (member, after) = inside.split_at(inside.find(['.', '[']).unwrap_or(inside.len()));
        // `meta.a+1` is arithmetic, which a condition lacks, and not a member that no record has.
        if member.is_empty() || member.contains(['+', '*', '/']) {
            return None;
        }
        steps.push(Step::Member(member.to_owned()));
        rest = after;
    }
    Some(())
}
