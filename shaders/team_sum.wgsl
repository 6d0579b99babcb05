// The tree sum over a team of LANES neighbouring threads.
//
// Hardware wants wide teams, whose loads coalesce. A software adapter wants teams of one, which
// need no barrier. Every thread of the workgroup must call this; lane 0 gets the sum.

override LANES: u32 = 1u;

var<workgroup> team: array<vec4f, 256>;

fn team_sum(value: vec4f, local: u32) -> vec4f {
    if LANES == 1u {
        return value;
    }
    team[local] = value;
    for (var half = LANES / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if local % LANES < half {
            team[local] += team[local + half];
        }
    }
    return team[local];
}
