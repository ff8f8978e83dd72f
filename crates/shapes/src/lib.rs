//! Lines and polygons in pages, and the index over them.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! A search is by filter and refine, as in Hjaltason and Samet, "Distance Browsing in Spatial Databases" (1999). The
//! id table and the index have each shape's *hull*, a box, as its stored key. The shape itself is in the [`ShapeTable`],
//! and is measured only when its hull comes first.
//!
//! One box around a continent prunes nothing, so each shape is a small tree of *blocks*. Those of a line or a ring follow
//! its edges in order, as in Ballard, "Strip Trees" (1981). A ray's crossings of a chain that lies clear of its
//! point then follow from the chain's two ends, so both the nearest edge and the side that a point is on take only the blocks near it.
#![forbid(unsafe_code)]

mod block;
mod index;
mod measure;
mod read;
mod table;
mod write;

pub use index::ShapeIndex;
pub use table::ShapeTable;
