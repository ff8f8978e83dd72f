//! The papers' own baselines, written as plainly as the papers give them.
//!
//! The engine's searches are stronger, so a claim that is tested against those says nothing of the paper.
//! These read a snapshot's pages through its pool, and keep to no memory limit.

/// Evaluates an expression with `$tree` bound to a view's index, which must be a tree of boxes or of balls.
macro_rules! with_tree {
    ($view:expr, |$tree:ident| $body:expr) => {{
        let index = $view.index().tree;
        let any: &dyn std::any::Any = index;
        match (index.boxes(), any.downcast_ref::<nearstore_mtree::BallTree>()) {
            (Some($tree), _) => $body,
            (_, Some($tree)) => $body,
            _ => Err(nearstore::Error::Unsupported("the baselines search only trees".into())),
        }
    }};
}

mod mba;
mod searches;
mod thrashing;

pub use mba::{Joined, mba_by_record};
pub use searches::{Searched, histogram_alone, subtrees_only};
pub use thrashing::{Thrashed, browse_thrashing};

#[cfg(test)]
mod tests;
