//! This process: alone, or one rank of `mpirun`.

use proxsplit::Solver;

use crate::failure::Failure;

pub struct Process {
    #[cfg(feature = "mpi")]
    cluster: Option<proxsplit::Cluster>,
}

fn has_peers() -> bool {
    let size =
        ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"].into_iter().find_map(|name| std::env::var(name).ok());
    size.is_some_and(|size| size != "1")
}

#[cfg(feature = "mpi")]
impl Process {
    pub fn start() -> Result<Self, Failure> {
        Ok(Self { cluster: has_peers().then(proxsplit::Cluster::join).transpose()? })
    }

    /// Whether this rank prints and saves.
    pub fn is_first(&self) -> bool {
        self.cluster.as_ref().is_none_or(|cluster| cluster.rank() == 0)
    }

    pub fn join(&self, solver: Solver) -> Solver {
        self.cluster.iter().fold(solver, Solver::cluster)
    }

    /// Makes any rank's failure that of all.
    pub fn agree<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        let Some(cluster) = &self.cluster else { return result };
        match result {
            Ok(value) => Ok(cluster.finish().map(|()| value)?),
            Err(failure) => {
                match failure.status {
                    2 => cluster.refuse(&failure.message),
                    _ => cluster.fail(&failure.message),
                }
                Err(failure)
            }
        }
    }
}

#[cfg(not(feature = "mpi"))]
impl Process {
    pub fn start() -> Result<Self, Failure> {
        if has_peers() {
            return Err(Failure::usage(
                "this build cannot run under mpirun; build it with --features mpi",
            ));
        }
        Ok(Self {})
    }

    pub fn is_first(&self) -> bool {
        true
    }

    pub fn join(&self, solver: Solver) -> Solver {
        solver
    }

    pub fn agree<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        result
    }
}
