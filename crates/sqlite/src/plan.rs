//! What we tell SQLite's planner: which constraints a cursor takes, and at what cost.

use crate::column::{KEY, Role, SqlType};
use crate::declaration::Declaration;
use crate::error::{Error, Result, code, refuse};
use crate::ffi::{IndexInfo, Offer};
use operator::*;

/// SQLite's numbers for them.
pub mod operator {
    pub const EQUAL: u8 = 2;
    pub const GREATER: u8 = 4;
    pub const AT_MOST: u8 = 8;
    pub const LESS: u8 = 16;
    pub const AT_LEAST: u8 = 32;
    pub const MATCH: u8 = 64;
    pub const LIKE: u8 = 65;
    pub const GLOB: u8 = 66;
    pub const REGEXP: u8 = 67;
    pub const UNEQUAL: u8 = 68;
    pub const IS_NOT: u8 = 69;
    pub const IS_NOT_NULL: u8 = 70;
    pub const IS_NULL: u8 = 71;
    pub const IS: u8 = 72;
    pub const LIMIT: u8 = 73;
    pub const OFFSET: u8 = 74;
    /// This one is ours: SQLite calls it equality.
    pub const IN: u8 = 0;
}

/// SQLite leaves only the first so many constraints wholly to us, as `match` and `k` must be.
const SETTLED_CONSTRAINTS: usize = 16;

/// A search costs enough that SQLite will not repeat it for each row of a join. But it costs less than a lookup, even with
/// every condition, since older versions would otherwise split an `or` into lookups and lose the `match`.
const SEARCH_COST: f64 = 1e4;
const COST_OF_CONDITION: f64 = 1.2;
const LOOKUP_COST: f64 = 1e6;
const SCAN_COST: f64 = 1e15;

/// A constraint that the cursor gets a value for.
#[derive(Debug, Clone)]
pub struct Term {
    pub column: usize,
    pub operator: u8,
    /// Empty if text is compared by its bytes.
    pub collation: String,
}

/// Reads the plan of an [`offer`].
pub fn terms(plan: &str) -> Result<Vec<Term>> {
    let terms: Vec<(usize, u8, String)> =
        serde_json::from_str(plan).map_err(|_| Error::new(code::ERROR, "the plan is not ours"))?;
    Ok(terms
        .into_iter()
        .map(|(column, operator, collation)| Term { column, operator, collation })
        .collect())
}

impl Term {
    /// Whether it is no condition, but says how many rows are wanted. Its column then means nothing.
    pub fn is_limit(&self) -> bool {
        matches!(self.operator, LIMIT | OFFSET)
    }
}

pub fn offer(declaration: &Declaration, info: &IndexInfo) -> Result<Option<Offer>> {
    let role = |column: usize| declaration.columns.get(column).map(|own| own.role);
    let is_match = |term: &Term| {
        term.operator == MATCH && matches!(role(term.column), Some(Role::Searched(_)))
    };
    let is_k = |term: &Term| term.operator == EQUAL && term.column == declaration.k_column();
    let mut usable = Vec::new();
    let mut unusable = Vec::new();
    for (place, own) in info.constraints.iter().enumerate() {
        let is_binary = own.collation.eq_ignore_ascii_case("binary");
        let term = Term {
            column: own.column.unwrap_or(KEY),
            operator: if own.is_list { IN } else { own.operator },
            collation: if is_binary { String::new() } else { own.collation.clone() },
        };
        if own.is_usable { usable.push((place, term)) } else { unusable.push(term) }
    }
    let count = |test: &dyn Fn(&Term) -> bool| usable.iter().filter(|(_, term)| test(term)).count();
    // Such a plan would give other rows, so the table that the value comes from must be read first.
    let waits_for = |test: &dyn Fn(&Term) -> bool| count(test) == 0 && unusable.iter().any(test);
    if waits_for(&is_match) || waits_for(&is_k) {
        return Ok(None);
    }
    let has_k = count(&is_k) > 0;
    let conditions = count(&|term| !term.is_limit()) + unusable.len();
    let (taken, mut offer) = match count(&is_match) {
        0 if has_k => return refuse("k needs a `match` on a column of vectors, outside any `or`"),
        0 => scan(usable),
        1 if conditions > SETTLED_CONSTRAINTS => {
            return refuse(format!(
                "a search has at most {SETTLED_CONSTRAINTS} conditions on its table's columns"
            ));
        }
        1 => search(declaration, info, usable, has_k)?,
        _ => return refuse("a search has one `match`"),
    };
    for (place, term) in &taken {
        // SQLite tests the others again. It does not tell us the collation of `!=`, for one.
        offer.arguments.push((*place, is_match(term) || is_k(term)));
    }
    let terms =
        Vec::from_iter(taken.iter().map(|(_, term)| (term.column, term.operator, &term.collation)));
    offer.plan = serde_json::json!(terms).to_string();
    Ok(Some(offer))
}

/// Goes through the shadow table of rows, by its key if it can.
fn scan(mut terms: Vec<(usize, Term)>) -> (Vec<(usize, Term)>, Offer) {
    let is_served =
        |term: &Term| [EQUAL, IN, GREATER, AT_MOST, LESS, AT_LEAST].contains(&term.operator);
    terms.retain(|(_, term)| term.column == KEY && term.collation.is_empty() && is_served(term));
    let has = |operator| terms.iter().any(|(_, term)| term.operator == operator);
    let is_unique = has(EQUAL);
    let (cost, rows) = match terms.len() {
        _ if is_unique => (LOOKUP_COST, 1),
        _ if has(IN) => (10.0 * LOOKUP_COST, 25),
        0 => (SCAN_COST, 100_000),
        _ => (SCAN_COST / 10.0, 10_000),
    };
    (terms, Offer { cost, rows, is_unique, ..Offer::default() })
}

fn search(
    declaration: &Declaration,
    info: &IndexInfo,
    mut terms: Vec<(usize, Term)>,
    has_k: bool,
) -> Result<(Vec<(usize, Term)>, Offer)> {
    if terms.iter().any(|(_, term)| {
        !term.is_limit() && term.column == declaration.k_column() && term.operator != EQUAL
    }) {
        return refuse("k is given as `k = 10`");
    }
    terms.retain(|(_, term)| match declaration.columns.get(term.column) {
        _ if term.is_limit() => !has_k,
        None if term.column == declaration.k_column() => true,
        None => [EQUAL, GREATER, AT_MOST, LESS, AT_LEAST].contains(&term.operator),
        Some(column) => match column.role {
            Role::Searched(_) => term.operator == MATCH,
            _ if term.operator == MATCH => false,
            // A left join or an `exists` would hand us each of its keys, and so get a row for every one in spite of k.
            Role::Key if has_k => term.operator == IN,
            Role::Auxiliary => false,
            // Without a k, SQLite can as well test whatever no store can.
            Role::Key | Role::Metadata => has_k || !matches!(term.operator, LIKE | GLOB | REGEXP),
        },
    });
    // Each condition makes the plan dearer. SQLite so leaves out those that need a row of another table, and joins that
    // table to our results. Otherwise there would be a search, and k results, for each of its rows.
    let conditions = terms.iter().filter(|(_, term)| !term.is_limit()).count();
    let ascending = |column| (Some(column), false);
    let full_order = [ascending(declaration.distance_column()), ascending(KEY)];
    let known = if declaration.columns[KEY].sql_type == SqlType::Integer { 2 } else { 1 };
    let is_in_order = full_order[..known].starts_with(&info.order);
    let cost = SEARCH_COST * COST_OF_CONDITION.powi(conditions as i32);
    Ok((terms, Offer { cost, rows: 25, is_in_order, ..Offer::default() }))
}
