//! Reading a condition's text, by recursive descent.
//!
//! ```text
//! any  = all {"or" all}
//! all  = term {"and" term}
//! term = "not" term | "(" any ")" | operand [test]
//! test = comparison operand
//!      | "is" ["not"] ("null" | "true" | "false")
//!      | ["not"] "in" ("(" [operand {"," operand}] ")" | "?" | operand)
//!      | ["not"] "between" operand "and" operand
//!      | ["not"] "like" operand ["escape" operand]
//! operand = column [path] | constant | "?" | "id" ["(" ")"]
//!      | ("date" | "timestamp" | "time") text
//!      | ("date" | "timestamp") "(" column "," text ")"
//! ```

use std::sync::Arc;

use crate::alternatives::any_of;
use crate::comparison::Comparison;
use crate::datum::Datum;
use crate::fit::{self, Unbound};
use crate::json;
use crate::like::Pattern;
use crate::number::{DecimalMark, Number};
use crate::operand::{Operand, Place};
use crate::predicate::{Condition, Predicate};
use crate::scope::{Scope, Tokens};
use crate::source::{Columns, Named, Source};
use crate::tokens::{Token, list_out_of_place, tokens};
use crate::types::ColumnType;
use crate::value::Value;
use crate::warning::{Cause, Warnings};
use crate::written::{DateOrder, WrittenTime};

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

/// On the right of a comparison, people put text in double quotes, or forget the quotes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Left,
    Right,
}

struct Parser<'a> {
    tokens: Tokens,
    scope: Scope<'a>,
    parameters: &'a [Value],
    /// The `?` so far.
    placeholders: usize,
    warnings: &'a Warnings,
}

impl Predicate {
    /// Reads a condition on `columns`, or says what is wrong with it. Each `?` takes a parameter.
    pub fn parse(expression: &str, parameters: &[Value], columns: Columns<'_>) -> Parsed<Self> {
        Self::parse_noting(expression, parameters, columns, Arc::default())
    }

    pub(crate) fn parse_noting(
        expression: &str,
        parameters: &[Value],
        columns: Columns<'_>,
        warnings: Arc<Warnings>,
    ) -> Parsed<Self> {
        let mut parser = Parser {
            tokens: tokens(expression)?.into_iter().peekable(),
            scope: Scope::new(columns),
            parameters,
            placeholders: 0,
            warnings: &warnings,
        };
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
        let source = Source {
            expression: expression.to_owned(),
            parameters: parameters.to_vec(),
            named: parser.scope.named,
            keys: parser.scope.keys,
            has_text_ids: columns.has_text_ids,
        };
        Ok(Self { condition, decimal_mark: columns.decimal_mark, source, warnings })
    }
}

impl<'a> Parser<'a> {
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
        self.list("or", |parser| parser.all(depth)).map(any_of)
    }

    fn all(&mut self, depth: usize) -> Parsed<Condition> {
        let mut terms = self.list("and", |parser| parser.term(depth))?;
        Ok(if terms.len() == 1 { terms.remove(0) } else { Condition::All(terms) })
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
            let is_filled = Condition::Not(Box::new(Condition::IsNull(left.operand.clone())));
            let constant = Operand::Constant(Datum::Boolean(value)).into();
            Condition::All(vec![is_filled, fit::compare(left, Comparison::Equal, constant)?])
        } else if has_is {
            self.expect("null").map_err(|problem| format!("{problem}; compare values with ="))?;
            Condition::IsNull(left.operand)
        } else if self.take("in") {
            match self.tokens.peek() {
                Some(next) if !next.is("(") && !next.is("?") => self.has_element(left)?,
                _ => any_of(self.members(&left)?),
            }
        } else if self.take("between") {
            let from = self.compare(&left, Comparison::GreaterOrEqual)?;
            self.expect("and")?;
            Condition::All(vec![from, self.compare(&left, Comparison::LessOrEqual)?])
        } else if self.take("like") {
            self.like(left.operand)?
        } else if !negated
            && matches!(
                left.operand,
                Operand::Column { .. }
                    | Operand::Path { .. }
                    | Operand::Constant(Datum::Boolean(_))
            )
            && self.ends_term()
        {
            // Any number but 0 is true in a column. In JSON, any value of another type would differ from false.
            let is_path = matches!(left.operand, Operand::Path { .. });
            let comparison = if is_path { Comparison::Equal } else { Comparison::NotEqual };
            fit::compare(left, comparison, Operand::Constant(Datum::Boolean(is_path)).into())?
        } else {
            return Err(self.unexpected("a comparison, such as = or >"));
        };
        Ok(if negated { Condition::Not(Box::new(test)) } else { test })
    }

    /// What follows `in`, as a test for each member.
    fn members(&mut self, left: &Unbound) -> Parsed<Vec<Condition>> {
        if self.take("?") {
            let typed;
            let values = match self.parameter()? {
                Value::List(values) => values,
                Value::Unquoted(text) if let Some(elements) = json::elements(text) => {
                    typed = Vec::from_iter(elements.into_iter().map(typed_member));
                    &typed
                }
                other => {
                    let number = self.placeholders;
                    let how = if let Value::Unquoted(_) = other {
                        r#", written like ["en","de"]"#
                    } else {
                        ""
                    };
                    return Err(format!(
                        "parameter {number} follows in, so it must be a list{how}"
                    ));
                }
            };
            let equals =
                |value| fit::compare(left.clone(), Comparison::Equal, self.constant(value)?);
            return values.iter().map(equals).collect();
        }
        self.expect("(")?;
        if self.take(")") {
            return Ok(Vec::new());
        }
        let members = self.list(",", |parser| parser.compare(left, Comparison::Equal))?;
        self.expect(")")?;
        Ok(members)
    }

    /// What follows `in`, if that is a column.
    fn has_element(&mut self, wanted: Unbound) -> Parsed<Condition> {
        let usage = "in takes values in parentheses, a ? that is a list, or a column of lists, as in 'red' in tags";
        let list =
            self.operand(Side::Left).map_err(|problem| format!("{problem}; {usage}"))?.operand;
        let element = match (list.element(), &list) {
            (Some(element), _) => element,
            (None, Operand::Column { name, column_type, .. }) => {
                return Err(format!("column {name:?} is {column_type}, and no list; {usage}"));
            }
            _ => return Err(usage.to_owned()),
        };
        let test = fit::compare(element.into(), Comparison::Equal, wanted)?;
        Ok(Condition::HasElement(list, Box::new(test)))
    }

    fn ends_term(&mut self) -> bool {
        self.tokens.peek().is_none_or(|next| ["and", "or", ")"].iter().any(|word| next.is(word)))
    }

    fn like(&mut self, left: Operand) -> Parsed<Condition> {
        match &left {
            Operand::Column { place: Place::Key(_), column_type, .. } if !column_type.is_text() => {
                return Err("like does not apply to a key's numbers".to_owned());
            }
            Operand::Column { .. } | Operand::Path { .. } | Operand::TextId => {}
            Operand::Constant(Datum::Text(_)) => {}
            _ => return Err("like applies to a column or to text".to_owned()),
        }
        let pattern = self.operand(Side::Right)?.operand;
        let escape = self.take("escape").then(|| self.operand(Side::Right)).transpose()?;
        let escape = match escape.map(|escape| escape.operand) {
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

    fn parameter(&mut self) -> Parsed<&'a Value> {
        let given = self.parameters.len();
        let missing = || match given {
            0 => "? stands for a parameter, and none is given".to_owned(),
            _ => format!("it has more ? than parameters, which number {given}"),
        };
        let value = self.parameters.get(self.placeholders).ok_or_else(missing)?;
        self.placeholders += 1;
        Ok(value)
    }

    /// The latest parameter, or a member of it.
    fn constant(&self, value: &Value) -> Parsed<Unbound> {
        let number = self.placeholders;
        let digits = match value {
            Value::List(_) => return Err(list_out_of_place(number)),
            Value::Json(_) => {
                return Err(format!("parameter {number} is JSON; give the value itself"));
            }
            Value::Float(value) | Value::NarrowFloat { value, .. } if value.is_nan() => {
                return Err(format!("parameter {number} is NaN, which compares with nothing"));
            }
            Value::Decimal(digits) if Number::parse(digits, DecimalMark::Point).is_none() => {
                return Err(format!("parameter {number} is {digits:?}, which is no decimal"));
            }
            Value::Decimal(digits) | Value::NarrowFloat { digits, .. } => Some(digits.clone()),
            _ => None,
        };
        let digits = digits.filter(|digits| Number::parse(digits, DecimalMark::Point).is_some());
        let is_unquoted = matches!(value, Value::Unquoted(_));
        Ok(Unbound { operand: Operand::Constant(value.clone().into()), digits, is_unquoted })
    }

    fn compare(&mut self, left: &Unbound, comparison: Comparison) -> Parsed<Condition> {
        let condition = fit::compare(left.clone(), comparison, self.operand(Side::Right)?)?;
        if let Condition::Compare { left, right: Operand::Constant(Datum::Text(text)), .. } =
            &condition
            && let Operand::Column { name, column_type: ColumnType::Untyped, .. } = left
            && !comparison.is_equality()
            && Number::parse(text, DecimalMark::Point).is_some()
        {
            self.warnings.note(name, text, Cause::QuotedNumber);
        }
        Ok(condition)
    }

    fn operand(&mut self, side: Side) -> Parsed<Unbound> {
        let is_operand = |token: &Token| {
            token.quote.is_some() || !token.text.starts_with(['(', ')', ',', '<', '>', '=', '!'])
        };
        // Without parameters, `?` may still name a column. So may the words for values, below.
        let names_column =
            self.parameters.is_empty() && self.scope.columns.names.iter().any(|name| name == "?");
        if !names_column && self.take("?") {
            let value = self.parameter()?;
            return self.constant(value);
        }
        let Some(token) = self.tokens.next_if(is_operand) else {
            return Err(self.unexpected("a column or a value"));
        };
        if token.quote == Some('\'') {
            return Ok(Operand::Constant(Datum::Text(token.text.into())).into());
        }
        if token.quote.is_none()
            && let Some(number) = Number::parse(&token.text, DecimalMark::Point)
        {
            let operand = Operand::Constant(Datum::Number(number));
            return Ok(Unbound { operand, digits: Some(token.text), is_unquoted: false });
        }
        // No column's name can be followed by text or a parenthesis, so no column hides these.
        let operand = if ["date", "timestamp", "time"].iter().any(|word| token.is(word))
            && let Some(text) = self.take_text()
        {
            Operand::Constant(time_literal(&token, &text)?)
        } else if (token.is("date") || token.is("timestamp")) && self.take("(") {
            self.dated(token.is("timestamp"))?
        } else if token.is("id") && self.take("(") {
            self.expect(")")?;
            self.scope.record_id()
        } else {
            self.name(token, side)?
        };
        Ok(operand.into())
    }

    fn take_text(&mut self) -> Option<String> {
        Some(self.tokens.next_if(|token| token.quote == Some('\''))?.text)
    }

    /// What follows `date(` or `timestamp(`.
    fn dated(&mut self, keeps_time: bool) -> Parsed<Operand> {
        let usage = "date and timestamp take a column of text and the order of its dates, \
                     which is 'dmy', 'mdy' or 'ymd', as in date(seen, 'mdy')";
        let token = self.tokens.next().ok_or(usage)?;
        let Named { place, name, column_type } = self.scope.column(&token.text)?;
        let order = if self.take(",") { self.take_text() } else { None };
        match order.as_deref().and_then(DateOrder::named) {
            Some(order) if column_type.is_text() && self.take(")") => {
                Ok(Operand::Dated { place, name, order, keeps_time })
            }
            _ => Err(usage.to_owned()),
        }
    }

    /// A column, or else a word for a value, or else a path or a column of the key.
    fn name(&mut self, token: Token, side: Side) -> Parsed<Operand> {
        let problem = match self.scope.column(&token.text) {
            Ok(column) => {
                if token.is("id") {
                    self.warnings.note(&column.name, "", Cause::HidesId);
                }
                return Scope::whole(column, &mut self.tokens);
            }
            Err(problem) => problem,
        };
        let Token { quote, text } = token;
        let is_call = self.tokens.peek().is_some_and(|next| next.is("("));
        let no_functions = || {
            format!(
                "{text:?} is no column, and a condition has no functions or arithmetic, but for id(), date() and timestamp()"
            )
        };
        if quote.is_none() && is_call && side == Side::Left {
            return Err(no_functions());
        }
        match (side, quote) {
            (Side::Left, _) | (_, None) if text.eq_ignore_ascii_case("id") => {
                Ok(self.scope.record_id())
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
            _ if let Some(operand) = self.scope.path_or_key(&text, &mut self.tokens)? => {
                Ok(operand)
            }
            (Side::Left, None) if text.contains(['+', '*', '/']) => Err(no_functions()),
            (Side::Right, _) => Err(format!("{text:?} is no column; text goes in single quotes")),
            (Side::Left, _) => Err(problem),
        }
    }
}

/// An element of a list that was typed as JSON.
fn typed_member(json: &str) -> Value {
    match json::cell_of_json(json) {
        None => Value::Null,
        Some(text) if json.starts_with('"') => Value::Text(text.into()),
        Some(text) => Value::Unquoted(text.into()),
    }
}

/// The value of `date '…'`, `timestamp '…'` or `time '…'`.
fn time_literal(keyword: &Token, text: &str) -> Parsed<Datum<'static>> {
    let written = WrittenTime::parse(text);
    let moment = written.as_ref().and_then(WrittenTime::moment);
    let (value, example) = if keyword.is("time") {
        (written.and_then(|own| own.time_of_day()).map(Datum::TimeOfDay), "time '12:30:00'")
    } else if keyword.is("date") {
        (moment.filter(|own| own.as_date().is_some()).map(Datum::Time), "date '2024-06-01'")
    } else {
        (moment.map(Datum::Time), "timestamp '2024-06-01 12:30:00'")
    };
    value.ok_or_else(|| {
        format!("{text:?} is no {}, or could be two; write it like {example}", keyword.text)
    })
}
