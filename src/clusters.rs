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
}
