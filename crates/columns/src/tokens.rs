//! Cutting a condition's text into words, symbols and quotations.

use std::iter::Peekable;

use crate::value::Value;

/// A word or a symbol, or what stood between a kind of quote.
#[derive(Debug)]
pub(crate) struct Token {
    pub(crate) quote: Option<char>,
    pub(crate) text: String,
}

impl Token {
    pub(crate) fn is(&self, word: &str) -> bool {
        self.quote.is_none() && self.text.eq_ignore_ascii_case(word)
    }
}

pub(crate) fn tokens(expression: &str) -> Result<Vec<Token>, String> {
    let is_symbol = |c: &char| "<>=!".contains(*c);
    let in_word = |c: &char| !c.is_whitespace() && !is_symbol(c) && !"(),'\"`".contains(*c);
    let mut chars = expression.chars().peekable();
    let mut tokens = Vec::new();
    while let Some(first) = chars.find(|c| !c.is_whitespace()) {
        if "'\"`".contains(first) {
            tokens.push(Token { quote: Some(first), text: quoted(&mut chars, first)? });
            continue;
        }
        let mut text = String::from(first);
        if is_symbol(&first) {
            text.extend(chars.next_if(is_symbol));
        } else if in_word(&first) {
            text.extend(std::iter::from_fn(|| chars.next_if(in_word)));
        }
        tokens.push(Token { quote: None, text });
    }
    Ok(tokens)
}

/// The text up to the closing quote. A doubled quote stands for one.
fn quoted(chars: &mut Peekable<std::str::Chars<'_>>, quote: char) -> Result<String, String> {
    let mut text = String::new();
    while let Some(c) = chars.next() {
        if c == quote && chars.next_if_eq(&quote).is_none() {
            return Ok(text);
        }
        text.push(c);
    }
    Err(format!("a quote ({quote}) is never closed"))
}

/// What is wrong if a parameter is a list and its `?` does not follow `in`. That needs no columns to see.
pub fn misplaced_list(expression: &str, parameters: &[Value]) -> Option<String> {
    if !parameters.iter().any(|value| matches!(value, Value::List(_))) {
        return None;
    }
    let mut numbered = (1..).zip(parameters);
    let mut follows_in = false;
    for token in tokens(expression).ok()? {
        if token.is("?")
            && let (number, Value::List(_)) = numbered.next()?
            && !follows_in
        {
            return Some(list_out_of_place(number));
        }
        follows_in = token.is("in");
    }
    None
}

/// The number of `?` in a condition. It is 0 if that is malformed.
pub fn placeholders(expression: &str) -> usize {
    tokens(expression).unwrap_or_default().iter().filter(|token| token.is("?")).count()
}

pub(crate) fn list_out_of_place(number: usize) -> String {
    format!("parameter {number} is a list, which has its place only after in, as in: lang in ?")
}
