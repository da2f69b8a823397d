//! Moving an established dialog to the agent of another node.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::dialog::{Dialog, Leg};
use super::mint::Mark;
use super::session::{Phase, Session, Usage};
use super::{Agent, Cause, Error, SessionId, SharedFlow, Terms, Trust, Turn};
use crate::Method;

/// Our requests go on this far above the saved sequence number, since the old agent may have sent
/// more. A peer must take such a gap (RFC 3261 12.2.2).
const GAP: u32 = 256;

/// A dialog, without its transactions and its session timer.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedDialog {
    dialog: Dialog,
    /// As they are written, since each agent has its own shorthand.
    contact_params: String,
    flow: SharedFlow,
    is_call: bool,
    is_trusted: bool,
    is_direct: bool,
    owns_call_id: bool,
    cseq: u32,
    remote_cseq: Option<u32>,
}

impl fmt::Debug for SavedDialog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SavedDialog").finish_non_exhaustive()
    }
}

impl<U: Copy> Agent<U> {
    /// A session's dialog, once it has one.
    pub fn save_dialog(&self, session: SessionId) -> Option<SavedDialog> {
        let is_established =
            |it: &&Session<U>| matches!(it.phase, Phase::Answered | Phase::Confirmed);
        let session = self.sessions.get(session).filter(is_established)?;
        let (leg, shorthand) = (&session.leg, &self.network.router.shorthand);
        let params = shorthand.expand(leg.dialog.contact().1);
        Some(SavedDialog {
            dialog: leg.dialog.clone(),
            contact_params: String::from_utf8_lossy(params).into_owned(),
            flow: self.share(leg.flow),
            is_call: session.usage == Usage::Call,
            is_trusted: leg.trust == Trust::Trusted,
            is_direct: leg.is_direct,
            owns_call_id: session.owns_call_id,
            cseq: leg.cseq,
            remote_cseq: session.remote_cseq,
        })
    }

    /// Makes a session of a dialog that another agent has saved. A call needs a re-INVITE, which
    /// gives the peer our Contact and starts the session timer.
    pub fn restore_dialog(&mut self, saved: &SavedDialog, token: U) -> Result<SessionId, Error> {
        self.room_for_session()?;
        let dialog = saved.dialog.checked().ok_or(Error::BadField)?;
        let tag = Mark::from_tag(dialog.id().local_tag).ok_or(Error::BadField)?;
        let contact = super::Contact {
            user: str::from_utf8(dialog.contact().0).unwrap_or_default(),
            params: &saved.contact_params,
        };
        let contact = self.network.router.shorthand.shorten(contact);
        let dialog = dialog.with_contact(&mut self.scratch, contact);
        let mut terms = Terms::new(tag.shard).trust(match saved.is_trusted {
            true => Trust::Trusted,
            false => Trust::Untrusted,
        });
        terms.is_direct = saved.is_direct;
        let flow = self.take_up(&saved.flow);
        let mut leg = Leg::new(dialog.ok_or(Error::BadField)?, flow, &terms);
        leg.cseq = saved.cseq.saturating_add(GAP);
        let method = match saved.is_call {
            true => Method::Invite,
            false => Method::Subscribe,
        };
        let mut session = Session::new(token, tag, method, Phase::Confirmed, leg, &self.settings);
        (session.owns_call_id, session.remote_cseq) = (saved.owns_call_id, saved.remote_cseq);
        let id = self.sessions.insert(session);
        self.restored.insert(tag.check, id);
        self.rescue(id);
        Ok(id)
    }

    /// Whether a session is established and has no transaction in progress, so that saving it
    /// loses nothing.
    pub fn is_at_rest(&self, session: SessionId) -> bool {
        self.sessions.get(session).is_some_and(|it| {
            it.phase == Phase::Confirmed && it.inbound.is_none() && it.requests.is_empty()
        })
    }

    /// Forgets a session that goes on elsewhere. The peer is sent no BYE, and no event follows.
    pub fn disown(&mut self, turn: &mut Turn<'_>, session: SessionId) {
        if let Some(notice) = self.lose(turn, session, Cause::Terminated) {
            self.report(notice);
        }
    }
}
