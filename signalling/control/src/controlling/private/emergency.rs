//! Upgrading a private call to an emergency, and cancelling that (TS 24.379 11.1.1.4.3 to
//! 11.1.1.4.6).

use keyup_bodies::McpttInfo;
use keyup_floor::server::Answer;
use keyup_sip::Status;

use super::PrivateCall;
use crate::context::Context;
use crate::priority::{Priority, Scope};
use crate::requests::{Denial, Modification, Order, Outcome, PartyId, SessionKey, Update};

/// A re-INVITE that awaits its response.
pub(super) struct Change {
    by: PartyId,
    modification: Modification,
    stage: Stage,
}

#[derive(PartialEq, Eq)]
enum Stage {
    TellingPeer,
    AskingFloor,
}

impl PrivateCall {
    pub(super) fn modify(&mut self, by: PartyId, modification: Modification, cx: &mut Context<'_>) {
        if let Err(denial) = self.tell_peer(by, modification, cx) {
            cx.order(by, self.key, Order::Modified(Err(denial)));
        }
    }

    fn tell_peer(
        &mut self,
        by: PartyId,
        modification: Modification,
        cx: &mut Context<'_>,
    ) -> Result<(), Denial> {
        let urge = &modification.urge;
        urge.authorise(Scope::Private, self.priority)?;
        let peer = self.parties().find(|seat| seat.id != by);
        let (Some(sender), Some(peer), None) = (self.seat(by), peer, &self.change) else {
            return Err(Status::REQUEST_PENDING.into());
        };
        let info = McpttInfo {
            calling_user: Some(sender.radio.user.clone()),
            ..urge.info()
        };
        cx.order(
            peer.id,
            self.key,
            Order::Update(Update::new(urge.raised(), info)),
        );
        self.change = Some(Box::new(Change {
            by,
            modification,
            stage: Stage::TellingPeer,
        }));
        Ok(())
    }

    /// The peer has answered the re-INVITE.
    pub(super) fn updated(&mut self, peer: PartyId, outcome: Outcome, cx: &mut Context<'_>) {
        let is_awaited =
            |change: &mut Box<Change>| change.by != peer && change.stage == Stage::TellingPeer;
        let Some(mut change) = self.change.take_if(is_awaited) else {
            return;
        };
        if let Err(denial) = outcome {
            return cx.order(change.by, self.key, Order::Modified(Err(denial)));
        }
        self.priority = change.modification.urge.raised();
        self.is_raised_by_callee = change.by != self.caller.id;
        self.floor.set_kind(self.priority.call_kind(false), cx);
        for seat in self.parties() {
            if seat.id == change.by || self.priority == Priority::Normal {
                self.floor.set_priority(seat.leg, self.priority, cx);
            }
        }
        let (by, implicit) = (change.by, change.modification.implicit);
        change.stage = Stage::AskingFloor;
        self.change = Some(change);
        match (implicit, self.seat(by)) {
            (Some(implicit), Some(seat)) => self.floor.request(seat.leg, implicit, cx),
            _ => self.complete_change(by.session, Answer::Declined, cx),
        }
    }

    pub(super) fn complete_change(&mut self, by: SessionKey, floor: Answer, cx: &mut Context<'_>) {
        let is_awaited = |change: &mut Box<Change>| {
            change.by.session == by && change.stage == Stage::AskingFloor
        };
        if let Some(change) = self.change.take_if(is_awaited) {
            let correction = change.modification.urge.alert_outcome().correction();
            let acceptance = self.acceptance(floor, correction, cx);
            cx.order(change.by, self.key, Order::Modified(Ok(acceptance)));
        }
    }
}
