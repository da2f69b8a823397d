//! What one loop runs: signalling, media, or both.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use keyup_media::{Allowance, Event, MediaPlane, Reservation};
use keyup_reactor::{Export, Handler, Input, LoopId, Mail, Outbox, SocketId, Time};
use keyup_sip::agent::SettingsError;
use keyup_sip::digest::Authenticator;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::cluster::{Diverted, Enlistment, Gateway, Outline};
use crate::message::Letter;
use crate::signalling::Signalling;
use crate::watch::{Inspector, Outlet};
use crate::{Census, Checker, Counters, Directory, Gauge, Message, Saved, Settings, Topology};

const NONCE_LIFETIME: Duration = Duration::from_secs(3600);

/// What the loops of one server have in common.
pub struct Blueprint {
    settings: Arc<Settings>,
    pub(crate) topology: Arc<Topology>,
    media: keyup_media::Settings,
    allowance: Allowance,
    reservations: Sender<Reservation>,
    authenticator: Authenticator,
    checker: Option<Arc<dyn Checker>>,
    outlet: Option<Arc<dyn Outlet>>,
    saved: Saved,
    cluster: Option<Enlistment>,
    rng: StdRng,
}

impl Blueprint {
    /// `allowance` comes from the [ledger](keyup_media::Reservations) of SRTCP indexes. Whoever
    /// keeps that must answer each of `reservations`, as [`Event::Reserve`] says. Every secret that
    /// the server makes up follows from `rng`.
    pub fn new(
        settings: Settings,
        topology: Topology,
        mut media: keyup_media::Settings,
        allowance: Allowance,
        reservations: Sender<Reservation>,
        mut rng: StdRng,
    ) -> Self {
        media.reports_talkers = true;
        let (realm, algorithms) = (&settings.domain, &settings.digest);
        Self {
            authenticator: Authenticator::new(realm, algorithms, NONCE_LIFETIME, &mut rng),
            settings: Arc::new(settings),
            topology: Arc::new(topology),
            media,
            allowance,
            reservations,
            checker: None,
            outlet: None,
            saved: Saved::default(),
            cluster: None,
            rng,
        }
    }

    /// Gives the loops that are made from now on what checks tokens and I_MESSAGEs. Without it, a
    /// request that needs that gets 500.
    pub fn check_with(&mut self, checker: Arc<dyn Checker>) {
        self.checker = Some(checker);
    }

    /// Makes the loops that are made from now on take up `saved`, and hand their records and the
    /// changes to their state to `outlet`.
    pub fn keep_in(&mut self, outlet: Arc<dyn Outlet>, saved: Saved) {
        (self.outlet, self.saved) = (Some(outlet), saved);
    }

    /// Makes the loops that are made from now on those of a node, and returns what the other nodes
    /// must know of them. Each media loop needs one more socket after its own: a TCP listener at
    /// `link`. The state of users and groups then goes to the embassy, and not to the outlet.
    pub fn enlist(&mut self, enlistment: Enlistment, link: SocketAddr) -> Outline {
        self.cluster = Some(enlistment);
        let listeners = self.settings.sip.listeners.iter();
        Outline {
            link,
            signalling: self.topology.signalling().to_vec(),
            listeners: listeners.map(|it| it.outline()).collect(),
        }
    }

    /// The handler of the loop `home`, with its share of `directory`.
    ///
    /// The loop's sockets must be the SIP listeners if it does signalling, and after them
    /// [those of its media](keyup_media::PortPlan::sockets).
    pub fn server(&mut self, home: LoopId, directory: &Directory) -> Result<Server, SettingsError> {
        let mut fork = || StdRng::from_rng(&mut self.rng);
        let signalling = self.topology.signalling().contains(&home).then(|| {
            let (settings, topology) = (self.settings.clone(), self.topology.clone());
            let mut signalling =
                Signalling::new(settings, topology, self.authenticator.clone(), fork())?;
            signalling.check_with(self.checker.clone());
            signalling.load(home, directory);
            let (Saved { users, groups }, topology) = (&mut self.saved, &self.topology);
            let owns = |id: &str| topology.home_of(id) == home;
            let saved = Saved {
                users: users.extract_if(.., |it| owns(it.0.as_str())).collect(),
                groups: groups.extract_if(.., |it| owns(it.0.as_str())).collect(),
            };
            let mut outlet = self.outlet.clone();
            if let Some(enlistment) = &self.cluster {
                outlet = Some(Arc::new(Diverted(outlet, enlistment.embassy.clone())));
                signalling.enlist(enlistment);
            }
            signalling.keep_in(outlet, saved);
            Ok(Box::new(signalling))
        });
        let listeners = signalling
            .as_ref()
            .map_or(0, |_| self.settings.sip.listeners.len());
        let (plan, first) = (self.topology.media(), SocketId(listeners as u32));
        let ports = plan.sockets(home).count() as u32;
        let link = (ports > 0).then_some(SocketId(first.0 + ports));
        let gateway = |it| Box::new(Gateway::new(it, link, fork()));
        Ok(Server {
            gateway: self.cluster.as_ref().map(gateway),
            signalling: signalling.transpose()?,
            media: MediaPlane::new(
                home,
                plan,
                first,
                &self.media,
                self.allowance.clone(),
                fork(),
            ),
            reservations: self.reservations.clone(),
            calls: Gauge::default(),
        })
    }
}

impl fmt::Debug for Blueprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Blueprint");
        fields
            .field("topology", &self.topology)
            .finish_non_exhaustive()
    }
}

/// The handler of one loop.
pub struct Server {
    signalling: Option<Box<Signalling>>,
    media: Option<MediaPlane>,
    gateway: Option<Box<Gateway>>,
    reservations: Sender<Reservation>,
    calls: Gauge,
}

impl Server {
    /// Follows the number of calls that this loop controls.
    pub fn calls(&self) -> Gauge {
        self.calls.clone()
    }

    /// What its signalling holds; nothing on a loop that only does media.
    pub fn census(&self) -> Census {
        self.signalling
            .as_ref()
            .map(|it| it.census())
            .unwrap_or_default()
    }

    /// What its signalling has done.
    pub fn counters(&self) -> Counters {
        self.signalling
            .as_ref()
            .map(|it| it.counters())
            .unwrap_or_default()
    }

    /// What its SIP layer has done, if it has one.
    pub fn sip_counters(&self) -> Option<&keyup_sip::agent::Counters> {
        self.signalling.as_ref().map(|it| it.sip_counters())
    }

    /// Its media plane, if it has one.
    pub fn media(&self) -> Option<&MediaPlane> {
        self.media.as_ref()
    }

    fn read(&mut self, letter: Letter, now: Time, out: &mut Outbox, mail: &mut Mail<Message>) {
        let letter = match (&mut self.gateway, letter) {
            (Some(gateway), Letter::Cluster(dispatch)) => {
                gateway.take(dispatch, self.media.as_mut(), now, out, mail)
            }
            (_, letter) => Some(letter),
        };
        let Some(letter) = letter else { return };
        match (letter, &mut self.media, &mut self.signalling) {
            (Letter::Command(command), Some(media), _) => media.command(command, now, out, mail),
            (Letter::Event(Event::Reserve(reservation)), ..) => {
                // Without the ledger the key stops at its last index, which repeats no nonce.
                let _ = self.reservations.send(reservation);
            }
            (Letter::Inspect(inspection), media, signalling) => {
                let (mut signalling, media) = (signalling.as_deref_mut(), media.as_ref());
                if let Some(signalling) = &mut signalling {
                    signalling.begin(now, out, mail);
                }
                inspection.0(&mut Inspector {
                    signalling,
                    media,
                    now,
                    out,
                    mail,
                });
            }
            (letter, _, Some(signalling)) => signalling.letter(letter, now, out, mail),
            _ => {}
        }
    }
}

impl Handler for Server {
    type Message = Message;

    fn input(&mut self, input: Input<'_>, now: Time, out: &mut Outbox, mail: &mut Mail<Message>) {
        let gateway = self.gateway.as_mut();
        let is_fenced = gateway.as_ref().is_some_and(|it| it.is_fenced(now));
        if gateway.is_some_and(|it| it.input(&input, now, out, mail)) {
            return;
        }
        match (&mut self.media, &mut self.signalling) {
            (Some(media), _) if is_fenced && media.owns(&input) => {}
            (Some(media), _) if media.owns(&input) => media.input(input, now, out, mail),
            (_, Some(signalling)) if is_fenced => signalling.turn_away(input, now, out, mail),
            (_, Some(signalling)) => signalling.input(input, now, out, mail),
            _ => {}
        }
    }

    fn message(&mut self, message: Message, now: Time, out: &mut Outbox, mail: &mut Mail<Message>) {
        match &mut self.gateway {
            Some(gateway) if gateway.is_fenced(now) && !matches!(message.0, Letter::Inspect(_)) => {
                gateway.put_off(message.0);
            }
            _ => self.read(message.0, now, out, mail),
        }
    }

    fn export(
        &mut self,
        export: Export<Message>,
        _: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) {
        if let Some(gateway) = &mut self.gateway {
            gateway.export(export, out, mail);
        }
    }

    fn tick(&mut self, now: Time, out: &mut Outbox, mail: &mut Mail<Message>) -> Option<Time> {
        while let Some(letter) = self.gateway.as_mut().and_then(|it| it.catch_up(now)) {
            self.read(letter, now, out, mail);
        }
        let (links, is_fenced) = match &mut self.gateway {
            Some(gateway) => gateway.tick(now, out, mail),
            None => (None, false),
        };
        if is_fenced {
            return links;
        }
        let media = self
            .media
            .as_mut()
            .and_then(|media| media.tick(now, out, mail));
        let media = Time::earliest(media, links);
        let Some(signalling) = &mut self.signalling else {
            return media;
        };
        let deadline = signalling.tick(now, out, mail);
        self.calls.set(signalling.calls());
        Time::earliest(media, deadline)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("signalling", &self.signalling.is_some())
            .field("media", &self.media.is_some())
            .finish_non_exhaustive()
    }
}
