//! Virtual tables.

use std::ffi::{c_char, c_int, c_void};
use std::marker::PhantomData;
use std::ptr::{null, null_mut};

use super::connection::c_string;
use super::function::destroy;
use super::values::respond;
use super::{Argument, Connection, api, guarded, report, text_for_sqlite};
use crate::error::{Result, code, refuse};
use crate::value::Answer;

const CONSTRAINT_SUPPORT: c_int = 1;
const INNOCUOUS: c_int = 2;
const SCAN_UNIQUE: c_int = 1;

/// What `create virtual table` has said.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Place {
    pub schema: String,
    pub name: String,
    pub arguments: Vec<String>,
}

/// SQLite's `sqlite3_module`, whose methods have much the same names.
pub trait VirtualTable: Sized {
    /// What all tables of one connection get.
    type Shared;
    type Cursor: Cursor;
    /// Whether it is there without `create virtual table`, as a function of rows.
    const IS_EPONYMOUS: bool = false;

    /// Returns the table, and the `create table` that says what its columns are.
    fn connect(shared: &Self::Shared, place: Place, is_new: bool) -> Result<(Self, String)>;
    /// `None` if it cannot do without a constraint that is not usable.
    fn best_index(&self, info: &IndexInfo) -> Result<Option<Offer>>;
    fn open(&self) -> Self::Cursor;

    /// Returns the rowid of an inserted row.
    fn update(&self, _arguments: &[Argument<'_>]) -> Result<i64> {
        refuse("this table cannot be changed")
    }
    /// Puts all changes so far in the host's tables, before a commit or a savepoint.
    fn flush(&self) -> Result<()> {
        Ok(())
    }
    /// The host has committed.
    fn commit(&self) {}
    /// The host has gone back to a savepoint, or ended its transaction without a commit.
    fn roll_back(&self, _is_whole: bool) {}
    fn rename(&self, _name: &str) -> Result<()> {
        Ok(())
    }
    fn destroy(&self) -> Result<()> {
        Ok(())
    }
    /// Whether a table that has this after the virtual table's name and a `_` belongs to it.
    fn is_shadow(_suffix: &str) -> bool {
        false
    }
}

pub trait Cursor {
    fn filter(&mut self, plan: &str, arguments: &[Argument<'_>]) -> Result<()>;
    fn next(&mut self) -> Result<()>;
    /// `None` past the last row.
    fn rowid(&self) -> Option<i64>;
    /// If an update leaves the column alone, it `may_skip` it and give `None`.
    fn column(&mut self, column: usize, may_skip: bool) -> Result<Option<Answer>>;
}

/// One term of a `where`: a column, an operator and some value.
pub struct Constraint {
    /// `None` for the rowid.
    pub column: Option<usize>,
    pub operator: u8,
    pub is_usable: bool,
    /// Whether it is an `in`, whose list can come all at once.
    pub is_list: bool,
    pub collation: String,
}

/// What the planner asks about.
pub struct IndexInfo {
    pub constraints: Vec<Constraint>,
    /// Each column of `order by`, and whether it is descending.
    pub order: Vec<(Option<usize>, bool)>,
}

/// A way to run a query.
#[derive(Default)]
pub struct Offer {
    /// The constraints whose values `filter` gets, by their places, each with whether SQLite need not test it again.
    pub arguments: Vec<(usize, bool)>,
    pub plan: String,
    pub is_in_order: bool,
    pub is_unique: bool,
    pub cost: f64,
    pub rows: i64,
}

#[repr(C)]
struct RawConstraint {
    column: c_int,
    operator: u8,
    is_usable: u8,
    offset: c_int,
}

#[repr(C)]
struct RawOrder {
    column: c_int,
    is_descending: u8,
}

#[repr(C)]
struct RawUsage {
    argument: c_int,
    omit: u8,
}

#[repr(C)]
pub struct RawIndexInfo {
    constraint_count: c_int,
    constraints: *const RawConstraint,
    order_count: c_int,
    order: *const RawOrder,
    usages: *mut RawUsage,
    number: c_int,
    plan: *mut c_char,
    frees_plan: c_int,
    is_in_order: c_int,
    cost: f64,
    rows: i64,
    flags: c_int,
}

/// A table, after the fields of `sqlite3_vtab`.
#[repr(C)]
struct RawTable<T> {
    module: *const Module,
    references: c_int,
    message: *mut c_char,
    table: T,
}

/// A cursor, after the field of `sqlite3_vtab_cursor`.
#[repr(C)]
struct RawCursor<T: VirtualTable> {
    table: *mut RawTable<T>,
    cursor: T::Cursor,
}

/// Version 3 of `sqlite3_module`: the version, and then each method or null.
#[repr(C)]
pub struct Module(c_int, [*const (); 23]);

struct Methods<T>(PhantomData<T>);

impl<T: VirtualTable> Methods<T> {
    const MODULE: &'static Module = &Module(
        3,
        [
            if T::IS_EPONYMOUS { null() } else { connect::<T, true> as _ },
            connect::<T, false> as _,
            best_index::<T> as _,
            disconnect::<T> as _,
            drop_table::<T> as _,
            open::<T> as _,
            close::<T> as _,
            filter::<T> as _,
            next::<T> as _,
            is_past_end::<T> as _,
            column::<T> as _,
            rowid::<T> as _,
            update::<T> as _,
            begin as _,
            flush::<T> as _,
            commit::<T> as _,
            roll_back::<T> as _,
            null(), // Find a function.
            rename::<T> as _,
            savepoint::<T> as _,
            null(), // Release a savepoint.
            roll_back_to::<T> as _,
            is_shadow::<T> as _,
        ],
    );
}

impl Connection {
    pub fn add_module<T: VirtualTable>(self, name: &str, shared: T::Shared) -> Result<()> {
        let name = c_string(name)?;
        let shared = Box::into_raw(Box::new(shared)).cast();
        let module = Methods::<T>::MODULE;
        // SAFETY: the connection is open, and the module is static. SQLite owns `shared` from now on, even if it fails.
        self.verify(unsafe {
            api::create_module_v2()(self.0, name.as_ptr(), module, shared, destroy::<T::Shared>)
        })
    }
}

unsafe extern "C" fn connect<T: VirtualTable, const IS_NEW: bool>(
    db: *mut api::Db,
    shared: *mut c_void,
    count: c_int,
    words: *const *const c_char,
    out: *mut *mut RawTable<T>,
    message: *mut *mut c_char,
) -> c_int {
    // SAFETY: the words are the module's name, the schema's, the table's and then any arguments. `shared` is the module's own.
    unsafe {
        let word = |place: c_int| api::string(*words.add(place as usize));
        let outcome = guarded(|| {
            let arguments = (3..count).map(word).collect();
            let place = Place { schema: word(1), name: word(2), arguments };
            let (table, columns) = T::connect(&*shared.cast(), place, IS_NEW)?;
            Connection::new(db).verify(api::declare_vtab()(db, c_string(&columns)?.as_ptr()))?;
            api::vtab_config()(db, CONSTRAINT_SUPPORT, 1 as c_int);
            api::vtab_config()(db, INNOCUOUS);
            let raw = RawTable { module: null(), references: 0, message: null_mut(), table };
            *out = Box::into_raw(Box::new(raw));
            Ok(())
        });
        report(outcome, message)
    }
}

/// Runs a method.
///
/// # Safety
/// The table must be one that `connect` has made. That goes for all the functions below.
unsafe fn on_table<T>(raw: *mut RawTable<T>, method: impl FnOnce(&T) -> Result<()>) -> c_int {
    // SAFETY: as the caller promises.
    unsafe { report(guarded(|| method(&(*raw).table)), &raw mut (*raw).message) }
}

/// # Safety
/// The cursor must be one that `open` has made. SQLite never uses one from two calls at once.
unsafe fn on_cursor<T: VirtualTable>(
    raw: *mut RawCursor<T>,
    method: impl FnOnce(&mut T::Cursor) -> Result<()>,
) -> c_int {
    // SAFETY: as the caller promises. A table outlives its cursors.
    unsafe { on_table((*raw).table, |_| method(&mut (*raw).cursor)) }
}

unsafe extern "C" fn best_index<T: VirtualTable>(
    raw: *mut RawTable<T>,
    info: *mut RawIndexInfo,
) -> c_int {
    // SAFETY: the arrays have the lengths that are given, and there is a usage for each constraint.
    unsafe {
        let constraint = |place: c_int| {
            let own = &*(*info).constraints.add(place as usize);
            Constraint {
                column: own.column.try_into().ok(),
                operator: own.operator,
                is_usable: own.is_usable != 0,
                is_list: api::vtab_in()(info, place, -1) != 0,
                collation: api::string(api::vtab_collation()(info, place)),
            }
        };
        let order = |place: c_int| {
            let own = &*(*info).order.add(place as usize);
            (own.column.try_into().ok(), own.is_descending != 0)
        };
        let mut has_offer = false;
        let status = on_table(raw, |table| {
            let asked = IndexInfo {
                constraints: (0..(*info).constraint_count).map(constraint).collect(),
                order: (0..(*info).order_count).map(order).collect(),
            };
            let Some(offer) = table.best_index(&asked)? else { return Ok(()) };
            for (argument, &(place, omit)) in (1..).zip(&offer.arguments) {
                api::vtab_in()(info, place as c_int, asked.constraints[place].is_list.into());
                *(*info).usages.add(place) = RawUsage { argument, omit: omit.into() };
            }
            (*info).plan = text_for_sqlite(&offer.plan);
            (*info).frees_plan = 1;
            (*info).is_in_order = offer.is_in_order.into();
            (*info).cost = offer.cost;
            (*info).rows = offer.rows;
            (*info).flags = if offer.is_unique { SCAN_UNIQUE } else { 0 };
            has_offer = true;
            Ok(())
        });
        if status == code::OK && !has_offer { code::CONSTRAINT } else { status }
    }
}

unsafe extern "C" fn disconnect<T>(raw: *mut RawTable<T>) -> c_int {
    // SAFETY: SQLite does not use it again, and any message is one that it has not taken.
    unsafe {
        api::free()((*raw).message.cast());
        destroy::<RawTable<T>>(raw.cast());
    }
    code::OK
}

unsafe extern "C" fn drop_table<T: VirtualTable>(raw: *mut RawTable<T>) -> c_int {
    // SAFETY: see `on_table`. If this succeeds, SQLite forgets the table.
    unsafe {
        match on_table(raw, T::destroy) {
            code::OK => disconnect(raw),
            status => status,
        }
    }
}

unsafe extern "C" fn open<T: VirtualTable>(
    raw: *mut RawTable<T>,
    out: *mut *mut RawCursor<T>,
) -> c_int {
    // SAFETY: see `on_table`; `out` is a place for the cursor.
    unsafe {
        on_table(raw, |table| {
            *out = Box::into_raw(Box::new(RawCursor { table: raw, cursor: table.open() }));
            Ok(())
        })
    }
}

unsafe extern "C" fn close<T: VirtualTable>(raw: *mut RawCursor<T>) -> c_int {
    // SAFETY: SQLite does not use it again.
    unsafe { destroy::<RawCursor<T>>(raw.cast()) };
    code::OK
}

unsafe extern "C" fn filter<T: VirtualTable>(
    raw: *mut RawCursor<T>,
    _number: c_int,
    plan: *const c_char,
    count: c_int,
    values: *mut *mut api::Value,
) -> c_int {
    // SAFETY: see `on_cursor`; the plan and the values are the current call's.
    unsafe { on_cursor(raw, |own| own.filter(&api::string(plan), Argument::slice(values, count))) }
}

unsafe extern "C" fn next<T: VirtualTable>(raw: *mut RawCursor<T>) -> c_int {
    // SAFETY: see `on_cursor`.
    unsafe { on_cursor(raw, Cursor::next) }
}

unsafe extern "C" fn is_past_end<T: VirtualTable>(raw: *mut RawCursor<T>) -> c_int {
    // SAFETY: see `on_cursor`.
    unsafe { (*raw).cursor.rowid().is_none().into() }
}

unsafe extern "C" fn rowid<T: VirtualTable>(raw: *mut RawCursor<T>, out: *mut i64) -> c_int {
    // SAFETY: see `on_cursor`; `out` is a place for the rowid.
    unsafe { *out = (*raw).cursor.rowid().unwrap_or(0) };
    code::OK
}

unsafe extern "C" fn column<T: VirtualTable>(
    raw: *mut RawCursor<T>,
    context: *mut api::Context,
    column: c_int,
) -> c_int {
    // SAFETY: see `on_cursor`; the context is the current call's.
    unsafe {
        on_cursor(raw, |cursor| {
            let may_skip = api::vtab_nochange()(context) != 0;
            if let Some(answer) = cursor.column(column as usize, may_skip)? {
                respond(context, Ok(answer));
            }
            Ok(())
        })
    }
}

unsafe extern "C" fn update<T: VirtualTable>(
    raw: *mut RawTable<T>,
    count: c_int,
    values: *mut *mut api::Value,
    rowid: *mut i64,
) -> c_int {
    // SAFETY: see `on_table`; the values are the current call's, and `rowid` is a place for one.
    unsafe {
        on_table(raw, |table| {
            *rowid = table.update(Argument::slice(values, count))?;
            Ok(())
        })
    }
}

/// SQLite tells a table of the end of a transaction only if it has this method.
extern "C" fn begin(_raw: *mut c_void) -> c_int {
    code::OK
}

unsafe extern "C" fn flush<T: VirtualTable>(raw: *mut RawTable<T>) -> c_int {
    // SAFETY: see `on_table`.
    unsafe { on_table(raw, T::flush) }
}

unsafe extern "C" fn savepoint<T: VirtualTable>(raw: *mut RawTable<T>, _depth: c_int) -> c_int {
    // SAFETY: see `on_table`.
    unsafe { flush(raw) }
}

unsafe extern "C" fn commit<T: VirtualTable>(raw: *mut RawTable<T>) -> c_int {
    // SAFETY: see `on_table`.
    unsafe { (*raw).table.commit() };
    code::OK
}

unsafe extern "C" fn roll_back<T: VirtualTable>(raw: *mut RawTable<T>) -> c_int {
    // SAFETY: see `on_table`.
    unsafe { (*raw).table.roll_back(true) };
    code::OK
}

unsafe extern "C" fn roll_back_to<T: VirtualTable>(raw: *mut RawTable<T>, _depth: c_int) -> c_int {
    // SAFETY: see `on_table`.
    unsafe { (*raw).table.roll_back(false) };
    code::OK
}

unsafe extern "C" fn rename<T: VirtualTable>(raw: *mut RawTable<T>, name: *const c_char) -> c_int {
    // SAFETY: see `on_table`; the name ends in a zero.
    unsafe { on_table(raw, |table| table.rename(&api::string(name))) }
}

unsafe extern "C" fn is_shadow<T: VirtualTable>(suffix: *const c_char) -> c_int {
    // SAFETY: the suffix ends in a zero.
    T::is_shadow(&unsafe { api::string(suffix) }).into()
}
