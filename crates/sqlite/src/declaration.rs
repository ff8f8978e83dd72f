//! Reading what `create virtual table` declares.

use nearstore::{IndexKind, Metric, Scalar, Schema};

use crate::column::{Column, KEY, Role, Searched, SqlType, inner_name};
use crate::error::{Error, Result, code, refuse};
use crate::value::quoted;
use crate::vector::Element;

#[derive(Debug)]
pub struct Declaration {
    pub columns: Vec<Column>,
    pub searched: Vec<Searched>,
}

/// The words and the signs of one argument. Quotes make a word of what is in them.
fn tokens(argument: &str) -> Vec<String> {
    let is_in_word = |c: &char| c.is_alphanumeric() || "_:.$".contains(*c);
    let mut chars = argument.chars().peekable();
    let mut tokens = Vec::new();
    while let Some(first) = chars.next() {
        let mut token = String::new();
        match first {
            _ if first.is_whitespace() => continue,
            '-' if chars.next_if_eq(&'-').is_some() => {
                chars.find(|&c| c == '\n');
                continue;
            }
            '/' if chars.next_if_eq(&'*').is_some() => {
                while chars.find(|&c| c == '*').is_some() && chars.next_if_eq(&'/').is_none() {}
                continue;
            }
            '"' | '`' | '\'' => {
                while let Some(c) =
                    chars.next().filter(|&c| c != first || chars.next_if_eq(&first).is_some())
                {
                    token.push(c);
                }
            }
            _ => {
                token.push(first);
                while let Some(c) = chars.next_if(|c| is_in_word(&first) && is_in_word(c)) {
                    token.push(c);
                }
            }
        }
        tokens.push(token);
    }
    tokens
}

/// The schema of a column of vectors, from what follows its name.
fn vector_schema(element: &str, dimensions: &str) -> Result<(Element, Schema)> {
    let element = match element {
        "float" | "float32" | "f32" => Element::Float32,
        "int8" | "i8" => Element::Int8,
        "bit" => Element::Bit,
        "float16" | "f16" => Element::Float16,
        "double" | "float64" | "f64" => Element::Float64,
        _ => {
            return refuse(format!(
                "a vector is of float, int8, bit, float16 or double, not {element:?}"
            ));
        }
    };
    let Ok(dimensions) = dimensions.parse::<usize>() else {
        return refuse(format!("{dimensions:?} is no number of dimensions"));
    };
    let schema = match element {
        Element::Bit if !dimensions.is_multiple_of(8) => {
            return refuse("bits come in multiples of 8");
        }
        Element::Bit => Schema::bits(dimensions / 8),
        // A half float holds every signed byte.
        _ => Schema::points(dimensions).with_scalar(element.float().unwrap_or(Scalar::F16)),
    };
    Ok((element, schema))
}

fn with_options(schema: Schema, mut words: &[&str]) -> Result<Schema> {
    let mut schema = schema.with_index(IndexKind::Auto);
    let unknown = |error: nearstore::ParseError| Error::new(code::ERROR, error.to_string());
    while let [option, "=", value, rest @ ..] = words {
        match (*option, *value) {
            ("distance_metric", "hamming") if schema.metric == Metric::Bits => {}
            ("distance_metric", _) => schema.metric = value.parse().map_err(unknown)?,
            ("index", _) => schema.index = value.parse().map_err(unknown)?,
            _ => break,
        }
        words = rest;
    }
    match words {
        [] => Ok(schema),
        [word, ..] => refuse(format!("it takes distance_metric=… and index=…, not {word:?}")),
    }
}

impl Declaration {
    pub fn parse(arguments: &[String]) -> Result<Self> {
        let key = Column {
            name: "rowid".into(),
            role: Role::Key,
            sql_type: SqlType::Integer,
            is_required: false,
        };
        let mut declaration = Self { columns: vec![key], searched: Vec::new() };
        let mut has_key = false;
        for argument in arguments {
            declaration.add(argument, &mut has_key).map_err(|error| error.of(argument))?;
        }
        if declaration.searched.is_empty() {
            return refuse("the table needs a column of vectors, such as `embedding float[384]`");
        }
        let metadata =
            Vec::from_iter(declaration.metadata().map(|(place, own)| (place, own.sql_type)));
        for searched in &mut declaration.searched {
            for &(place, sql_type) in &metadata {
                searched.schema =
                    searched.schema.clone().with_column(inner_name(place), sql_type.in_store());
            }
        }
        Ok(declaration)
    }

    fn add(&mut self, argument: &str, has_key: &mut bool) -> Result<()> {
        let tokens = tokens(argument);
        let lower_case = Vec::from_iter(tokens.iter().map(|token| token.to_lowercase()));
        let mut words = Vec::from_iter(lower_case.iter().map(String::as_str));
        let not_null =
            words.windows(2).position(|pair| pair == ["not", "null"]).filter(|&place| place > 0);
        if let Some(place) = not_null {
            words.drain(place..place + 2);
        }
        let is_required = not_null.is_some();
        let words = &words[..];
        let mut search = |element, schema, options| {
            let schema = with_options(schema, options)?;
            self.searched.push(Searched { column: self.columns.len(), element, schema });
            Ok::<_, Error>(Role::Searched(self.searched.len() - 1))
        };
        let (role, sql_type) = match *words {
            // It tunes sqlite-vec's layout, which we do not have.
            ["chunk_size", "=", _] => return Ok(()),
            ["+", _] => (Role::Auxiliary, SqlType::Any),
            ["+", _, sql_type] => (Role::Auxiliary, SqlType::parse(sql_type)?),
            [_, element, "[", dimensions, "]", ref options @ ..] => {
                let (element, schema) = vector_schema(element, dimensions)?;
                (search(Some(element), schema, options)?, SqlType::Any)
            }
            [_, "text", _, "=", ..] => (search(None, Schema::text(), &words[2..])?, SqlType::Text),
            [_, sql_type, "primary", "key"] => (Role::Key, SqlType::parse(sql_type)?),
            [_, sql_type] | [_, sql_type, "partition", "key"] => {
                (Role::Metadata, SqlType::parse(sql_type)?)
            }
            _ => {
                return refuse(
                    "a column is a name and a type, and then at most `primary key`, `partition key` or `not null`",
                );
            }
        };
        let name = tokens[usize::from(role == Role::Auxiliary)].clone();
        let column = Column { name, role, sql_type, is_required };
        match (role, sql_type) {
            (Role::Key, _) if std::mem::replace(has_key, true) => {
                return refuse("a table has one primary key");
            }
            // A null in an integer key asks for the next one.
            (Role::Key, SqlType::Integer | SqlType::Text) => {
                self.columns[KEY] = Column { is_required: sql_type == SqlType::Text, ..column };
            }
            (Role::Key, _) => return refuse("a primary key is integer or text"),
            _ => self.columns.push(column),
        }
        Ok(())
    }

    pub fn metadata(&self) -> impl Iterator<Item = (usize, &Column)> {
        self.columns.iter().enumerate().filter(|(_, column)| column.role == Role::Metadata)
    }

    pub fn has_text_key(&self) -> bool {
        self.columns[KEY].sql_type == SqlType::Text
    }

    /// The places of the two hidden columns.
    pub fn distance_column(&self) -> usize {
        self.columns.len()
    }

    pub fn k_column(&self) -> usize {
        self.columns.len() + 1
    }

    /// The columns as SQLite is to see them.
    pub fn to_sql(&self) -> String {
        let column = |own: &Column| format!("{} {}", quoted(&own.name), own.sql_type.name());
        let columns = Vec::from_iter(self.columns.iter().map(column)).join(", ");
        let key = quoted(&self.columns[KEY].name);
        format!(
            "create table x({columns}, distance float hidden, k hidden, primary key({key})) without rowid"
        )
    }
}
