// Reads the table `samples`, which has `params.stride` numbers for each sample.

struct Sample {
    // The root of the weight. Vectors of samples are multiplied by it.
    root: f32,
    y: f32,
    // Multiplied by the root too. A table with a stride of 2 has none.
    offset: f32,
}

fn sample_at(i: u32) -> Sample {
    let at = i * params.stride;
    let offset = select(0.0, samples[at + params.stride - 1u], params.stride > 2u);
    return Sample(samples[at], samples[at + 1u], offset);
}
