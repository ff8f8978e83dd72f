//! Finding, counting and scanning postings.

use nearstore_pager::{Error, Link, Lookahead, Node, Reader, Result};

use super::{Posting, TermTree};
use crate::TableNode;
use crate::read::follow;

/// Descents that read a node again only if the one before did not pass through it.
#[derive(Debug)]
pub struct Ranker<'a> {
    tree: TermTree,
    path: Vec<TableNode<Node<'a>>>,
}

impl<'a> Ranker<'a> {
    /// The number of postings whose term is before `term`.
    pub fn postings_before(&mut self, reader: &Reader<'a>, term: &[u8]) -> Result<u64> {
        let Some(mut link) = self.tree.root else { return Ok(0) };
        let mut before = 0u64;
        for depth in 0.. {
            let node = follow(&mut self.path, depth, reader, self.tree.kind, link)?;
            let slot = node.slot_for(term, 0)?;
            before = before.saturating_add(node.postings_before(slot)?);
            if node.level == 0 || (slot == 0 && node.posting(0)?.term >= term) {
                break;
            }
            link = node.subtree(slot)?.link;
        }
        Ok(before)
    }

    /// The posting that has `rank` others before it. There must be one.
    pub fn posting_at(&mut self, reader: &Reader<'a>, mut rank: u64) -> Result<Posting<'_>> {
        let miscounted = |page| Error::damaged(page, "has fewer postings than its parent counts");
        let mut link = self.tree.root.ok_or_else(|| miscounted(0))?;
        let mut depth = 0;
        loop {
            let node = follow(&mut self.path, depth, reader, self.tree.kind, link)?;
            if node.level == 0 && rank < node.count as u64 {
                return self.path[depth].posting(rank as usize);
            }
            let mut child = None;
            for slot in (0..node.count).filter(|_| node.level > 0) {
                let subtree = node.subtree(slot)?;
                if rank < subtree.postings {
                    child = Some(subtree.link);
                    break;
                }
                rank -= subtree.postings;
            }
            link = child.ok_or_else(|| miscounted(link.page))?;
            depth += 1;
        }
    }
}

/// Takes a posting and its leaf's page, and says whether to go on.
trait Visit<E>: FnMut(Posting<'_>, u32) -> Result<bool, E> {}
impl<E, F: FnMut(Posting<'_>, u32) -> Result<bool, E>> Visit<E> for F {}

struct Scan<'s, 'a> {
    tree: TermTree,
    reader: &'s Reader<'a>,
    from: &'s [u8],
    to: &'s [u8],
    /// Only damaged links, which share a child, lead to more pages than the file has.
    pages_left: u32,
}

impl Scan<'_, '_> {
    fn node<E: From<Error>>(
        &mut self,
        link: Link,
        level: Option<u16>,
        visit: &mut impl Visit<E>,
    ) -> Result<bool, E> {
        let left = self.pages_left.checked_sub(1);
        self.pages_left = left.ok_or_else(|| Error::damaged(link.page, "is reached twice"))?;
        let node = TableNode::read(self.reader, self.tree.kind, link, level)?;
        let (Ok(end) | Err(end)) = node.seek(self.to, 0)?;
        let mut lookahead = Lookahead::cautious();
        for slot in node.slot_for(self.from, 0)?..end {
            if node.level == 1 {
                lookahead
                    .before(self.reader, slot..end, |slot| Some(node.subtree(slot).ok()?.link));
            }
            let goes_on = match node.level {
                0 => visit(node.posting(slot)?, link.page)?,
                level => self.node(node.subtree(slot)?.link, Some(level - 1), visit)?,
            };
            if !goes_on {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl TermTree {
    /// Starts to count postings.
    pub fn ranker<'a>(self) -> Ranker<'a> {
        Ranker { tree: self, path: Vec::new() }
    }

    /// Visits the postings whose terms are at least `from` and before `to`, each with its leaf's page,
    /// for as long as `visit` returns true.
    pub fn scan<E: From<Error>>(
        self,
        reader: &Reader<'_>,
        from: &[u8],
        to: &[u8],
        mut visit: impl FnMut(Posting<'_>, u32) -> Result<bool, E>,
    ) -> Result<(), E> {
        let Some(root) = self.root else { return Ok(()) };
        let mut scan = Scan { tree: self, reader, from, to, pages_left: reader.pages() };
        scan.node(root, None, &mut visit).map(drop)
    }

    /// The smallest id under a term.
    pub fn first_id(self, reader: &Reader<'_>, term: &[u8]) -> Result<Option<u64>> {
        let mut found = None;
        self.scan::<Error>(reader, term, &past(term), |posting, _| {
            found = Some(posting.id);
            Ok(false)
        })?;
        Ok(found)
    }

    /// Visits each term that is before `end`, with the number of its postings. Of a frequent one it reads only the
    /// first leaf or two.
    pub fn each_term<E: From<Error>>(
        self,
        reader: &Reader<'_>,
        end: &[u8],
        mut visit: impl FnMut(&[u8], u64) -> Result<(), E>,
    ) -> Result<(), E> {
        /// After so many postings of one term, the directory is asked for their number.
        const FREQUENT: u64 = 64;
        let mut ranker = self.ranker();
        let mut from = Vec::new();
        loop {
            let mut term = Vec::new();
            let mut count = 0;
            self.scan::<E>(reader, &from, end, |posting, page| {
                if posting.term < from.as_slice() {
                    return Err(Error::damaged(page, "its terms are out of order").into());
                }
                if count == 0 || posting.term != term {
                    if count > 0 {
                        visit(&term, count)?;
                    }
                    posting.term.clone_into(&mut term);
                    count = 0;
                }
                count += 1;
                Ok(count < FREQUENT)
            })?;
            if count < FREQUENT {
                return if count == 0 { Ok(()) } else { visit(&term, count) };
            }
            from = past(&term);
            let before = ranker.postings_before(reader, &term)?;
            visit(&term, ranker.postings_before(reader, &from)?.saturating_sub(before))?;
        }
    }

    /// About `count` terms, ascending, between which lie about equal numbers of postings.
    pub fn quantiles(self, reader: &Reader<'_>, count: u64) -> Result<Vec<Vec<u8>>> {
        let Some(root) = self.root else { return Ok(Vec::new()) };
        let root = TableNode::read(reader, self.kind, root, None)?;
        let step = root.postings_before(root.count)?.div_ceil(count).max(1);
        let mut sampler =
            Sampler { tree: self, step, passed: 0, visits_left: 8 * count, terms: Vec::new() };
        sampler.sample(reader, &root)?;
        Ok(sampler.terms)
    }
}

struct Sampler {
    tree: TermTree,
    /// The postings from one term to the next.
    step: u64,
    passed: u64,
    /// Damaged counts could otherwise lead it down any number of paths.
    visits_left: u64,
    terms: Vec<Vec<u8>>,
}

impl Sampler {
    fn sample(&mut self, reader: &Reader<'_>, node: &TableNode<Node<'_>>) -> Result<()> {
        for slot in 0..node.count {
            let postings = if node.level == 0 { 1 } else { node.subtree(slot)?.postings };
            if postings > self.step && self.visits_left > 0 {
                self.visits_left -= 1;
                let link = node.subtree(slot)?.link;
                let child = TableNode::read(reader, self.tree.kind, link, Some(node.level - 1))?;
                self.sample(reader, &child)?;
                continue;
            }
            let before = self.passed;
            self.passed = before.saturating_add(postings);
            if self.passed / self.step > before / self.step {
                self.terms.push(node.posting(slot)?.term.to_vec());
            }
        }
        Ok(())
    }
}

/// The first term after one.
pub fn past(term: &[u8]) -> Vec<u8> {
    [term, &[0]].concat()
}
