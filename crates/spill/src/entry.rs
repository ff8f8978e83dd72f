//! How a queue's entries are written to a file.

/// An entry of a [`SpillQueue`](crate::SpillQueue): ordered, and of a fixed size.
///
/// The queue counts an entry's memory as its `size_of`, so it should own no heap data.
pub trait SpillEntry: Ord + Sized {
    /// The bytes that one entry takes in a file.
    const BYTES: usize;

    /// Fills `bytes`, which has [`Self::BYTES`] of them.
    fn write(&self, bytes: &mut [u8]);

    /// Reads what [`Self::write`] wrote.
    fn read(bytes: &[u8]) -> Self;
}

impl<const N: usize> SpillEntry for [u8; N] {
    const BYTES: usize = N;

    fn write(&self, bytes: &mut [u8]) {
        bytes.copy_from_slice(self);
    }

    fn read(bytes: &[u8]) -> Self {
        std::array::from_fn(|at| bytes[at])
    }
}

macro_rules! integers {
    ($($integer:ty),+) => {$(
        impl SpillEntry for $integer {
            const BYTES: usize = size_of::<Self>();

            #[inline]
            fn write(&self, bytes: &mut [u8]) {
                bytes.copy_from_slice(&self.to_le_bytes());
            }

            #[inline]
            fn read(bytes: &[u8]) -> Self {
                Self::from_le_bytes(SpillEntry::read(&bytes[..Self::BYTES]))
            }
        }
    )+};
}
integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

impl<A: SpillEntry, B: SpillEntry> SpillEntry for (A, B) {
    const BYTES: usize = A::BYTES + B::BYTES;

    fn write(&self, bytes: &mut [u8]) {
        let (first, second) = bytes.split_at_mut(A::BYTES);
        self.0.write(first);
        self.1.write(second);
    }

    fn read(bytes: &[u8]) -> Self {
        let (first, second) = bytes.split_at(A::BYTES);
        (A::read(first), B::read(second))
    }
}

impl<A: SpillEntry, B: SpillEntry, C: SpillEntry> SpillEntry for (A, B, C) {
    const BYTES: usize = A::BYTES + B::BYTES + C::BYTES;

    fn write(&self, bytes: &mut [u8]) {
        self.0.write(&mut bytes[..A::BYTES]);
        self.1.write(&mut bytes[A::BYTES..][..B::BYTES]);
        self.2.write(&mut bytes[A::BYTES + B::BYTES..]);
    }

    fn read(bytes: &[u8]) -> Self {
        let (first, (second, third)) = SpillEntry::read(bytes);
        (first, second, third)
    }
}
