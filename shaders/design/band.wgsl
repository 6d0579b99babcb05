// The layout of a chunk of a dense matrix. It is padded with zeros to bands of eight rows, and to
// quads of four columns.

// A band is row-major for hardware, where neighbouring threads should read neighbouring memory.
// For a CPU its rows alternate every quad, so that each thread reads whole cache lines.
override INTERLEAVED: bool = false;

// Where a quad of a band's first row lies, in a chunk that is `quads` wide.
fn quad_at(band: u32, quad: u32, quads: u32) -> u32 {
    return 8u * band * quads + select(quad, 8u * quad, INTERLEAVED);
}

// From there to the same quad of the next row.
fn row_stride(quads: u32) -> u32 {
    return select(quads, 1u, INTERLEAVED);
}
