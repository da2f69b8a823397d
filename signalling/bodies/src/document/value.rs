//! The types that the text of an element or an attribute can have.

use std::borrow::Cow;
use std::sync::Arc;

use keyup_sip::{Hex, Piece};

use crate::{
    AccessToken, ClientId, FunctionalAlias, GroupId, McpttId, OpenError, Target, Timestamp,
};

/// What an element or an attribute can hold.
pub(crate) trait Value: Sized {
    /// The child that holds the value in the `contentType` of mcptt-info.
    const HOLDER: &str = "mcpttString";
    /// What the text must be, in the words of an error.
    const FORM: &str = "a value of its type";

    /// Reads `text`, which was found at `name`.
    fn read(name: &'static str, text: &str) -> Result<Self, OpenError>;

    fn text(&self) -> Cow<'_, str>;
}

impl Value for bool {
    const HOLDER: &str = "mcpttBoolean";
    const FORM: &str = "true or false";

    fn read(name: &'static str, text: &str) -> Result<Self, OpenError> {
        match text {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(OpenError::Value(name)),
        }
    }

    fn text(&self) -> Cow<'_, str> {
        Cow::Borrowed(if *self { "true" } else { "false" })
    }
}

impl Value for Arc<str> {
    fn read(_: &'static str, text: &str) -> Result<Self, OpenError> {
        Ok(text.into())
    }

    fn text(&self) -> Cow<'_, str> {
        Cow::Borrowed(self)
    }
}

impl Value for AccessToken {
    fn read(name: &'static str, text: &str) -> Result<Self, OpenError> {
        match text {
            "" => Err(OpenError::Value(name)),
            _ => Ok(Self::new(text)),
        }
    }

    fn text(&self) -> Cow<'_, str> {
        self.expose().into()
    }
}

/// XML Schema's `hexBinary`.
pub(crate) struct Octets<T>(pub(crate) T);

impl<T: AsRef<[u8]> + TryFrom<Vec<u8>>> Value for Octets<T> {
    fn read(name: &'static str, text: &str) -> Result<Self, OpenError> {
        let digit = |byte: &u8| char::from(*byte).to_digit(16);
        let octet = |pair: &[u8]| Some((digit(&pair[0])? << 4 | digit(pair.get(1)?)?) as u8);
        let octets: Option<Vec<u8>> = text.as_bytes().chunks(2).map(octet).collect();
        let octets = octets.and_then(|octets| octets.try_into().ok());
        octets.map(Self).ok_or(OpenError::Value(name))
    }

    fn text(&self) -> Cow<'_, str> {
        let mut digits = Vec::new();
        Hex(&self.0).put(&mut digits);
        digits.into_iter().map(char::from).collect()
    }
}

/// Types that are written as they are displayed, each with the function that reads it.
macro_rules! displayed {
    ($($($type:ty),+ => $form:literal, $parse:expr;)*) => {$($(
        impl Value for $type {
            const FORM: &str = $form;

            fn read(name: &'static str, text: &str) -> Result<Self, OpenError> {
                $parse(text).ok_or(OpenError::Value(name))
            }

            fn text(&self) -> Cow<'_, str> {
                self.to_string().into()
            }
        }
    )+)*};
}

displayed! {
    u8 => "a number from 0 to 255", |text: &str| text.parse().ok();
    u16, u32, i16 => "a whole number in its range", |text: &str| text.parse().ok();
    Timestamp => "a date and time", Timestamp::parse;
}

macro_rules! identities {
    ($($type:ident in $holder:literal,)*) => {$(
        impl Value for $type {
            const HOLDER: &str = $holder;

            fn read(name: &'static str, text: &str) -> Result<Self, OpenError> {
                Self::parse(text).map_err(|cause| OpenError::Identity(name, cause))
            }

            fn text(&self) -> Cow<'_, str> {
                self.as_str().into()
            }
        }
    )*};
}

identities! {
    McpttId in "mcpttURI",
    GroupId in "mcpttURI",
    FunctionalAlias in "mcpttURI",
    Target in "mcpttURI",
    ClientId in "mcpttString",
}

/// Defines types whose values are words. A spelling after `|` is read, but never written.
macro_rules! words {
    ($(
        $(#[$attribute:meta])*
        $type:ident { $($(#[$doc:meta])* $variant:ident = $word:literal $(| $also:literal)*,)* }
    )*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        $(#[$attribute])*
        pub enum $type {
            $($(#[$doc])* $variant,)*
        }

        impl $type {
            /// The word that stands in the body.
            pub const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl $crate::document::Value for $type {
            fn read(name: &'static str, text: &str) -> Result<Self, $crate::OpenError> {
                match text {
                    $($word $(| $also)* => Ok(Self::$variant),)*
                    _ => Err($crate::OpenError::Value(name)),
                }
            }

            fn text(&self) -> std::borrow::Cow<'_, str> {
                self.as_str().into()
            }
        }
    )*};
}

pub(crate) use words;
