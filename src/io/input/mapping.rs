//! A file that is mapped into memory, and whether it has stayed whole.
//!
//! Reading a page that the disk can no longer give raises SIGBUS. A front end may [`catch_faults`]: the rest of the map
//! then reads as zeros, and the mapping has failed.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::SystemTime;

use memmap2::Mmap;

use crate::error::{Error, Result};

/// Where a mapping lies. A signal's handler may take no lock, so these are in a fixed table.
struct Slot {
    start: AtomicUsize,
    end: AtomicUsize,
    has_failed: AtomicBool,
}

/// Further mappings go unguarded.
static SLOTS: [Slot; 1024] = [const {
    Slot {
        start: AtomicUsize::new(0),
        end: AtomicUsize::new(0),
        has_failed: AtomicBool::new(false),
    }
}; 1024];

#[derive(Debug)]
pub struct Mapping {
    pub map: Mmap,
    path: PathBuf,
    file: File,
    modified: Option<SystemTime>,
    slot: Option<usize>,
}

impl Mapping {
    pub fn new(file: &File, path: &Path) -> std::io::Result<Self> {
        // SAFETY: the map is only read. That the file stays unchanged meanwhile is a condition that
        // `Reader` documents, as no library can enforce it.
        let (map, file) = (unsafe { Mmap::map(file)? }, file.try_clone()?);
        let (span, modified) = (map.as_ptr_range(), file.metadata()?.modified().ok());
        let slot = SLOTS.iter().position(|slot| {
            slot.start.compare_exchange(0, span.start.addr(), SeqCst, SeqCst).is_ok()
        });
        slot.iter().for_each(|&at| SLOTS[at].end.store(span.end.addr(), SeqCst));
        Ok(Self { map, path: path.into(), file, modified, slot })
    }

    pub fn check(&self) -> Result<()> {
        let is_changed = |about: std::fs::Metadata| {
            about.len() != self.map.len() as u64 || about.modified().ok() != self.modified
        };
        match self.slot.is_some_and(|at| SLOTS[at].has_failed.load(SeqCst))
            || self.file.metadata().is_ok_and(is_changed)
        {
            true => Err(Error::file(
                &self.path,
                "it was changed, or could not be read, while it was in use",
            )),
            false => Ok(()),
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        if let Some(slot) = self.slot.map(|at| &SLOTS[at]) {
            slot.end.store(0, SeqCst);
            slot.has_failed.store(false, SeqCst);
            slot.start.store(0, SeqCst);
        }
    }
}

/// Whether a read of any mapping has failed.
#[cfg(feature = "cli")]
pub fn has_failed() -> bool {
    SLOTS.iter().any(|slot| slot.has_failed.load(SeqCst))
}

/// Turns a failed read of a mapping into an error, where it would end the process. Other faults go to the earlier handler.
#[cfg(feature = "cli")]
pub fn catch_faults() {
    #[cfg(unix)]
    {
        static EARLIER: std::sync::OnceLock<libc::sigaction> = std::sync::OnceLock::new();
        static PAGE: AtomicUsize = AtomicUsize::new(0);

        extern "C" fn on_fault(_: libc::c_int, about: *mut libc::siginfo_t, _: *mut libc::c_void) {
            // SAFETY: the kernel gives a valid `about`. The pages that are replaced are those of a live mapping.
            unsafe {
                let at = (*about).si_addr().addr();
                if let Some(slot) = SLOTS
                    .iter()
                    .find(|slot| (slot.start.load(SeqCst)..slot.end.load(SeqCst)).contains(&at))
                {
                    slot.has_failed.store(true, SeqCst);
                    let (first, flags) = (
                        at - at % PAGE.load(SeqCst),
                        libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED,
                    );
                    if libc::mmap(
                        first as _,
                        slot.end.load(SeqCst) - first,
                        libc::PROT_READ,
                        flags,
                        -1,
                        0,
                    ) != libc::MAP_FAILED
                    {
                        return;
                    }
                }
                // The read then faults again.
                EARLIER.get().iter().for_each(|&earlier| {
                    _ = libc::sigaction(libc::SIGBUS, earlier, std::ptr::null_mut())
                });
            }
        }

        // SAFETY: both actions are valid when zeroed, and the handler only uses atomics and system calls.
        EARLIER.get_or_init(|| unsafe {
            PAGE.store(libc::sysconf(libc::_SC_PAGESIZE) as usize, SeqCst);
            let [mut action, mut earlier]: [libc::sigaction; 2] = std::mem::zeroed();
            (action.sa_sigaction, action.sa_flags) =
                (on_fault as *const () as usize, libc::SA_SIGINFO | libc::SA_ONSTACK);
            libc::sigaction(libc::SIGBUS, &action, &mut earlier);
            earlier
        });
    }
}
