//! The media plane of one loop.
//!
//! It has two halves. [`legs`] faces the network: addresses, keys and fan-out. [`calls`] holds the
//! floors. A call's legs may be on any loops, so the halves share no state: they exchange
//! [notes](note) and [packets](relay), in the same way within a loop as between loops.

mod arrivals;
mod calls;
mod command;
mod counters;
mod delays;
mod event;
mod first_words;
mod legs;
mod note;
mod ports;
mod relay;
mod tap;

use std::collections::VecDeque;
use std::time::Duration;

use keyup_floor::preestablished;
use keyup_reactor::{Input, LoopId, Mail, Outbox, SocketId, Time};
use rand::rngs::StdRng;

use self::arrivals::Arrivals;
use self::calls::Calls;
pub use self::command::{
    CallChange, CallId, CallSetup, Command, Function, Internal, Joiner, JoinerKind, LegId,
    LegSetup, MemberChange, Peer, RelaySetup, SdesKeys, SessionStep,
};
pub use self::counters::{Census, Counter, Counters};
pub use self::delays::Delays;
pub use self::event::{Event, Failure, Local};
use self::legs::Legs;
use self::note::{Note, Turn};
use self::ports::{Channel, Sockets};
pub use self::ports::{PortPlan, PortPlanError};
use self::relay::{Inbound, Relay};
pub use self::tap::Tap;
use crate::Allowance;

/// The limits and timers of one media loop.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// How many legs it holds, and how many members its calls have in all. Default: 1,000,000.
    pub max_legs: usize,
    /// How many calls it holds. Default: 110,000, which leaves room for emergencies.
    pub max_calls: usize,
    /// How many floor keys it remembers. Past it, one without legs loses its replay windows.
    /// Default: 1,000,000.
    pub max_keys: usize,
    /// How long after a call's first voice packet an invited listener still hears it from the start.
    /// Default: 3 s.
    pub first_words: Duration,
    /// How many calls keep their first words at once, in 32 KiB each. Default: 1,024.
    pub max_first_words: usize,
    /// T55 and T56 of pre-established sessions, with their counters.
    pub session_timers: preestablished::Timers,
    /// Whether call control is sent [`Event::Talk`]. Default: no.
    pub reports_talkers: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_legs: 1_000_000,
            max_calls: 110_000,
            max_keys: 1_000_000,
            first_words: Duration::from_secs(3),
            max_first_words: 1024,
            session_timers: preestablished::Timers::default(),
            reports_talkers: false,
        }
    }
}

/// The legs and calls of one media loop.
///
/// Its methods are those of a [`Handler`](keyup_reactor::Handler), for any message type that can
/// carry a [`Command`] and an [`Event`], so that the loop can do signalling as well. It uses every
/// relayed packet of its loop.
#[derive(Debug)]
pub struct MediaPlane {
    sockets: Sockets,
    legs: Legs,
    calls: Calls,
    counters: Counters,
    /// Empty between turns.
    arrivals: Arrivals,
    /// Empty between calls.
    notes: VecDeque<Note>,
    /// Empty between calls.
    events: Vec<Event>,
}

impl MediaPlane {
    /// The plane of the loop `home`, whose [sockets](PortPlan::sockets) start at `first_socket`;
    /// none if `plan` gives that loop no media.
    pub fn new(
        home: LoopId,
        plan: &PortPlan,
        first_socket: SocketId,
        settings: &Settings,
        allowance: Allowance,
        rng: StdRng,
    ) -> Option<Self> {
        let sockets = Sockets::new(plan, home, first_socket)?;
        Some(Self {
            sockets,
            legs: Legs::new(plan, sockets, settings, allowance, rng),
            calls: Calls::new(settings),
            counters: Counters::default(),
            arrivals: Arrivals::new(),
            notes: VecDeque::new(),
            events: Vec::new(),
        })
    }

    /// Whether `input` is for the plane: a datagram on one of its sockets, or a relayed packet.
    pub fn owns(&self, input: &Input<'_>) -> bool {
        match input {
            Input::Datagram { socket, .. } => self.sockets.locate(*socket).is_some(),
            other => matches!(other, Input::Relayed { .. }),
        }
    }

    /// Handles one input that it [owns](Self::owns), and ignores any other. Voice may wait until
    /// the turn's [`tick`](Self::tick).
    pub fn input<M: From<Command> + From<Event>>(
        &mut self,
        input: Input<'_>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<M>,
    ) {
        let port = match &input {
            Input::Datagram { socket, .. } => self.sockets.locate(*socket),
            _ => None,
        };
        if let (Input::Datagram { from, bytes, .. }, Some((lane, Channel::Audio))) = (&input, port)
        {
            self.arrivals.push(lane, *from, bytes);
            if self.arrivals.len() == arrivals::BATCH {
                self.take_arrivals(now, out, mail);
            }
            return;
        }
        self.take_arrivals(now, out, mail);
        self.run(now, out, mail, |legs, calls, turn| match input {
            Input::Datagram { from, bytes, .. } => {
                if let Some((lane, Channel::Floor)) = port
                    && let Err(fate) = legs.receive_floor(lane, from, bytes, turn)
                {
                    turn.count(fate);
                }
            }
            Input::Relayed { tag, bytes } => match Relay::from_tag(tag) {
                Some(Relay::FromLeg { ticket, content }) => {
                    calls.receive(ticket, content, bytes, legs, turn);
                }
                Some(Relay::ToLegs(delivery)) => legs.deliver(delivery, bytes, turn),
                None => {}
            },
            _ => {}
        });
    }

    /// Carries out a command.
    pub fn command<M: From<Command> + From<Event>>(
        &mut self,
        command: Command,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<M>,
    ) {
        self.take_arrivals(now, out, mail);
        self.run(now, out, mail, |legs, calls, turn| match command {
            Command::OpenLeg { leg, setup } => legs.open(leg, *setup, turn),
            Command::ConnectLeg {
                leg,
                peer,
                signalling_host,
            } => legs.connect(leg, *peer, signalling_host, turn),
            Command::MoveLeg { leg } => legs.plan_move(leg, turn),
            Command::CloseLeg { leg } => legs.close(leg, turn),
            Command::Tap { leg, tap } => legs.tap(leg, tap),
            Command::Session { leg, step } => legs.step_session(leg, step, turn),
            Command::OpenCall { call, setup } => calls.open(call, setup, turn),
            Command::OpenRelay { call, setup } => calls.open_relay(call, setup, turn),
            Command::UpdateCall { call, change } => calls.update(call, change, legs, turn),
            Command::CloseCall { call } => calls.close(call, turn),
            Command::Join { call, leg, joiner } => calls.join(call, leg, *joiner, legs, turn),
            Command::UpdateMember { call, leg, change } => {
                calls.update_member(call, leg, *change, legs, turn);
            }
            Command::SetStanding {
                call,
                leg,
                user,
                standing,
            } => calls.set_standing(call, leg, user, standing, legs, turn),
            Command::RequestFloor {
                call,
                leg,
                implicit,
            } => calls.request_floor(call, leg, implicit, legs, turn),
            Command::Leave { call, leg } => calls.leave(call, leg, legs, turn),
            Command::Reserved(reservation) => legs.reserved(&reservation),
            Command::Internal(Internal(note)) => turn.note(note),
        });
    }

    /// Ends a turn, and returns when the next is needed.
    ///
    /// Floor messages are handled only now. They arrive on another socket than voice, so a Floor
    /// Release would otherwise overtake the last frames of its burst.
    pub fn tick<M: From<Command> + From<Event>>(
        &mut self,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<M>,
    ) -> Option<Time> {
        self.take_arrivals(now, out, mail);
        self.run(now, out, mail, |legs, calls, turn| {
            legs.drain_inbox(|packet, legs| to_call(packet, legs, calls, turn));
            legs.on_timers(turn);
            calls.on_timers(legs, turn);
        });
        self.run(now, out, mail, |_, calls, turn| {
            calls.resume_listeners(turn)
        });
        Time::earliest(self.legs.deadline(), self.calls.deadline())
    }

    /// Takes a later allowance from the ledger of a cluster. A client discards indexes below those
    /// that it has seen, so a node needs one before it serves the users of another.
    pub fn rebase(&mut self, allowance: Allowance) {
        self.legs.rebase(allowance);
    }

    /// Puts an [established](SessionStep::Establish) session in use, for a call that another node
    /// has connected.
    pub fn resume_session(&mut self, leg: LegId) {
        self.legs.resume_session(leg);
    }

    /// What it has counted since it was made.
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// What it holds now.
    pub fn census(&self) -> Census {
        let mut census = Census::default();
        self.legs.count(&mut census);
        self.calls.count(&mut census);
        census
    }

    /// Handles the voice that has arrived. Everything else that the plane does begins with this, so
    /// nothing overtakes a packet.
    fn take_arrivals<M: From<Command> + From<Event>>(
        &mut self,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<M>,
    ) {
        match self.arrivals.len() {
            0 => return,
            1 => {}
            _ => self.calls.warm(&self.legs.warm(self.arrivals.sources())),
        }
        let mut arrivals = std::mem::take(&mut self.arrivals);
        arrivals.drain(|lane, from, bytes| {
            self.run(now, out, mail, |legs, calls, turn| {
                match legs.receive_audio(lane, from, bytes, turn) {
                    Ok(voice) => to_call(voice, legs, calls, turn),
                    Err(fate) => turn.count(fate),
                }
            });
        });
        self.arrivals = arrivals;
    }

    /// Lets `act` work on both halves, then passes on the notes and events that came of it.
    fn run<M: From<Command> + From<Event>>(
        &mut self,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<M>,
        act: impl FnOnce(&mut Legs, &mut Calls, &mut Turn<'_>),
    ) {
        let (legs, calls) = (&mut self.legs, &mut self.calls);
        let turn = &mut Turn {
            now,
            out,
            counters: &mut self.counters,
            notes: &mut self.notes,
            events: &mut self.events,
        };
        act(legs, calls, turn);
        while let Some(note) = turn.notes.pop_front() {
            match (note.destination(), note) {
                (to, note) if to != turn.out.home() => {
                    mail.post(to, Command::Internal(Internal(note)).into());
                }
                (_, Note::ToLeg(call, ticket, order)) => legs.obey(call, ticket, order, turn),
                (_, Note::ToCall(call, ticket, report)) => {
                    calls.hear(call, ticket, report, legs, turn);
                }
            }
        }
        for event in self.events.drain(..) {
            mail.post(event.destination(), event.into());
        }
    }
}

/// Takes a member's packet to the loop of its call.
fn to_call(packet: Inbound<'_>, legs: &mut Legs, calls: &mut Calls, turn: &mut Turn<'_>) {
    let Inbound {
        home,
        ticket,
        content,
        bytes,
    } = packet;
    if home == turn.out.home() {
        calls.receive(ticket, content, bytes, legs, turn);
    } else {
        let bytes = turn.out.stage(bytes);
        turn.relay(home, Relay::FromLeg { ticket, content }, bytes);
    }
}
