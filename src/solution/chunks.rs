//! Millions of numbers to text, on all cores and in bounded memory.

use std::io::{self, Write};
use std::ops::Range;

use rayon::prelude::*;

use crate::spread::Spread;
use crate::threads::in_pool;

const CHUNK: usize = 1 << 13;
const CHUNKS_AT_ONCE: usize = 64;

/// Writes what `format` makes of each chunk of `0..count`, in order.
pub(super) fn write_chunks(
    out: &mut dyn Write,
    count: usize,
    format: impl Fn(Range<usize>, &mut Vec<u8>) -> io::Result<()> + Sync,
) -> io::Result<()> {
    let starts: Vec<usize> = (0..count).step_by(CHUNK).collect();
    let mut texts = vec![Vec::new(); starts.len().min(CHUNKS_AT_ONCE)];
    for starts in starts.chunks(CHUNKS_AT_ONCE) {
        let fill = |(text, &start): (&mut Vec<u8>, &usize)| {
            text.clear();
            format(start..count.min(start + CHUNK), text)
        };
        match starts {
            [start] => fill((&mut texts[0], start))?,
            _ => in_pool(|| texts.par_iter_mut().zip(starts).spread().try_for_each(fill))?,
        }
        texts[..starts.len()].iter().try_for_each(|text| out.write_all(text))?;
    }
    Ok(())
}

/// The shortest digits that read back as `number`, or `null` if it is not finite.
pub(super) fn push_number(text: &mut Vec<u8>, number: f64) -> io::Result<()> {
    // Adding 0 turns -0 into 0.
    Ok(serde_json::to_writer(text, &(number + 0.0))?)
}
