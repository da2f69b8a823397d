//! The participating function: it serves users, and is the only one that speaks SIP.

mod admission;
mod affiliation;
mod alias;
mod authentication;
mod authorisation;
mod backlog;
mod delivery;
mod dispatch;
mod documents;
mod failover;
mod grant;
mod handover;
mod keys;
mod leg;
mod location;
mod messages;
mod originating;
mod oversight;
mod partner;
mod persistence;
mod preestablished;
mod provisioning;
mod publication;
mod refer;
mod referral;
mod registrar;
mod reinvite;
mod service_authorisation;
mod session;
mod steering;
mod subscription;
mod terminating;
mod user;
mod watchers;
mod wire;

use std::sync::Arc;

use hashbrown::HashMap;
use keyup_bodies::{McpttId, PublicIdentity};
use keyup_media::Event;
use keyup_sip::agent::{Agent, SettingsError};
use keyup_sip::digest::Authenticator;
use rand::rngs::StdRng;

use self::admission::Sources;
use self::backlog::Backlogs;
use self::delivery::Fork;
pub(crate) use self::dispatch::Pending;
use self::failover::Joined;
pub(crate) use self::failover::SavedSession;
use self::partner::Link;
pub(crate) use self::partner::Uplink;
pub(crate) use self::session::Session;
pub(crate) use self::steering::{Carried, Commission, Steered};
pub(crate) use self::subscription::{SavedSubscription, Subscription};
use self::user::Users;
pub(crate) use self::user::{UserKey, UserTimer};
use self::wire::Wire;
use crate::arena::{Arena, Key};
use crate::context::Context;
use crate::requests::{Ending, SessionKey, SubscriptionKey, ToParticipating};
use crate::watch::Traces;
use crate::{Census, Checker, Settings};

/// What the SIP agent's events are about.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Token {
    Session(SessionKey),
    Subscription(SubscriptionKey),
    Fork(Key<Fork>),
    Uplink(Key<Uplink>),
    /// A request whose response nobody awaits.
    None,
}

pub(crate) struct Participating {
    wire: Wire,
    authenticator: Authenticator,
    pub(crate) checker: Option<Arc<dyn Checker>>,
    /// The public identities of this loop's partitions, whose users may be on any loop.
    index: HashMap<PublicIdentity, McpttId>,
    users: Users,
    sessions: Arena<Session>,
    subscriptions: Arena<Subscription>,
    pending: Arena<Pending>,
    backlogs: Backlogs,
    forks: Arena<Fork>,
    /// By partner.
    links: Vec<Arc<Link>>,
    uplinks: Arena<Uplink>,
    /// How many of the users are visitors.
    visitors: usize,
    /// How many devices are registered.
    devices: usize,
    sources: Sources,
    traces: Traces,
    is_draining: bool,
    /// Whether its node is leaving a cluster, which still takes calls.
    is_leaving: bool,
    /// In a cluster, on what terms each session has joined its call.
    joined: Option<HashMap<SessionKey, Joined>>,
}

impl Participating {
    pub(crate) fn new(
        settings: &Settings,
        authenticator: Authenticator,
        rng: StdRng,
    ) -> Result<Self, SettingsError> {
        Ok(Self {
            links: Link::all(settings),
            uplinks: Arena::default(),
            visitors: 0,
            devices: 0,
            sources: Sources::default(),
            traces: Traces::default(),
            wire: Wire::new(settings, rng)?,
            authenticator,
            checker: None,
            index: HashMap::new(),
            users: Users::default(),
            sessions: Arena::default(),
            subscriptions: Arena::default(),
            pending: Arena::default(),
            backlogs: Backlogs::new(),
            forks: Arena::default(),
            is_draining: false,
            is_leaving: false,
            joined: None,
        })
    }

    pub(crate) fn handle(&mut self, request: ToParticipating, cx: &mut Context<'_>) {
        match request {
            ToParticipating::Invite(invite) => self.invite(invite, cx),
            ToParticipating::Order(party, call, order) => self.obey(party, call, order, cx),
            ToParticipating::Affiliated(radio, group, is_affiliated) => {
                self.affiliated(radio, group, is_affiliated, cx);
            }
            ToParticipating::Eligible(user, group) => self.eligible(&user, &group, cx),
            ToParticipating::Activated(user, alias, activation) => {
                self.activated(user, alias, activation, cx);
            }
            ToParticipating::Deliver(delivery) => self.deliver(delivery, cx),
            ToParticipating::Outcome(request, outcome) => self.complete(request, outcome, cx),
            ToParticipating::Publish(publication) => self.apply_publication(*publication, cx),
            ToParticipating::Watch(user, topic, key) => self.watch(&user, topic, key, cx),
            ToParticipating::Unwatch(user, key) => self.unwatch(&user, key),
            ToParticipating::News(key, news) => self.notify(key, news, cx),
        }
    }

    pub(crate) fn on_media(&mut self, event: Event, cx: &mut Context<'_>) {
        let session = |leg: keyup_media::LegId| Key::from_serial(leg.serial);
        match event {
            Event::LegOpened { leg, local } => self.leg_opened(session(leg), local, cx),
            Event::LegFailed { leg, failure } => self.leg_failed(session(leg), failure, cx),
            Event::Clash { leg } => cx.media(keyup_media::Command::MoveLeg { leg }),
            Event::LegMoved { leg, local } => self.leg_moved(session(leg), local, cx),
            Event::Session { leg, outcome } => self.on_mcpc(session(leg), outcome, cx),
            _ => {}
        }
    }

    pub(crate) fn on_user_timer(&mut self, user: UserKey, timer: UserTimer, cx: &mut Context<'_>) {
        match timer {
            UserTimer::Registration(device) => self.remove_device(user, device, cx),
            UserTimer::Authorisation(device) => self.end_service(user, device, cx),
            UserTimer::Affiliations(device) => self.expire_affiliations(user, device, cx),
            UserTimer::Visit => self.review_visit(user, cx),
            UserTimer::Aliases => self.expire_aliases(user, cx),
        }
    }

    pub(crate) fn drain(&mut self) {
        self.is_draining = true;
    }

    pub(crate) fn release_all(&mut self, cx: &mut Context<'_>) {
        for key in self.sessions.keys() {
            self.close(key, Ending::default(), cx);
        }
        for key in self.subscriptions.keys() {
            self.terminate(key, "deactivated", cx);
        }
    }

    pub(crate) fn agent(&self) -> &Agent<Token> {
        &self.wire.agent
    }

    pub(crate) fn count(&self, census: &mut Census) {
        (census.users, census.devices) = self.users.count();
        census.sessions = self.sessions.len();
        census.subscriptions = self.subscriptions.len() + self.uplinks.len();
        census.visitors = self.visitors;
        census.users -= self.visitors;
        census.devices -= self.visitors;
        census.requests = self.pending.len() + self.forks.len();
        census.sip = self.wire.agent.census();
    }
}

impl AsMut<Agent<Token>> for Participating {
    fn as_mut(&mut self) -> &mut Agent<Token> {
        &mut self.wire.agent
    }
}
