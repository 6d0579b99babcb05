//! What dense and sparse products have in common: each leaves partial sums, which `store.wgsl` adds.

use crate::backend::gpu::queue::Buffer;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::backend::gpu) enum Direction {
    Forward,
    Transposed,
}

/// What a product leaves for `store.wgsl`, for each right-hand side.
pub(super) struct Pieces<'p> {
    /// The entries of the input that it reads, with padding.
    pub input: usize,
    /// All its partial sums, and how many one result has: typically, and at most.
    pub sums: usize,
    pub typical: usize,
    pub most: usize,
    /// For a sparse matrix, each result's first segment. Otherwise pieces are `sums / most` apart.
    pub first_segments: Option<&'p Buffer>,
    /// The most additions that a term meets within a piece.
    pub chain: usize,
}
