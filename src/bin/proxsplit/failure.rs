//! An error message with its exit status.

#[derive(Debug)]
pub struct Failure {
    pub status: u8,
    pub message: String,
}

impl Failure {
    pub fn usage(message: impl ToString) -> Self {
        Self { status: 2, message: message.to_string() }
    }

    pub fn system(message: impl ToString) -> Self {
        Self { status: 1, message: message.to_string() }
    }
}

impl From<proxsplit::Error> for Failure {
    fn from(error: proxsplit::Error) -> Self {
        if error.is_input() { Self::usage(error) } else { Self::system(error) }
    }
}
