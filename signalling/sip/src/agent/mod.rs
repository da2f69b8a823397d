//! Transactions and dialogs (RFC 3261, 3262, 3263, 3581, 4028, 5407, 6026, 6665) for one loop,
//! without I/O.
//!
//! An [`Inlet`] turns a loop's inputs into messages. [`Agent::receive`] says what each one means,
//! and [`Agent::poll`] what the passing of time does. Both write to the loop's outbox.
//!
//! | To | Call |
//! | --- | --- |
//! | Turn a request away, storing nothing | [`reject`](Agent::reject) |
//! | Serve a request now | [`respond`](Agent::respond) |
//! | Serve it in a later turn | [`defer`](Agent::defer), [`reply`](Agent::reply) |
//! | Take a call or subscription | [`accept`](Agent::accept), [`progress`](Agent::progress), [`answer`](Agent::answer), [`refuse`](Agent::refuse) |
//! | Serve a request in a dialog | [`admit`](Agent::admit) |
//! | Send a request | [`request`](Agent::request) |
//! | Make a call or subscription | [`invite`](Agent::invite), [`subscribe`](Agent::subscribe) |
//! | Send in a dialog | [`reinvite`](Agent::reinvite), [`send`](Agent::send) |
//! | Leave, in any state | [`end`](Agent::end) |
//!
//! A loop that answers every call:
//!
//! ```
//! use keyup_reactor::{Handler, Input, Mail, Outbox, Time};
//! use keyup_sip::agent::{Agent, Arrival, Content, Incoming, Inlet, Shard, Terms, Turn};
//! use keyup_sip::{Method, Status};
//!
//! struct Callee {
//!     inlet: Inlet,
//!     agent: Agent<()>,
//! }
//!
//! fn serve(agent: &mut Agent<()>, turn: &mut Turn<'_>, arrival: Arrival<'_>) {
//!     let Arrival::Message(message, flow) = arrival else { return };
//!     match agent.receive(turn, message, flow) {
//!         Some(Incoming::Request(request)) if message.method() == Method::Invite => {
//!             if let Ok(call) = agent.accept(turn, request, &Terms::new(Shard(0)), ()) {
//!                 let _ = agent.answer(turn, call, Content::body("application/sdp", b"v=0\r\n"));
//!             }
//!         }
//!         Some(Incoming::Request(_)) => {
//!             agent.reject(turn, message, flow, Status::FORBIDDEN, Content::NONE);
//!         }
//!         Some(Incoming::StrayCancel) => {
//!             agent.reject(turn, message, flow, Status::CALL_DOES_NOT_EXIST, Content::NONE);
//!         }
//!         Some(Incoming::InDialog(request)) => println!("{:?}", agent.admit(turn, request)),
//!         Some(Incoming::Event(event)) => println!("{event:?}"),
//!         None => {}
//!     }
//! }
//!
//! impl Handler for Callee {
//!     type Message = ();
//!
//!     fn input(&mut self, input: Input<'_>, now: Time, out: &mut Outbox, _: &mut Mail<()>) {
//!         self.inlet.input(&mut Turn { now, out }, &mut self.agent, input, serve);
//!     }
//!
//!     fn message(&mut self, (): (), _: Time, _: &mut Outbox, _: &mut Mail<()>) {}
//!
//!     fn tick(&mut self, now: Time, out: &mut Outbox, _: &mut Mail<()>) -> Option<Time> {
//!         let turn = &mut Turn { now, out };
//!         while self.inlet.poll(turn, &mut self.agent).is_some() {}
//!         while let Some(event) = self.agent.poll(turn) {
//!             println!("{event:?}");
//!         }
//!         Time::earliest(self.inlet.deadline(), self.agent.deadline())
//!     }
//! }
//! ```

mod ack;
mod alarm;
mod arena;
mod carriage;
mod census;
mod charging;
mod client;
mod completion;
mod content;
mod dialog;
mod draft;
mod event;
mod expiry;
mod failover;
mod flow;
mod handover;
mod hop;
mod inlet;
mod ledger;
mod lookup;
mod mint;
mod neighbours;
mod network;
mod prack;
mod remembered;
mod reply;
mod response;
mod routing;
mod screen;
mod server;
mod session;
mod settings;
mod shorthand;
mod uac;
mod uas;

use std::collections::VecDeque;
use std::fmt;

use keyup_reactor::{Outbox, StreamId, Time, Timers};
use rand::rngs::StdRng;

use self::alarm::Timer;
use self::arena::Arena;
pub use self::census::{Census, Counters};
pub use self::charging::Charging;
use self::client::Client;
pub use self::client::RequestId;
pub use self::content::{Contact, Content, Target, Terms};
use self::event::Notice;
pub use self::event::{Cause, Error, Event, Incoming, Outcome, SessionEvent};
pub use self::flow::{Flow, Transport, Trust};
pub use self::handover::SavedDialog;
pub use self::hop::{Address, Hop, HopId};
pub use self::inlet::{Arrival, Inlet};
use self::ledger::Ledger;
pub use self::lookup::DialogId;
use self::mint::Mint;
pub use self::mint::Shard;
pub use self::neighbours::SharedFlow;
use self::network::{Network, Waiter};
pub use self::remembered::RememberedFlow;
use self::screen::Capabilities;
pub use self::screen::{DialogRequest, NewRequest};
use self::server::Server;
pub use self::server::TransactionId;
use self::session::Session;
pub use self::session::SessionId;
pub use self::settings::{Listener, Refresher, Settings, SettingsError};
use self::uac::Series;
pub use self::uac::{AccountId, SeriesId};
use crate::Message;
use crate::digest::Account;

/// The loop's clock and outbox during one turn.
#[derive(Debug)]
pub struct Turn<'a> {
    /// The time.
    pub now: Time,
    /// Takes what is sent.
    pub out: &'a mut Outbox,
}

/// The user agent of one loop. `U` is the caller's token, which comes back with each event.
pub struct Agent<U> {
    settings: Settings,
    capabilities: Capabilities,
    counters: Counters,
    mint: Mint,
    network: Network,
    ledger: Ledger,
    sessions: Arena<SessionId, Session<U>>,
    /// The sessions from other agents, whose tags name no slot of ours, by the secrets in them.
    restored: hashbrown::HashMap<u64, SessionId>,
    clients: Arena<RequestId, Client<U>>,
    servers: Arena<TransactionId, Server>,
    accounts: Arena<AccountId, Account>,
    series: Arena<SeriesId, Series>,
    timers: Timers<Timer>,
    notices: VecDeque<Notice<U>>,
    early_answer: Option<Vec<u8>>,
    scratch: Vec<u8>,
}

impl<U: Copy> Agent<U> {
    /// An agent that holds nothing. Its tags and branches are as hard to guess as `rng`'s seed.
    pub fn new(settings: Settings, rng: StdRng) -> Result<Self, SettingsError> {
        settings.check()?;
        Ok(Self {
            capabilities: Capabilities::new(&settings),
            counters: Counters::default(),
            mint: Mint::new(rng),
            network: Network::new(&settings)?,
            ledger: Ledger::new(settings.patience(), settings.max_finished),
            sessions: Arena::new(),
            restored: hashbrown::HashMap::new(),
            clients: Arena::new(),
            servers: Arena::new(),
            accounts: Arena::new(),
            series: Arena::new(),
            timers: Timers::default(),
            notices: VecDeque::new(),
            early_answer: None,
            scratch: Vec::new(),
            settings,
        })
    }

    /// Takes a message that came by `flow`, on this loop or another, and tells what it means to the
    /// caller. It means nothing if it is a retransmission, or the agent has dealt with it.
    pub fn receive<'m>(
        &mut self,
        turn: &mut Turn<'_>,
        message: &'m Message<'m>,
        flow: Flow,
    ) -> Option<Incoming<'m, U>> {
        let Some(status) = message.status() else {
            self.counters.requests_received += 1;
            return self.receive_request(turn, message, flow);
        };
        self.counters.responses_received += 1;
        let notice = self.receive_response(turn, message, status, flow)?;
        self.report(notice).map(Incoming::Event)
    }

    /// Fires the timers that are due, and returns the next event that no message carries. Call it
    /// at the end of each turn until it returns `None`.
    pub fn poll(&mut self, turn: &mut Turn<'_>) -> Option<Event<U>> {
        loop {
            let notice = if let Some(notice) = self.notices.pop_front() {
                Some(notice)
            } else if let Some(timer) = self.timers.pop_due(turn.now) {
                match timer {
                    Timer::Client(id) => self.client_timer(turn, id),
                    Timer::Server(id) => self.server_timer(turn, id),
                    Timer::Session(id) => self.session_timer(turn, id),
                }
            } else if let Some(stream) = self.network.expire(turn) {
                self.stream_closed(turn, stream);
                None
            } else {
                self.ledger.expire(turn.now);
                return None;
            };
            if let Some(event) = notice.and_then(|notice| self.report(notice)) {
                return Some(event);
            }
        }
    }

    /// When [`poll`](Self::poll) is next needed.
    pub fn deadline(&self) -> Option<Time> {
        let deadlines = [
            self.notices.front().map(|_| Time::ZERO),
            self.timers.deadline(),
            self.network.deadline(),
            self.ledger.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Sends a double CRLF, which keeps a NAT binding or a connection open (RFC 5626 4.4.1).
    pub fn keep_alive(&mut self, turn: &mut Turn<'_>, flow: Flow) {
        let ping = turn.out.stage(inlet::PING);
        self.network.ping(turn, flow, ping);
    }

    /// The way to `uri`, which a peer registered by `flow`. An address that the peer may not name,
    /// such as its own behind a NAT, is reached by that flow.
    pub fn flow_to(&self, uri: crate::Uri<'_>, flow: Flow, trust: Trust) -> Flow {
        routing::prefer_connection(flow, self.network.router.hop_to(uri, flow, trust))
    }

    /// The settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// What the agent has done.
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// Whether to note each message that is sent, for [`take_sent`](Self::take_sent).
    pub fn note_sent(&mut self, notes: bool) {
        self.network.sent = notes.then(|| self.network.sent.take().unwrap_or_default());
    }

    /// The messages that were sent since the last call, which must have been in this turn.
    pub fn take_sent(&mut self) -> Vec<(Flow, keyup_reactor::Staged)> {
        (self.network.sent.as_mut().map(std::mem::take)).unwrap_or_default()
    }

    /// Our end of a flow, as the peer knows it.
    pub fn local_address(&self, flow: Flow) -> Option<std::net::SocketAddr> {
        let listener = self.network.router.listener(flow.listener())?;
        Some(listener.advertised)
    }

    /// What the agent holds.
    pub fn census(&self) -> Census {
        Census {
            sessions: self.sessions.len(),
            transactions: self.transactions(),
            transactions_on_streams: self.network.waiters(),
            finished: self.ledger.finished(),
            timers: self.timers.len() + self.network.timers(),
            connections: self.network.connections(),
            peers_without_tcp: self.network.refusals(),
            events: self.notices.len(),
        }
    }

    fn transactions(&self) -> usize {
        self.clients.len() + self.servers.len()
    }

    /// Checks that there is room for new work, and counts it if there is none.
    fn require_room(&mut self, room: bool) -> Result<(), Error> {
        self.counters.overloads += u64::from(!room);
        room.then_some(()).ok_or(Error::Full)
    }

    fn room_for_transaction(&mut self) -> Result<(), Error> {
        self.require_room(self.transactions() < self.settings.max_transactions)
    }

    fn room_for_session(&mut self) -> Result<(), Error> {
        self.require_room(self.sessions.len() < self.settings.max_sessions)
    }

    fn stream_connected(&mut self, turn: &mut Turn<'_>, stream: StreamId) -> Option<Flow> {
        let flow = self.network.connected(stream)?;
        for waiter in self.network.waiters_on(stream) {
            if let Waiter::Client(id) = waiter {
                self.client_connected(turn, id);
            }
        }
        Some(flow)
    }

    fn stream_closed(&mut self, turn: &mut Turn<'_>, stream: StreamId) {
        let loss = self.network.closed(turn.now, stream);
        for waiter in self.network.waiters_on(stream) {
            let notice = match waiter {
                Waiter::Client(id) => self.client_disconnected(turn, id, loss),
                Waiter::Server(id) => self.server_disconnected(turn, id, loss),
            };
            self.notices.extend(notice);
        }
    }
}

impl<U> AsMut<Self> for Agent<U> {
    fn as_mut(&mut self) -> &mut Self {
        self
    }
}

/// Leaves out the tables, which hold credentials and the secrets in tags.
impl<U: Copy> fmt::Debug for Agent<U> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent")
            .field("census", &self.census())
            .finish_non_exhaustive()
    }
}
