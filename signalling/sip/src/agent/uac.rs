//! The requests that the caller sends.

use keyup_reactor::Time;

use super::arena::key;
use super::client::{Alone, Client, Owner};
use super::dialog::{Dialog, Leg};
use super::hop::Tried;
use super::mint::Mark;
use super::session::{Phase, Session, Usage};
use super::{Agent, Content, Error, RequestId, SessionId, Target, Terms, Turn};
use crate::digest::Account;
use crate::{Hex, Method};

/// The most requests of ours that may be in progress or wait their turn in one dialog.
const MAX_QUEUE: usize = 64;

key!(
    /// Digest credentials that an agent holds.
    pub AccountId
);

key!(
    /// A Call-ID with a rising CSeq, shared by requests outside any dialog (RFC 3261 10.2).
    pub SeriesId
);

pub(super) struct Series {
    call_id: Hex<[u8; 16]>,
    pub(super) cseq: u32,
}

impl<U: Copy> Agent<U> {
    /// Sends a request that makes no dialog, such as MESSAGE, REGISTER, PUBLISH, or REFER without a
    /// subscription. One [`Event::Completed`](super::Event::Completed) follows.
    pub fn request(
        &mut self,
        turn: &mut Turn<'_>,
        method: Method,
        target: &Target<'_>,
        terms: &Terms<'_>,
        content: Content<'_>,
        token: U,
    ) -> Result<RequestId, Error> {
        if !is_plain(method) {
            return Err(Error::Unfit);
        }
        let tag = Mark::unplaced(terms.shard, self.mint.check());
        let alone = Alone {
            leg: self.new_leg(turn.now, target, terms, tag)?,
            token: Some(token),
            series: target.series,
            has_contact: terms.contact.is_some(),
        };
        Ok(self.send_alone(turn, method, alone, content))
    }

    /// Makes a call. [`Answered`](super::SessionEvent::Answered) or
    /// [`Ended`](super::SessionEvent::Ended) follows. The content should hold an offer, since the
    /// agent's ACK holds no answer.
    pub fn invite(
        &mut self,
        turn: &mut Turn<'_>,
        target: &Target<'_>,
        terms: &Terms<'_>,
        content: Content<'_>,
        token: U,
    ) -> Result<SessionId, Error> {
        self.open(turn, Method::Invite, target, terms, content, token)
    }

    /// Subscribes. The content has the Event and Expires fields, and the caller refreshes by
    /// [`send`](Self::send). Each NOTIFY is a [`Request`](super::SessionEvent::Request), and the
    /// first may come before [`Answered`](super::SessionEvent::Answered).
    pub fn subscribe(
        &mut self,
        turn: &mut Turn<'_>,
        target: &Target<'_>,
        terms: &Terms<'_>,
        content: Content<'_>,
        token: U,
    ) -> Result<SessionId, Error> {
        self.open(turn, Method::Subscribe, target, terms, content, token)
    }

    /// Makes a new offer in a call, as soon as the peer's is settled, and again after a 491.
    /// [`Reinvited`](super::SessionEvent::Reinvited) follows.
    ///
    /// It takes the place of an earlier one that still waits, so a caller whose offer was overtaken
    /// by the peer's can bring it up to date.
    pub fn reinvite(
        &mut self,
        turn: &mut Turn<'_>,
        session: SessionId,
        content: Content<'_>,
    ) -> Result<(), Error> {
        if self.held(session)?.usage != Usage::Call {
            return Err(Error::Unfit);
        }
        let Some(id) = self.own_offer(session) else {
            return self
                .send_in_dialog(turn, session, Method::Invite, content)
                .map(drop);
        };
        let waiting = (self.clients.get_mut(id)).filter(|client| client.is_waiting_reinvite());
        waiting.ok_or(Error::OfferPending)?.replace_content(content);
        Ok(())
    }

    /// Sends a request such as INFO, REFER, NOTIFY, SUBSCRIBE or UPDATE in a dialog.
    /// [`Completed`](super::SessionEvent::Completed) follows.
    ///
    /// Requests go one at a time, and not before the dialog is confirmed, so that the peer gets
    /// them in order. Up to 64 may wait.
    pub fn send(
        &mut self,
        turn: &mut Turn<'_>,
        session: SessionId,
        method: Method,
        content: Content<'_>,
    ) -> Result<RequestId, Error> {
        if !is_plain(method) {
            return Err(Error::Unfit);
        }
        if method == Method::Update && !content.body.is_empty() && self.own_offer(session).is_some()
        {
            return Err(Error::OfferPending);
        }
        self.send_in_dialog(turn, session, method, content)
    }

    /// Holds credentials for [`Terms::account`]. With them the agent answers 401 and 407, and signs
    /// every later request without waiting for a challenge.
    pub fn add_account(&mut self, account: Account) -> AccountId {
        self.accounts.insert(account)
    }

    /// Forgets credentials. Requests that name them go unsigned.
    pub fn remove_account(&mut self, account: AccountId) {
        self.accounts.remove(account);
    }

    /// Starts a series for [`Target::series`].
    pub fn add_series(&mut self) -> SeriesId {
        let call_id = self.mint.call_id();
        self.series.insert(Series { call_id, cseq: 0 })
    }

    /// Forgets a series.
    pub fn remove_series(&mut self, series: SeriesId) {
        self.series.remove(series);
    }

    pub(super) fn send_alone(
        &mut self,
        turn: &mut Turn<'_>,
        method: Method,
        alone: Alone<U>,
        content: Content<'_>,
    ) -> RequestId {
        let (flow, room) = (alone.leg.flow, alone.leg.dialog.len());
        let owner = Owner::Alone(Box::new(alone));
        let id = (self.clients).insert(Client::new(owner, method, flow, content, room));
        self.launch(turn, id);
        id
    }

    fn open(
        &mut self,
        turn: &mut Turn<'_>,
        method: Method,
        target: &Target<'_>,
        terms: &Terms<'_>,
        content: Content<'_>,
        token: U,
    ) -> Result<SessionId, Error> {
        if target.series.is_some() {
            return Err(Error::Unfit);
        }
        self.room_for_session()?;
        let tag = self.next_session_tag(terms.shard);
        let leg = self.new_leg(turn.now, target, terms, tag)?;
        let session = Session::new(token, tag, method, Phase::Calling, leg, &self.settings);
        let id = self.sessions.insert(session);
        self.enqueue(id, Owner::Opening(id), method, content);
        self.advance(turn, id);
        Ok(id)
    }

    fn new_leg(
        &mut self,
        now: Time,
        target: &Target<'_>,
        terms: &Terms<'_>,
        tag: Mark,
    ) -> Result<Leg, Error> {
        self.room_for_transaction()?;
        let router = &self.network.router;
        let proxy = router.proxy_for(terms.is_direct);
        let flow = match proxy.or(target.flow.hop) {
            Some(hop) => (router.candidates(hop))
                .and_then(|candidates| candidates.draw(now, Tried::default(), tag.check))
                .ok_or(Error::NoAddress)?,
            None => target.flow,
        };
        (router.listener(flow.listener)).ok_or(Error::UnknownListener)?;
        let call_id = match target.series {
            Some(series) => self.series.get(series).ok_or(Error::Gone)?.call_id,
            None => self.mint.call_id(),
        };
        let own = self
            .network
            .router
            .shorthand
            .shorten(terms.contact.unwrap_or_default());
        let dialog = Dialog::outgoing(&mut self.scratch, call_id, (tag, own), target, terms);
        let dialog = dialog.ok_or(Error::BadField)?;
        // The way to the outbound proxy is the operator's choice, and that proxy may start the TLS.
        if proxy.is_none() && !flow.is_secure && dialog.is_sips() {
            return Err(Error::Insecure);
        }
        Ok(Leg::new(dialog, flow, terms))
    }

    fn send_in_dialog(
        &mut self,
        turn: &mut Turn<'_>,
        session: SessionId,
        method: Method,
        content: Content<'_>,
    ) -> Result<RequestId, Error> {
        let queued = self.held(session)?.requests.len();
        self.require_room(queued < MAX_QUEUE)?;
        self.room_for_transaction()?;
        let id = self.enqueue(session, Owner::Dialog(session), method, content);
        self.advance(turn, session);
        id.ok_or(Error::Gone)
    }
}

/// Whether the method is not one of those that the agent sends by its own rules.
fn is_plain(method: Method) -> bool {
    use Method::{Ack, Bye, Cancel, Invite, Other, Prack};
    !matches!(method, Ack | Bye | Cancel | Invite | Other | Prack)
}
