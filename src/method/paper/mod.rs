//! The methods of Ko, Yu and Won, and those that they compare with, written like their equations.

pub(super) mod accelerated;
pub(super) mod fbf;
pub(super) mod forward_backward;
pub(super) mod pdhg;
mod schedules;
pub(crate) mod steps;
#[cfg(test)]
mod tests;
