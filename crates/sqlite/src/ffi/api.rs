//! The routines that SQLite hands to an extension, each by its place in `sqlite3_api_routines`, which only ever grows.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::mem::transmute;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};

use super::module::{Module, RawIndexInfo};

pub enum Db {}
pub enum Stmt {}
pub enum Blob {}
pub enum Value {}
pub enum Context {}

pub type Routines = *mut *const c_void;
pub type Destructor = unsafe extern "C" fn(*mut c_void);
pub type Function = unsafe extern "C" fn(*mut Context, c_int, *mut *mut Value);
type Mprintf = unsafe extern "C" fn(*const c_char, ...) -> *mut c_char;
type Text = *const c_char;

/// In place of a destructor, it has SQLite copy the bytes.
pub const TRANSIENT: isize = -1;
pub const UTF8: u8 = 1;
const MPRINTF: usize = 69;

static ROUTINES: AtomicPtr<*const c_void> = AtomicPtr::new(null_mut());

/// Keeps a table of routines, unless another has been kept. A value of one copy of SQLite must never reach the other.
pub fn adopt(routines: Routines) -> bool {
    let kept = ROUTINES.compare_exchange(null_mut(), routines, SeqCst, SeqCst);
    kept.is_ok() || kept == Err(routines)
}

/// # Safety
/// The table must be SQLite's.
pub unsafe fn mprintf_of(routines: Routines) -> Mprintf {
    // SAFETY: it has that type in every version.
    unsafe { transmute::<*const c_void, Mprintf>(*routines.add(MPRINTF)) }
}

/// # Safety
/// `text` must be null, or end in a zero.
pub unsafe fn string(text: Text) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: as the caller promises.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

macro_rules! routines {
    ($($place:tt $name:ident $arguments:tt -> $result:ty;)*) => {$(
        #[inline]
        pub fn $name() -> unsafe extern "C" fn $arguments -> $result {
            // SAFETY: the entry point has adopted a table, and goes no further unless it is of a version that has all of these.
            unsafe {
                let routine = *ROUTINES.load(SeqCst).add($place);
                transmute::<*const c_void, unsafe extern "C" fn $arguments -> $result>(routine)
            }
        }
    )*};
}

routines! {
    3 bind_double(*mut Stmt, c_int, f64) -> c_int;
    5 bind_int64(*mut Stmt, c_int, i64) -> c_int;
    6 bind_null(*mut Stmt, c_int) -> c_int;
    22 column_count(*mut Stmt) -> c_int;
    39 column_value(*mut Stmt, c_int) -> *mut Value;
    50 declare_vtab(*mut Db, Text) -> c_int;
    53 errmsg(*mut Db) -> Text;
    57 finalize(*mut Stmt) -> c_int;
    58 free(*mut c_void) -> ();
    65 last_insert_rowid(*mut Db) -> i64;
    67 libversion_number() -> c_int;
    MPRINTF mprintf(Text, ...) -> *mut c_char;
    77 reset(*mut Stmt) -> c_int;
    79 result_double(*mut Context, f64) -> ();
    80 result_error(*mut Context, Text, c_int) -> ();
    83 result_int64(*mut Context, i64) -> ();
    84 result_null(*mut Context) -> ();
    94 step(*mut Stmt) -> c_int;
    101 user_data(*mut Context) -> *mut c_void;
    102 value_blob(*mut Value) -> *const u8;
    103 value_bytes(*mut Value) -> c_int;
    105 value_double(*mut Value) -> f64;
    107 value_int64(*mut Value) -> i64;
    108 value_numeric_type(*mut Value) -> c_int;
    109 value_text(*mut Value) -> *const u8;
    113 value_type(*mut Value) -> c_int;
    119 create_module_v2(*mut Db, Text, *const Module, *mut c_void, Destructor) -> c_int;
    121 blob_bytes(*mut Blob) -> c_int;
    122 blob_close(*mut Blob) -> c_int;
    123 blob_open(*mut Db, Text, Text, Text, i64, c_int, *mut *mut Blob) -> c_int;
    124 blob_read(*mut Blob, *mut u8, c_int, c_int) -> c_int;
    146 result_error_code(*mut Context, c_int) -> ();
    162 create_function_v2(*mut Db, Text, c_int, c_int, *mut c_void, Function, usize, usize, Destructor) -> c_int;
    166 extended_errcode(*mut Db) -> c_int;
    176 blob_reopen(*mut Blob, i64) -> c_int;
    177 vtab_config(*mut Db, c_int, ...) -> c_int;
    178 vtab_on_conflict(*mut Db) -> c_int;
    193 bind_blob64(*mut Stmt, c_int, *const u8, u64, isize) -> c_int;
    194 bind_text64(*mut Stmt, c_int, *const u8, u64, isize, u8) -> c_int;
    201 result_blob64(*mut Context, *const u8, u64, isize) -> ();
    202 result_text64(*mut Context, *const u8, u64, isize, u8) -> ();
    208 value_subtype(*mut Value) -> c_uint;
    209 result_subtype(*mut Context, c_uint) -> ();
    216 set_last_insert_rowid(*mut Db, i64) -> ();
    217 prepare_v3(*mut Db, Text, c_int, c_uint, *mut *mut Stmt, *mut Text) -> c_int;
    222 vtab_nochange(*mut Context) -> c_int;
    223 value_nochange(*mut Value) -> c_int;
    224 vtab_collation(*mut RawIndexInfo, c_int) -> Text;
    259 vtab_in(*mut RawIndexInfo, c_int, c_int) -> c_int;
    260 vtab_in_first(*mut Value, *mut *mut Value) -> c_int;
    261 vtab_in_next(*mut Value, *mut *mut Value) -> c_int;
}
