//! Limits that keep a small or damaged file from claiming the machine's memory.

use crate::io::message::Parsed;

/// Rows or columns of any matrix: devices index with `u32`.
const MAX_SIDE: usize = u32::MAX as usize;
/// Fields on one line of a table.
pub const MAX_FIELDS: usize = 1 << 22;
/// Bytes taken from a pipe, which may never end.
pub const MAX_PIPED: u64 = 4 << 30;

/// A sparse matrix may have this many rows or columns, or `SIDE_PER_ENTRY` for each stored entry.
const ALWAYS_ALLOWED_SIDE: usize = 1 << 22;
const SIDE_PER_ENTRY: usize = 16;
/// An archive may expand to this size, or to `MAX_RATIO` times its own.
const ALWAYS_ALLOWED_BYTES: u64 = 256 << 20;
const MAX_RATIO: u64 = 200;

/// Refuses a matrix that is empty or cannot be indexed.
pub fn check_shape(rows: usize, columns: usize) -> Parsed<()> {
    if rows.max(columns) > MAX_SIDE {
        return Err(format!(
            "the shape {rows} x {columns} is too large: the limit is {MAX_SIDE} rows or columns"
        ));
    }
    if columns == 0 {
        return Err(format!("the matrix is empty: its shape is {rows} x {columns}"));
    }
    Ok(())
}

/// Refuses a sparse shape that the stored entries cannot justify, since even an empty row or
/// column costs memory.
pub fn check_sparse_shape(rows: usize, columns: usize, entries: usize) -> Parsed<()> {
    check_shape(rows, columns)?;
    if rows.max(columns) > ALWAYS_ALLOWED_SIDE.max(entries.saturating_mul(SIDE_PER_ENTRY)) {
        return Err(format!(
            "the shape {rows} x {columns} is too large for {entries} stored entries: the limit is \
             {ALWAYS_ALLOWED_SIDE} rows or columns, or {SIDE_PER_ENTRY} per entry; remove the empty ones"
        ));
    }
    Ok(())
}

/// Refuses an archive that expands far more than real data does: a decompression bomb.
pub fn check_expansion(packed: u64, expanded: u64) -> Parsed<()> {
    if expanded > ALWAYS_ALLOWED_BYTES.max(packed.saturating_mul(MAX_RATIO)) {
        return Err(format!(
            "the archive expands past the limit of {} MiB or {MAX_RATIO} times its size; if it is \
             sound, store it uncompressed",
            ALWAYS_ALLOWED_BYTES >> 20
        ));
    }
    Ok(())
}

/// Makes room for more items, with a message where `Vec` would abort.
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Parsed<()> {
    items.try_reserve(more).map_err(|_| {
        let bytes = items.len().saturating_add(more).saturating_mul(size_of::<T>());
        format!("there is not enough memory to read it: over {} MiB are needed", bytes >> 20)
    })
}

/// `Vec::push` that reports a lack of memory.
pub fn push<T>(items: &mut Vec<T>, item: T) -> Parsed<()> {
    reserve(items, 1)?;
    items.push(item);
    Ok(())
}

/// A vector of default values that reports a lack of memory.
pub fn filled<T: Clone + Default>(length: usize) -> Parsed<Vec<T>> {
    let mut items = Vec::new();
    reserve(&mut items, length)?;
    items.resize(length, T::default());
    Ok(items)
}
