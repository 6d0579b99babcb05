// Opens every kernel. A grid too long for one dimension is folded into two.
//
// Mesa's software adapter ends all loops of an invocation after 65,535 trips in total, so the
// host cuts every job into pieces that stay well below that.

override GROUP: u32 = 256u;

struct Place {
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
}

fn group_index(place: Place) -> u32 {
    return place.group.y * place.groups.x + place.group.x;
}

fn thread_index(place: Place) -> u32 {
    return group_index(place) * GROUP + place.local;
}
