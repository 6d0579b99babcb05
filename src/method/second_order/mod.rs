//! Methods that factorise a matrix at each step, in f64 on the host. They finish the
//! ill-conditioned problems on which first-order steps crawl.

pub(crate) mod interior_point;
pub(crate) mod newton;
pub(crate) mod proximal_newton;
#[cfg(test)]
mod tests;
