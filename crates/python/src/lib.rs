//! The native half of the Python package.
//!
//! Internal to nearstore: the `nearstore` Python module is the stable way to use it. That module
//! checks and converts arguments, and documents them. Here, work runs without the GIL.

mod capsule;
mod condition;
mod errors;
mod frame;
mod handle;
mod keys;
mod laboratory;
mod reading;
mod salvage;
mod search;
mod shapes;
mod source;
mod store;
mod streams;
mod table;
mod values;
mod writing;

// With its entry point linked in, this library is also the SQLite extension.
use nearstore_sqlite as _;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::condition::Condition;
    #[pymodule_export]
    use crate::frame::Frame;
    #[pymodule_export]
    use crate::laboratory::{Child, WriteLog, generate};
    #[pymodule_export]
    use crate::reading::Snapshot;
    #[pymodule_export]
    use crate::shapes::Shapes;
    #[pymodule_export]
    use crate::store::{Builder, Settings, Store};
    #[pymodule_export]
    use crate::streams::{Browse, Records};
    #[pymodule_export]
    use crate::table::Table;
    #[pymodule_export]
    use crate::writing::Transaction;

    #[pyo3::pyfunction]
    fn cell_of_bytes(bytes: &[u8]) -> String {
        nearstore::columns::cell_of_bytes(bytes).into_owned()
    }

    /// 0 if a column is named like right ascension, and 1 if like declination.
    #[pyo3::pyfunction]
    fn axis_on_sky(name: &str) -> Option<u8> {
        nearstore_formats::Axis::on_sky(name).map(|axis| axis as u8)
    }

    #[pyo3::pyfunction]
    fn encode_payloads(payloads: Vec<crate::keys::Payload>) -> Vec<Vec<u8>> {
        payloads.iter().map(|payload| payload.bytes().into_owned()).collect()
    }

    /// Each payload's cell in one column.
    #[pyo3::pyfunction]
    fn cells_at(payloads: Vec<crate::keys::Payload>, place: usize) -> Vec<Option<String>> {
        let cell = |payload: &[u8]| Some(nearstore::columns::cell_at(payload, place)??.to_owned());
        payloads.iter().map(|payload| cell(&payload.bytes())).collect()
    }

    #[pyo3::pyfunction]
    fn run_command(arguments: Vec<std::ffi::OsString>) -> u8 {
        nearstore_cli::run(arguments)
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
