// Opens every kernel. A grid too long for one dimension is folded into two.
//
// Mesa's software adapter ends all loops of an invocation after 65,535 trips in total, so the
// host cuts every job into pieces that stay well below that.

override GROUP: u32 = 256u;

// The fold has a fixed width, since naga's HLSL knows `num_workgroups` only in an entry point.
const GRID_WIDTH = 1024u;

struct Place {
    @builtin(workgroup_id) group: vec3u,
    @builtin(local_invocation_index) local: u32,
}

fn group_index(place: Place) -> u32 {
    return place.group.y * GRID_WIDTH + place.group.x;
}

fn thread_index(place: Place) -> u32 {
    return group_index(place) * GROUP + place.local;
}
