//! What a read sees: a commit, or an open transaction.

use std::sync::Arc;

use nearstore::{Schema, Snapshot, Transaction};
use pyo3::prelude::*;

use crate::errors::{StateError, released};
use crate::handle::Handle;

pub enum Source {
    Commit(Handle<Arc<Snapshot>>),
    /// Each read holds it, so that no change comes in between.
    Transaction(Arc<Handle<Transaction>>),
}

impl Source {
    /// Runs a read, without the GIL.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        read: impl FnOnce(&Snapshot) -> nearstore::Result<T> + Send,
    ) -> PyResult<T> {
        match self {
            Self::Commit(handle) => {
                let snapshot = handle.share(py)?;
                released(py, || read(&snapshot))
            }
            Self::Transaction(handle) => handle.with(py, |txn| read(&*txn.read()?)),
        }
    }

    /// The same, and then makes Python's objects of its outcome.
    pub fn run_then<T: Send, R>(
        &self,
        py: Python<'_>,
        read: impl FnOnce(&Snapshot) -> nearstore::Result<T> + Send,
        convert: impl FnOnce(&Schema, T) -> PyResult<R>,
    ) -> PyResult<R> {
        if let Self::Commit(handle) = self {
            let snapshot = handle.share(py)?;
            return convert(snapshot.schema(), released(py, || read(&snapshot))?);
        }
        let (schema, outcome) = self.run(py, |own| Ok((own.schema().clone(), read(own)?)))?;
        convert(&schema, outcome)
    }

    /// Runs a read of this and of another, which may be the same.
    pub fn run_with<T: Send>(
        &self,
        py: Python<'_>,
        other: &Self,
        read: impl FnOnce(&Snapshot, &Snapshot) -> nearstore::Result<T> + Send,
    ) -> PyResult<T> {
        match (self, other) {
            (_, Self::Commit(handle)) => {
                let other = handle.share(py)?;
                self.run(py, |own| read(own, &other))
            }
            (Self::Transaction(own), Self::Transaction(other)) if Arc::ptr_eq(own, other) => {
                self.run(py, |own| read(own, own))
            }
            _ => self
                .run(py, |own| Ok(Python::attach(|py| other.run(py, |other| read(own, other)))))?,
        }
    }

    /// The commit, for an iterator to keep.
    pub fn commit(&self, py: Python<'_>) -> PyResult<Arc<Snapshot>> {
        match self {
            Self::Commit(handle) => handle.share(py),
            Self::Transaction(_) => {
                Err(StateError::new_err("a transaction is read a page at a time"))
            }
        }
    }
}
