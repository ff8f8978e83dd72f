//! Asking whether to stop.
//!
//! All long work requests pages. So a reader asks now and then, and no search, scan or filter has to.

use std::fmt;
use std::sync::Arc;

use crate::Result;

/// A reader polls whenever its count of pages passes a multiple of this, which is a power of two.
pub(crate) const PAGES_PER_POLL: u64 = 256;

/// Fails with [`Error::Interrupted`](crate::Error::Interrupted) if the work is to stop. The default never does.
#[derive(Clone, Default)]
pub struct Poll(Option<Arc<dyn Fn() -> Result<()> + Send + Sync>>);

impl Poll {
    /// Polls by calling `ask`.
    pub fn new(ask: impl Fn() -> Result<()> + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(ask)))
    }

    /// Asks.
    #[cold]
    pub fn poll(&self) -> Result<()> {
        match &self.0 {
            Some(ask) => ask(),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for Poll {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Poll")
    }
}
