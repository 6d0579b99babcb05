//! How a process shares its machine with the other ranks of a job.

#[derive(Clone, Debug)]
pub(crate) struct Machine {
    /// This rank's place among those on its machine, and how many those are.
    pub place: (usize, usize),
    /// How many of them may run on the same cores as this one, itself included.
    pub on_same_cores: usize,
    /// What is amiss with the launcher's binding to cores.
    pub warning: Option<String>,
}

impl Machine {
    pub const ALONE: Self = Self { place: (0, 1), on_same_cores: 1, warning: None };

    /// This rank's share of the machine's GPUs. Ranks take the same one only if there are too few.
    pub fn share<T: Clone>(&self, gpus: &[T]) -> Vec<T> {
        let (rank, ranks) = self.place;
        gpus.iter().skip(rank % gpus.len().max(1)).step_by(ranks).cloned().collect()
    }

    /// This rank's share of its cores, or 0 for all of them.
    pub fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        if self.on_same_cores > 1 { (cores() / self.on_same_cores).max(1) } else { 0 }
    }
}

/// The launcher's binding of processes to cores, where the system tells of it.
#[cfg(feature = "mpi")]
pub(super) mod binding {
    /// A core has up to this many hardware threads.
    const THREADS_PER_CORE: usize = 2;

    fn field(process: &str, name: &str) -> Option<String> {
        let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
        status.lines().find_map(|line| Some(line.strip_prefix(name)?.trim().into()))
    }

    /// The processors that a process may use, as a hexadecimal mask.
    pub fn mask(process: &str) -> String {
        field(process, "Cpus_allowed:").unwrap_or_default()
    }

    pub fn launchers_mask() -> String {
        field("self", "PPid:").map(|parent| mask(&parent)).unwrap_or_default()
    }

    /// Warns if a rank has one core, while the machine's `ranks` leave some of the launcher's idle.
    pub fn warning(own: &str, launchers: &str, ranks: usize) -> Option<String> {
        let [own, all] = [own, launchers].map(|mask| {
            mask.chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones).sum::<u32>()
                as usize
        });
        (0 < own && own <= THREADS_PER_CORE && own * ranks < all).then(|| {
            format!(
                "the launcher has bound each rank to one core, so only {} of a machine's {all} \
                 processors are used; give mpirun --bind-to none, or srun --cpus-per-task",
                own * ranks
            )
        })
    }

    #[test]
    fn only_idle_cores_get_a_warning() {
        assert!(warning("00000101", "0000ffff", 2).unwrap().contains("4 of a machine's 16"));
        for (own, ranks) in [("ffff", 2), ("00ff", 1), ("0101", 8), ("", 2)] {
            assert_eq!(warning(own, "ffff", ranks), None, "{own}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_on_one_machine_take_different_gpus() {
        let shares = |ranks: usize, gpus: &[u8]| {
            let share = |rank| Machine { place: (rank, ranks), ..Machine::ALONE }.share(gpus);
            Vec::from_iter((0..ranks).map(share))
        };
        assert_eq!(shares(1, &[0, 1]), [vec![0, 1]]);
        assert_eq!(shares(2, &[0, 1, 2]), [vec![0, 2], vec![1]]);
        assert_eq!(shares(3, &[0, 1]), [[0], [1], [0]]);
        assert!(shares(2, &[]).concat().is_empty());
    }
}
