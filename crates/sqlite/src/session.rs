//! What belongs to one connection, and the `nearstore_` functions.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use nearstore::Options;

use crate::error::{Result, refuse};
use crate::ffi::{Argument, Connection, Place, Purity};
use crate::table::Collection;
use crate::value::{Answer, Sql, quoted};

/// What each store may use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    pub pool_pages: usize,
    pub memory: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { pool_pages: 4096, memory: Options::DEFAULT_MEMORY }
    }
}

impl Limits {
    const LEAST: Self = Self { pool_pages: 16, memory: 16 << 10 };

    pub fn options(self) -> Options {
        Options::new().pool_pages(self.pool_pages).memory(self.memory)
    }
}

pub struct Session {
    pub connection: Connection,
    pub limits: Cell<Limits>,
    collections: RefCell<Vec<Weak<Collection>>>,
    last_planned: RefCell<Weak<Collection>>,
}

type Function = fn(&Session, &[Argument<'_>]) -> Result<Answer>;

const FUNCTIONS: [(&str, &[i32], Function); 4] = [
    ("nearstore_check", &[1, 2], Session::check),
    ("nearstore_stats", &[1, 2], Session::stats),
    ("nearstore_limits", &[0, 2], Session::set_limits),
    ("nearstore_version", &[0], |_, _| Ok(Sql::text(env!("CARGO_PKG_VERSION")).into())),
];

impl Session {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            limits: Cell::default(),
            collections: RefCell::default(),
            last_planned: RefCell::default(),
        }
    }

    pub fn register_functions(self: Rc<Self>) -> Result<()> {
        for (name, arities, function) in FUNCTIONS {
            for &arity in arities {
                let session = self.clone();
                let body = move |given: &[Argument<'_>]| {
                    function(&session, given).map_err(|error| error.of(name))
                };
                self.connection.add_function(name, arity, Purity::Impure, Box::new(body))?;
            }
        }
        Ok(())
    }

    /// The collection that is open for a table, or else a new one.
    pub fn collection(
        &self,
        place: Place,
        make: impl FnOnce(Place) -> Result<Collection>,
    ) -> Result<Rc<Collection>> {
        let mut collections = self.collections.borrow_mut();
        collections.retain(|own| own.strong_count() > 0);
        if let Some(open) =
            collections.iter().filter_map(Weak::upgrade).find(|own| own.place == place)
        {
            return Ok(open);
        }
        let new = Rc::new(make(place)?);
        collections.push(Rc::downgrade(&new));
        Ok(new)
    }

    pub fn note_planned(&self, collection: &Rc<Collection>) {
        self.last_planned.replace(Rc::downgrade(collection));
    }

    pub fn is_utf16(&self) -> Result<bool> {
        let row = self.connection.prepare("select length(cast('a' as blob))")?.next_row()?;
        Ok(row != Some(vec![Sql::Integer(1)]))
    }

    /// The table that some arguments name: any schema, and then the table. SQLite finds it, by planning a query on it.
    fn named(&self, arguments: &[Argument<'_>]) -> Result<Rc<Collection>> {
        let mut names = Vec::new();
        for argument in arguments {
            let Sql::Text(name) = argument.get() else { return refuse("it takes a table's name") };
            names.push(quoted(&String::from_utf8_lossy(&name)));
        }
        self.last_planned.take();
        let _statement = self.connection.prepare(&format!("select 1 from {}", names.join(".")))?;
        match self.last_planned.take().upgrade() {
            Some(collection) => Ok(collection),
            None => refuse(format!("{} is no table of nearstore's", names.join("."))),
        }
    }

    fn check(&self, arguments: &[Argument<'_>]) -> Result<Answer> {
        let problems = self.named(arguments)?.check()?;
        Ok(Sql::text(if problems.is_empty() { "ok".to_owned() } else { problems.join("\n") })
            .into())
    }

    fn stats(&self, arguments: &[Argument<'_>]) -> Result<Answer> {
        let collection = self.named(arguments)?;
        let cost = collection.last_search.borrow();
        let json = serde_json::json!({
            "algorithms": cost.algorithms,
            "batches": cost.batches,
            "logical_reads": cost.logical_reads,
            "physical_reads": cost.physical_reads,
            "distance_computations": cost.distance_computations,
        });
        Ok(Sql::text(json.to_string()).into())
    }

    fn set_limits(&self, arguments: &[Argument<'_>]) -> Result<Answer> {
        if let [pool_pages, memory] = arguments {
            let size = |argument: &Argument<'_>, least| {
                usize::try_from(argument.get().whole_number()?).ok().filter(|&size| size >= least)
            };
            let (Some(pool_pages), Some(memory)) =
                (size(pool_pages, Limits::LEAST.pool_pages), size(memory, Limits::LEAST.memory))
            else {
                return refuse(
                    "it takes a pool of at least 16 pages, and at least 16384 bytes of memory",
                );
            };
            self.limits.set(Limits { pool_pages, memory });
        }
        let Limits { pool_pages, memory } = self.limits.get();
        Ok(Sql::text(serde_json::json!({"pool_pages": pool_pages, "memory": memory}).to_string())
            .into())
    }
}
