//! Finding a session by what a message says, and reading and changing what it holds.

use super::arena::Key;
use super::mint::Mark;
use super::session::{Phase, Session};
use super::{Agent, Contact, Error, Flow, SessionId, Shard};
use crate::{Message, Params, Piece};

/// What names a dialog, as this end sees it (RFC 3261 12).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DialogId<'a> {
    /// The Call-ID.
    pub call_id: &'a str,
    /// Our tag.
    pub local_tag: &'a str,
    /// The peer's tag. Empty until the peer has answered.
    pub remote_tag: &'a str,
}

impl<'a> DialogId<'a> {
    /// Reads the value of a received Target-Dialog (RFC 4538) or Replaces (RFC 3891) field. Peers
    /// often name the tags from their own side, which is put right if only one can be ours.
    pub fn parse(value: &'a str) -> Option<Self> {
        let (call_id, params) = value.split_once(';')?;
        let params = Params::new(params);
        let local = params.get("local-tag").or(params.get("to-tag"))?;
        let remote = params.get("remote-tag").or(params.get("from-tag"))?;
        let (local_tag, remote_tag) = match (Mark::from_tag(local), Mark::from_tag(remote)) {
            (None, Some(_)) => (remote, local),
            _ => (local, remote),
        };
        Some(Self {
            call_id: call_id.trim_ascii(),
            local_tag,
            remote_tag,
        })
    }

    /// The shard of the agent that would know the dialog. A peer can forge any value.
    pub fn shard(&self) -> Option<Shard> {
        Some(Mark::from_tag(self.local_tag)?.shard)
    }

    /// The value of a Target-Dialog field for the peer, which names the tags from its side.
    pub fn target_dialog(&self) -> impl Piece + use<'a> {
        let theirs = (";local-tag=", self.remote_tag);
        (self.call_id, theirs, ";remote-tag=", self.local_tag)
    }

    pub(super) fn of_request(request: &Message<'a>) -> Option<Self> {
        Some(Self {
            call_id: request.call_id(),
            local_tag: request.to().tag()?,
            remote_tag: request.from().tag().unwrap_or_default(),
        })
    }

    pub(super) fn of_response(response: &Message<'a>) -> Option<Self> {
        Some(Self {
            call_id: response.call_id(),
            local_tag: response.from().tag()?,
            remote_tag: response.to().tag().unwrap_or_default(),
        })
    }
}

impl<U: Copy> Agent<U> {
    /// The caller's session with this dialog, and its token.
    pub fn find(&self, dialog: DialogId<'_>) -> Option<(SessionId, U)> {
        let (id, session) = self.locate(dialog)?;
        Some((id, session.token()?))
    }

    /// What names a session's dialog.
    pub fn dialog(&self, session: SessionId) -> Option<DialogId<'_>> {
        Some(self.sessions.get(session)?.leg.dialog.id())
    }

    /// The way by which a session's peer is reached: where its last admitted request came from, or
    /// else where our first one went.
    pub fn flow(&self, session: SessionId) -> Option<Flow> {
        Some(self.sessions.get(session)?.leg.flow)
    }

    /// Changes the token that a session's events carry.
    pub fn set_token(&mut self, session: SessionId, token: U) -> Result<(), Error> {
        self.held(session)?.hold(token);
        Ok(())
    }

    /// Changes our Contact in a session's later messages, as a focus does once it knows the
    /// session identity.
    pub fn set_contact(&mut self, session: SessionId, contact: Contact<'_>) -> Result<(), Error> {
        let session = self.sessions.get_mut(session).ok_or(Error::Gone)?;
        let contact = self.network.router.shorthand.shorten(contact);
        let changed = session.leg.dialog.with_contact(&mut self.scratch, contact);
        session.leg.dialog = changed.ok_or(Error::BadField)?;
        Ok(())
    }

    /// The session with this dialog, even if the caller has left it.
    pub(super) fn locate(&self, dialog: DialogId<'_>) -> Option<(SessionId, &Session<U>)> {
        let tag = Mark::from_tag(dialog.local_tag)?;
        let in_place = (self.sessions.at(tag.index)).filter(|(id, it)| it.tag(*id) == tag);
        let (id, session) = in_place.or_else(|| {
            let &id = self.restored.get(&tag.check)?;
            let session = self.sessions.get(id)?;
            (session.leg.dialog.id().local_tag == dialog.local_tag).then_some((id, session))
        })?;
        let own = &session.leg.dialog;
        let is_peer =
            session.phase == Phase::Calling || own.remote_tag() == dialog.remote_tag.as_bytes();
        (own.call_id() == dialog.call_id.as_bytes() && is_peer).then_some((id, session))
    }

    /// The tag for the session that is inserted next.
    pub(super) fn next_session_tag(&mut self, shard: Shard) -> Mark {
        Mark {
            shard,
            index: self.sessions.next_key().handle().index(),
            check: self.mint.check(),
        }
    }
}
