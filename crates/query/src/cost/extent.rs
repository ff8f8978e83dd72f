//! The data space, which the grid and the NN-cells divide.

use nearstore_pager::Result;

use crate::access::Index;

/// The box around all keys, which must be points or boxes: its low corner, then its high one.
pub fn extent(source: Index<'_>) -> Result<Vec<f64>> {
    let space = source.space();
    let dimensions = space.dimensions;
    let mut low = vec![f64::INFINITY; dimensions];
    let mut high = vec![f64::NEG_INFINITY; dimensions];
    source.each_record(&mut |_, key| {
        // A box has two numbers for each axis.
        for (axis, x) in (0..dimensions).cycle().zip(space.read_numbers(key)) {
            low[axis] = low[axis].min(x);
            high[axis] = high[axis].max(x);
        }
        Ok(())
    })?;
    Ok(if source.records == 0 { vec![0.0; 2 * dimensions] } else { [low, high].concat() })
}
