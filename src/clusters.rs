//! Union-find in which each variable is a known multiple of its cluster's root.

pub(crate) struct Clusters {
    links: Vec<(usize, f64)>,
    /// Per root, whether the cluster must be zero.
    pub pinned: Vec<bool>,
}

impl Clusters {
    pub fn new(len: usize) -> Self {
        Self { links: (0..len).map(|j| (j, 1.0)).collect(), pinned: vec![false; len] }
    }

    /// The root, and the variable's ratio to it.
    pub fn find(&mut self, mut j: usize) -> (usize, f64) {
        let mut ratio = 1.0;
        while self.links[j].0 != j {
            let (parent, step) = self.links[j];
            self.links[j] = (self.links[parent].0, step * self.links[parent].1);
            ratio *= self.links[j].1;
            j = self.links[j].0;
        }
        (j, ratio)
    }

    pub fn pin(&mut self, j: usize) {
        let (root, _) = self.find(j);
        self.pinned[root] = true;
    }

    /// Requires `x[i] = ratio · x[j]`.
    pub fn tie(&mut self, i: usize, j: usize, ratio: f64) {
        let ((low, to_low), (high, to_high)) = (self.find(i), self.find(j));
        let ratio = ratio * to_high / to_low;
        if low == high {
            self.pinned[low] |= (ratio - 1.0).abs() > 1e-9;
        } else {
            self.links[high] = (low, 1.0 / ratio);
            self.pinned[low] |= self.pinned[high];
        }
    }

    /// Moves each cluster to the least-squares fit of its members' `values`. But if most of them
    /// have a value that they are `resting` at, such as a kink or a bound, it takes that.
    pub fn fuse(&mut self, values: &[f64], resting: impl Fn(usize) -> Option<f64>) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0, 0i32, 0.0); values.len()];
        for (j, &value) in values.iter().enumerate() {
            let ((root, ratio), resting) = (self.find(j), resting(j));
            let (sum, weight, votes, rest) = sums[root];
            sums[root] = (
                sum + ratio * resting.unwrap_or(value),
                weight + ratio * ratio,
                votes + if resting.is_some() { 1 } else { -1 },
                resting.map_or(rest, |value| value / ratio),
            );
        }
        let value = |j: usize| {
            let (root, ratio) = self.find(j);
            let (sum, weight, votes, rest) = sums[root];
            if self.pinned[root] {
                0.0
            } else {
                ratio * if votes >= 0 { rest } else { sum / weight }
            }
        };
        (0..values.len()).map(value).collect()
    }

    /// The clusters of two or more, in the order of their first members.
    pub fn sets(&mut self) -> Vec<Vec<usize>> {
        let (mut sets, mut places) = (Vec::<Vec<usize>>::new(), vec![None; self.links.len()]);
        for j in 0..self.links.len() {
            let place = *places[self.find(j).0].get_or_insert(sets.len() as u32) as usize;
            match sets.get_mut(place) {
                Some(set) => set.push(j),
                None => sets.push(vec![j]),
            }
        }
        sets.retain(|set| set.len() > 1);
        sets
    }
}
