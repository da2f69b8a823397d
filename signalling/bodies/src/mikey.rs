//! A MIKEY message (RFC 3830), carried without being read.

use std::fmt;
use std::sync::Arc;

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
use serde::{Deserialize, Serialize};

/// Writes padding, and reads keys with or without it.
pub(crate) static BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// An I_MESSAGE, which brings a wrapped key. `Debug` shows only its length.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mikey(Arc<[u8]>);

impl Mikey {
    pub(crate) const CONTENT_TYPE: &str = "application/mikey";

    /// The message with these bytes, which are not checked here.
    pub fn new(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    /// The message.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn from_base64(text: &[u8]) -> Option<Self> {
        let unbroken: Vec<_> = text
            .iter()
            .copied()
            .filter(|b| !b.is_ascii_whitespace())
            .collect();
        BASE64.decode(unbroken).ok().map(|bytes| Self(bytes.into()))
    }

    pub(crate) fn to_base64(&self) -> String {
        BASE64.encode(&self.0)
    }
}

impl fmt::Debug for Mikey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mikey({} bytes)", self.0.len())
    }
}
