//! The participating function's side of a pre-established session (9.3.2).
//!
//! An Acknowledge does not say what it answers. So a call that starts while the one before it is
//! being released waits until that is over, rather than take the wrong answer for its own.

use std::mem;
use std::time::Duration;

use keyup_reactor::Time;

use super::{Connect, Disconnect, Message, ReasonCode, Session};
use crate::repeat::Repeat;

/// The timers and counters (11.1.4, 11.2.4). A counter includes the first transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// T55: the interval between Connect messages. Default: 2 s.
    pub t55_connect: Duration,
    /// C55: how many are sent. Default: 3.
    pub c55_connect: u8,
    /// T56: the interval between Disconnect messages. Default: 2 s.
    pub t56_disconnect: Duration,
    /// C56: how many are sent. Default: 3.
    pub c56_disconnect: u8,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            t55_connect: Duration::from_secs(2),
            c55_connect: 3,
            t56_disconnect: Duration::from_secs(2),
            c56_disconnect: 3,
        }
    }
}

/// What became of a Connect or a Disconnect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The client is in the call. It ignored any floor message that overtook the Connect, so
    /// [`remind`](crate::server::Arbiter::remind) it.
    Accepted,
    /// The client refused the call, which call control must release. A Disconnect follows.
    Refused(ReasonCode),
    /// C55 ran out: call control must release the call. The session is free.
    NoAnswer,
    /// The Disconnect was acknowledged or C56 ran out, and no call waits. The session is free.
    Released,
}

#[derive(Clone, Debug)]
enum State {
    /// 'G: Pre-established session not in use'.
    NotInUse,
    /// 'G: Pre-established session in use', with the Connect unanswered.
    Connecting {
        session: Session<'static>,
        t55: Repeat,
    },
    /// 'G: Pre-established session in use'.
    InUse,
    /// 'G: Call releasing'.
    Releasing {
        t56: Repeat,
        /// Whether the next Acknowledge may be that of a Connect.
        connect_unanswered: bool,
        /// The latest word about the next call.
        next: Option<Box<Message<'static>>>,
    },
}

/// The server's machine for one pre-established session.
///
/// After each input, send what [`take_message`](Self::take_message) gives, and see that
/// [`on_timer`](Self::on_timer) is called at [`deadline`](Self::deadline).
#[derive(Clone, Debug)]
pub struct Server {
    timers: Timers,
    state: State,
    /// What the running timer repeats. Boxed, as most sessions are idle most of the time.
    message: Option<Box<Message<'static>>>,
    unsent: bool,
}

impl Server {
    /// A session that is not in use (9.3.2.2.2).
    pub fn new(timers: Timers) -> Self {
        Self {
            timers,
            state: State::NotInUse,
            message: None,
            unsent: false,
        }
    }

    /// Tells the client that the session carries a call (9.3.2.3.3, 9.3.2.3.5, 9.3.2.4.10), or
    /// gives it news of that call, such as a confirmed answer. This always asks for an Acknowledge.
    pub fn connect(&mut self, mut connect: Connect<'static>, now: Time) {
        connect.ack_requested = true;
        self.start(Box::new(Message::Connect(connect)), now);
    }

    /// Tells the client that its call is over or has failed (9.3.2.4.5, 9.3.2.4.11). This always
    /// asks for an Acknowledge.
    pub fn disconnect(&mut self, mut disconnect: Disconnect<'static>, now: Time) {
        disconnect.ack_requested = true;
        self.start(Box::new(Message::Disconnect(disconnect)), now);
    }

    /// The client has left the call by a SIP REFER, so it need not be told (9.3.2.4.4).
    pub fn client_left(&mut self) {
        match &mut self.state {
            State::Releasing { next, .. } => *next = None,
            _ => self.settle(State::NotInUse),
        }
    }

    /// Takes over a call that another server has connected, of which the client need not be told.
    pub fn resume(&mut self) {
        self.settle(State::InUse);
    }

    /// Takes a message from the client (9.3.2.4.7, 9.3.2.5.2).
    pub fn receive(&mut self, message: &Message<'_>, now: Time) -> Option<Event> {
        let &Message::Acknowledge(code) = message else {
            return None;
        };
        match &mut self.state {
            State::NotInUse | State::InUse => None,
            State::Connecting { .. } if code == ReasonCode::Accepted => {
                self.settle(State::InUse);
                Some(Event::Accepted)
            }
            State::Connecting { session, .. } => {
                let disconnect = Disconnect::new(session.clone(), code.cause());
                self.settle(State::InUse);
                self.disconnect(disconnect, now);
                Some(Event::Refused(code))
            }
            State::Releasing {
                connect_unanswered, ..
            } => {
                // A Disconnect cannot be refused, so a refusal is always that of a Connect.
                if mem::take(connect_unanswered) || code != ReasonCode::Accepted {
                    return None;
                }
                self.released(now)
            }
        }
    }

    /// The message to send now, if there is one.
    pub fn take_message(&mut self) -> Option<&Message<'static>> {
        let unsent = mem::take(&mut self.unsent);
        self.message.as_deref().filter(|_| unsent)
    }

    /// Whether the client has been told of a call that still runs. Only then may voice and floor
    /// messages pass (9.3.2.4.2, 9.3.2.4.3).
    pub fn in_use(&self) -> bool {
        matches!(self.state, State::Connecting { .. } | State::InUse)
    }

    /// When [`on_timer`](Self::on_timer) must next be called.
    pub fn deadline(&self) -> Option<Time> {
        match self.state {
            State::Connecting { t55: timer, .. } | State::Releasing { t56: timer, .. } => {
                Some(timer.due)
            }
            State::NotInUse | State::InUse => None,
        }
    }

    /// Acts on T55 or T56 (9.3.2.4.8, 9.3.2.4.9, 9.3.2.5.3, 9.3.2.5.4). Calling it early does no
    /// harm.
    pub fn on_timer(&mut self, now: Time) -> Option<Event> {
        self.deadline().filter(|&deadline| deadline <= now)?;
        let timers = self.timers;
        match &mut self.state {
            State::Connecting { session, t55 } => {
                let Some(again) = t55.next(now, timers.t55_connect, timers.c55_connect) else {
                    // It may be the answers that were lost, leaving the client in a dead call.
                    let mut parting = Disconnect::new(session.clone(), None);
                    parting.ack_requested = false;
                    self.send(Box::new(Message::Disconnect(parting)), State::NotInUse);
                    return Some(Event::NoAnswer);
                };
                *t55 = again;
            }
            State::Releasing { t56, .. } => {
                match t56.next(now, timers.t56_disconnect, timers.c56_disconnect) {
                    Some(again) => *t56 = again,
                    None => return self.released(now),
                }
            }
            State::NotInUse | State::InUse => return None,
        }
        self.unsent = true;
        None
    }

    fn start(&mut self, message: Box<Message<'static>>, now: Time) {
        let state = match (&mut self.state, &*message) {
            (State::Releasing { next, .. }, _) => return *next = Some(message),
            (_, Message::Connect(connect)) => State::Connecting {
                session: connect.session.clone(),
                t55: Repeat::start(now, self.timers.t55_connect),
            },
            (before, _) => State::Releasing {
                t56: Repeat::start(now, self.timers.t56_disconnect),
                connect_unanswered: matches!(before, State::Connecting { .. }),
                next: None,
            },
        };
        self.send(message, state);
    }

    fn released(&mut self, now: Time) -> Option<Event> {
        let next = match &mut self.state {
            State::Releasing { next, .. } => next.take(),
            _ => None,
        };
        self.settle(State::NotInUse);
        let Some(next) = next else {
            return Some(Event::Released);
        };
        self.start(next, now);
        None
    }

    fn send(&mut self, message: Box<Message<'static>>, state: State) {
        (self.state, self.message, self.unsent) = (state, Some(message), true);
    }

    fn settle(&mut self, state: State) {
        (self.state, self.message) = (state, None);
    }
}
