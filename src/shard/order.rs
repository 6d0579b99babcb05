//! An order of the features in which those that share a group or an edge lie close together.

use crate::sparse::Csr;

/// Beyond this many placed neighbours, one waiting feature is as good as another.
const MAX_TIES: usize = 3;

/// Grows the order from the features most tied to what is already placed.
///
/// `nets` has a row per group or edge, listing its features. Nets larger than `largest` will be
/// cut whatever we do, and would only scramble the rest.
pub(super) fn by_locality(nets: &Csr, largest: usize) -> Vec<u32> {
    let (count, touching) = (nets.columns, nets.transpose());
    let mut order: Vec<u32> = Vec::with_capacity(count);
    let (mut placed, mut seen) = (vec![false; count], vec![false; nets.rows()]);
    let mut ties = vec![0; count];
    let mut waiting: [Vec<u32>; MAX_TIES + 1] = Default::default();
    waiting[0] = (0..count as u32).rev().collect();
    let mut place = |order: &mut Vec<u32>, feature: u32| {
        if !std::mem::replace(&mut placed[feature as usize], true) {
            order.push(feature);
        }
    };
    let mut expanded = 0;
    while expanded < count {
        let Some(&feature) = order.get(expanded) else {
            let next = waiting.iter_mut().rev().find_map(Vec::pop);
            next.into_iter().for_each(|feature| place(&mut order, feature));
            continue;
        };
        expanded += 1;
        for (net, _) in touching.row(feature as usize) {
            let members = nets.pattern(net..net + 1);
            if std::mem::replace(&mut seen[net], true) || members.len() > largest {
                continue;
            }
            for &member in members.iter().filter(|&&member| member != feature) {
                if members.len() > 2 {
                    place(&mut order, member);
                } else {
                    let ties = &mut ties[member as usize];
                    *ties = MAX_TIES.min(*ties + 1);
                    waiting[*ties].push(member);
                }
            }
        }
    }
    order
}
