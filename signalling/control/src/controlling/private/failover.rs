//! A private call across a move of its own partition, or of its callee's.

use std::time::Duration;

use keyup_floor::server::Implicit;
use keyup_reactor::{Time, Timers};
use serde::{Deserialize, Serialize};

use super::{PrivateCall, ambient};
use crate::cluster::Item;
use crate::context::{Context, Timer};
use crate::controlling::floor::{Arbitration, Floor, Nature, Role};
use crate::priority::Priority;
use crate::requests::{Attachment, CallKey, Party, PartyId, PrivateKind, Rejoin, SessionIdentity};
use crate::saved::Left;

#[derive(Serialize, Deserialize)]
pub(in crate::controlling) struct SavedPrivateCall {
    kind: PrivateKind,
    nature: Nature,
    caller: Party,
    callee: Party,
    priority: Priority,
    /// Whether it is the callee who has raised the priority.
    is_raised_by_callee: bool,
    left: Option<Left>,
}

impl PrivateCall {
    pub(in crate::controlling) fn identity(&self) -> SessionIdentity {
        self.identity
    }

    pub(in crate::controlling) fn is_at_rest(&self) -> bool {
        self.setup.is_none() && self.change.is_none()
    }

    /// Its parties with those that are being invited, and whether it awaits a reply.
    pub(in crate::controlling) fn involved(&self) -> (Vec<PartyId>, bool) {
        let invited = self.setup.iter().flat_map(|setup| &setup.invited);
        (
            self.parties().chain(invited).map(|it| it.id).collect(),
            self.awaits_reply(),
        )
    }

    pub(in crate::controlling) fn save(
        &self,
        timers: &Timers<Timer>,
        now: Time,
    ) -> Option<SavedPrivateCall> {
        let end = self.timer.and_then(|key| timers.due(key));
        Some(SavedPrivateCall {
            kind: self.kind,
            nature: self.floor.nature,
            callee: self.callee.clone()?,
            caller: self.caller.clone(),
            priority: self.priority,
            is_raised_by_callee: self.is_raised_by_callee,
            left: end.map(|end| Left::until(end, now)),
        })
    }

    pub(in crate::controlling) fn restore(
        (key, identity): (CallKey, SessionIdentity),
        saved: SavedPrivateCall,
        age: Duration,
        cx: &mut Context<'_>,
    ) -> Box<Self> {
        let mut call = Box::new(Self {
            key,
            identity,
            kind: saved.kind,
            floor: idle_floor(key, (saved.kind, saved.nature, saved.priority), cx),
            caller: saved.caller,
            callee: Some(saved.callee),
            setup: None,
            priority: saved.priority,
            is_raised_by_callee: saved.is_raised_by_callee,
            change: None,
            attachments: Some(Box::default()),
            timer: None,
        });
        if let Some(left) = saved.left {
            cx.start(&mut call.timer, left.after(age), Timer::Call(key));
        }
        call
    }

    /// Puts a party in the place of its device, and returns who had that.
    pub(in crate::controlling) fn take_back(&mut self, rejoin: &Rejoin) -> Option<PartyId> {
        let seats = [Some(&mut self.caller), self.callee.as_mut()]
            .into_iter()
            .flatten();
        let (at, seat) = seats
            .enumerate()
            .find(|(_, it)| it.radio == rejoin.party.radio)?;
        if let Some(attachments) = &mut self.attachments {
            attachments[at] = Some(rejoin.attachment.clone());
        }
        Some(std::mem::replace(seat, rejoin.party.clone()).id)
    }

    /// The media plane ends a private call when a leg leaves, so it is given a new one.
    pub(in crate::controlling) fn start_floor_again(&mut self, cx: &mut Context<'_>) {
        let attachments = self
            .attachments
            .as_deref()
            .filter(|_| self.callee.is_some());
        let Some([Some(of_caller), Some(of_callee)]) = attachments else {
            return;
        };
        self.change = None;
        self.floor.stop(cx);
        cx.commons.logbook.silence(self.key);
        cx.changed(Item::Call(self.key));
        self.floor = idle_floor(self.key, (self.kind, self.floor.nature, self.priority), cx);
        let is_ambient = matches!(self.kind, PrivateKind::Ambient(_));
        let seat = |party: &Party,
                    media: &Attachment,
                    role: Role,
                    has_raised: bool,
                    cx: &mut Context<'_>| {
            let role = Role {
                priority: if has_raised {
                    self.priority
                } else {
                    Priority::Normal
                },
                // Whoever is listened to never asks for the floor.
                implicit: (is_ambient && !role.membership.receive_only)
                    .then_some(Implicit::GrantByMessage),
                invited: false,
                ..role
            };
            self.floor.seat(&party.radio.user, media, role, cx);
        };
        let by_callee = self.is_raised_by_callee;
        seat(
            &self.caller,
            of_caller,
            ambient::role_of_caller(self.kind, of_caller),
            !by_callee,
            cx,
        );
        if let Some(callee) = &self.callee {
            seat(
                callee,
                of_callee,
                ambient::role_of_callee(self.kind, of_caller),
                by_callee,
                cx,
            );
        }
        self.floor.expect(false, cx);
    }

    pub(in crate::controlling) fn evict(&mut self, cx: &mut Context<'_>) {
        self.floor.stop(cx);
        cx.stop(&mut self.timer);
    }
}

fn idle_floor(
    key: CallKey,
    (kind, nature, priority): (PrivateKind, Nature, Priority),
    cx: &mut Context<'_>,
) -> Floor {
    let policy = ambient::policy(kind, &cx.settings.private_floor);
    Floor::start(
        (key, None),
        nature.again(),
        (&policy, Arbitration::Here),
        priority.call_kind(false),
        cx,
    )
}
