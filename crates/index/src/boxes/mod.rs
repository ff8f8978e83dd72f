//! Trees whose directory entries are tight boxes: the papers' minimum bounding rectangles (MBRs).
//!
//! Nodes are searched in place. To be split or packed, they are decoded into [`Rows`].

mod delete;
mod family;
mod insert;
mod node;
mod partition;
mod policy;
mod rows;
mod search;
mod shape;
mod write;

pub use family::BoxFamily;
pub use node::BoxNode;
pub use partition::{CutKey, cut, halve};
pub use policy::{Overflow, Overfull, Policy};
pub use rows::{Form, Rows, greater, lesser, widen};
pub use search::BoxQuery;
pub use shape::{BoxTree, Extras, Layout};
pub use write::Order;
