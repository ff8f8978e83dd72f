//! Reading a condition's text, by recursive descent.
//!
//! ```text
//! any  = all {"or" all}
//! all  = term {"and" term}
//! term = "not" term | "(" any ")" | operand [test]
//! test = comparison operand
//!      | "is" ["not"] ("null" | "true" | "false")
//!      | ["not"] "in" "(" operand {"," operand} ")"
//!      | ["not"] "between" operand "and" operand
//!      | ["not"] "like" operand ["escape" operand]
//! ```

use std::iter::Peekable;
use std::sync::OnceLock;

use crate::bind;
use crate::datum::Datum;
use crate::like::Pattern;
use crate::names::find;
use crate::number::{DecimalMark, Number};
use crate::predicate::{Comparison, Condition, Operand, Predicate, Unreadable};
use crate::types::ColumnType;
use crate::value::Value;

/// Bounds the recursion, here and wherever a condition is walked.
const MAX_DEPTH: usize = 64;
const COMPARISONS: [(&str, Comparison); 8] = [
    ("=", Comparison::Equal),
    ("==", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<>", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::LessOrEqual),
    (">", Comparison::Greater),
    (">=", Comparison::GreaterOrEqual),
];

type Parsed<T> = Result<T, String>;

/// A word or a symbol, or what stood between a kind of quote.
#[derive(Debug)]
struct Token {
    quote: Option<char>,
    text: String,
}

impl Token {
    fn is(&self, word: &str) -> bool {
        self.quote.is_none() && self.text.eq_ignore_ascii_case(word)
    }
}

fn tokens(expression: &str) -> Parsed<Vec<Token>> {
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
fn quoted(chars: &mut Peekable<std::str::Chars<'_>>, quote: char) -> Parsed<String> {
    let mut text = String::new();
    while let Some(c) = chars.next() {
        if c == quote && chars.next_if_eq(&quote).is_none() {
            return Ok(text);
        }
        text.push(c);
    }
    Err(format!("a quote ({quote}) is never closed"))
}

/// On the right of a comparison, people put text in double quotes, or forget the quotes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Left,
    Right,
}

/// What a condition may name.
#[derive(Debug, Clone, Copy)]
pub struct Columns<'a> {
    /// The columns' names.
    pub names: &'a [String],
    /// The types of the first of them. The others have none.
    pub types: &'a [ColumnType],
    /// Whether `id` is text.
    pub has_text_ids: bool,
    /// How numbers are written in cells of text.
    pub decimal_mark: DecimalMark,
}

struct Parser<'a> {
    tokens: Peekable<std::vec::IntoIter<Token>>,
    columns: Columns<'a>,
    parameters: &'a [Value],
    /// The `?` so far.
    placeholders: usize,
}

impl Predicate {
    /// Reads a condition on `columns`, or says what is wrong with it. Each `?` takes a parameter.
    pub fn parse(expression: &str, parameters: &[Value], columns: Columns<'_>) -> Parsed<Self> {
        let tokens = tokens(expression)?.into_iter().peekable();
        let mut parser = Parser { tokens, columns, parameters, placeholders: 0 };
        let condition = parser.any(0)?;
        if parser.tokens.peek().is_some() {
            return Err(parser.unexpected("and, or, or the end"));
        }
        if parser.placeholders < parameters.len() {
            let given = parameters.len();
            return Err(format!(
                "it has {} ?, but the parameters number {given}",
                parser.placeholders
            ));
        }
        let unreadable =
            Unreadable::quoted_number(&condition).map(OnceLock::from).unwrap_or_default();
        Ok(Self { condition, decimal_mark: columns.decimal_mark, unreadable })
    }
}

impl Parser<'_> {
    fn unexpected(&mut self, wanted: &str) -> String {
        match self.tokens.peek() {
            Some(token) => format!("expected {wanted}, found {:?}", token.text),
            None => format!("expected {wanted}, found the end"),
        }
    }

    fn take(&mut self, word: &str) -> bool {
        self.tokens.next_if(|token| token.is(word)).is_some()
    }

    fn expect(&mut self, word: &str) -> Parsed<()> {
        if self.take(word) { Ok(()) } else { Err(self.unexpected(word)) }
    }

    fn list(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<Condition>,
    ) -> Parsed<Vec<Condition>> {
        let mut items = vec![item(self)?];
        while self.take(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn any(&mut self, depth: usize) -> Parsed<Condition> {
        self.list("or", |parser| parser.all(depth)).map(Condition::Any)
    }

    fn all(&mut self, depth: usize) -> Parsed<Condition> {
        self.list("and", |parser| parser.term(depth)).map(Condition::All)
    }

    fn term(&mut self, depth: usize) -> Parsed<Condition> {
        if depth > MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        }
        if self.take("not") {
            return Ok(Condition::Not(Box::new(self.term(depth + 1)?)));
        }
        if self.take("(") {
            let inner = self.any(depth + 1)?;
            self.expect(")")?;
            return Ok(inner);
        }
        let left = self.operand(Side::Left)?;
        if let Some(&(_, comparison)) = COMPARISONS.iter().find(|(symbol, _)| self.take(symbol)) {
            return self.compare(&left, comparison);
        }
        let has_is = self.take("is");
        let negated = self.take("not");
        let test = if has_is
            && let Some(value) =
                [true, false].into_iter().find(|value| self.take(&value.to_string()))
        {
            // Unlike `=`, it is false of a null, and not unknown.
            let is_filled = Condition::Not(Box::new(Condition::IsNull(left.clone())));
            let constant = Operand::Constant(Datum::Boolean(value));
            Condition::All(vec![is_filled, bind::compare(left, Comparison::Equal, constant)?])
        } else if has_is {
            self.expect("null").map_err(|problem| format!("{problem}; compare values with ="))?;
            Condition::IsNull(left)
        } else if self.take("in") {
            self.expect("(")?;
            let members = self.list(",", |parser| parser.compare(&left, Comparison::Equal))?;
            self.expect(")")?;
            Condition::Any(members)
        } else if self.take("between") {
            let from = self.compare(&left, Comparison::GreaterOrEqual)?;
            self.expect("and")?;
            Condition::All(vec![from, self.compare(&left, Comparison::LessOrEqual)?])
        } else if self.take("like") {
            self.like(left)?
        } else if !negated
            && matches!(left, Operand::Column { .. } | Operand::Constant(Datum::Boolean(_)))
            && self.ends_term()
        {
            bind::compare(left, Comparison::NotEqual, Operand::Constant(Datum::Boolean(false)))?
        } else {
            return Err(self.unexpected("a comparison, such as = or >"));
        };
        Ok(if negated { Condition::Not(Box::new(test)) } else { test })
    }

    fn ends_term(&mut self) -> bool {
        self.tokens.peek().is_none_or(|next| ["and", "or", ")"].iter().any(|word| next.is(word)))
    }

    fn like(&mut self, left: Operand) -> Parsed<Condition> {
        if !matches!(
            left,
            Operand::Column { .. } | Operand::TextId | Operand::Constant(Datum::Text(_))
        ) {
            return Err("like applies to a column or to text".to_owned());
        }
        let pattern = self.operand(Side::Right)?;
        let escape = self.take("escape").then(|| self.operand(Side::Right)).transpose()?;
        let escape = match escape {
            None => None,
            Some(Operand::Constant(Datum::Text(text))) if text.chars().count() == 1 => {
                text.chars().next()
            }
            Some(_) => return Err("escape takes one character, in single quotes".to_owned()),
        };
        match pattern {
            Operand::Constant(Datum::Text(text)) => {
                Ok(Condition::Like(left, Pattern::new(&text, escape)?))
            }
            Operand::Constant(Datum::Null) => {
                Ok(Condition::Compare { left, comparison: Comparison::Equal, right: pattern })
            }
            _ => Err("like takes a pattern in single quotes, such as 'San %'".to_owned()),
        }
    }

    fn parameter(&mut self) -> Parsed<Operand> {
        let given = self.parameters.len();
        let missing = || match given {
            0 => "? stands for a parameter, and none is given".to_owned(),
            _ => format!("it has more ? than parameters, which number {given}"),
        };
        let value = self.parameters.get(self.placeholders).ok_or_else(missing)?;
        self.placeholders += 1;
        if matches!(value, Value::Float(value) if value.is_nan()) {
            return Err(format!(
                "parameter {} is NaN, which compares with nothing",
                self.placeholders
            ));
        }
        Ok(Operand::Constant(value.clone().into()))
    }

    fn compare(&mut self, left: &Operand, comparison: Comparison) -> Parsed<Condition> {
        bind::compare(left.clone(), comparison, self.operand(Side::Right)?)
    }

    fn operand(&mut self, side: Side) -> Parsed<Operand> {
        let is_operand = |token: &Token| {
            token.quote.is_some() || !token.text.starts_with(['(', ')', ',', '<', '>', '=', '!'])
        };
        // Without parameters, `?` may still name a column. So may the words for values, below.
        let names_column =
            self.parameters.is_empty() && self.columns.names.iter().any(|name| name == "?");
        if !names_column && self.take("?") {
            return self.parameter();
        }
        let Some(Token { quote, text }) = self.tokens.next_if(is_operand) else {
            return Err(self.unexpected("a column or a value"));
        };
        if quote == Some('\'') {
            return Ok(Operand::Constant(Datum::Text(text.into())));
        }
        if quote.is_none()
            && let Some(number) = Number::parse(&text, DecimalMark::Point)
        {
            return Ok(Operand::Constant(Datum::Number(number)));
        }
        let problem = match find(&text, self.columns.names) {
            Ok(place) => {
                let name = self.columns.names[place].clone();
                let column_type = self.columns.types.get(place).cloned().unwrap_or_default();
                return Ok(Operand::Column { place, name, column_type });
            }
            Err(problem) => problem,
        };
        let is_call = self.tokens.peek().is_some_and(|next| next.is("("));
        if quote.is_none() && (is_call || text.contains(['+', '*', '/'])) && side == Side::Left {
            return Err(format!(
                "{text:?} is no column, and a condition has no functions or arithmetic"
            ));
        }
        match (side, quote) {
            (Side::Left, _) | (_, None) if text.eq_ignore_ascii_case("id") => {
                Ok(if self.columns.has_text_ids { Operand::TextId } else { Operand::Id })
            }
            (_, None) if text.eq_ignore_ascii_case("true") => {
                Ok(Operand::Constant(Datum::Boolean(true)))
            }
            (_, None) if text.eq_ignore_ascii_case("false") => {
                Ok(Operand::Constant(Datum::Boolean(false)))
            }
            (_, None) if text.eq_ignore_ascii_case("null") => {
                Err("nothing equals null or differs from it; use is null, or is not null"
                    .to_owned())
            }
            (Side::Right, Some('"')) => Ok(Operand::Constant(Datum::Text(text.into()))),
            (Side::Right, _) => Err(format!("{text:?} is no column; text goes in single quotes")),
            (Side::Left, _) => Err(problem),
        }
    }
}
