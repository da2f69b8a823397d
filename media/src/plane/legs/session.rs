//! A leg as a pre-established session, which starts and ends calls by MCPC (TS 24.380 9.3).

use keyup_floor::Ssrc;
use keyup_floor::preestablished::{self, Server};
use keyup_reactor::{Time, TimerKey};

use super::leg::Leg;
use super::{Legs, Slot, Timer};
use crate::plane::note::{Report, Turn};
use crate::{Counter, Event, LegId, SessionStep};

#[derive(Debug)]
pub(super) struct Session {
    machine: Server,
    /// T55 or T56.
    pub(super) timer: Option<TimerKey>,
}

impl Leg {
    /// Whether voice and floor messages may pass (TS 24.380 9.3.2.4.2, 9.3.2.4.3).
    pub(super) fn carries_media(&self) -> bool {
        (self.session.as_ref()).is_none_or(|session| session.machine.in_use())
    }

    /// Whether the client is known to be in the call, so that the first words would not be wasted.
    pub(super) fn has_accepted(&self) -> bool {
        self.carries_media() && (self.session.as_ref()).is_none_or(|s| s.timer.is_none())
    }
}

impl Legs {
    pub(in crate::plane) fn step_session(
        &mut self,
        id: LegId,
        step: SessionStep,
        turn: &mut Turn<'_>,
    ) {
        let Some(&slot) = self.slots.get(&id) else {
            return;
        };
        let machine = Server::new(self.session_timers);
        let timer = None;
        (self.leg_mut(slot).session).get_or_insert_with(|| Box::new(Session { machine, timer }));
        self.drive_session(slot, turn, |machine, now| {
            match step {
                SessionStep::Establish => {}
                SessionStep::Connect(connect) => machine.connect(*connect, now),
                SessionStep::Disconnect(disconnect) => machine.disconnect(*disconnect, now),
                SessionStep::ClientLeft => machine.client_left(),
            }
            None
        });
    }

    pub(in crate::plane) fn resume_session(&mut self, id: LegId) {
        if let Some(&slot) = self.slots.get(&id)
            && let Some(session) = &mut self.leg_mut(slot).session
        {
            session.machine.resume();
        }
    }

    /// Takes the MCPC messages of a datagram, and tells whether it had any.
    pub(super) fn receive_session(
        &mut self,
        slot: Slot,
        datagram: &[u8],
        turn: &mut Turn<'_>,
    ) -> bool {
        let mut messages = preestablished::read(datagram).peekable();
        let any = self.leg(slot).session.is_some() && messages.peek().is_some();
        for message in messages.filter(|_| any) {
            match message {
                Ok(message) => {
                    self.drive_session(slot, turn, |machine, now| machine.receive(&message, now));
                }
                Err(_) => turn.count(Counter::Malformed),
            }
        }
        any
    }

    /// Gives a leg's session machine an input, and does what it asks.
    pub(super) fn drive_session(
        &mut self,
        slot: Slot,
        turn: &mut Turn<'_>,
        input: impl FnOnce(&mut Server, Time) -> Option<preestablished::Event>,
    ) {
        let leg = &mut self.legs[slot as usize];
        let Some(session) = &mut leg.session else {
            return;
        };
        let outcome = input(&mut session.machine, turn.now);
        if let Some(timer) = session.timer {
            self.timers.cancel(timer);
        }
        let deadline = session.machine.deadline();
        session.timer = deadline.map(|at| self.timers.set(at, Timer::Session(slot)));
        if let Some(message) = session.machine.take_message() {
            let mut bytes = Vec::new();
            message.write(Ssrc(0), &mut bytes);
            leg.send_control(&bytes, &mut self.wire, turn);
        }
        if outcome == Some(preestablished::Event::Accepted) {
            leg.report(Report::Reachable, turn);
            leg.ask_for_voice(turn);
        }
        if let Some(outcome) = outcome {
            let leg = leg.id;
            turn.tell(Event::Session { leg, outcome });
        }
    }
}
