//! Queues of a pool's slots, in which any slot can be moved or removed at once.

/// `N` doubly linked lists. Each slot is in at most one.
#[derive(Debug)]
pub(super) struct Queues<const N: usize> {
    /// The first `N` are the lists' heads, and the slots follow.
    links: Vec<Links>,
    pages: [usize; N],
}

#[derive(Debug, Clone, Copy, Default)]
struct Links {
    older: u32,
    newer: u32,
    pages: u16,
    queue: u8,
}

impl<const N: usize> Default for Queues<N> {
    fn default() -> Self {
        let head = |own: u32| Links { older: own, newer: own, ..Links::default() };
        Self { links: (0..N as u32).map(head).collect(), pages: [0; N] }
    }
}

impl<const N: usize> Queues<N> {
    /// The pages of the nodes in a queue.
    pub(super) fn pages(&self, queue: usize) -> usize {
        self.pages[queue]
    }

    pub(super) fn queue_of(&self, slot: usize) -> usize {
        self.links[N + slot].queue.into()
    }

    pub(super) fn oldest(&self, queue: usize) -> Option<usize> {
        (self.links[queue].newer as usize).checked_sub(N)
    }

    /// Adds a slot as the newest.
    #[inline]
    pub(super) fn push(&mut self, queue: usize, slot: usize, pages: u16) {
        let own = N + slot;
        if own >= self.links.len() {
            self.links.resize(own + 1, Links::default());
        }
        let older = std::mem::replace(&mut self.links[queue].older, own as u32);
        self.links[older as usize].newer = own as u32;
        self.links[own] = Links { older, newer: queue as u32, pages, queue: queue as u8 };
        self.pages[queue] += usize::from(pages);
    }

    /// Takes a slot out of its queue, and returns its pages.
    #[inline]
    pub(super) fn remove(&mut self, slot: usize) -> u16 {
        let Links { older, newer, pages, queue } = self.links[N + slot];
        self.links[older as usize].newer = newer;
        self.links[newer as usize].older = older;
        self.pages[usize::from(queue)] -= usize::from(pages);
        pages
    }

    /// Makes a slot the newest of a queue.
    #[inline]
    pub(super) fn move_to(&mut self, queue: usize, slot: usize) {
        let pages = self.remove(slot);
        self.push(queue, slot, pages);
    }
}
