// Ends every submission. A count that lags the host's shows work that a driver silently dropped.

@group(0) @binding(1) var<storage, read_write> count: u32;

@compute @workgroup_size(1)
fn main() {
    count += 1u;
}
