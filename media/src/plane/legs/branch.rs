//! Which legs of this loop are in which call.

use std::time::Duration;

use keyup_reactor::TimerKey;
use smallvec::SmallVec;

use super::leg::{Leg, Wire};
use super::{Legs, Slot, Timer};
use crate::plane::note::{Attachment, Note, Order, Report, Turn};
use crate::plane::ports::Channel;
use crate::plane::relay::Ticket;
use crate::{CallId, LegId, keepalive};

/// How long a seat waits for its leg. The two come by different queues, so either may be first.
const EARLY_PATIENCE: Duration = Duration::from_secs(1);

/// The legs that one call has on this loop.
pub(super) type Branch = SmallVec<[Slot; 4]>;

/// A leg's place in a call.
#[derive(Clone, Copy, Debug)]
pub(super) struct Seat {
    pub(super) call: CallId,
    /// That of its [`Ticket`].
    pub(super) serial: u32,
    /// The member's index in its call.
    pub(super) index: u32,
    pub(super) hearing: Hearing,
    /// Whether it has stopped the voice towards it (TS 24.380 8.2.16).
    pub(super) muted: bool,
    /// Whether it leads to the call's controlling function.
    pub(super) upstream: bool,
    /// Its position in its branch.
    position: u32,
}

/// Whether a leg is sent live voice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hearing {
    /// Not yet: it is owed the first words, and has no address for them.
    Owed,
    /// Not yet: it has asked for the first words.
    Awaiting,
    /// Yes, but at an address that no packet has confirmed. If that proves wrong, it asks again.
    Unconfirmed,
    Live,
}

/// A seat for a leg that is not open.
#[derive(Debug)]
pub(super) struct Early {
    call: CallId,
    ticket: Ticket,
    attachment: Attachment,
    timer: TimerKey,
}

impl Legs {
    /// Carries out a call's order.
    pub(in crate::plane) fn obey(
        &mut self,
        call: CallId,
        ticket: Ticket,
        order: Order,
        turn: &mut Turn<'_>,
    ) {
        // Each loop numbers its own tickets, so two calls' may be equal.
        let seated = self
            .seated(ticket)
            .filter(|&slot| self.leg(slot).seat.is_some_and(|seat| seat.call == call));
        match order {
            Order::Attach(attachment) => self.attach(call, ticket, attachment, turn),
            Order::Resume(words) => {
                if let Some(slot) = seated {
                    self.resume(slot, words.as_deref(), turn);
                }
            }
            Order::Mute(muted) => {
                if let Some(seat) = seated.and_then(|slot| self.leg_mut(slot).seat.as_mut()) {
                    seat.muted = muted;
                }
            }
            Order::Detach => match seated {
                Some(slot) => self.unseat(slot),
                None if self
                    .early
                    .get(&ticket.leg)
                    .is_some_and(|early| early.call == call) =>
                {
                    self.remove_early(ticket.leg);
                }
                None => {}
            },
        }
    }

    /// The leg that holds `ticket`.
    pub(super) fn seated(&self, ticket: Ticket) -> Option<Slot> {
        let &slot = self.slots.get(&ticket.leg)?;
        (self.leg(slot).seat?.serial == ticket.serial).then_some(slot)
    }

    fn attach(
        &mut self,
        call: CallId,
        ticket: Ticket,
        attachment: Attachment,
        turn: &mut Turn<'_>,
    ) {
        let Some(&slot) = self.slots.get(&ticket.leg) else {
            self.give_up_early_seat(ticket.leg, turn);
            let until = turn.now + EARLY_PATIENCE;
            let early = Early {
                call,
                ticket,
                attachment,
                timer: self.timers.set(until, Timer::Early(ticket.leg)),
            };
            self.early.insert(ticket.leg, early);
            return;
        };
        self.leg(slot).report(Report::Left, turn);
        self.unseat(slot);

        let Attachment {
            index,
            owed,
            upstream,
        } = attachment;
        let branch = self.branches.entry(call).or_default();
        let leg = &mut self.legs[slot as usize];
        leg.seat = Some(Seat {
            call,
            serial: ticket.serial,
            index,
            hearing: if owed { Hearing::Owed } else { Hearing::Live },
            muted: false,
            upstream,
            position: branch.len() as u32,
        });
        branch.push(slot);
        if leg.path.flow(Channel::Floor).target().is_some() {
            leg.on_reachable(&mut self.wire, turn);
        }
        leg.ask_for_voice(turn);
    }

    pub(super) fn unseat(&mut self, slot: Slot) {
        let Some(Seat { call, position, .. }) = self.leg_mut(slot).seat.take() else {
            return;
        };
        let Some(branch) = self.branches.get_mut(&call) else {
            return;
        };
        branch.swap_remove(position as usize);
        if let Some(&moved) = branch.get(position as usize)
            && let Some(seat) = &mut self.legs[moved as usize].seat
        {
            seat.position = position;
        }
        if branch.is_empty() {
            self.branches.remove(&call);
        }
    }

    pub(super) fn take_early_seat(&mut self, slot: Slot, turn: &mut Turn<'_>) {
        if let Some(early) = self.remove_early(self.leg(slot).id) {
            self.attach(early.call, early.ticket, early.attachment, turn);
        }
    }

    pub(super) fn give_up_early_seat(&mut self, leg: LegId, turn: &mut Turn<'_>) {
        if let Some(early) = self.remove_early(leg) {
            turn.note(Note::ToCall(early.call, early.ticket, Report::Left));
        }
    }

    fn remove_early(&mut self, leg: LegId) -> Option<Early> {
        let early = self.early.remove(&leg)?;
        self.timers.cancel(early.timer);
        Some(early)
    }
}

impl Leg {
    /// Tells its call, if it is in one.
    pub(super) fn report(&self, report: Report, turn: &mut Turn<'_>) {
        if let Some(seat) = self.seat {
            turn.note(Note::ToCall(seat.call, self.ticket(seat), report));
        }
    }

    /// Floor messages now reach the peer. If that is the controlling function, it may have sent some
    /// before we could take them; a first keep-alive makes it say again how the floor stands.
    pub(super) fn on_reachable(&self, wire: &mut Wire, turn: &mut Turn<'_>) {
        if self.seat.is_some_and(|seat| seat.upstream) {
            let mut packet = Vec::new();
            keepalive::write_floor(0, &mut packet);
            self.send_control(&packet, wire, turn);
        }
        self.report(Report::Reachable, turn);
    }

    /// Asks for the first words, if it is owed them and they would reach the peer.
    pub(super) fn ask_for_voice(&mut self, turn: &mut Turn<'_>) {
        if self.listens_at().is_some()
            && self.has_accepted()
            && let Some(seat) = self.seat.as_mut().filter(|s| s.hearing == Hearing::Owed)
        {
            seat.hearing = Hearing::Awaiting;
            self.report(Report::AwaitsVoice, turn);
        }
    }

    /// The audio address is known now; `astray` if voice has been going to another.
    pub(super) fn on_audio_learned(&mut self, astray: bool, turn: &mut Turn<'_>) {
        let unconfirmed = |seat: &&mut Seat| seat.hearing == Hearing::Unconfirmed;
        let Some(seat) = self.seat.as_mut().filter(unconfirmed) else {
            return;
        };
        if !astray {
            seat.hearing = Hearing::Live;
            return;
        }
        seat.hearing = Hearing::Owed;
        if let Some(sdes) = self.sdes() {
            sdes.sender.allow_repeats();
        }
        self.ask_for_voice(turn);
    }
}
