//! What a procedure may use while it handles one event.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use keyup_bodies::{GroupId, McpttId, Refusal, Warning};
use keyup_media::Command;
use keyup_reactor::{LoopId, Mail, Outbox, Time, TimerKey, Timers};
use keyup_sip::Uri;
use keyup_sip::agent::Turn;
use rand::Rng;
use rand::rngs::StdRng;

use crate::arena::Key;
use crate::cluster::{Custody, Item};
use crate::message::Letter;
use crate::participating::{Uplink, UserKey, UserTimer};
use crate::requests::{
    CallKey, Order, Outcome, PartyId, ReplyTo, Report, SubscriptionKey, ToControlling,
    ToParticipating,
};
use crate::topology::Partition;
use crate::watch::{Backlog, Logbook};
use crate::{Counters, Message, Settings, Topology};

/// The timers of call control.
#[derive(Debug)]
pub(crate) enum Timer {
    User(UserKey, UserTimer),
    Subscription(SubscriptionKey),
    /// A call to one user has rung long enough to be forwarded, or has reached its longest duration.
    Call(CallKey),
    /// A subscription at a partner is due to be refreshed.
    Uplink(Key<Uplink>),
    /// A partner could not be reached for an affiliation, which is now tried again if it is implicit.
    Reaffiliate(McpttId, GroupId),
    Group(GroupId, GroupTimer),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum GroupTimer {
    /// TNG1: the required members have not all answered.
    RequiredMembers,
    /// TNG2: the emergency or imminent peril has lasted long enough.
    Crisis,
    /// TNG3: the call has.
    MaxDuration,
    /// The next slice of a fan-out is due.
    Backlog,
    /// Subscribers are due the changes among the participants.
    Roster,
}

/// What both functions of a loop use.
pub(crate) struct Commons {
    pub(crate) timers: Timers<Timer>,
    pub(crate) rng: StdRng,
    pub(crate) counters: Counters,
    /// How often each status has been sent with each warning.
    pub(crate) refusals: BTreeMap<(u16, Option<u16>), u64>,
    pub(crate) logbook: Logbook,
    /// The groups that are in a crisis or have an alert.
    pub(crate) alarmed: BTreeSet<GroupId>,
    pub(crate) backlog: Backlog,
    pub(crate) outlines: keyup_bodies::Outlines,
    pub(crate) cluster: Option<Box<Custody>>,
}

impl Commons {
    pub(crate) fn serves(&self, partition: Partition) -> bool {
        (self.cluster.as_ref()).is_none_or(|it| it.held.contains(partition))
    }
}

pub(crate) struct Context<'a> {
    pub(crate) now: Time,
    pub(crate) out: &'a mut Outbox,
    pub(crate) mail: &'a mut Mail<Message>,
    pub(crate) settings: &'a Settings,
    pub(crate) topology: &'a Topology,
    pub(crate) commons: &'a mut Commons,
}

impl Context<'_> {
    /// What the SIP agent needs.
    pub(crate) fn turn(&mut self) -> Turn<'_> {
        Turn {
            now: self.now,
            out: self.out,
        }
    }

    pub(crate) fn home(&self) -> LoopId {
        self.out.home()
    }

    /// The loop that serves a partition, which in a cluster may be on another node.
    pub(crate) fn route(&self, partition: Partition) -> LoopId {
        let cluster = self.commons.cluster.as_ref();
        (cluster.and_then(|it| it.owner(partition)))
            .unwrap_or_else(|| self.topology.owner(partition))
    }

    /// Those of the whole cluster, once this node is among them.
    pub(crate) fn signalling_loops(&self) -> impl Iterator<Item = LoopId> {
        let view = self.commons.cluster.as_ref().map(|it| &it.view);
        let view = view.filter(|it| it.nodes.contains_key(&self.home().node()));
        let own = self
            .topology
            .signalling()
            .iter()
            .filter(move |_| view.is_none());
        own.copied()
            .chain(view.into_iter().flat_map(|it| it.signalling()))
    }

    /// Whether a partition of this loop is served here now, and not by another node.
    pub(crate) fn serves(&self, partition: Partition) -> bool {
        self.commons.serves(partition)
    }

    /// Whether a group's members are still being announced after a move, and so are not new to it.
    pub(crate) fn is_gathering(&self, group: &GroupId) -> bool {
        (self.commons.cluster.as_ref()).is_some_and(|it| it.gathering.covers(group.as_str()))
    }

    /// Notes a change to something that a cluster keeps a checkpoint of.
    pub(crate) fn changed(&mut self, item: Item) {
        if let Some(custody) = &mut self.commons.cluster {
            custody.note(item, self.now);
        }
    }

    /// Whether this loop has a partition whenever its node does.
    pub(crate) fn owns(&self, partition: Partition) -> bool {
        self.topology.owner(partition) == self.home()
    }

    /// Whether a user, group or alias belongs to a partner system.
    pub(crate) fn is_remote(&self, identity: &str) -> bool {
        self.settings.partners.home(identity).is_some()
    }

    /// The refusal for an identity that is neither ours nor a partner's: `own` if it would be ours.
    pub(crate) fn unknown(&self, identity: &str, own: Refusal) -> Refusal {
        match self.is_foreign(identity) {
            true => Refusal::not_found(Warning::ControllingFunctionUnknown),
            false => own,
        }
    }

    /// Whether `identity` is of a domain that is neither ours nor a partner's. It may still be
    /// provisioned here.
    pub(crate) fn lacks_route(&self, identity: &str) -> bool {
        self.is_foreign(identity) && !self.is_remote(identity)
    }

    fn is_foreign(&self, identity: &str) -> bool {
        let host = Uri::parse(identity).map_or("", |uri| uri.host());
        !host.is_empty() && !host.eq_ignore_ascii_case(&self.settings.domain)
    }

    /// The host in our SDP.
    pub(crate) fn media_host(&self) -> IpAddr {
        let bound = || self.topology.media_address();
        let host = self.settings.advertised_media.or_else(bound);
        host.unwrap_or(Ipv4Addr::UNSPECIFIED.into())
    }

    /// Notes a change to what is [saved](crate::SavedUser) of a user. A partner keeps its own.
    pub(crate) fn user_changed(&mut self, user: &McpttId) {
        if !self.is_remote(user.as_str()) {
            self.commons.backlog.add_user(user, self.now);
        }
    }

    pub(crate) fn count_refusal(&mut self, Refusal { status, warning }: Refusal) {
        if status.code() >= 400 {
            let key = (status.code(), warning.map(Warning::code));
            *self.commons.refusals.entry(key).or_default() += 1;
        }
    }

    pub(crate) fn rng(&mut self) -> &mut StdRng {
        &mut self.commons.rng
    }

    pub(crate) fn post(&mut self, partition: Partition, letter: Letter) {
        if !self.commons.cluster.as_ref().is_some_and(|it| it.is_muted) {
            self.mail.post(self.route(partition), Message(letter));
        }
    }

    pub(crate) fn controlling(&mut self, request: ToControlling) {
        self.post(request.partition(), Letter::Controlling(request));
    }

    pub(crate) fn participating(&mut self, request: ToParticipating) {
        self.post(request.partition(), Letter::Participating(request));
    }

    pub(crate) fn order(&mut self, party: PartyId, call: CallKey, order: Order) {
        self.participating(ToParticipating::Order(party, call, order));
    }

    pub(crate) fn report(&mut self, call: CallKey, party: PartyId, report: Report) {
        self.controlling(ToControlling::Report(call, party, report));
    }

    pub(crate) fn reply(&mut self, to: ReplyTo, outcome: Outcome) {
        match to {
            ReplyTo::Nobody => {}
            ReplyTo::Request(key) => self.participating(ToParticipating::Outcome(key, outcome)),
            ReplyTo::Call(call) => self.controlling(ToControlling::Forwarded(call, outcome)),
        }
    }

    pub(crate) fn media(&mut self, command: Command) {
        self.mail.post(command.destination(), command.into());
    }

    /// Makes `slot` hold a timer that fires `after` from now, in place of any other.
    pub(crate) fn start(&mut self, slot: &mut Option<TimerKey>, after: Duration, timer: Timer) {
        self.stop(slot);
        *slot = Some(self.commons.timers.set(self.now + after, timer));
    }

    pub(crate) fn stop(&mut self, slot: &mut Option<TimerKey>) {
        if let Some(key) = slot.take() {
            self.commons.timers.cancel(key);
        }
    }
}

/// A random number for SDP. Messages of one length can be handed to the kernel together.
pub(crate) fn ten_digits(rng: &mut StdRng) -> u32 {
    rng.random_range(1_000_000_000..=u32::MAX)
}
