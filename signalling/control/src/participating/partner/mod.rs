//! Partner systems: the typed requests of our functions as SIP between servers, and back.
//!
//! Whatever belongs to a partner and is dealt with here is a *visitor*: an entry among the users,
//! made when it is first needed and dropped when it is idle. Its one device is the partner's server,
//! its key is the SPK, and its profile is what the partner is allowed. So sessions, MESSAGEs and
//! subscriptions work for it as they do for our own users.
//!
//! | The visitor is | Its sessions are |
//! | --- | --- |
//! | A user | Parties to our calls, or trunks of its private calls to our users |
//! | A group | Trunks of our users' parts in its calls, or of a temporary group's call |
//! | A functional alias | None; our users' activations are published to it |

mod arrival;
mod calls;
mod enrolment;
mod messages;
mod status;
mod uplink;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use keyup_bodies::{AnswerMode, Hop, KeyId, McpttId, Profile, Refusal, Target, Xpk};
use keyup_media::{FloorKey, Side};
use keyup_reactor::Time;
use keyup_sip::Status;
use keyup_sip::agent::Trust;

pub(super) use self::arrival::{Claim, identify};
pub(super) use self::calls::{partner_denial, remarks};
pub(super) use self::status::between_servers;
use self::uplink::Handle;
pub(crate) use self::uplink::Uplink;
use super::keys::Keyring;
use super::user::{Binding, Device};
use super::{Participating, UserKey, UserTimer};
use crate::arena::Key;
use crate::context::{Context, Timer};
use crate::partner::PartnerId;
use crate::requests::{
    Delivery, DeviceId, Notice, ReplyTo, Subject, ToControlling, ToParticipating,
};
use crate::{Partner, Partners, Settings, Subscriber};

/// How often a visitor is looked at. One that is then idle is dropped.
const STAY: Duration = Duration::from_secs(60);

/// One partner's keys.
pub(super) struct Link {
    pub(super) id: PartnerId,
    /// Each side's XML keys are derived with its own identity (TS 33.180 F.1.4).
    keys: Option<(Xpk, Xpk, FloorKey)>,
}

impl Link {
    pub(super) fn all(settings: &Settings) -> Vec<Arc<Self>> {
        let link = |(id, partner): (PartnerId, &Partner)| {
            let (ours, theirs) = (settings.psi.as_str(), partner.psi.as_str());
            let keys = partner
                .spk
                .as_ref()
                .zip(Side::of(ours, theirs))
                .map(|(spk, side)| {
                    let xml = |sender| Xpk::derive(KeyId::new(spk.id), &spk.key, sender);
                    (
                        xml(ours),
                        xml(theirs),
                        FloorKey::from_spk(spk.id, &spk.key, &spk.rand, side),
                    )
                });
            Arc::new(Self { id, keys })
        };
        settings.partners.iter().map(link).collect()
    }

    /// The terms on which bodies are sent.
    pub(super) fn outward(&self, settings: &Settings) -> Hop<'_> {
        Hop::new(settings.protection, self.keys.as_ref().map(|keys| &keys.0))
    }

    /// The terms on which bodies are received.
    pub(super) fn inward(&self, settings: &Settings) -> Hop<'_> {
        Hop::new(settings.protection, self.keys.as_ref().map(|keys| &keys.1))
    }

    pub(super) fn floor_key(&self) -> Option<&FloorKey> {
        self.keys.as_ref().map(|keys| &keys.2)
    }
}

/// What a visitor has beside what every user has.
pub(super) struct Visit {
    pub(super) link: Arc<Link>,
    partners: Partners,
    uplinks: BTreeMap<Handle, Key<Uplink>>,
    /// Each with the time until which it is awaited.
    echoes: Vec<(messages::Echo, Time)>,
}

impl Visit {
    /// Whether `identity` belongs to the visitor's system.
    pub(super) fn owns(&self, identity: &str) -> bool {
        self.partners.home(identity) == Some(self.link.id)
    }
}

/// The entry under which a partner's group or alias visits.
fn as_visitor(identity: &(impl Clone + Into<Target>)) -> McpttId {
    identity.clone().into().to_user()
}

impl Participating {
    /// The entry of one of our users, or of a visitor.
    pub(super) fn find_or_visit(
        &mut self,
        id: &McpttId,
        cx: &mut Context<'_>,
    ) -> Result<UserKey, Refusal> {
        match (self.users.find(id), cx.settings.partners.home(id.as_str())) {
            (Some(key), _) => Ok(key),
            (None, Some(partner)) => self.visit(id, partner, cx),
            (None, None) => Err(cx.unknown(id.as_str(), Refusal::status(Status::NOT_FOUND))),
        }
    }

    /// The entry under which `id` visits from `partner`.
    pub(super) fn visit(
        &mut self,
        id: &McpttId,
        partner: PartnerId,
        cx: &mut Context<'_>,
    ) -> Result<UserKey, Refusal> {
        if let Some(key) = self.users.find(id) {
            let is_theirs = self.users[key]
                .visit
                .as_ref()
                .is_some_and(|it| it.link.id == partner);
            return is_theirs
                .then_some(key)
                .ok_or(Refusal::status(Status::FORBIDDEN));
        }
        if self.visitors >= cx.settings.limits.visitors {
            cx.commons.counters.overloads += 1;
            return Err(Refusal::status(Status::SERVER_INTERNAL_ERROR));
        }
        let (link, system) = (
            self.links[partner.0].clone(),
            cx.settings.partners.get(partner),
        );
        let flow = self
            .wire
            .agent
            .flow_to_hop(system.next_hop)
            .ok_or(uplink::UNREACHABLE)?;
        self.visitors += 1;
        let mut profile = Profile::new(id.clone(), system.psi.clone());
        (
            profile.allow,
            profile.max_affiliations,
            profile.max_group_calls,
        ) = (system.allow, 1000, u32::MAX);
        let key = self.users.insert(Arc::new(Subscriber::new(profile)));
        let binding = Binding {
            contact: system.psi.as_str().into(),
            route: "".into(),
            flow,
            trust: Trust::Trusted,
            is_third_party: true,
            sequence: (0, 0),
            expires: cx.now,
        };
        let mut device = Device::new(DeviceId::VISITOR, None, binding, Keyring::default());
        // Only its own system knows whether it will answer by itself.
        device.answer_mode = AnswerMode::Manual;
        cx.start(&mut device.timer, STAY, Timer::User(key, UserTimer::Visit));
        let user = &mut self.users[key];
        user.devices.push(device);
        user.visit = Some(Box::new(Visit {
            link,
            partners: cx.settings.partners.clone(),
            uplinks: BTreeMap::new(),
            echoes: Vec::new(),
        }));
        Ok(key)
    }

    /// Drops a visitor that is idle. Its affiliations and aliases go too: a partner that wants them
    /// keeps a subscription to each.
    pub(super) fn review_visit(&mut self, key: UserKey, cx: &mut Context<'_>) {
        let user = &mut self.users[key];
        let is_needed = |visit: &Visit| {
            !visit.uplinks.is_empty() || visit.echoes.iter().any(|it| it.1 > cx.now)
        };
        let is_busy = !user.sessions.is_empty()
            || !user.subscriptions.is_empty()
            || user.visit.as_deref().is_some_and(is_needed);
        match user.devices.first_mut().filter(|_| is_busy) {
            Some(device) => cx.start(&mut device.timer, STAY, Timer::User(key, UserTimer::Visit)),
            None => self.drop_visitor(key, cx),
        }
    }

    pub(super) fn drop_visitor(&mut self, key: UserKey, cx: &mut Context<'_>) {
        self.log_off(key, cx);
        self.users.remove(key);
        self.visitors -= 1;
    }

    /// Sends a request for a partner's controlling function there, and returns any other. A call is
    /// [relayed](crate::controlling) instead.
    pub(crate) fn pass_to_partner(
        &mut self,
        request: ToControlling,
        cx: &mut Context<'_>,
    ) -> Option<ToControlling> {
        let is_remote = |identity: &str| cx.is_remote(identity);
        match request {
            ToControlling::Affiliate(group, radio) if is_remote(group.as_str()) => {
                self.enrol_in_group(group, radio, cx)
            }
            ToControlling::Deaffiliate(group, radio) if is_remote(group.as_str()) => {
                self.unenrol(&as_visitor(&group), radio.user, Some(radio.device), cx);
            }
            ToControlling::Activate {
                alias,
                user,
                take_over,
            } if is_remote(alias.as_str()) => {
                self.enrol_in_alias(alias, user, take_over, cx);
            }
            ToControlling::Deactivate(alias, user) if is_remote(alias.as_str()) => {
                self.unenrol(&as_visitor(&alias), user, None, cx)
            }
            ToControlling::Resolve(alias, call) if is_remote(alias.as_str()) => {
                self.enquire(&alias, uplink::Enquirer::Call(call), cx)
            }
            ToControlling::Watch(watch) if is_remote(watch.group.as_str()) => {
                self.watch_conference(&watch, cx)
            }
            ToControlling::Unwatch(group, key) if is_remote(group.as_str()) => {
                self.unwatch_conference(&group, key, cx)
            }
            ToControlling::Alert(alert) if is_remote(alert.group.as_str()) => {
                self.pass_alert(*alert, cx)
            }
            ToControlling::Relay(relay) => match &relay.subject {
                Subject::Group(group) if is_remote(group.as_str()) => {
                    self.pass_relay(as_visitor(group), *relay, cx)
                }
                Subject::Alias(alias) if is_remote(alias.as_str()) => {
                    self.enquire(&alias.clone(), uplink::Enquirer::Relay(relay), cx)
                }
                _ => return Some(ToControlling::Relay(relay)),
            },
            ours => return Some(ours),
        }
        None
    }
}

/// A MESSAGE to the function that `visitor` stands for.
fn send_to(visitor: McpttId, notice: Notice, reply: ReplyTo, cx: &mut Context<'_>) {
    cx.participating(ToParticipating::Deliver(Delivery {
        user: visitor,
        device: None,
        notice: Arc::new(notice),
        reply,
    }));
}
