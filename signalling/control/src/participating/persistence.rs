//! Saving a user's registrations, and taking them up again after a restart.
//!
//! What was saved is brought back through the ordinary procedures, so each group and alias judges
//! it by what is provisioned now.

use std::time::Duration;

use aws_lc_rs::digest::{self, SHA256};
use keyup_bodies::{AnswerMode, McpttId};
use keyup_reactor::{Time, Timers};
use keyup_sip::agent::{RememberedFlow, Trust};

use super::keys::{Keyring, Spent};
use super::publication::Tags;
use super::user::{Binding, Device};
use super::{Participating, UserKey, UserTimer};
use crate::context::{Context, Timer};
use crate::requests::DeviceId;
use crate::saved::{Bytes, Left, SavedDevice, SavedUser};
use crate::{Settings, Subscriber};

impl Participating {
    /// What there is to keep of a user.
    pub(crate) fn save(
        &self,
        id: &McpttId,
        (settings, timers): (&Settings, &Timers<Timer>),
        now: Time,
    ) -> Option<SavedUser> {
        let user = &self.users[self.users.find(id)?];
        let save = |it: &Device| self.save_device(it, user.device(it.id).is_some(), timers, now);
        let devices: Vec<_> = user.registered().filter_map(save).collect();
        let spent = user.spent.save();
        (!devices.is_empty() || !spent.keys.is_empty()).then(|| SavedUser {
            credentials: credentials(user.subscriber(), settings),
            devices,
            registrations: user.registrations,
            implicit: user.profile().implicit_affiliations.clone(),
            aliases: user.aliases.save(timers, now),
            spent,
        })
    }

    fn save_device(
        &self,
        device: &Device,
        has_service: bool,
        timers: &Timers<Timer>,
        now: Time,
    ) -> Option<SavedDevice> {
        let binding = &device.binding;
        let flow = (self.wire.agent).remember(binding.flow, binding.first_hop())?;
        let left = |end: Option<Time>| end.map(|end| Left::until(end, now));
        Some(SavedDevice {
            id: device.id.0,
            has_service,
            client_id: device.client_id.clone(),
            instance: device.instance.clone(),
            contact: binding.contact.clone(),
            route: binding.route.clone(),
            transport: flow.transport,
            local: flow.local,
            peer: flow.peer,
            peer_name: flow.name,
            is_trusted: binding.trust == Trust::Trusted,
            is_third_party: binding.is_third_party,
            sequence: binding.sequence,
            registration: left(device.timer.map(|_| binding.expires)),
            token: left(device.grant.token_ends),
            settings: left(device.grant.settings_end),
            answers_by_hand: device.answer_mode == AnswerMode::Manual,
            groups: device.affiliations.kept().cloned().collect(),
            affiliations: left(device.affiliations.timer.and_then(|key| timers.due(key))),
            tags: device.tags.0,
            keys: device.keys.save(),
            shared: (self.joined.as_ref()).map(|_| self.wire.agent.share(binding.flow)),
        })
    }

    /// Takes up what was saved `age` ago, and tells whether the record is still true.
    pub(crate) fn restore(
        &mut self,
        id: &McpttId,
        saved: SavedUser,
        age: Duration,
        cx: &mut Context<'_>,
    ) -> bool {
        let Some(key) = self.users.find(id) else {
            return false;
        };
        let user = &mut self.users[key];
        (user.registrations, user.spent) = (saved.registrations, Spent::restore(&saved.spent));
        if saved.credentials != credentials(user.subscriber(), cx.settings) {
            return false;
        }
        let mut is_true = user.profile().implicit_affiliations == saved.implicit;
        for device in saved.devices {
            is_true &= self.restore_device(key, device, age, cx).is_some();
        }
        self.follow_implicit_affiliations(key, &saved.implicit, cx);
        is_true && saved.aliases.active.is_empty() || {
            self.restore_aliases(key, saved.aliases, age, cx);
            false
        }
    }

    /// None unless it has come back whole.
    fn restore_device(
        &mut self,
        key: UserKey,
        saved: SavedDevice,
        age: Duration,
        cx: &mut Context<'_>,
    ) -> Option<()> {
        let has_core = !cx.settings.trusted.is_empty() || !cx.settings.trusted_hops.is_empty();
        let has_lapsed =
            Left::has_run_out(saved.token, age) || Left::has_run_out(saved.settings, age);
        if Left::has_run_out(saved.registration, age)
            || saved.is_trusted && !has_core
            || has_lapsed && saved.contact.is_empty()
        {
            return None;
        }
        let agent = &self.wire.agent;
        let shared = saved.shared.as_ref().map(|it| agent.take_up(it));
        let shared = shared.filter(|&it| !agent.is_stranded(it));
        let is_in_place = shared.is_some() || saved.shared.is_none();
        let flow = shared.or(agent.recall(&RememberedFlow {
            transport: saved.transport,
            local: saved.local,
            peer: saved.peer,
            name: saved.peer_name,
        }))?;
        let (id, now) = (DeviceId(saved.id), cx.now);
        let end = |left: Option<Left>| left.map(|left| now + left.after(age));
        let binding = Binding {
            contact: saved.contact,
            route: saved.route,
            flow,
            trust: if saved.is_trusted {
                Trust::Trusted
            } else {
                Trust::Untrusted
            },
            is_third_party: saved.is_third_party,
            sequence: saved.sequence,
            expires: end(saved.registration).unwrap_or(now),
        };
        let mut device = Device::new(id, saved.client_id, binding, Keyring::default());
        device.instance = saved.instance;
        let has_service = saved.has_service && !has_lapsed;
        if has_service {
            device.keys = Keyring::restore(&saved.keys, self.users[key].subscriber())?;
        }
        if let Some(left) = saved.registration {
            let timer = Timer::User(key, UserTimer::Registration(id));
            cx.start(&mut device.timer, left.after(age), timer);
        }
        if !has_service {
            self.add_waiting(key, device, cx);
            return (!has_lapsed && is_in_place).then_some(());
        }
        (device.grant.token_ends, device.grant.settings_end) =
            (end(saved.token), end(saved.settings));
        device.grant.watch(key, id, cx);
        device.tags = Tags(saved.tags);
        if saved.answers_by_hand {
            device.answer_mode = AnswerMode::Manual;
        }
        let devices = &mut self.users[key].devices;
        devices.reserve_exact(1);
        devices.push(device);
        self.devices += 1;
        if Left::has_run_out(saved.affiliations, age) {
            return None;
        }
        let lifetime = saved.affiliations.map(|left| left.after(age));
        self.set_affiliations(key, id, &saved.groups, lifetime, cx);
        is_in_place.then_some(())
    }
}

/// A hash of all that a device had to show in order to be served.
fn credentials(user: &Subscriber, settings: &Settings) -> Bytes {
    let mut hash = digest::Context::new(&SHA256);
    let mut add = |part: &[u8]| {
        hash.update(&(part.len() as u64).to_be_bytes());
        hash.update(part);
    };
    add(user.profile.public_identity.as_str().as_bytes());
    add(user.password.as_ref().map_or(&[], |it| it.0.as_bytes()));
    add(&[settings.needs_token.into()]);
    if let Some(csk) = &user.csk {
        [&csk.id.to_be_bytes()[..], &*csk.key, &csk.rand]
            .into_iter()
            .for_each(add);
    }
    hash.finish().as_ref()[..16].into()
}
