//! Testing one record against a condition.

use std::borrow::Cow;

use crate::comparison::Comparison;
use crate::dates::{self, Finding};
use crate::datum::Datum;
use crate::json;
use crate::number::Number;
use crate::one_of::OneOf;
use crate::operand::Operand;
use crate::predicate::{Condition, Predicate};
use crate::steps::step;
use crate::subject::{Row, Subject};
use crate::types::ColumnType;
use crate::warning::{Cause, Warning};
use crate::written::{DateOrder, Form, WrittenTime};

impl Predicate {
    /// Whether the condition is true of a record, and not false or unknown.
    #[inline]
    pub fn matches<'a>(&self, record: impl Into<Subject<'a>>) -> bool {
        self.holds(&record.into(), false)
    }

    fn holds(&self, record: &Subject<'_>, is_strict: bool) -> bool {
        Test { predicate: self, record, is_strict }.of(&self.condition) == Some(true)
    }

    /// A warning that a date may have been misread, if any record so far has given one.
    pub fn doubt(&self) -> Option<&Warning> {
        self.warnings().find(|warning| warning.cause.is_doubt_about_date())
    }

    /// The warning for a record that matches only because a cell that is no date was ordered as text.
    pub fn doubt_about_match(&self, record: &Subject<'_>) -> Option<&Warning> {
        if self.holds(record, true) {
            return None;
        }
        self.warnings().find(|warning| warning.cause == Cause::NoDate)
    }

    /// Gives any warning that a cell of `column` would, for a search that does not meet the cell.
    pub fn warn_of(
        &self,
        column: &Operand,
        cell: &str,
        comparison: Comparison,
        constant: &Operand,
    ) {
        let record = &Row { id: 0, text_id: None, payload: &[] }.into();
        let test = Test { predicate: self, record, is_strict: false };
        test.compare(column, &Datum::Text(cell.into()), comparison, constant);
    }
}

/// A condition's test of one record. Throughout, `None` is unknown.
#[derive(Clone, Copy)]
struct Test<'a> {
    predicate: &'a Predicate,
    record: &'a Subject<'a>,
    /// Whether a cell that is no date is unknown when it is ordered against one.
    is_strict: bool,
}

impl<'a> Test<'a> {
    fn of(self, condition: &'a Condition) -> Option<bool> {
        match condition {
            Condition::Compare { left, comparison, right } => {
                self.compare(left, &self.datum(left), *comparison, right)
            }
            Condition::OneOf(set) => self.is_among(set),
            Condition::IsNull(operand) => Some(self.is_null(operand)),
            Condition::Like(operand, pattern) => Some(pattern.matches(&self.text(operand)?)),
            Condition::HasElement(list, test) => self.has_element(list, test),
            Condition::Not(inner) => self.of(inner).map(|value| !value),
            Condition::All(parts) => self.settled_by(false, parts),
            Condition::Any(parts) => self.settled_by(true, parts),
        }
    }

    /// `decisive` if any part is; else unknown if any part is; else the opposite.
    fn settled_by(self, decisive: bool, parts: &'a [Condition]) -> Option<bool> {
        let mut verdict = Some(!decisive);
        for part in parts {
            match self.of(part) {
                Some(value) if value == decisive => return Some(decisive),
                Some(_) => {}
                None => verdict = None,
            }
        }
        verdict
    }

    /// Elements that are null, or cannot be compared, count as different.
    fn has_element(self, list: &Operand, test: &Condition) -> Option<bool> {
        let is_json = matches!(list, Operand::Path { .. });
        let whole = self.record.json(list).filter(|own| !matches!(own.trim(), "" | "null"))?;
        // As with any other two types in JSON, what is no array differs from every one that has the element.
        for json in json::elements(whole).unwrap_or_default() {
            let cell = if is_json { Some(json.into()) } else { json::cell_of_json(json) };
            let mut record = *self.record;
            record.element = cell.as_deref();
            if (Test { record: &record, ..self }).of(test) == Some(true) {
                return Some(true);
            }
        }
        Some(false)
    }

    fn is_among(self, set: &'a OneOf) -> Option<bool> {
        let own = self.datum(&set.left);
        let mut verdict = Some(false);
        set.each_candidate(&own, self.predicate.decimal_mark, |member| {
            if verdict == Some(true) {
                return;
            }
            let is_equal = self.compare(&set.left, &own, Comparison::Equal, member);
            if is_equal != Some(false) {
                verdict = is_equal;
            }
        });
        verdict
    }

    #[inline]
    fn datum(self, operand: &'a Operand) -> Datum<'a> {
        let Row { id, text_id, payload } = self.record.row;
        match operand {
            Operand::Id => Datum::Number(Number::whole(id.into())),
            Operand::TextId => text_id.map_or(Datum::Null, |text| Datum::Text(text.into())),
            Operand::Column { place, column_type, .. } => {
                match self.record.datum(*place, column_type) {
                    Datum::Text(text)
                        if *column_type == ColumnType::Decimal
                            && Number::parse(&text, self.predicate.decimal_mark).is_some() =>
                    {
                        Datum::Decimal(text)
                    }
                    other => other,
                }
            }
            Operand::Path { .. } => self.record.json(operand).map_or(Datum::Null, Datum::of_json),
            Operand::Dated { place, order, keeps_time, .. } => {
                let cell = crate::cell_at(payload, *place).flatten().unwrap_or_default();
                self.date_in(operand, cell, *order, *keeps_time)
            }
            Operand::Constant(_) | Operand::TimeText(_) => {
                operand.constant().unwrap_or(Datum::Null)
            }
        }
    }

    fn date_in(
        self,
        column: &Operand,
        cell: &str,
        order: DateOrder,
        keeps_time: bool,
    ) -> Datum<'a> {
        let written = WrittenTime::parse(cell);
        if let Some(time) = written.as_ref().and_then(|own| own.in_order(order)) {
            return Datum::Time(if keeps_time { time } else { time.start_of_day() });
        }
        let cause = match written.map(|own| own.form) {
            Some(Form::Date | Form::ShortYear) => Cause::OtherOrder(order),
            _ => Cause::IsNot("a time or a date"),
        };
        self.warn(column, cell, cause);
        Datum::Null
    }

    fn is_null(self, operand: &'a Operand) -> bool {
        match self.datum(operand) {
            Datum::Text(text) => text.is_empty() && operand.is_untyped(),
            other => other == Datum::Null,
        }
    }

    /// An operand as it is written, unless it is null.
    fn text(self, operand: &'a Operand) -> Option<Cow<'a, str>> {
        match operand {
            _ if self.is_null(operand) => None,
            Operand::Column { place, column_type, .. } => {
                self.record.cell(*place, column_type).map(Cow::from)
            }
            Operand::Path { .. } => json::cell_of_json(self.record.json(operand)?),
            Operand::Constant(Datum::Text(text)) => Some((**text).into()),
            Operand::TextId => self.record.row.text_id.map(Cow::from),
            _ => None,
        }
    }

    /// `own` is the value of `left`.
    fn compare(
        self,
        left: &Operand,
        own: &Datum<'_>,
        comparison: Comparison,
        right: &Operand,
    ) -> Option<bool> {
        step();
        let other = self.datum(right);
        if let (Operand::Path { .. }, Operand::Path { .. } | Operand::Constant(_)) = (left, right)
            && differ_in_json_type(own, &other)
        {
            if comparison.is_equality() {
                return Some(comparison == Comparison::NotEqual);
            }
            self.warn(left, &self.text(left)?, Cause::OtherJsonType);
            return None;
        }
        match (own, &other) {
            (Datum::Text(cell), Datum::Text(text)) => {
                let finding = self.two_texts([left, right], comparison, [cell, text]);
                let is_guess = finding.warning == Some(Cause::NoDate) && !comparison.is_equality();
                self.report(left, cell, finding).filter(|_| !(self.is_strict && is_guess))
            }
            (Datum::Text(cell), value) => {
                self.report(left, cell, self.text_with_value(cell, comparison, value))
            }
            (value, Datum::Text(cell)) => {
                self.report(right, cell, self.text_with_value(cell, comparison.mirrored(), value))
            }
            _ => Some(comparison.holds_for(own.compare(&other, self.predicate.decimal_mark)?)),
        }
    }

    fn two_texts(
        self,
        [left, right]: [&Operand; 2],
        comparison: Comparison,
        [cell, other]: [&str; 2],
    ) -> Finding {
        if let Operand::TimeText(constant) = right {
            return dates::cell_with_text(cell, comparison, constant);
        }
        let as_text = Some(comparison.holds_for(cell.cmp(other)));
        if !matches!((left, right), (Operand::Column { .. }, Operand::Column { .. })) {
            return Finding::sure(as_text);
        }
        let mark = self.predicate.decimal_mark;
        if let Some(own) = Number::parse(cell, mark)
            && let Some(other) = Number::parse(other, mark)
        {
            let by_value = own.compare(other).map(|ordering| comparison.holds_for(ordering));
            // Neither of two cells without types says how to read the other.
            if by_value == as_text || (left.is_untyped() && right.is_untyped()) {
                return Finding::sure(by_value);
            }
            return Finding::warned(as_text, Cause::NumbersAsText);
        }
        dates::cell_with_cell(cell, comparison, other).unwrap_or(Finding::sure(as_text))
    }

    /// Reads a text as whatever the value is.
    fn text_with_value(self, cell: &str, comparison: Comparison, value: &Datum<'_>) -> Finding {
        let wanted = match value {
            Datum::Time(time) => {
                let time = WrittenTime::exactly(time.nanos(), false);
                return dates::cell_with_value(cell, comparison, &time);
            }
            Datum::TimeOfDay(nanos) => {
                return dates::cell_with_value(
                    cell,
                    comparison,
                    &WrittenTime::exactly(*nanos, true),
                );
            }
            Datum::Null => return Finding::sure(None),
            Datum::Boolean(_) => "true or false",
            _ => "a number",
        };
        match Datum::Text(cell.into()).compare(value, self.predicate.decimal_mark) {
            Some(ordering) => Finding::sure(Some(comparison.holds_for(ordering))),
            None => Finding::warned(None, Cause::IsNot(wanted)),
        }
    }

    fn report(self, column: &Operand, cell: &str, finding: Finding) -> Option<bool> {
        if let Some(cause) = finding.warning {
            self.warn(column, cell, cause);
        }
        finding.holds
    }

    /// A blank is only missing, and brings no warning.
    fn warn(self, column: &Operand, cell: &str, cause: Cause) {
        if let Some(name) = column.name()
            && !cell.trim().is_empty()
        {
            self.predicate.warnings.note(name, cell, cause);
        }
    }
}

/// Unlike a cell of text, a JSON string is never read as a number, nor a number as text or as true or false.
fn differ_in_json_type(own: &Datum<'_>, other: &Datum<'_>) -> bool {
    use Datum::{Boolean, Nested, Null, Number, Text};
    match (own, other) {
        (Null, _) | (_, Null) | (Nested, Nested) => false,
        (Nested, _) | (_, Nested) => true,
        (Text(_), Number(_) | Boolean(_)) | (Number(_) | Boolean(_), Text(_)) => true,
        (Number(_), Boolean(_)) | (Boolean(_), Number(_)) => true,
        _ => false,
    }
}
