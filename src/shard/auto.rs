//! The rule by which `auto` chooses between the CPU, one GPU and several. It predicts each one's time
//! from the speeds that tuning has kept, and times nothing itself, so that a run repeats.

use crate::backend::gpu::adapter::Adapter;
use crate::backend::gpu::tuning::Speeds;

/// A smaller X stays in the CPU's cache, and a pass over it is shorter than a few dispatches.
pub(crate) const MIN_ENTRIES: usize = 1 << 23;
/// Work that the CPU does sooner is not even worth a look for adapters.
const MIN_SECONDS: f64 = 0.1;
/// The predictions are rough, so each further GPU must promise this gain.
const MIN_GAIN: f64 = 1.2;
/// A problem fits if the memory has this much for each of its bytes. The rest is for working sets.
const ROOM: f64 = 1.25;
/// The passes of a fit that starts cold, and of one that follows another on a path. The first pair is
/// with working sets, and the second without.
const SPARSE_PASSES: [f64; 2] = [10.0, 8.0];
const DENSE_PASSES: [f64; 2] = [200.0, 100.0];
/// Likewise the round trips for each pass, on one GPU and on several. A working set takes many short
/// gradients between two passes, and on several GPUs the host steers each of them.
const SPARSE_ROUND_TRIPS: [f64; 2] = [5.0, 30.0];
const DENSE_ROUND_TRIPS: [f64; 2] = [1.0, 6.0];

/// How many fits a call makes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fits {
    /// One, or one more than the folds.
    pub paths: usize,
    pub lambdas: usize,
}

impl Fits {
    pub const ONE: Self = Self { paths: 1, lambdas: 1 };

    /// The passes over X that they should take, with at most `limit` gradients each.
    pub fn passes(self, has_working_sets: bool, limit: usize) -> f64 {
        let [cold, warm] = if has_working_sets { SPARSE_PASSES } else { DENSE_PASSES }
            .map(|passes| passes.min(limit as f64));
        self.paths as f64 * (cold + warm * self.lambdas.saturating_sub(1) as f64)
    }
}

/// What one process is expected to do in a call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Workload {
    pub passes: f64,
    pub has_working_sets: bool,
    /// What a pass reads on the host, and what GPUs must be sent and hold.
    pub host_bytes: f64,
    pub device_bytes: f64,
    pub can_shard: bool,
}

/// A GPU that `auto` may take.
#[derive(Clone, Copy)]
pub(super) struct Card {
    pub measured: Option<Speeds>,
    pub memory: Option<u64>,
}

impl Card {
    fn speeds(&self) -> Speeds {
        self.measured.unwrap_or(Speeds::ASSUMED)
    }
}

impl Workload {
    fn seconds_on_cpu(&self, speeds: Speeds) -> f64 {
        self.passes * self.host_bytes / speeds.host_gradient
    }

    /// Cards open one after another and share the host's upload. The slowest holds up the others.
    fn seconds_on(&self, cards: &[Card]) -> f64 {
        let slowest = |time: &dyn Fn(Speeds) -> f64| {
            cards.iter().map(|card| time(card.speeds())).fold(0.0, f64::max)
        };
        let round_trips =
            if self.has_working_sets { SPARSE_ROUND_TRIPS } else { DENSE_ROUND_TRIPS };
        let (count, round_trips) = (cards.len() as f64, round_trips[usize::from(cards.len() > 1)]);
        let streamed = if self.fits(cards, 1.0) { 0.0 } else { self.device_bytes };
        let pass = |own: Speeds| {
            (self.device_bytes / count / own.gradient).max(streamed / own.upload)
                + round_trips * own.latency
        };
        slowest(&|own| count * own.opening + self.device_bytes / own.upload)
            + self.passes * slowest(&pass)
    }

    /// With this much `room` for each of its bytes.
    fn fits(&self, cards: &[Card], room: f64) -> bool {
        let memory: Option<u64> = cards.iter().map(|card| card.memory).sum();
        memory.is_none_or(|memory| room * self.device_bytes <= memory as f64)
    }

    fn describe(&self) -> String {
        format!("about {:.0} passes over {:.0} MB", self.passes, self.host_bytes / 1e6)
    }

    /// Why no GPU could repay it, if that is plain without looking for one.
    pub(super) fn is_slight(&self) -> Option<String> {
        let is_slight = self.seconds_on_cpu(Speeds::ASSUMED) < MIN_SECONDS;
        is_slight.then(|| format!("{} would not repay an upload", self.describe()))
    }

    /// How many of these cards, from the first, should take it, and why. There is at least one.
    pub(super) fn cards_repaid(&self, cards: &[Card]) -> (usize, String) {
        let most = if self.can_shard { cards.len() } else { 1 };
        let holds = |&count: &usize| self.fits(&cards[..count], ROOM);
        let (least, seconds) =
            ((1..most).find(holds).unwrap_or(most), |count| self.seconds_on(&cards[..count]));
        let gains =
            |best, count| if MIN_GAIN * seconds(count) < seconds(best) { count } else { best };
        let (count, on_cpu) =
            ((least..=most).fold(least, gains), self.seconds_on_cpu(cards[0].speeds()));
        let gpus = match count {
            1 => "one GPU".into(),
            _ if count == least => format!("the {count} GPUs that it needs"),
            _ => format!("{count} GPUs"),
        };
        let source = if cards[0].measured.is_some() { "measured" } else { "assumed" };
        let (work, on_gpus) = (self.describe(), seconds(count));
        let reason = format!(
            "at {source} speeds, {work} take {on_gpus:.1} s on {gpus} and {on_cpu:.1} s on the CPU"
        );
        (if MIN_GAIN * on_gpus < on_cpu { count } else { 0 }, reason)
    }
}

/// A pass is bound by memory, and an integrated GPU has the CPU's. Only Apple's are assumed to read it
/// faster; the others must have been measured.
pub(super) fn is_candidate(adapter: &Adapter) -> bool {
    adapter.is_hardware()
        && (adapter.kind != "integrated"
            || adapter.name.starts_with("Apple")
            || adapter.tuned().is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATH: Fits = Fits { paths: 1, lambdas: 100 };
    /// Roughly a data-centre card beside sixteen cores.
    const FAST: Speeds =
        Speeds { opening: 0.5, latency: 1e-4, upload: 20e9, gradient: 1200e9, host_gradient: 80e9 };

    fn work(gigabytes: f64, fits: Fits, has_working_sets: bool) -> Workload {
        let (bytes, passes) = (1e9 * gigabytes, fits.passes(has_working_sets, 100_000));
        Workload {
            passes,
            has_working_sets,
            host_bytes: bytes,
            device_bytes: bytes,
            can_shard: true,
        }
    }

    fn of_four(work: Workload, measured: Option<Speeds>, gigabytes: u64) -> usize {
        work.cards_repaid(&[Card { measured, memory: Some(gigabytes << 30) }; 4]).0
    }

    #[test]
    fn a_path_or_a_hard_fit_repays_an_upload_that_an_easy_fit_does_not() {
        for measured in [None, Some(FAST)] {
            assert_eq!(of_four(work(1.0, Fits::ONE, true), measured, 80), 0);
            assert_eq!(of_four(work(1.0, Fits::ONE, false), measured, 80).min(1), 1);
            assert_eq!(of_four(work(1.0, PATH, true), measured, 80), 1);
        }
        assert!(work(0.2, Fits::ONE, true).is_slight().is_some());
        assert!(work(0.2, PATH, true).is_slight().is_none());
    }

    #[test]
    fn each_measured_speed_can_turn_the_choice() {
        let slower = [
            Speeds { opening: 20.0, ..FAST },
            Speeds { latency: 5e-3, ..FAST },
            Speeds { upload: 5e7, ..FAST },
            Speeds { gradient: 80e9, ..FAST },
            Speeds { host_gradient: 1200e9, ..FAST },
        ];
        for speeds in slower {
            let card = Card { measured: Some(speeds), memory: None };
            let (count, reason) = work(1.0, PATH, true).cards_repaid(&[card]);
            assert!(count == 0 && reason.contains("measured"), "{speeds:?}: {reason}");
        }
    }

    #[test]
    fn it_shards_only_where_that_pays_or_x_does_not_fit() {
        assert_eq!(of_four(work(4.0, PATH, true), Some(FAST), 80), 1);
        assert_eq!(of_four(work(4.0, PATH, true), Some(FAST), 3), 2);
        let long = work(40.0, PATH, false);
        assert_eq!(of_four(long, Some(FAST), 80), 4);
        assert_eq!(of_four(Workload { can_shard: false, ..long }, Some(FAST), 80), 1);
        let cards = [Some(FAST), None].map(|measured| Card { measured, memory: None });
        assert_eq!(long.cards_repaid(&cards).0, 1, "a slow card holds up a fast one");
    }
}
