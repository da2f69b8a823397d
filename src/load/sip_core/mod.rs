//! A load as a SIP core relays it: any number of users behind one address.
//!
//! It keeps nothing for a user and little for a call, so that it outruns a server. Calls start when
//! they are due, whatever has become of the earlier ones.

mod call;
mod callee;
mod caller;
mod media;
mod offer;
mod registration;
mod talk;
mod wire;

use std::net::SocketAddr;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use keyup_bodies::{Hop, Protection};
use keyup_client::Transport;
use keyup_reactor::{
    Handler, Input, LoopId, LoopSpec, Mail, Outbox, Reactor, Settings, Socket, SocketId, Time,
};
use keyup_sip::{Limits, Message, Method};

use self::callee::Callees;
use self::caller::Callers;
use self::media::{Channel, Owner, Ports};
use self::registration::Registrations;
use self::wire::Wire;
use super::fleet::{self, Fleet};
use super::report::{Generator, Tally};
use super::{CALLS_PER_TURN, Progress, Run, Script, Wake};
use crate::Outcome;
use crate::client::station::Site;

/// The most calls with voice at once. Each has four sockets.
const MAX_TALKING: usize = 4000;

/// Under a light load the loop does not wait so long, and its timings are exact.
const BATCH_WINDOW: Duration = Duration::from_millis(1);

/// The options that need `--core`.
#[derive(Clone, Copy, Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "SIP core")]
pub(super) struct Args {
    /// Play a SIP core with all users behind it. Private calls start on schedule, whatever the replies
    #[arg(long, conflicts_with = "group_size")]
    pub(super) core: bool,
    /// The server is a plain SIP proxy: call ourselves through it, with no registration or floor control
    #[arg(long, requires = "core", conflicts_with = "write_config")]
    pub(super) proxy: bool,
    /// The number of the first user, so that several generators can share a server
    #[arg(long, value_name = "N", default_value_t = 0, requires = "core", value_parser = clap::value_parser!(u32).range(..=super::MAX_USERS))]
    pub(super) first_user: u32,
    /// The core's own UDP port [default: a free one]
    #[arg(long, value_name = "N", requires = "core")]
    port: Option<u16>,
    /// Do not register: an earlier run with the same --port has
    #[arg(long, requires = "port")]
    registered: bool,
    /// Make emergency calls
    #[arg(long, requires = "core")]
    emergency: bool,
    /// Protect voice hop by hop with SDES, so that the server must encrypt it again
    #[arg(long, requires = "core")]
    sdes: bool,
    /// Also time a UDP echo at this address once in each talk burst, to compare the grants with
    #[arg(long, value_name = "ADDRESS:PORT", requires = "core")]
    echo: Option<SocketAddr>,
}

pub(super) fn start(
    args: &super::Args,
    fleet: &Fleet,
    finished: Sender<Wake>,
) -> Outcome<Box<dyn Run>> {
    if args.server.0 != Transport::Udp {
        return Err("--core speaks UDP alone; write --server udp://ADDRESS:PORT".into());
    }
    let mut site = Site::new(args.server, fleet.psi());
    site.pairs = 1 + 2 * talking_at_once(args)?;
    site.port = args.core.port.unwrap_or(0);
    let sockets = site.bind()?;
    let addresses: Vec<_> = sockets.iter().map(Socket::local_addr).collect();
    let needs_users = !args.core.registered && !args.core.proxy;
    let handler = Core {
        commons: Commons {
            wire: Wire::new(addresses[0], args.server.1),
            ports: Ports::new(&addresses[1..]),
            fleet: fleet.clone(),
            script: args.script(),
            options: args.core,
            usual: None,
            tally: Tally::new(args.calls(), args.rate),
        },
        phase: Phase::Registering(Registrations::new(fleet, needs_users)),
        callers: Callers::default(),
        callees: Callees::default(),
        time_limit: Time::ZERO + args.time_limit,
        finished,
    };
    let mut settings = Settings::from(args.io);
    (settings.batch_window, settings.segmentation_offload) = (BATCH_WINDOW, true);
    let spec = LoopSpec {
        name: "core".into(),
        cpu: args.cpu,
        sockets,
        handler,
    };
    Ok(Box::new(Reactor::start(settings, vec![spec])?))
}

/// How many calls may need sockets of their own, if each takes two seconds longer than it should.
fn talking_at_once(args: &super::Args) -> Outcome<usize> {
    if args.voice.is_zero() {
        return Ok(0);
    }
    let length = (args.voice + args.hold).as_secs_f64();
    let within = |seconds: f64| ((args.rate * seconds).ceil() as usize).min(args.calls() as usize);
    if within(length) > MAX_TALKING {
        let remedy = "lower --rate, --calls, --voice or --hold, or write --voice 0";
        return Err(format!("at most {MAX_TALKING} calls with voice can be up; {remedy}").into());
    }
    Ok(within(length + 2.0).min(MAX_TALKING))
}

/// What the main thread asks of the loop.
enum Errand {
    Report(Sender<Progress>),
    Interrupt,
}

impl Run for Reactor<Core> {
    fn progress(&self) -> Outcome<Progress> {
        let (reply, progress) = mpsc::channel();
        let posted = self.remote().post(LoopId(0), Errand::Report(reply));
        (posted.ok().and_then(|()| progress.recv().ok())).ok_or_else(|| match self.failure() {
            Some(failure) => failure.into(),
            None => "the generator's loop has stopped".into(),
        })
    }

    fn interrupt(&self) -> Outcome {
        Ok(self.remote().post(LoopId(0), Errand::Interrupt)?)
    }

    fn finish(self: Box<Self>) -> Outcome<(Tally, Generator)> {
        let (io, counters) = (self.backend().to_string(), self.counters());
        let Commons { wire, tally, .. } = self.stop().swap_remove(0).commons;
        let generator = Generator {
            io,
            retransmissions: wire.retransmissions,
            kernel_drops: counters[0].kernel_drops,
        };
        Ok((tally, generator))
    }
}

/// What callers and callees both use.
struct Commons {
    wire: Wire,
    ports: Ports,
    fleet: Fleet,
    script: Script,
    options: Args,
    tally: Tally,
    /// Once it is known, if calls [are alike](Self::calls_are_alike).
    usual: Option<offer::Template>,
}

impl Commons {
    /// The caller and the callee of a call. Successive calls are of users who lie far apart, as they
    /// would be in a real fleet, and every team calls once before any calls again.
    fn parties(&self, call: u32) -> (usize, usize) {
        const PRIME: u64 = 2_654_435_761;
        let place = u64::from(call) * PRIME + u64::from(self.wire.run);
        let caller = (self.fleet).members((place % self.fleet.teams as u64) as usize);
        (caller.start, caller.start + 1)
    }

    /// Whether bodies differ in nothing but the callee, so that the first call's can serve the rest.
    fn calls_are_alike(&self) -> bool {
        self.script.frames == 0 && !self.fleet.protected && !self.options.sdes
    }

    /// Lets `work` use the terms on which `user` exchanges bodies.
    fn with_hop<T>(&mut self, user: usize, work: impl FnOnce(Hop<'_>, &mut Wire) -> T) -> T {
        if !self.fleet.protected {
            return work(Hop::clear(), &mut self.wire);
        }
        let key = self.fleet.csk(user).xml(&fleet::mcptt_id(user));
        work(Hop::new(Protection::FULL, Some(&key)), &mut self.wire)
    }
}

/// The clock and the outbox.
struct Turn<'a> {
    now: Time,
    out: &'a mut Outbox,
}

enum Phase {
    Registering(Registrations),
    /// Since this time.
    Calling(Time),
    /// Every caller has left, and some callees have until this time to be told so.
    Closing(Time),
    Done,
}

struct Core {
    commons: Commons,
    phase: Phase,
    callers: Callers,
    callees: Callees,
    time_limit: Time,
    finished: Sender<Wake>,
}

impl Core {
    fn receive(&mut self, message: &Message<'_>, from: SocketAddr, turn: &mut Turn<'_>) {
        let commons = &mut self.commons;
        let own = commons.wire.number_in(message.call_id());
        match (message.status(), own, &mut self.phase) {
            (Some(status), Some(user), Phase::Registering(registrations)) => {
                registrations.answered(user, status, &mut commons.tally);
            }
            (Some(_), _, _) if message.method() == Method::Register => {}
            (Some(status), Some(call), _) => {
                self.callers.response(call, status, message, commons, turn);
            }
            (Some(_), None, _) => {}
            (None, Some(call), _) if message.to().tag() == Some(wire::CALLER_TAG) => {
                self.callers.request(call, message, from, commons, turn);
            }
            (None, ..) => self.callees.request(message, from, commons, turn),
        }
    }

    /// Starts the calls that are due, and returns when the next is.
    fn start_calls(&mut self, since: Time, turn: &mut Turn<'_>) -> Option<Time> {
        for _ in 0..CALLS_PER_TURN {
            let due = since + self.commons.tally.next_start()?;
            if due > turn.now {
                return Some(due);
            }
            let number = self.commons.tally.started;
            self.commons.tally.start(turn.now.since(since));
            self.callers.start(number, due, &mut self.commons, turn);
        }
        Some(turn.now)
    }

    /// Does the phase's work, and returns when there is more, or else the next phase.
    fn advance(&mut self, turn: &mut Turn<'_>) -> ControlFlow<Phase, Option<Time>> {
        let (commons, now) = (&mut self.commons, turn.now);
        match &mut self.phase {
            Phase::Registering(_) if commons.tally.halted.is_some() => Break(Phase::Done),
            Phase::Registering(registrations) => {
                commons.tally.registering = now.since(Time::ZERO);
                let deadline = registrations.advance(commons, turn);
                deadline.map_or(Break(Phase::Calling(now)), |it| Continue(Some(it)))
            }
            &mut Phase::Calling(since) => {
                let next = self.start_calls(since, turn);
                let deadline = self.callers.advance(&mut self.commons, turn);
                self.commons.tally.calling = now.since(since);
                match next.is_none() && self.callers.len() == 0 {
                    true => Break(Phase::Closing(now + self.commons.script.timeout)),
                    false => Continue(Time::earliest(next, deadline)),
                }
            }
            &mut Phase::Closing(until) => {
                let left = (commons.tally.completed).saturating_sub(self.callees.released);
                if left > 0 && now < until {
                    return Continue(Some(until));
                }
                commons.tally.completed -= left;
                for _ in 0..left {
                    (commons.tally).call(Some("the callee was not released".into()));
                }
                Break(Phase::Done)
            }
            Phase::Done => Continue(None),
        }
    }
}

impl Handler for Core {
    type Message = Errand;

    fn input(&mut self, input: Input<'_>, now: Time, out: &mut Outbox, _: &mut Mail<Errand>) {
        let Input::Datagram {
            socket,
            from,
            bytes,
        } = input
        else {
            return;
        };
        let (commons, turn) = (&mut self.commons, &mut Turn { now, out });
        match commons.ports.owner(socket) {
            None if socket == SocketId(0) => {
                if let Ok(message) = Message::parse(bytes, &Limits::default()) {
                    self.receive(&message, from, turn);
                }
            }
            Some((Owner::Caller(call), Channel::Floor)) => {
                self.callers.floor(call, from, bytes, commons, turn);
            }
            Some((Owner::Callee(leg), Channel::Audio)) => {
                let heard = self.callees.hear(leg, bytes, commons);
                let is_due = heard.is_some_and(|it| self.callers.heard(it, commons, turn));
                commons.tally.stray_frames += u64::from(!is_due);
            }
            Some((Owner::Caller(_), Channel::Audio)) => commons.tally.stray_frames += 1,
            Some((Owner::Callee(_), Channel::Floor)) | None => {}
        }
    }

    fn message(&mut self, errand: Errand, now: Time, _: &mut Outbox, _: &mut Mail<Errand>) {
        match errand {
            Errand::Report(reply) => {
                let Commons { tally, fleet, .. } = &self.commons;
                let roll = matches!(self.phase, Phase::Registering(_))
                    .then(|| ("registering", tally.registered as usize, fleet.users()));
                // The main thread has gone only if it is ending the process.
                let _ = reply.send(Progress::new(roll, self.callers.len(), tally));
            }
            Errand::Interrupt => {
                self.commons.tally.halt("interrupted".into());
                self.callers.interrupt(&mut self.commons, now);
            }
        }
    }

    fn tick(&mut self, now: Time, out: &mut Outbox, _: &mut Mail<Errand>) -> Option<Time> {
        let limit = self.commons.tally.heed(self.time_limit, now);
        loop {
            match self.advance(&mut Turn { now, out }) {
                Continue(deadline) => return Time::earliest(deadline, limit),
                Break(next) => self.phase = next,
            }
            if matches!(self.phase, Phase::Done) {
                let _ = self.finished.send(Wake::Finished);
            }
        }
    }
}
