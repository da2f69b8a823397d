//! The names of header fields.

use std::fmt;

macro_rules! headers {
    ($($variant:ident $name:literal $($compact:literal)?,)*) => {
        /// The name of a header field. Fields with other names are skipped.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Header {
            $(#[doc = concat!("`", $name, "`")] $variant,)*
        }

        impl Header {
            const ALL: &[Self] = &[$(Self::$variant,)*];
            pub(crate) const COUNT: usize = Self::ALL.len();

            /// The full name, in its usual case.
            #[inline]
            pub const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            fn from_compact(letter: u8) -> Option<Self> {
                match letter.to_ascii_lowercase() {
                    $($($compact => Some(Self::$variant),)?)*
                    _ => None,
                }
            }
        }
    };
}

headers! {
    Accept "Accept",
    AcceptContact "Accept-Contact" b'a',
    AcceptEncoding "Accept-Encoding",
    AcceptLanguage "Accept-Language",
    AcceptResourcePriority "Accept-Resource-Priority",
    AlertInfo "Alert-Info",
    Allow "Allow",
    AllowEvents "Allow-Events" b'u',
    AnswerMode "Answer-Mode",
    AuthenticationInfo "Authentication-Info",
    Authorization "Authorization",
    CallId "Call-ID" b'i',
    CallInfo "Call-Info",
    Contact "Contact" b'm',
    ContentDisposition "Content-Disposition",
    ContentEncoding "Content-Encoding" b'e',
    ContentId "Content-ID",
    ContentLanguage "Content-Language",
    ContentLength "Content-Length" b'l',
    ContentTransferEncoding "Content-Transfer-Encoding",
    ContentType "Content-Type" b'c',
    CSeq "CSeq",
    Date "Date",
    Event "Event" b'o',
    Expires "Expires",
    FeatureCaps "Feature-Caps",
    FlowTimer "Flow-Timer",
    From "From" b'f',
    Geolocation "Geolocation",
    HistoryInfo "History-Info",
    InfoPackage "Info-Package",
    MaxForwards "Max-Forwards",
    MimeVersion "MIME-Version",
    MinExpires "Min-Expires",
    MinSe "Min-SE",
    PAccessNetworkInfo "P-Access-Network-Info",
    PAnswerState "P-Answer-State",
    PAssertedIdentity "P-Asserted-Identity",
    PAssertedService "P-Asserted-Service",
    PAssociatedUri "P-Associated-URI",
    PCalledPartyId "P-Called-Party-ID",
    PChargingFunctionAddresses "P-Charging-Function-Addresses",
    PChargingVector "P-Charging-Vector",
    PPreferredIdentity "P-Preferred-Identity",
    PPreferredService "P-Preferred-Service",
    PRefusedUriList "P-Refused-URI-List",
    PServedUser "P-Served-User",
    Path "Path",
    Priority "Priority",
    PrivAnswerMode "Priv-Answer-Mode",
    Privacy "Privacy",
    ProxyAuthenticate "Proxy-Authenticate",
    ProxyAuthorization "Proxy-Authorization",
    ProxyRequire "Proxy-Require",
    RAck "RAck",
    Reason "Reason",
    RecordRoute "Record-Route",
    RecvInfo "Recv-Info",
    ReferSub "Refer-Sub",
    ReferTo "Refer-To" b'r',
    ReferredBy "Referred-By" b'b',
    RejectContact "Reject-Contact" b'j',
    Replaces "Replaces",
    RequestDisposition "Request-Disposition" b'd',
    Require "Require",
    ResourcePriority "Resource-Priority",
    RetryAfter "Retry-After",
    Route "Route",
    RSeq "RSeq",
    Server "Server",
    ServiceRoute "Service-Route",
    SessionExpires "Session-Expires" b'x',
    SipETag "SIP-ETag",
    SipIfMatch "SIP-If-Match",
    Subject "Subject" b's',
    SubscriptionState "Subscription-State",
    Supported "Supported" b'k',
    TargetDialog "Target-Dialog",
    Timestamp "Timestamp",
    To "To" b't',
    Unsupported "Unsupported",
    UserAgent "User-Agent",
    Via "Via" b'v',
    Warning "Warning",
    WwwAuthenticate "WWW-Authenticate",
}

const SLOTS: usize = 512;

/// An open-addressed table of the full names. Its keys are fixed, so a peer cannot lengthen a probe.
static BY_NAME: [Option<Header>; SLOTS] = {
    assert!(Header::ALL.len() <= u128::BITS as usize);
    let mut table = [None; SLOTS];
    let mut i = 0;
    while i < Header::ALL.len() {
        let mut at = slot(Header::ALL[i].as_str().as_bytes());
        while table[at].is_some() {
            at = (at + 1) % SLOTS;
        }
        table[at] = Some(Header::ALL[i]);
        i += 1;
    }
    table
};

/// Where the search for a name starts, whatever its case. The name is not empty.
const fn slot(name: &[u8]) -> usize {
    let first = (name[0] & 0x1f) as usize;
    let last = (name[name.len() - 1] & 0x1f) as usize;
    (first * 53 + last * 19 + name.len()) % SLOTS
}

impl Header {
    /// The header with this full or compact name, in any case.
    pub fn from_name(name: &[u8]) -> Option<Self> {
        let mut at = match name {
            [] => return None,
            [letter] => return Self::from_compact(*letter),
            _ => slot(name),
        };
        loop {
            let header = BY_NAME[at]?;
            let known = header.as_str().as_bytes();
            if known == name || known.eq_ignore_ascii_case(name) {
                return Some(header);
            }
            at = (at + 1) % SLOTS;
        }
    }

    /// The header and the rest of a line that starts in the usual way, with one of the fields that
    /// most messages have. Each is one comparison with a constant.
    #[inline(always)]
    pub(crate) fn leading(line: &[u8]) -> Option<(Self, &[u8])> {
        macro_rules! among {
            ($($header:ident)*) => { None$(.or_else(|| {
                let rest = line.strip_prefix(const { Self::$header.as_str().as_bytes() })?;
                Some((Self::$header, rest.strip_prefix(b":")?))
            }))* };
        }
        match line.first()? {
            b'A' => among!(AcceptContact),
            b'C' => among!(CallId CSeq ContentLength ContentType Contact),
            b'F' => among!(From),
            b'M' => among!(MaxForwards),
            b'P' => among!(PAssertedIdentity),
            b'R' => among!(Route RecordRoute),
            b'T' => among!(To),
            b'V' => among!(Via),
            _ => None,
        }
    }

    /// This header's place in a set of headers.
    pub(crate) const fn bit(self) -> u128 {
        1 << self as u32
    }
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_found_in_any_case() {
        for &header in Header::ALL {
            let name = header.as_str();
            for spelling in [name.to_owned(), name.to_lowercase(), name.to_uppercase()] {
                assert_eq!(Header::from_name(spelling.as_bytes()), Some(header));
            }
        }
    }

    #[test]
    fn near_misses_are_unknown() {
        for name in ["", "z", "Vie", "Vxa", "Call_ID", "C%6Fntact", "Contacts"] {
            assert_eq!(Header::from_name(name.as_bytes()), None, "{name}");
        }
    }
}
