//! A user as the participating function keeps it, with its registered devices.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use hashbrown::HashMap;
use keyup_bodies::location::Report;
use keyup_bodies::{AnswerMode, ClientId, Hop, McpttId, Profile, PublicIdentity};
use keyup_media::FloorKey;
use keyup_reactor::{Time, TimerKey};
use keyup_sip::agent::{Flow, Target, Terms, Trust};
use keyup_sip::digest::NonceLedger;
use keyup_sip::{Header, Message, NameAddr, Uri};
use smallvec::SmallVec;

use super::affiliation::Affiliations;
use super::alias::Aliases;
use super::dispatch::Request;
use super::grant::Grant;
use super::keys::{Keyring, Spent};
use super::location::Query;
use super::partner::Visit;
use super::publication::Tags;
use super::referral::Referrals;
use super::watchers::Watchers;
use crate::arena::{Arena, Key};
use crate::cluster::Partitions;
use crate::requests::{DeviceId, Radio, SessionKey, SubscriptionKey};
use crate::topology::Partition;
use crate::{Settings, Subscriber};

pub(crate) type UserKey = Key<User>;

#[derive(Clone, Copy, Debug)]
pub(crate) enum UserTimer {
    Registration(DeviceId),
    /// This device's token or its published settings have expired.
    Authorisation(DeviceId),
    /// A publication of this device's affiliations has expired.
    Affiliations(DeviceId),
    Aliases,
    Visit,
}

/// How requests reach a device.
pub(super) struct Binding {
    /// Empty if the device has only published, through a core.
    pub(super) contact: Box<str>,
    /// The registration's Path, as a Route.
    pub(super) route: Box<str>,
    pub(super) flow: Flow,
    pub(super) trust: Trust,
    /// Whether the SIP core registered for the device, and so finds it by its public identity.
    pub(super) is_third_party: bool,
    /// A hash of the Call-ID, and the CSeq, of the last REGISTER.
    pub(super) sequence: (u64, u32),
    pub(super) expires: Time,
}

impl Binding {
    /// Whether `next` leads elsewhere, and does not continue this one's series of REGISTERs.
    pub(super) fn is_diverted_by(&self, next: &Self) -> bool {
        let is_in_place = self.contact == next.contact
            && self.route == next.route
            && self.flow.peer() == next.flow.peer();
        !is_in_place && !next.is_third_party && self.sequence.0 != next.sequence.0
    }

    /// The first entry of its Path, or else its Contact.
    pub(super) fn first_hop(&self) -> Option<Uri<'_>> {
        let route = self.route.split_inclusive('>').next();
        let route = route.and_then(|it| NameAddr::parse(it).map(|it| it.uri()));
        route.or_else(|| Uri::parse(&self.contact).ok())
    }

    fn is_at_host_of(&self, flow: Flow) -> bool {
        self.flow.peer().ip().to_canonical() == flow.peer().ip().to_canonical()
    }
}

pub(super) struct Device {
    pub(super) id: DeviceId,
    pub(super) client_id: Option<ClientId>,
    pub(super) binding: Binding,
    pub(super) keys: Keyring,
    /// The `+sip.instance` of its registration.
    pub(super) instance: Option<ClientId>,
    pub(super) grant: Grant,
    pub(super) timer: Option<TimerKey>,
    pub(super) answer_mode: AnswerMode,
    pub(super) affiliations: Affiliations,
    pub(super) tags: Tags,
}

impl Device {
    pub(super) fn new(
        id: DeviceId,
        client_id: Option<ClientId>,
        binding: Binding,
        keys: Keyring,
    ) -> Self {
        Self {
            id,
            client_id,
            binding,
            keys,
            instance: None,
            grant: Grant::default(),
            timer: None,
            answer_mode: AnswerMode::Auto,
            affiliations: Affiliations::default(),
            tags: Tags::default(),
        }
    }

    /// The addresses of a request from `from` to this device of `profile`'s user.
    pub(super) fn target<'a>(&'a self, from: &'a str, profile: &'a Profile) -> Target<'a> {
        let binding = &self.binding;
        let target = Target::new(binding.flow, from, profile.public_identity.as_str());
        match binding.is_third_party {
            true => target.route(&binding.route),
            false => target.route(&binding.route).uri(&binding.contact),
        }
    }

    pub(super) fn terms(&self, user: UserKey) -> Terms<'static> {
        terms(user, self.binding.trust, self.id == DeviceId::VISITOR)
    }

    /// Names the device in a status document, even if it has never named itself.
    pub(super) fn name(&self) -> Option<ClientId> {
        let made_up = || ClientId::parse(&format!("urn:keyup:device:{}", self.id.0)).ok();
        self.client_id.clone().or_else(made_up)
    }
}

/// The terms of a dialog or a request of `user`. A partner has its own next hop.
pub(super) fn terms(user: UserKey, trust: Trust, is_visitor: bool) -> Terms<'static> {
    let terms = Terms::new(user.partition().into()).trust(trust);
    if is_visitor { terms.direct() } else { terms }
}

pub(crate) struct User {
    subscriber: Arc<Subscriber>,
    pub(super) nonces: NonceLedger,
    /// Those that have the service. The latest to get it comes last.
    pub(super) devices: Vec<Device>,
    /// Those that are registered, and have yet to show a token.
    pub(super) waiting: Vec<Device>,
    pub(super) spent: Spent,
    /// How many of its credentials are being checked.
    pub(super) checks: u8,
    /// Counts de-registrations and log-offs, which no request from before them may undo.
    pub(super) epoch: u32,
    pub(super) registrations: u32,
    pub(super) sessions: SmallVec<[SessionKey; 2]>,
    /// The user's own subscriptions.
    pub(super) subscriptions: Vec<SubscriptionKey>,
    /// Those to the user's status.
    pub(super) watchers: Watchers,
    pub(super) aliases: Aliases,
    pub(super) referrals: Referrals,
    pub(super) location: Option<Arc<Report>>,
    pub(super) queries: Vec<Query>,
    /// If it belongs to a partner.
    pub(super) visit: Option<Box<Visit>>,
}

impl User {
    fn new(subscriber: Arc<Subscriber>) -> Self {
        Self {
            subscriber,
            nonces: NonceLedger::new(),
            devices: Vec::new(),
            waiting: Vec::new(),
            spent: Spent::default(),
            checks: 0,
            epoch: 0,
            registrations: 0,
            sessions: SmallVec::new(),
            subscriptions: Vec::new(),
            watchers: Watchers::default(),
            aliases: Aliases::default(),
            referrals: Referrals::default(),
            location: None,
            queries: Vec::new(),
            visit: None,
        }
    }

    pub(super) fn subscriber(&self) -> &Arc<Subscriber> {
        &self.subscriber
    }

    pub(super) fn replace_subscriber(&mut self, subscriber: Arc<Subscriber>) -> Arc<Subscriber> {
        std::mem::replace(&mut self.subscriber, subscriber)
    }

    pub(super) fn profile(&self) -> &Profile {
        &self.subscriber.profile
    }

    pub(super) fn id(&self) -> &McpttId {
        &self.profile().id
    }

    pub(super) fn radio(&self, device: DeviceId) -> Radio {
        let user = self.id().clone();
        Radio { user, device }
    }

    /// The terms on which bodies are sent to a device. Every message gets them here.
    pub(super) fn hop(&self, device: DeviceId, settings: &Settings) -> Hop<'_> {
        match (&self.visit, self.device(device)) {
            (Some(visit), _) => visit.link.outward(settings),
            (None, Some(device)) => device.keys.hop(settings.protection),
            (None, None) => Hop::new(settings.protection, None),
        }
    }

    /// The terms on which bodies come from a device. A client has one key for both ways.
    pub(super) fn inward(&self, device: DeviceId, settings: &Settings) -> Hop<'_> {
        match &self.visit {
            Some(visit) => visit.link.inward(settings),
            None => self.hop(device, settings),
        }
    }

    /// Whom a message to this user is said to be from. A partner knows us only by the service.
    pub(super) fn asserted<'a>(
        &self,
        sender: Option<&'a PublicIdentity>,
        settings: &'a Settings,
    ) -> &'a PublicIdentity {
        sender
            .filter(|_| self.visit.is_none())
            .unwrap_or(&settings.psi)
    }

    /// The key of a new leg's floor control, if that is protected.
    pub(super) fn floor_key(&self, device: DeviceId, settings: &Settings) -> Option<&FloorKey> {
        let key = match &self.visit {
            Some(visit) => visit.link.floor_key(),
            None => self.device(device)?.keys.floor(),
        };
        key.filter(|_| settings.protect_floor)
    }

    /// Whether a device has the key that `settings` call for.
    pub(super) fn can_be_protected(&self, device: DeviceId, settings: &Settings) -> bool {
        let has_key = match &self.visit {
            Some(visit) => visit.link.floor_key().is_some(),
            None => self.device(device).is_some_and(|it| !it.keys.is_empty()),
        };
        has_key || !settings.uses_csk()
    }

    pub(super) fn device_ids(&self) -> SmallVec<[DeviceId; 4]> {
        self.devices.iter().map(|device| device.id).collect()
    }

    pub(super) fn device(&self, id: DeviceId) -> Option<&Device> {
        self.devices.iter().find(|device| device.id == id)
    }

    pub(super) fn device_mut(&mut self, id: DeviceId) -> Option<&mut Device> {
        self.devices.iter_mut().find(|device| device.id == id)
    }

    /// Its devices, with the service or without.
    pub(super) fn registered(&self) -> impl Iterator<Item = &Device> {
        self.devices.iter().chain(&self.waiting)
    }

    pub(super) fn registered_mut(&mut self, id: DeviceId) -> Option<&mut Device> {
        let mut all = self.devices.iter_mut().chain(&mut self.waiting);
        all.find(|device| device.id == id)
    }

    /// Voids the requests whose credentials are being checked.
    pub(super) fn begin_epoch(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
    }

    /// Where tokens are needed, the password alone speaks for a device only from that one's host.
    pub(super) fn may_have_sent(
        &self,
        id: DeviceId,
        request: Request<'_>,
        settings: &Settings,
    ) -> bool {
        let is_there = |it: &Device| it.id == id && it.binding.is_at_host_of(request.flow);
        !settings.needs_token || request.trust == Trust::Trusted || self.registered().any(is_there)
    }

    /// The device that is likeliest to have sent `request`: the one with its client ID, or else
    /// with its Contact, or else at its source, or else the latest.
    pub(super) fn sender(
        &self,
        client_id: Option<&ClientId>,
        request: &Message<'_>,
        flow: Flow,
    ) -> Option<DeviceId> {
        if let ([only], []) = (&self.devices[..], &self.waiting[..]) {
            return Some(only.id);
        }
        let contact = request.addresses(Header::Contact).flatten().next();
        let likeliest = self.registered().max_by_key(|device| {
            let registered = Uri::parse(&device.binding.contact).ok();
            (
                client_id.is_some() && device.client_id.as_ref() == client_id,
                contact
                    .zip(registered)
                    .is_some_and(|(a, b)| a.uri().is_equivalent(&b)),
                device.binding.flow.peer() == flow.peer(),
                device.binding.is_at_host_of(flow),
                self.device(device.id).is_some(),
                device.client_id.is_none(),
            )
        });
        likeliest.map(|device| device.id)
    }
}

/// The users of this loop's partitions.
///
/// A user is removed only after its sessions, subscriptions and timers, so the keys that those hold
/// can index the table.
#[derive(Default)]
pub(super) struct Users {
    entries: Arena<User>,
    by_id: HashMap<McpttId, UserKey>,
}

impl Users {
    pub(super) fn find(&self, id: &McpttId) -> Option<UserKey> {
        self.by_id.get(id).copied()
    }

    pub(super) fn get(&self, key: UserKey) -> Option<&User> {
        self.entries.get(key)
    }

    pub(super) fn insert(&mut self, subscriber: Arc<Subscriber>) -> UserKey {
        let id = subscriber.profile.id.clone();
        let key = self
            .entries
            .insert(Partition::of(id.as_str()), User::new(subscriber));
        self.by_id.insert(id, key);
        key
    }

    pub(super) fn remove(&mut self, key: UserKey) {
        if let Some(user) = self.entries.remove(key) {
            self.by_id.remove(user.id());
        }
    }

    pub(super) fn keys_in(&self, partitions: Partitions) -> Vec<UserKey> {
        self.entries.keys_in(partitions)
    }

    /// The numbers of users and of devices.
    pub(super) fn count(&self) -> (usize, usize) {
        let devices = self
            .by_id
            .values()
            .map(|&key| self[key].registered().count());
        (self.by_id.len(), devices.sum())
    }
}

impl Index<UserKey> for Users {
    type Output = User;

    fn index(&self, key: UserKey) -> &User {
        self.entries.get(key).expect("a user outlives its keys")
    }
}

impl IndexMut<UserKey> for Users {
    fn index_mut(&mut self, key: UserKey) -> &mut User {
        self.entries.get_mut(key).expect("a user outlives its keys")
    }
}
