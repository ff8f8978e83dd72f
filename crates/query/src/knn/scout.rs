//! Scouting: a best-first search that reads nothing, and asks for the nodes that the real one will need.
//!
//! It opens only nodes that the pool has, or that have been read ahead. Without a node it cannot know how near the k-th
//! neighbour is, so a query may take a few looks: one that finds its leaf's parent, one its leaf, and one the leaves around.

use nearstore_index::{Branch, Tree};
use nearstore_pager::{Kind, Patience};

use super::Search;

/// The most leaves that one look for the k nearest asks for. The limit will fall, so the farther ones are the less likely.
const MAX_GUESSED_LEAVES: u32 = 16;

/// One look ahead for one query.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Look {
    /// Whether it wants all records within the request's distance. It then needs no leaf to know its limit.
    pub is_for_range: bool,
    /// What it does about a node on its way, without which it could not go on.
    pub patience: Patience,
}

/// A look in progress.
pub(super) struct Scout {
    look: Look,
    has_seen_leaf: bool,
    missing_leaves: u32,
}

impl Scout {
    pub(super) fn new(look: Look) -> Self {
        Self { look, has_seen_leaf: false, missing_leaves: 0 }
    }
}

impl<T: Tree> Search<'_, '_, '_, '_, T> {
    /// Whether a scout can open a subtree's top node. If not it asks for that, and gives up unless it can do without.
    #[inline(never)]
    pub(super) fn scout_can_open(&mut self, branch: &Branch, is_queue_full: bool) -> bool {
        let Some(Scout { look, has_seen_leaf, missing_leaves }) = &mut self.scout else {
            return true;
        };
        let is_leaf = branch.level == 0;
        if is_leaf && look.is_for_range {
            self.has_given_up = !self.reader.want(branch.link);
            return false;
        }
        if is_queue_full && !is_leaf {
            self.has_given_up = true;
            return false;
        }
        let can_do_without = is_leaf && *has_seen_leaf && self.best.limit().is_finite();
        let patience = if can_do_without { Patience::DoWithout } else { look.patience };
        if self.reader.preview(branch.link, Kind::Index, patience) {
            *has_seen_leaf |= is_leaf;
            return true;
        }
        *missing_leaves += 1;
        let has_room = self.reader.want(branch.link);
        self.has_given_up = !can_do_without || !has_room || *missing_leaves >= MAX_GUESSED_LEAVES;
        false
    }
}
