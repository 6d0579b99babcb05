// The tree sum over a team of neighbouring threads, whose number is a power of two.
//
// Hardware wants wide teams, whose loads coalesce. A software adapter wants teams of one, which
// need no barrier. Every thread of the workgroup must call this, and each gets its team's sum.

var<workgroup> team: array<vec4f, 256>;

fn team_sum(value: vec4f, local: u32, lanes: u32) -> vec4f {
    var sum = value;
    if lanes > 1u {
        let lane = local & (lanes - 1u);
        team[local] = value;
        workgroupBarrier();
        for (var half = lanes / 2u; half > 0u; half /= 2u) {
            if lane < half {
                team[local] += team[local + half];
            }
            workgroupBarrier();
        }
        sum = team[local - lane];
        workgroupBarrier();
    }
    return sum;
}
