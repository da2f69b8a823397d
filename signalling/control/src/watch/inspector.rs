//! Questions and orders from another thread.

use std::fmt;
use std::sync::Arc;

use keyup_bodies::{FunctionalAlias, GroupId, McpttId};
use keyup_media::MediaPlane;
use keyup_reactor::{Mail, Outbox, Time};

use super::{Burst, CallId, CallKind, CallQuery, CallView, Priority, Trace};
use crate::requests::Order;
use crate::signalling::Signalling;
use crate::topology::Partition;
use crate::{Counters, Message};

/// One loop's figures. Taking them costs no more with many users or calls than with few.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Readings {
    /// Calls in progress.
    pub calls: usize,
    /// Registered devices.
    pub devices: usize,
    /// Affiliations of a device to a group.
    pub affiliations: usize,
    /// Groups in an emergency or an imminent peril, or with an alert.
    pub emergencies: usize,
    /// The calls so far, by kind.
    pub started: Vec<(CallKind, u64)>,
    /// The refusals so far, by status and warning. A digest challenge is none.
    pub refusals: Vec<((u16, Option<u16>), u64)>,
    /// What call control has counted.
    pub control: Counters,
    /// What the SIP layer has.
    pub sip: keyup_sip::agent::Counters,
    /// What the media plane has.
    pub media: keyup_media::Counters,
    /// Whether new normal calls are being refused for lack of time.
    pub is_overloaded: bool,
}

/// How a user stands.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UserView {
    /// Its registered devices.
    pub devices: Vec<DeviceView>,
    /// The groups that any of them is affiliated to.
    pub affiliations: Vec<GroupId>,
    /// Its active aliases.
    pub aliases: Vec<FunctionalAlias>,
}

/// A registered device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceView {
    /// Its Contact. Empty if it has only published, through a core.
    pub contact: String,
    /// When its registration ends.
    pub expires: Option<Time>,
    /// Whether it has the service, and is not waiting to show a token.
    pub is_authorised: bool,
}

/// How a group stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupView {
    /// The group.
    pub id: GroupId,
    /// How many devices are affiliated.
    pub affiliated: usize,
    /// Its in-progress emergency or imminent peril state.
    pub priority: Priority,
    /// The users whose emergency alerts are outstanding.
    pub alerts: Vec<McpttId>,
    /// Its call.
    pub call: Option<CallId>,
}

/// A loop, while it runs the closure of [`Message::inspect`].
///
/// A user, group or alias is known to its [home](crate::Topology::home_of) alone, and so is a
/// [call](crate::Topology::home_of_call).
pub struct Inspector<'a> {
    pub(crate) signalling: Option<&'a mut Signalling>,
    pub(crate) media: Option<&'a MediaPlane>,
    pub(crate) now: Time,
    pub(crate) out: &'a mut Outbox,
    pub(crate) mail: &'a mut Mail<Message>,
}

impl Inspector<'_> {
    /// The loop's figures.
    pub fn readings(&self) -> Readings {
        let mut readings = Readings {
            media: self
                .media
                .map(|it| it.counters().clone())
                .unwrap_or_default(),
            is_overloaded: self.out.is_overloaded(),
            ..Readings::default()
        };
        if let Some(it) = &self.signalling {
            readings.calls = it.calls();
            readings.devices = it.participating.devices();
            readings.affiliations = it.controlling.affiliations();
            readings.emergencies = it.commons.alarmed.len();
            readings.started = it.commons.logbook.started().collect();
            readings.refusals = it.commons.refusals.clone().into_iter().collect();
            (readings.control, readings.sip) = (it.counters(), *it.sip_counters());
        }
        readings
    }

    /// A user.
    pub fn user(&self, id: &McpttId) -> Option<UserView> {
        self.signalling.as_ref()?.participating.view(id)
    }

    /// A group.
    pub fn group(&self, id: &GroupId) -> Option<GroupView> {
        let it = self.signalling.as_ref()?;
        let group = it.controlling.group(id)?;
        Some(GroupView {
            id: id.clone(),
            affiliated: group.affiliated(),
            priority: group.priority(),
            alerts: group.alerting().cloned().collect(),
            call: group.call_key().and_then(|key| it.commons.logbook.id(key)),
        })
    }

    /// A group's last 64 talk bursts, the oldest first.
    pub fn timeline(&self, id: &GroupId) -> Vec<Burst> {
        let logbook = self.signalling.as_ref().map(|it| &it.commons.logbook);
        logbook.map(|it| it.timeline(id)).unwrap_or_default()
    }

    /// The first `limit` groups that are in an emergency or an imminent peril, or have an alert.
    pub fn emergencies(&self, limit: usize) -> Vec<GroupView> {
        let alarmed = self.signalling.iter().flat_map(|it| &it.commons.alarmed);
        alarmed
            .filter_map(|id| self.group(id))
            .take(limit)
            .collect()
    }

    /// The users who hold an alias.
    pub fn holders(&self, alias: &FunctionalAlias) -> Vec<McpttId> {
        let it = self.signalling.iter();
        it.flat_map(|it| it.controlling.holders(alias))
            .cloned()
            .collect()
    }

    /// Some of the calls that `query` asks for. A search that would take long stops short, and then
    /// tells where to go on.
    pub fn calls(&self, query: &CallQuery) -> (Vec<CallView>, Option<(Priority, CallId)>) {
        let Some(it) = &self.signalling else {
            return Default::default();
        };
        let (mut views, rest) = it.commons.logbook.list(query);
        for view in &mut views {
            view.participants = it.controlling.participants(view.call.id.key);
        }
        (views, rest)
    }

    /// A call, with the users who are in it.
    pub fn call(&self, id: CallId) -> Option<(CallView, Vec<McpttId>)> {
        let it = self.signalling.as_ref()?;
        let mut view = it.commons.logbook.view(id)?;
        let parties = it.controlling.parties(id.key);
        view.participants = parties.len();
        let users = parties.iter().map(|party| party.radio.user.clone());
        Some((view, users.collect()))
    }

    /// Releases a call, and tells whether there was one.
    pub fn end_call(&mut self, id: CallId) -> bool {
        let Some(it) = self.signalling.as_mut().filter(|it| it.has_call(id)) else {
            return false;
        };
        it.act(self.now, self.out, self.mail, |_, controlling, cx| {
            controlling.release(id.key, cx);
        });
        true
    }

    /// Copies a user's SIP and floor control to `trace`, and tells whether there is such a user.
    pub fn trace_user(&mut self, id: &McpttId, trace: Arc<dyn Trace>) -> bool {
        self.signalling.as_mut().is_some_and(|it| {
            it.act(self.now, self.out, self.mail, |participating, _, cx| {
                participating.trace_user(id, trace, cx)
            })
        })
    }

    /// Likewise for the parties of a call, each from when it is in the call.
    pub fn trace_call(&mut self, id: CallId, trace: Arc<dyn Trace>) -> bool {
        let Some(it) = self.signalling.as_mut().filter(|it| it.has_call(id)) else {
            return false;
        };
        it.act(self.now, self.out, self.mail, |_, controlling, cx| {
            for party in controlling.parties(id.key) {
                cx.order(party.id, id.key, Order::Trace(trace.clone()));
            }
            cx.commons.logbook.trace(id.key, trace);
        });
        true
    }

    /// Stops serving up to `most` of this loop's partitions among `offered`, and tells which. Their
    /// last checkpoints are then with the [embassy](crate::cluster::Embassy), and whatever comes for
    /// them waits for a view that names their next owner.
    ///
    /// One in which a call is being set up or changed is kept, unless `by_force`: that releases
    /// those calls.
    pub fn give_up(&mut self, offered: &[u8], most: usize, by_force: bool) -> Vec<u8> {
        let offer = (
            offered.iter().copied().map(Partition).collect(),
            most,
            by_force,
        );
        let given =
            (self.signalling.as_mut()).map(|it| it.give_up(offer, self.now, self.out, self.mail));
        given.unwrap_or_default().iter().map(|it| it.0).collect()
    }

    /// Hands the outlet all that waits for it, now and whatever room it has.
    pub fn flush(&mut self) {
        if let Some(it) = &mut self.signalling {
            it.hand_over(usize::MAX, self.now);
        }
    }
}

impl Signalling {
    fn has_call(&self, id: CallId) -> bool {
        self.commons.logbook.id(id.key) == Some(id)
    }
}

impl fmt::Debug for Inspector<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Inspector({:?})", self.out.home())
    }
}
