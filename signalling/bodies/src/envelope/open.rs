//! From received bytes to [`Bodies`]: verify, then decrypt (TS 24.379 6.6.2.4, 6.6.3.4).

use keyup_sip::mime::{Part, Parts};
use keyup_sip::{Header, Message, Method, Params, sdp};
use keyup_xmlsec::SignedPart;
use smallvec::SmallVec;

use super::{Bodies, Hop, Limits, OpenError, Role};
use crate::document::{Body, Opener};
use crate::{MediaDescription, Mikey, ResourceList, xcap};

type Known<'a> = SmallVec<[(Role, &'a Part<'a>); 6]>;

impl Bodies {
    /// Opens `body`, which has this Content-Type. Nothing is returned unless all of it is sound.
    pub fn open(content_type: &str, body: &[u8], hop: Hop<'_>) -> Result<Self, OpenError> {
        Self::open_with(
            content_type,
            body,
            &Opener {
                hop,
                referrals: true,
            },
        )
    }

    /// Opens the bodies of `message` like [`open`](Self::open), and heeds the rest of it:
    ///
    /// - A REFER has a list only if Refer-To points to it, and nothing else has referrals.
    /// - A response cannot be refused, so its bodies of unknown types are passed over.
    /// - The SDP in a failure response is no answer (RFC 3261 21.4.26), and is passed over.
    pub fn of(message: &Message<'_>, hop: Hop<'_>) -> Result<Self, OpenError> {
        Self::boxed_of(message, hop).map(|bodies| *bodies)
    }

    /// Like [`of`](Self::of), for a caller that hands them on. They take over a kilobyte.
    pub fn boxed_of(message: &Message<'_>, hop: Hop<'_>) -> Result<Box<Self>, OpenError> {
        let parts = Parts::of(message, &hop.limits.mime)?;
        let status = message.status();
        let failure = status.is_some_and(|status| status.code() >= 300);
        let referrals = status.is_none() && message.method() == Method::Refer;
        let event = message.field(Header::Event).map(|it| Params::split(it).0);
        let mut bodies = Box::<Self>::default();
        bodies.read(&parts, &Opener { hop, referrals }, |role| match role {
            Role::Unknown if status.is_some() => Role::Aside,
            Role::Media if failure => Role::Aside,
            role if event == Some(xcap::EVENT) => role.among_documents(),
            role => role,
        })?;
        if referrals && !refers_to_list(message, &parts) {
            bodies.list = None;
        }
        Ok(bodies)
    }

    /// The `application/mikey` body of a request for service authorisation. It is taken first,
    /// because the key in it opens the others (TS 24.379 7.3.1).
    pub fn mikey_of(message: &Message<'_>, limits: &Limits) -> Result<Option<Mikey>, OpenError> {
        let part = Parts::of(message, &limits.mime)?.find(Mikey::CONTENT_TYPE);
        part.as_ref().map(mikey).transpose()
    }

    pub(crate) fn open_with(
        content_type: &str,
        body: &[u8],
        opener: &Opener<'_>,
    ) -> Result<Self, OpenError> {
        let parts = Parts::parse(content_type, body, &opener.hop.limits.mime)?;
        let mut bodies = Self::default();
        bodies.read(&parts, opener, |role| role)?;
        Ok(bodies)
    }

    /// In place, because they are too large to be moved from step to step.
    fn read(
        &mut self,
        parts: &[Part<'_>],
        opener: &Opener<'_>,
        recast: impl Fn(Role) -> Role,
    ) -> Result<(), OpenError> {
        let known = classify(parts, recast)?;
        self.read_known(&known, opener).or_else(|error| {
            let mut hop = opener.hop;
            hop.key = hop.previous.take();
            if hop
                .key
                .is_none_or(|key| error.unknown_key() != Some(key.id()))
            {
                return Err(error);
            }
            *self = Self::default();
            self.read_known(&known, &Opener { hop, ..*opener })
        })
    }

    fn read_known(&mut self, known: &Known<'_>, opener: &Opener<'_>) -> Result<(), OpenError> {
        if opener.hop.protection.integrity {
            verify(known, opener.hop)?;
        }
        let mut media = None;
        for &(role, part) in known {
            match role {
                Role::Xml(kind) if (kind.is_in)(self) => {
                    return Err(OpenError::RepeatedPart(kind.content_type));
                }
                Role::Xml(kind) => (kind.read)(self, part.body(), opener)?,
                Role::Media => once(&mut media, part.body(), sdp::CONTENT_TYPE)?,
                Role::Mikey => once(&mut self.mikey, mikey(part)?, Mikey::CONTENT_TYPE)?,
                Role::Signatures | Role::Aside | Role::Unknown => {}
            }
        }
        // Last, so that a sender who fails the protection learns nothing about the media.
        self.media = media.map(MediaDescription::parse).transpose()?;
        Ok(())
    }
}

/// Gives each part its role, and refuses one that must be understood but is not (RFC 5621 8.2).
fn classify<'a>(
    parts: &'a [Part<'a>],
    recast: impl Fn(Role) -> Role,
) -> Result<Known<'a>, OpenError> {
    let mut known = Known::new();
    for part in parts {
        match recast(Role::of(part)) {
            Role::Unknown if !part.is_optional() => return Err(OpenError::UnsupportedType),
            Role::Media | Role::Xml(_) | Role::Signatures if part.is_encoded() => {
                return Err(OpenError::UnsupportedEncoding);
            }
            role => known.push((role, part)),
        }
    }
    Ok(known)
}

/// Checks that a valid signature covers every XML body that will be read, wherever it stands.
fn verify(parts: &Known<'_>, hop: Hop<'_>) -> Result<(), OpenError> {
    let mut signed: SmallVec<[_; 6]> = parts
        .iter()
        .map(|(_, part)| SignedPart::new(part.id().unwrap_or("").as_bytes(), part.body()))
        .collect();
    for (_, part) in parts
        .iter()
        .filter(|(role, _)| matches!(role, Role::Signatures))
    {
        let key = hop.key.ok_or(OpenError::NoKeyToVerify)?;
        key.verify(part.body(), &mut signed, &hop.limits.xml)
            .map_err(OpenError::Signature)?;
    }
    parts
        .iter()
        .zip(signed)
        .try_for_each(|((role, _), part)| match role {
            Role::Xml(kind) if !part.is_covered() => Err(OpenError::Unsigned(kind.content_type)),
            _ => Ok(()),
        })
}

fn once<T>(slot: &mut Option<T>, value: T, content_type: &'static str) -> Result<(), OpenError> {
    slot.replace(value)
        .map_or(Ok(()), |_| Err(OpenError::RepeatedPart(content_type)))
}

/// Base64 is the one encoding that peers give a binary body.
fn mikey(part: &Part<'_>) -> Result<Mikey, OpenError> {
    match part.is_encoded() {
        true => Mikey::from_base64(part.body()).ok_or(OpenError::UnsupportedEncoding),
        false => Ok(Mikey::new(part.body())),
    }
}

fn refers_to_list(refer: &Message<'_>, parts: &Parts<'_>) -> bool {
    let Some(Ok(target)) = refer.addresses(Header::ReferTo).next() else {
        return false;
    };
    let url = target.uri().as_str();
    // Read literally, TS 24.379 makes the URL itself the Content-ID.
    let literal = || parts.iter().copied().find(|part| part.id() == Some(url));
    let part = parts.by_id(url).or_else(literal);
    part.is_some_and(|part| part.is(ResourceList::CONTENT_TYPE))
}
