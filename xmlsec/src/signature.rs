//! Detached signatures over MIME bodies (TS 24.379 6.6.3 and F.6, XML Signature 1.1).

use std::borrow::Cow;

use aws_lc_rs::constant_time;
use hmac::Mac;
use sha2::{Digest, Sha256};

use crate::xml::{self, Canonical, Document, Element, Limits, XmlError};
use crate::{DSIG, KeyId, Xpk, b64};

const SIGNED_DOC: &str = "urn:3gpp:ns:mcpttSignedDoc:1.0";
const HMAC_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256";
const SHA256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
const INCLUSIVE: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

/// A MIME part that a signature may refer to.
#[derive(Debug, Clone, Copy)]
pub struct SignedPart<'a> {
    id: &'a [u8],
    body: &'a [u8],
    covered: bool,
}

impl<'a> SignedPart<'a> {
    /// A part with this Content-ID, with or without angle brackets, and these bytes as sent.
    pub fn new(content_id: &'a [u8], body: &'a [u8]) -> Self {
        Self {
            id: bare_id(content_id),
            body,
            covered: false,
        }
    }

    /// Whether [`Xpk::verify`] found a valid signature over this part.
    pub fn is_covered(&self) -> bool {
        self.covered
    }
}

/// Why a `signatures` document was not accepted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// The document is not well-formed XML, or exceeds a limit.
    #[error(transparent)]
    Xml(#[from] XmlError),
    /// The named element is missing, misplaced or cannot be read.
    #[error("the signatures have no valid {0} element")]
    Malformed(&'static str),
    /// The named element asks for something outside the 3GPP profile.
    #[error("a signature has an unsupported {0}")]
    Unsupported(&'static str),
    /// A signature names another key.
    #[error("a signature is made with the unknown key {0}")]
    UnknownKey(KeyId),
    /// A signature value does not match.
    #[error("a signature was altered, or its key differs from ours")]
    Signature,
    /// A signature refers to no part of the message.
    #[error("a signature refers to a body that is not in the message")]
    MissingPart,
    /// Two parts have one Content-ID, or two signatures refer to one part.
    #[error("signatures and Content-IDs do not match one to one")]
    Ambiguous,
    /// A part is not the one that was signed.
    #[error("a body was altered after it was signed")]
    Digest,
}

impl Xpk {
    /// Appends a `signatures` document with one signature for each of `parts`.
    pub fn sign<'a>(&self, parts: impl IntoIterator<Item = SignedPart<'a>>, out: &mut Vec<u8>) {
        out.extend_from_slice(xml::DECLARATION.as_bytes());
        out.extend_from_slice(b"<signatures xmlns=\"urn:3gpp:ns:mcpttSignedDoc:1.0\">");
        for part in parts {
            out.extend_from_slice(b"<Signature xmlns=\"http://www.w3.org/2000/09/xmldsig#\">");
            let start = out.len();
            write_signed_info(part, out);
            let value = self.mac(&out[start..]).finalize().into_bytes();
            out.extend_from_slice(b"<SignatureValue>");
            b64::append(&b64::STANDARD, value.as_ref(), out);
            out.extend_from_slice(b"</SignatureValue><KeyInfo><KeyName>");
            self.write_id(&b64::STANDARD, out);
            out.extend_from_slice(b"</KeyName></KeyInfo></Signature>");
        }
        out.extend_from_slice(b"</signatures>");
    }

    /// Checks every signature of a `signatures` document, and marks the parts that they cover.
    /// One bad signature fails the whole, and then no part is marked.
    pub fn verify(
        &self,
        signatures: &[u8],
        parts: &mut [SignedPart<'_>],
        limits: &Limits,
    ) -> Result<(), VerifyError> {
        self.verify_all(signatures, parts, limits)
            .inspect_err(|_| parts.iter_mut().for_each(|part| part.covered = false))
    }

    fn verify_all(
        &self,
        signatures: &[u8],
        parts: &mut [SignedPart<'_>],
        limits: &Limits,
    ) -> Result<(), VerifyError> {
        let document = Document::parse(signatures, limits)?;
        let root = document.root();
        if !root.is(SIGNED_DOC, "signatures") {
            return Err(VerifyError::Malformed("signatures"));
        }
        let mut scratch = Vec::with_capacity(768);
        for signature in root.children_named(DSIG, "Signature") {
            // The references are taken from the very element that was authenticated, and can name
            // nothing but MIME parts, so there is nowhere to wrap a signature around.
            for reference in self.authenticate(signature, &mut scratch)? {
                check_reference(reference, parts)?;
            }
        }
        Ok(())
    }

    /// Checks the HMAC over a signature's `SignedInfo`, and yields the references in it.
    fn authenticate<'d>(
        &self,
        signature: Element<'d>,
        scratch: &mut Vec<u8>,
    ) -> Result<impl Iterator<Item = Element<'d>> + use<'d>, VerifyError> {
        let mut children = signature.children();
        let signed_info = expect(children.next(), "SignedInfo")?;
        let value = hash_value(children.next(), "SignatureValue")?;
        let id = KeyId::named_in(signature).ok_or(VerifyError::Malformed("KeyName"))?;
        if id != self.id() {
            return Err(VerifyError::UnknownKey(id));
        }

        let mut items = signed_info.children().peekable();
        let form = canonical_form(expect(items.next(), "CanonicalizationMethod")?)?;
        let method = expect(items.next(), "SignatureMethod")?;
        if method.attribute("Algorithm") != Some(HMAC_SHA256) {
            return Err(VerifyError::Unsupported("SignatureMethod"));
        }
        let untruncated = |p: Element<'_>| p.is(DSIG, "HMACOutputLength") && p.text() == "256";
        if !method.children().all(untruncated) {
            return Err(VerifyError::Unsupported("HMACOutputLength"));
        }
        expect(items.peek().copied(), "Reference")?;

        scratch.clear();
        form.write(signed_info, scratch)
            .ok_or(VerifyError::Unsupported("size of SignedInfo"))?;
        self.mac(scratch)
            .verify_slice(&value)
            .map_err(|_| VerifyError::Signature)?;
        Ok(items)
    }
}

/// Writes `SignedInfo` in its canonical form, so that the bytes sent are the bytes to sign.
fn write_signed_info(part: SignedPart<'_>, out: &mut Vec<u8>) {
    out.extend_from_slice(
        b"<SignedInfo xmlns=\"http://www.w3.org/2000/09/xmldsig#\">\
          <CanonicalizationMethod Algorithm=\"http://www.w3.org/2001/10/xml-exc-c14n#\">\
          </CanonicalizationMethod>\
          <SignatureMethod Algorithm=\"http://www.w3.org/2001/04/xmldsig-more#hmac-sha256\">\
          </SignatureMethod><Reference URI=\"cid:",
    );
    percent_encode(part.id, out);
    out.extend_from_slice(
        b"\"><DigestMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#sha256\"></DigestMethod>\
          <DigestValue>",
    );
    let digest = Sha256::digest(part.body);
    b64::append(&b64::STANDARD, digest.as_ref(), out);
    out.extend_from_slice(b"</DigestValue></Reference></SignedInfo>");
}

fn canonical_form(method: Element<'_>) -> Result<Canonical<'_>, VerifyError> {
    let algorithm = method.attribute("Algorithm").unwrap_or_default();
    let prefixes = || {
        let list = method.child(EXCLUSIVE, "InclusiveNamespaces");
        list.and_then(|list| list.attribute("PrefixList"))
            .unwrap_or_default()
    };
    match (
        algorithm.strip_prefix(INCLUSIVE),
        algorithm.strip_prefix(EXCLUSIVE),
    ) {
        (Some(""), _) => Ok(Canonical::inclusive()),
        (Some("#WithComments"), _) => Ok(Canonical::inclusive().with_comments()),
        (_, Some("")) => Ok(Canonical::exclusive(prefixes())),
        (_, Some("WithComments")) => Ok(Canonical::exclusive(prefixes()).with_comments()),
        _ => Err(VerifyError::Unsupported("CanonicalizationMethod")),
    }
}

fn check_reference(item: Element<'_>, parts: &mut [SignedPart<'_>]) -> Result<(), VerifyError> {
    let reference = expect(Some(item), "Reference")?;
    if reference.child(DSIG, "Transforms").is_some() {
        return Err(VerifyError::Unsupported("Transforms"));
    }
    let mut children = reference.children();
    if expect(children.next(), "DigestMethod")?.attribute("Algorithm") != Some(SHA256) {
        return Err(VerifyError::Unsupported("DigestMethod"));
    }
    let expected = hash_value(children.next(), "DigestValue")?;

    // A `cid:` URL is percent-encoded (RFC 2392 2); a bare Content-ID (TS 36.579-1 5.5.13.1) is not.
    let uri = reference.attribute("URI").unwrap_or_default().as_bytes();
    let id = strip_cid(uri).map_or(Cow::Borrowed(bare_id(uri)), percent_decode);
    let mut named = parts.iter_mut().filter(|p| !id.is_empty() && *p.id == *id);
    let part = named.next().ok_or(VerifyError::MissingPart)?;
    if part.covered || named.next().is_some() {
        return Err(VerifyError::Ambiguous);
    }
    let actual = Sha256::digest(part.body);
    constant_time::verify_slices_are_equal(actual.as_ref(), &expected)
        .map_err(|_| VerifyError::Digest)?;
    part.covered = true;
    Ok(())
}

fn expect<'d>(found: Option<Element<'d>>, name: &'static str) -> Result<Element<'d>, VerifyError> {
    found
        .filter(|element| element.is(DSIG, name))
        .ok_or(VerifyError::Malformed(name))
}

fn hash_value(found: Option<Element<'_>>, name: &'static str) -> Result<[u8; 32], VerifyError> {
    b64::decode_array(&expect(found, name)?.text()).ok_or(VerifyError::Malformed(name))
}

/// A Content-ID without its brackets, and without the `cid:` that a literal reading of
/// TS 24.379 6.6.3.1 puts there.
fn bare_id(id: &[u8]) -> &[u8] {
    let id = match id.trim_ascii() {
        [b'<', inner @ .., b'>'] => inner,
        id => id,
    };
    strip_cid(id).unwrap_or(id)
}

fn strip_cid(uri: &[u8]) -> Option<&[u8]> {
    let (scheme, id) = uri.split_at_checked(4)?;
    scheme.eq_ignore_ascii_case(b"cid:").then_some(id)
}

fn percent_encode(id: &[u8], out: &mut Vec<u8>) {
    let hex = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
    for &byte in id {
        if byte.is_ascii_alphanumeric() || matches!(byte, b'@' | b'.' | b'-' | b'_') {
            out.push(byte);
        } else {
            out.extend_from_slice(&[b'%', hex(byte >> 4), hex(byte & 15)]);
        }
    }
}

fn percent_decode(mut text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'%') {
        return Cow::Borrowed(text);
    }
    let nibble = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    let mut decoded = Vec::with_capacity(text.len());
    while let [first, rest @ ..] = text {
        let escape = match text {
            [b'%', high, low, rest @ ..] => nibble(*high).zip(nibble(*low)).zip(Some(rest)),
            _ => None,
        };
        let (byte, rest) = escape.map_or((*first, rest), |((h, l), rest)| (h << 4 | l, rest));
        decoded.push(byte);
        text = rest;
    }
    Cow::Owned(decoded)
}
