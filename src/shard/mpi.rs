//! The exchange between machines, over MPI.

use std::sync::{Arc, Mutex, PoisonError};

use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};

use super::ranks::{Ranks, Transport};
use crate::error::{Error, Result};

/// This process's part in a job started by `mpirun`. Dropping it ends MPI.
///
/// Every rank makes the same calls on the same problem, through a solver that was given the
/// cluster, and gets the same results. Each reads only its own columns of X.
pub struct Cluster {
    world: Arc<World>,
    _universe: Universe,
}

#[derive(Debug)]
struct World {
    place: (usize, usize),
    /// Whether the input was at fault, and the message. Once set, no rank communicates again.
    /// The lock also keeps MPI calls to one thread at a time.
    ended: Mutex<Option<(bool, String)>>,
}

impl Cluster {
    /// Starts MPI, which a process can do once.
    pub fn join() -> Result<Self> {
        let wanted = mpi::Threading::Serialized;
        let (universe, _) = mpi::initialize_with_threading(wanted)
            .filter(|started| started.1 >= wanted)
            .ok_or_else(|| {
                Error::device("MPI", "it was already started, or does not allow threads")
            })?;
        let world = universe.world();
        let place = (world.rank() as usize, world.size() as usize);
        Ok(Self { world: Arc::new(World { place, ended: Mutex::new(None) }), _universe: universe })
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.world.place.0
    }

    /// Waits for the other ranks, and returns the error of any that failed. Call it last.
    pub fn finish(&self) -> Result<()> {
        self.world.gather(Ok(Vec::new())).map(drop)
    }

    /// Ends the job after a failure of this rank alone. The others get the message as an error
    /// wherever they are waiting.
    pub fn fail(&self, message: &str) {
        drop(self.world.gather(Err(Error::device("process", message))));
    }

    /// As [`fail`](Self::fail), where [the input is at fault](Error::is_input).
    pub fn refuse(&self, message: &str) {
        drop(self.world.gather(Err(Error::input(message))));
    }

    pub(crate) fn ranks(&self) -> Ranks {
        Ranks(Some(self.world.clone()))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() {
            // Finalising would wait for ranks that are waiting for this one.
            SimpleCommunicator::world().abort(1);
        }
        let mut ended = self.world.ended.lock().unwrap_or_else(PoisonError::into_inner);
        ended.get_or_insert((false, "the cluster has been dropped".into()));
    }
}

fn revive((input, message): &(bool, String)) -> Error {
    if *input { Error::input(message) } else { Error::device("MPI", message) }
}

impl Transport for World {
    fn place(&self) -> (usize, usize) {
        self.place
    }

    fn gather(&self, mine: Result<Vec<f64>>) -> Result<Vec<f64>> {
        let mut ended = self.ended.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(ended) = &*ended {
            return Err(mine.err().unwrap_or_else(|| revive(ended)));
        }
        let (world, (rank, size)) = (SimpleCommunicator::world(), self.place);
        let mut message =
            mine.as_ref().err().map_or(Vec::new(), |e| format!("rank {rank}: {e}").into_bytes());
        // The count of values, and for an error its kind and length.
        let header: [i64; 3] = match &mine {
            Ok(values) => [values.len() as i64, 0, 0],
            Err(error) => [0, 1 + i64::from(error.is_input()), message.len() as i64],
        };
        let mut headers = vec![[0i64; 3]; size];
        world.all_gather_into(&header[..], headers.as_flattened_mut());
        if let Some(failed) = headers.iter().position(|header| header[1] != 0) {
            message.resize(headers[failed][2] as usize, 0);
            world.process_at_rank(failed as i32).broadcast_into(&mut message[..]);
            let shared =
                ended.insert((headers[failed][1] == 2, String::from_utf8_lossy(&message).into()));
            return Err(mine.err().filter(|_| failed == rank).unwrap_or_else(|| revive(shared)));
        }
        let total: i64 = headers.iter().map(|header| header[0]).sum();
        if i32::try_from(total).is_err() {
            return Err(revive(
                ended.insert((false, format!("{total} numbers do not fit one message"))),
            ));
        }
        let counts: Vec<i32> = headers.iter().map(|header| header[0] as i32).collect();
        let offsets: Vec<i32> = (0..size).map(|rank| counts[..rank].iter().sum()).collect();
        let mut all = vec![0.0; total as usize];
        if total > 0 {
            world.all_gather_varcount_into(
                &mine?[..],
                &mut PartitionMut::new(&mut all[..], counts, offsets),
            );
        }
        Ok(all)
    }
}
