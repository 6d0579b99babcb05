//! Matches what a file holds to the rows and features of the data, by name, number or position.

mod adjacency;
pub mod align;
pub mod column;
pub mod edges;
pub mod groups;
pub mod key;
pub mod links;
pub mod list;
pub mod lookup;
pub mod members;
pub mod pairing;
pub mod prefix;
pub mod side;
pub mod subjects;
pub mod survival;
pub mod target;
