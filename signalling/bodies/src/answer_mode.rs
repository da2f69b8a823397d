//! The commencement mode of a call (RFC 5373).

use keyup_sip::{Params, Piece};
use serde::{Deserialize, Serialize};

/// Whether the called client answers by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AnswerMode {
    /// Automatic commencement.
    Auto,
    /// Manual commencement: the client rings.
    Manual,
}

impl AnswerMode {
    /// Reads the value of Answer-Mode or Priv-Answer-Mode, with any parameters. An unknown mode
    /// is `None`, as if the field were absent. TS 24.379 also writes `Automatic`.
    pub fn parse(value: &str) -> Option<Self> {
        let (mode, _) = Params::split(value);
        let is = |name: &str| mode.eq_ignore_ascii_case(name);
        if is("Auto") || is("Automatic") {
            Some(Self::Auto)
        } else {
            is("Manual").then_some(Self::Manual)
        }
    }

    /// The value to send.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Auto => "Auto",
            Self::Manual => "Manual",
        }
    }
}

impl Piece for AnswerMode {
    fn put(&self, out: &mut Vec<u8>) {
        self.as_str().put(out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mode_is_read_in_any_case_and_with_parameters() {
        for value in ["Auto", "AUTO ;require", "Automatic"] {
            assert_eq!(
                AnswerMode::parse(value).map(AnswerMode::as_str),
                Some("Auto")
            );
        }
        assert_eq!(AnswerMode::parse("manual;x=1"), Some(AnswerMode::Manual));
        assert_eq!(AnswerMode::parse("Autonomous"), None);
    }
}
