//! The state of a dialog (RFC 3261 12), with all its text in one allocation.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::mint::Mark;
use super::response::list;
use super::{AccountId, Charging, Contact, DialogId, Flow, Shard, Target, Terms, Trust};
use crate::{Header, Message, NameAddr, Piece, Scheme, Uri, Values, With, Writer};

/// The most text that a peer can make us hold for a dialog or a transaction.
pub(super) const MAX_TEXT: usize = 16 * 1024;

#[derive(Clone, Copy)]
enum Part {
    CallId,
    /// The value of our From or To, with the tag.
    Local,
    Remote,
    RemoteTag,
    Target,
    /// The route set as the value of one Route field.
    Routes,
    ContactUser,
    ContactParams,
    /// Whole header lines.
    Charging,
}

const PARTS: usize = Part::Charging as usize + 1;

/// The text that a request takes from its dialog, or from the dialog that it would make.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Dialog {
    #[serde(serialize_with = "in_one_piece")]
    text: Box<[u8]>,
    /// The last part ends with the text.
    ends: [u16; PARTS - 1],
}

fn in_one_piece<S: serde::Serializer>(text: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(text)
}

impl Dialog {
    /// For a request of ours outside any dialog (RFC 3261 8.1.1).
    pub(super) fn outgoing(
        scratch: &mut Vec<u8>,
        call_id: impl Piece,
        (tag, contact): (Mark, Contact<'_>),
        target: &Target<'_>,
        terms: &Terms<'_>,
    ) -> Option<Self> {
        let [uri, from, to] = [target.uri, target.from, target.to].map(|uri| Uri::parse(uri).ok());
        let parts: [&dyn Piece; PARTS] = [
            &call_id,
            &("<", from?, ">;tag=", tag),
            &("<", to?, ">"),
            &"",
            &uri?.without_headers(),
            &target.route,
            &contact.user,
            &contact.params,
            &terms.charging.map(Charging::lines),
        ];
        Self::new(scratch, parts)
    }

    /// For a request that we accept (RFC 3261 12.1.1).
    pub(super) fn incoming(
        scratch: &mut Vec<u8>,
        request: &Message<'_>,
        (tag, contact): (Mark, Contact<'_>),
        terms: &Terms<'_>,
    ) -> Option<Self> {
        let target = match request.field(Header::Contact) {
            Some(_) => remote_target(request)?,
            // As with RFC 2543, where Contact was optional.
            None => request.from().uri().without_headers(),
        };
        let parts: [&dyn Piece; PARTS] = [
            &request.call_id(),
            &(request.to(), ";tag=", tag),
            &request.from(),
            &request.from().tag(),
            &target,
            &route_set(request),
            &contact.user,
            &contact.params,
            &terms.charging.map(Charging::lines),
        ];
        Self::new(scratch, parts)
    }

    /// From a 2xx alone, when no session stands behind it.
    pub(super) fn from_answer(scratch: &mut Vec<u8>, answer: &Message<'_>) -> Option<Self> {
        let parts: [&dyn Piece; PARTS] = [
            &answer.call_id(),
            &answer.from(),
            &answer.to(),
            &answer.to().tag(),
            &remote_target(answer).unwrap_or(answer.to().uri().without_headers()),
            &route_set(answer),
            &"",
            &"",
            &"",
        ];
        Self::new(scratch, parts)
    }

    /// The dialog that a 2xx (RFC 3261 12.1.2) or a NOTIFY (RFC 6665 4.4.1) makes of our request.
    pub(super) fn established(&self, scratch: &mut Vec<u8>, by: &Message<'_>) -> Option<Self> {
        let remote = match by.status() {
            Some(_) => by.to(),
            None => by.from(),
        };
        let target = remote_target(by).map(|uri| uri.as_str().as_bytes());
        let parts: [&dyn Piece; PARTS] = [
            &self.part(Part::CallId),
            &self.part(Part::Local),
            &remote,
            &remote.tag(),
            &target.unwrap_or(self.part(Part::Target)),
            &route_set(by),
            &self.part(Part::ContactUser),
            &self.part(Part::ContactParams),
            &self.part(Part::Charging),
        ];
        Self::new(scratch, parts)
    }

    /// Takes the Contact of a target refresh request or of its 2xx (RFC 3261 12.2).
    pub(super) fn refresh_target(&mut self, scratch: &mut Vec<u8>, message: &Message<'_>) {
        let Some(target) = remote_target(message) else {
            return;
        };
        let target = target.as_str().as_bytes();
        if target == self.part(Part::Target) {
            return;
        }
        if let Some(dialog) = self.with(scratch, &[(Part::Target, target)]) {
            *self = dialog;
        }
    }

    pub(super) fn with_contact(&self, scratch: &mut Vec<u8>, contact: Contact<'_>) -> Option<Self> {
        let user = (Part::ContactUser, contact.user.as_bytes());
        self.with(
            scratch,
            &[user, (Part::ContactParams, contact.params.as_bytes())],
        )
    }

    /// Itself, unless it comes from a record whose parts do not lie within its text.
    pub(super) fn checked(&self) -> Option<&Self> {
        let last = self.ends.last().copied().unwrap_or_default();
        (self.ends.is_sorted() && usize::from(last) <= self.text.len()).then_some(self)
    }

    pub(super) fn len(&self) -> usize {
        self.text.len()
    }

    pub(super) fn id(&self) -> DialogId<'_> {
        let local = self.text_of(Part::Local).rsplit_once('=');
        DialogId {
            call_id: self.text_of(Part::CallId),
            local_tag: local.map_or("", |(_, tag)| tag),
            remote_tag: self.text_of(Part::RemoteTag),
        }
    }

    pub(super) fn call_id(&self) -> &[u8] {
        self.part(Part::CallId)
    }

    /// Empty until the dialog is established, and with a peer of RFC 2543.
    pub(super) fn remote_tag(&self) -> &[u8] {
        self.part(Part::RemoteTag)
    }

    pub(super) fn contact(&self) -> (&[u8], &[u8]) {
        (self.part(Part::ContactUser), self.part(Part::ContactParams))
    }

    pub(super) fn charging(&self) -> &[u8] {
        self.part(Part::Charging)
    }

    pub(super) fn has_routes(&self) -> bool {
        !self.part(Part::Routes).is_empty()
    }

    /// The first route, or else the remote target.
    pub(super) fn next_uri(&self) -> Option<Uri<'_>> {
        match self.has_routes() {
            true => self.first_route(),
            false => Uri::parse(self.text_of(Part::Target)).ok(),
        }
    }

    /// Whether the remote target or the first route asks for TLS all the way (RFC 3261 26.2.2).
    pub(super) fn is_sips(&self) -> bool {
        let is_sips = |text: &[u8]| {
            text.get(..5)
                .is_some_and(|it| it.eq_ignore_ascii_case(b"sips:"))
        };
        is_sips(self.part(Part::Target))
            || (self.first_route()).is_some_and(|uri| uri.scheme() == Scheme::Sips)
    }

    /// The Request-URI (RFC 3261 12.2.1.1).
    pub(super) fn request_uri(&self) -> &[u8] {
        match self.strict_router() {
            Some(router) => router.without_headers().as_str().as_bytes(),
            None => self.part(Part::Target),
        }
    }

    /// Writes the fields between Via and To.
    pub(super) fn write_fields(&self, writer: &mut Writer<'_>) {
        writer.field(Header::MaxForwards, "70");
        if self.strict_router().is_some() {
            for route in Values::new(self.text_of(Part::Routes)).skip(1) {
                writer.field(Header::Route, route);
            }
            writer.field(Header::Route, ("<", self.part(Part::Target), ">"));
        } else if self.has_routes() {
            writer.field(Header::Route, self.part(Part::Routes));
        }
        writer
            .field(Header::From, self.part(Part::Local))
            .field(Header::CallId, self.call_id());
    }

    pub(super) fn write_to(&self, writer: &mut Writer<'_>) {
        writer.field(Header::To, self.part(Part::Remote));
    }

    fn new(scratch: &mut Vec<u8>, parts: [&dyn Piece; PARTS]) -> Option<Self> {
        scratch.clear();
        let [ends @ .., _] = parts.map(|part| {
            part.put(scratch);
            scratch.len() as u16
        });
        (scratch.len() <= MAX_TEXT).then(|| Self {
            text: scratch.as_slice().into(),
            ends,
        })
    }

    fn with(&self, scratch: &mut Vec<u8>, changes: &[(Part, &[u8])]) -> Option<Self> {
        let mut parts: [&[u8]; PARTS] = std::array::from_fn(|index| self.part_at(index));
        for &(part, text) in changes {
            parts[part as usize] = text;
        }
        Self::new(scratch, parts.each_ref().map(|part| part as &dyn Piece))
    }

    fn first_route(&self) -> Option<Uri<'_>> {
        let routes = self.has_routes().then(|| self.text_of(Part::Routes))?;
        let first = Values::new(routes).next()?;
        Some(NameAddr::parse(first)?.uri())
    }

    fn strict_router(&self) -> Option<Uri<'_>> {
        self.first_route().filter(|uri| uri.param("lr").is_none())
    }

    fn part(&self, part: Part) -> &[u8] {
        self.part_at(part as usize)
    }

    fn part_at(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        let end = (self.ends.get(index)).map_or(self.text.len(), |&end| end.into());
        &self.text[usize::from(start)..end]
    }

    fn text_of(&self, part: Part) -> &str {
        str::from_utf8(self.part(part)).unwrap_or_default()
    }
}

fn remote_target<'a>(message: &Message<'a>) -> Option<Uri<'a>> {
    let contact = message.addresses(Header::Contact).next()?.ok()?;
    Some(contact.uri().without_headers())
}

/// The Record-Route of a request in its order, or of a response in reverse.
fn route_set<'a>(message: &'a Message<'a>) -> impl Piece + 'a {
    With(move |out: &mut Vec<u8>| {
        let mut routes: SmallVec<[&str; 8]> = message.values(Header::RecordRoute).collect();
        if message.status().is_some() {
            routes.reverse();
        }
        list(routes.iter()).put(out);
    })
}

/// All that it takes to send a request to a peer.
pub(super) struct Leg {
    pub(super) dialog: Dialog,
    /// The way by which the peer is known to be reached.
    pub(super) flow: Flow,
    pub(super) trust: Trust,
    pub(super) is_direct: bool,
    pub(super) shard: Shard,
    pub(super) account: Option<AccountId>,
    /// The last sequence number that we used.
    pub(super) cseq: u32,
}

impl Leg {
    pub(super) fn new(dialog: Dialog, flow: Flow, terms: &Terms<'_>) -> Self {
        Self {
            dialog,
            flow,
            trust: terms.trust,
            is_direct: terms.is_direct,
            shard: terms.shard,
            account: terms.account,
            cseq: 0,
        }
    }

    /// Follows the peer to a new connection or NAT binding. A UDP peer that uses TCP for one long
    /// request has not moved, and nothing leads out of TLS.
    pub(super) fn follow(&mut self, flow: Flow) {
        if (self.flow.is_reliable() || !flow.is_reliable()) && self.flow.may_yield_to(flow) {
            self.flow = flow;
        }
    }
}
