//! A call's dealings with the media plane (TS 24.379 6.3.3.2, TS 24.380 6.3.2).

use std::sync::Arc;

use keyup_bodies::McpttId;
use keyup_bodies::location::Report as LocationReport;
use keyup_floor::server::{Answer, CallKind, Implicit, Member, Mode, Policy};
use keyup_floor::{Location, Ssrc};
use keyup_media::{
    CallChange, CallId, CallSetup, Command, Function, Joiner, JoinerKind, LegId, MemberChange,
    RelaySetup,
};
use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::Membership;
use crate::cluster::Item;
use crate::context::{Context, ten_digits};
use crate::priority::Priority;
use crate::requests::{
    Attachment, CallKey, Ending, Order, Origination, Party, Service, SessionKey, ToControlling,
};
use crate::watch::Record;

/// What the media plane says about a call.
pub(super) enum FloorNews {
    /// A party has joined, or its implicit request has been judged.
    Answer(SessionKey, Answer),
    /// A party could not join.
    Expel(SessionKey),
    /// T4 has expired.
    Inactive,
}

/// Where a call's floor is arbitrated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Arbitration {
    Here,
    /// Here, for a temporary group.
    Temporary,
    /// At a partner, towards which we are this function.
    Partner(Function),
}

/// A party that is another server's function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trunk {
    /// The one that arbitrates the floor.
    Upstream,
    /// A non-controlling function, with many members behind it.
    Downstream,
}

/// How a party takes part in floor control.
#[derive(Clone, Copy, Default)]
pub(super) struct Role {
    pub(super) membership: Membership,
    pub(super) priority: Priority,
    pub(super) implicit: Option<Implicit>,
    pub(super) originator: bool,
    /// Whether it hears the first words even if it answers late.
    pub(super) invited: bool,
    pub(super) trunk: Option<Trunk>,
}

impl Role {
    /// In a call whose controlling function applies the limits.
    pub(super) fn relayed() -> Self {
        Self {
            membership: Membership::unlimited(),
            invited: true,
            ..Self::default()
        }
    }
}

/// What it takes to open a call's floor again.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Nature {
    floor_control: bool,
    end_to_end: bool,
    ends_on_leave: bool,
    /// How many floors the call has had before this one.
    restarts: u16,
}

impl Nature {
    /// That of the floor which takes this one's place.
    pub(super) fn again(self) -> Self {
        let restarts = self.restarts.wrapping_add(1);
        Self { restarts, ..self }
    }
}

/// The media plane's side of one call.
pub(super) struct Floor {
    id: CallId,
    expecting: bool,
    pub(super) nature: Nature,
    arbiter: Arbiter,
}

enum Arbiter {
    Here,
    /// A partner, the leg to which is yet to be opened.
    Awaited {
        function: Function,
        policy: Arc<Policy>,
    },
    Behind(LegId),
}

impl Floor {
    /// Opens the call on the loop of its originator, who is likely to talk first. One whose floor
    /// a partner arbitrates opens [with its trunk](Self::relay_through).
    pub(super) fn open(
        key: CallKey,
        origination: &Origination,
        (policy, arbitration): (&Arc<Policy>, Arbitration),
        kind: CallKind,
        cx: &mut Context<'_>,
    ) -> Self {
        let salt = cx.rng().random();
        (cx.commons.logbook).open((key, salt), Priority::of(kind), origination, cx.now);
        let nature = Nature {
            floor_control: origination.speech.floor_control,
            end_to_end: origination.speech.is_end_to_end(),
            ends_on_leave: matches!(origination.service, Service::Private(_)),
            restarts: 0,
        };
        let near = Some(origination.attachment.leg);
        Self::start((key, near), nature, (policy, arbitration), kind, cx)
    }

    /// Opens an idle floor. Its arbiter is on this node, whose lease it needs, and if it can be, on
    /// the loop of the leg `near`.
    pub(super) fn start(
        (key, near): (CallKey, Option<LegId>),
        nature: Nature,
        (policy, arbitration): (&Arc<Policy>, Arbitration),
        kind: CallKind,
        cx: &mut Context<'_>,
    ) -> Self {
        let near = near
            .map(|leg| leg.media)
            .filter(|it| it.node() == cx.home().node());
        let id = CallId {
            media: near.unwrap_or_else(|| cx.topology.media_loop(key.partition(), None)),
            signalling: cx.home(),
            serial: key.serial(),
        };
        let mut policy = policy.clone();
        if !nature.floor_control {
            Arc::make_mut(&mut policy).mode = Mode::NoFloorControl;
        }
        if nature.restarts > 0 {
            // A burst takes two numbers, and the margin is for whatever else has taken one.
            let bursts = cx.commons.logbook.bursts(key) as u16;
            Arc::make_mut(&mut policy).sequence = bursts
                .wrapping_mul(2)
                .wrapping_add(nature.restarts.wrapping_mul(1024));
        }
        if arbitration == Arbitration::Temporary {
            Arc::make_mut(&mut policy).temporary_group = true;
        }
        let arbiter = if let Arbitration::Partner(function) = arbitration {
            Arbiter::Awaited { function, policy }
        } else {
            let setup = CallSetup {
                policy,
                kind,
                expecting: true,
                end_to_end: nature.end_to_end,
                ends_on_leave: nature.ends_on_leave,
            };
            cx.media(Command::OpenCall { call: id, setup });
            Arbiter::Here
        };
        Self {
            id,
            expecting: true,
            nature,
            arbiter,
        }
    }

    /// Frees the call in the media plane alone.
    pub(super) fn stop(&self, cx: &mut Context<'_>) {
        cx.media(Command::CloseCall { call: self.id });
    }

    /// Names the leg to the partner that arbitrates. That is done before the partner has answered,
    /// since its first floor message may overtake its 200.
    pub(super) fn relay_through(&mut self, trunk: LegId, cx: &mut Context<'_>) {
        let Arbiter::Awaited {
            function,
            ref policy,
        } = self.arbiter
        else {
            return;
        };
        let setup = RelaySetup {
            trunk,
            function,
            policy: policy.clone(),
            end_to_end: self.nature.end_to_end,
        };
        cx.media(Command::OpenRelay {
            call: self.id,
            setup,
        });
        self.arbiter = Arbiter::Behind(trunk);
    }

    /// Answers for the trunk, which is no member in the media plane, and tells whether `leg` is that.
    fn answer_for_trunk(&self, leg: LegId, cx: &mut Context<'_>) -> bool {
        let is_trunk = matches!(self.arbiter, Arbiter::Behind(trunk) if trunk == leg);
        if is_trunk {
            let session = SessionKey::from_serial(leg.serial);
            cx.controlling(ToControlling::TrunkJoined(self.key(), session));
        }
        is_trunk
    }

    /// Answered by [`FloorNews::Answer`] or [`FloorNews::Expel`].
    pub(super) fn join(&self, party: &Party, media: &Attachment, role: Role, cx: &mut Context<'_>) {
        let (user, is_relayed) = (&party.radio.user, !matches!(self.arbiter, Arbiter::Here));
        for trace in cx
            .commons
            .logbook
            .join(self.key(), user, is_relayed, cx.now)
        {
            cx.order(party.id, self.key(), Order::Trace(trace));
        }
        cx.changed(Item::Call(self.key()));
        self.seat(user, media, role, cx);
    }

    /// Like [`join`](Self::join), for a party that the call's account has already.
    pub(super) fn seat(
        &self,
        user: &McpttId,
        media: &Attachment,
        role: Role,
        cx: &mut Context<'_>,
    ) {
        if self.answer_for_trunk(media.leg, cx) {
            return;
        }
        let ssrc = Ssrc(media.floor.ssrc.unwrap_or_else(|| ten_digits(cx.rng())));
        let mut member = Member::new(user.clone().into(), ssrc);
        let cap = role.membership.priority;
        member.max_priority = keyup_floor::Priority(media.floor.priority.unwrap_or(cap).min(cap));
        member.alias = media.alias.clone().map(Into::into);
        member.queueing = media.floor.queueing;
        member.receive_only = role.membership.receive_only;
        member.originator = role.originator;
        member.show_location = media.show_location;
        member.location = media.location.as_deref().map(locate).unwrap_or_default();
        member.standing = role.priority.standing();
        let joiner = Box::new(Joiner {
            member,
            implicit: role.implicit,
            invited: role.invited,
            kind: match role.trunk {
                Some(Trunk::Downstream) => JoinerKind::NonControlling,
                _ => JoinerKind::Participant,
            },
        });
        let (call, leg) = (self.id, media.leg);
        cx.media(Command::Join { call, leg, joiner });
    }

    pub(super) fn leave(&self, leg: LegId, cx: &mut Context<'_>) {
        cx.media(Command::Leave { call: self.id, leg });
    }

    /// Says whether invited parties are yet to answer.
    pub(super) fn expect(&mut self, expecting: bool, cx: &mut Context<'_>) {
        if std::mem::replace(&mut self.expecting, expecting) != expecting {
            self.change(CallChange::Expecting(expecting), cx);
        }
    }

    pub(super) fn set_kind(&self, kind: CallKind, cx: &mut Context<'_>) {
        cx.commons
            .logbook
            .set_priority(self.key(), Priority::of(kind));
        cx.changed(Item::Call(self.key()));
        self.change(CallChange::Kind(kind), cx);
    }

    pub(super) fn set_priority(&self, leg: LegId, priority: Priority, cx: &mut Context<'_>) {
        let change = MemberChange {
            standing: Some(priority.standing()),
            ..MemberChange::default()
        };
        self.change_member(leg, change, cx);
    }

    /// Likewise for one user behind a non-controlling function.
    pub(super) fn set_priority_behind(
        &self,
        leg: LegId,
        user: &McpttId,
        priority: Priority,
        cx: &mut Context<'_>,
    ) {
        cx.media(Command::SetStanding {
            call: self.id,
            leg,
            user: user.as_str().into(),
            standing: priority.standing(),
        });
    }

    pub(super) fn set_membership(&self, leg: LegId, membership: Membership, cx: &mut Context<'_>) {
        let change = MemberChange {
            max_priority: Some(keyup_floor::Priority(membership.priority)),
            receive_only: Some(membership.receive_only),
            ..MemberChange::default()
        };
        self.change_member(leg, change, cx);
    }

    pub(super) fn set_location(&self, leg: LegId, report: &LocationReport, cx: &mut Context<'_>) {
        let change = MemberChange {
            location: Some(locate(report)),
            ..MemberChange::default()
        };
        self.change_member(leg, change, cx);
    }

    /// Answered by [`FloorNews::Answer`].
    pub(super) fn request(&self, leg: LegId, implicit: Implicit, cx: &mut Context<'_>) {
        if self.answer_for_trunk(leg, cx) {
            return;
        }
        cx.media(Command::RequestFloor {
            call: self.id,
            leg,
            implicit,
        });
    }

    pub(super) fn close(&self, ending: &Ending, cx: &mut Context<'_>) {
        self.stop(cx);
        cx.changed(Item::Call(self.key()));
        if let Some(record) = cx.commons.logbook.close(self.key(), ending, cx.now) {
            cx.commons.backlog.add_record(Record::Call(record), cx.now);
        }
    }

    fn key(&self) -> CallKey {
        CallKey::from_serial(self.id.serial)
    }

    fn change(&self, change: CallChange, cx: &mut Context<'_>) {
        let call = self.id;
        cx.media(Command::UpdateCall { call, change });
    }

    fn change_member(&self, leg: LegId, change: MemberChange, cx: &mut Context<'_>) {
        let (call, change) = (self.id, Box::new(change));
        cx.media(Command::UpdateMember { call, leg, change });
    }
}

/// What Floor Taken can say of a report.
fn locate(report: &LocationReport) -> Location {
    report.position.map_or(Location::NotProvided, |position| {
        let (latitude, longitude) = position.point.codes();
        Location::Coordinates {
            latitude,
            longitude,
        }
    })
}
