//! One call: its floor, and the way to its legs.

use std::hint::black_box;

use keyup_floor::server::{
    self, Action, Answer, Arbiter, MemberId, NonControlling, Output, Participating, Recipients,
};
use keyup_reactor::{LoopId, Time, TimerKey, Timers};
use smallvec::SmallVec;

use super::Timer;
use super::floor::Floor;
use super::voice::FirstWords;
use crate::plane::legs::Legs;
use crate::plane::note::{Note, Order, Turn};
use crate::plane::relay::{Content, Delivery, Relay, Ticket};
use crate::{CallId, CallSetup, Counter, Event, Function, RelaySetup};

#[derive(Debug)]
pub(super) struct Call {
    pub(super) id: CallId,
    pub(super) floor: Floor,
    pub(super) end_to_end: bool,
    pub(super) ends_on_leave: bool,
    pub(super) reports_talkers: bool,
    pub(super) first_words: FirstWords,
    /// The timer for the arbiter's deadline.
    pub(super) timer: Option<(Time, TimerKey)>,
    /// By member index.
    seats: SmallVec<[Option<Ticket>; 2]>,
    /// The loops that hold its legs, and how many each.
    loops: SmallVec<[(LoopId, u32); 2]>,
    /// The talker who learned of its grant from the SDP, and needs no Floor Granted.
    granted_in_sdp: Option<MemberId>,
}

impl Call {
    pub(super) fn arbitrated(id: CallId, setup: CallSetup, now: Time) -> Self {
        let mut arbiter = Arbiter::new(setup.policy, setup.kind);
        arbiter.set_expecting(setup.expecting, now);
        Self {
            ends_on_leave: setup.ends_on_leave,
            ..Self::new(
                id,
                Floor::Controlling(arbiter),
                setup.end_to_end,
                setup.expecting,
            )
        }
    }

    pub(super) fn relayed(id: CallId, setup: RelaySetup) -> Self {
        let floor = match setup.function {
            Function::Participating => {
                Floor::Participating(Participating::new(setup.policy).into())
            }
            Function::NonControlling => {
                Floor::NonControlling(NonControlling::new(setup.policy).into())
            }
        };
        Self::new(id, floor, setup.end_to_end, true)
    }

    fn new(id: CallId, floor: Floor, end_to_end: bool, expecting: bool) -> Self {
        Self {
            id,
            floor,
            end_to_end,
            ends_on_leave: false,
            reports_talkers: false,
            first_words: FirstWords::Unspoken { wanted: expecting },
            timer: None,
            seats: SmallVec::new(),
            loops: SmallVec::new(),
            granted_in_sdp: None,
        }
    }

    /// Reads what a voice packet needs.
    pub(super) fn warm(&self) {
        let talker = self.floor.arbiter().and_then(|it| it.talkers().next());
        let is_keeping = matches!(self.first_words, FirstWords::Kept { .. });
        black_box((talker, is_keeping, self.end_to_end));
        black_box((self.loops.first().copied(), self.tickets().next()));
    }

    pub(super) fn tickets(&self) -> impl Iterator<Item = Ticket> {
        self.seats.iter().flatten().copied()
    }

    fn ticket(&self, member: MemberId) -> Option<Ticket> {
        *self.seats.get(member.index())?
    }

    pub(super) fn seat(&mut self, member: MemberId, ticket: Ticket, answer: Answer) {
        if self.seats.len() <= member.index() {
            self.seats.resize(member.index() + 1, None);
        }
        self.seats[member.index()] = Some(ticket);
        let home = ticket.leg.media;
        match self.loops.iter_mut().find(|(id, _)| *id == home) {
            Some((_, legs)) => *legs += 1,
            None => self.loops.push((home, 1)),
        }
        if let Answer::Granted(_) = answer {
            self.granted_in_sdp = Some(member);
        }
    }

    pub(super) fn unseat(&mut self, member: MemberId) -> Option<Ticket> {
        let ticket = self.seats.get_mut(member.index())?.take()?;
        self.loops.retain(|(id, legs)| {
            *legs -= u32::from(*id == ticket.leg.media);
            *legs > 0
        });
        Some(ticket)
    }

    /// Tells a member that has become reachable how the floor stands.
    pub(super) fn remind(&self, member: MemberId, now: Time, out: &mut Output) {
        let others_talk = |arbiter: &Arbiter| arbiter.talkers().any(|talker| talker != member);
        if self.granted_in_sdp != Some(member) || self.floor.arbiter().is_some_and(others_talk) {
            self.floor.remind(member, now, out);
        }
    }

    /// Does what the arbiter asked, and empties `output`. The leg of a member who has just `left`
    /// does not know it yet.
    pub(super) fn carry_out(
        &mut self,
        output: &mut Output,
        left: Option<MemberId>,
        legs: &mut Legs,
        turn: &mut Turn<'_>,
    ) {
        for action in output.actions() {
            let (to, bytes) = match action {
                Action::Send { to, message } => (to, message.as_bytes()),
                Action::Event(event) => {
                    self.on_event(event, turn);
                    continue;
                }
            };
            match to {
                Recipients::One(member) => self.send(member, bytes, legs, turn),
                Recipients::All => self.spread(left, Content::Floor, bytes, legs, turn),
                Recipients::AllBut(one) => {
                    self.spread(Some(one), Content::Floor, bytes, legs, turn);
                }
            }
        }
        output.clear();
    }

    fn on_event(&mut self, event: server::Event, turn: &mut Turn<'_>) {
        let call = self.id;
        match event {
            server::Event::TalkerAdded(member) => {
                turn.count(Counter::Grants);
                turn.counters.time_to_grant.record(turn.out.delay());
                self.report_talk(member, self.floor.member(member), turn);
            }
            server::Event::TalkerRemoved(member) => {
                self.granted_in_sdp.take_if(|granted| *granted == member);
                self.report_talk(member, None, turn);
            }
            server::Event::FlowChanged(member) => {
                if let Some(ticket) = self.ticket(member) {
                    let order = Order::Mute(!self.floor.wants_voice(member));
                    turn.note(Note::ToLeg(call, ticket, order));
                }
            }
            server::Event::Inactive => turn.tell(Event::Inactive { call }),
            server::Event::KeepsSending(member) => {
                if let Some(Ticket { leg, .. }) = self.ticket(member) {
                    turn.tell(Event::KeepsSending { call, leg });
                }
            }
            server::Event::Throttled(_) => turn.count(Counter::Throttled),
            _ => {}
        }
    }

    fn report_talk(&self, id: MemberId, begins: Option<&server::Member>, turn: &mut Turn<'_>) {
        if self.reports_talkers {
            turn.tell(Event::Talk {
                call: self.id,
                member: id.index() as u32,
                talker: begins.map(|member| member.identity.clone()),
            });
        }
    }

    fn send(&self, member: MemberId, message: &[u8], legs: &mut Legs, turn: &mut Turn<'_>) {
        if let Some(ticket) = self.ticket(member) {
            let loops = [ticket.leg.media];
            deliver(loops, Delivery::One(ticket), message, legs, turn);
        }
    }

    /// Gives a packet to every member but one.
    pub(super) fn spread(
        &self,
        except: Option<MemberId>,
        content: Content,
        packet: &[u8],
        legs: &mut Legs,
        turn: &mut Turn<'_>,
    ) {
        let excepted = except.and_then(|member| self.ticket(member));
        let has_others = |&&(id, legs): &&(LoopId, u32)| {
            legs > 1 || excepted.is_none_or(|ticket| ticket.leg.media != id)
        };
        let loops = self.loops.iter().filter(has_others).map(|&(id, _)| id);
        let delivery = Delivery::Call {
            call: self.id,
            except: except.map(|member| member.index() as u32),
            content,
        };
        deliver(loops, delivery, packet, legs, turn);
    }

    /// Keeps the timer at the arbiter's deadline.
    pub(super) fn schedule(&mut self, timers: &mut Timers<Timer>) {
        let deadline = self.floor.arbiter().and_then(Arbiter::deadline);
        if deadline != self.timer.map(|(at, _)| at) {
            if let Some((_, timer)) = self.timer {
                timers.cancel(timer);
            }
            self.timer = deadline.map(|at| (at, timers.set(at, Timer::Floor(self.id))));
        }
    }
}

/// Each loop gets the packet once, however many of its legs it is for.
fn deliver(
    loops: impl IntoIterator<Item = LoopId>,
    delivery: Delivery,
    packet: &[u8],
    legs: &mut Legs,
    turn: &mut Turn<'_>,
) {
    let mut staged = None;
    for to in loops {
        if to == turn.out.home() {
            legs.deliver(delivery, packet, turn);
        } else {
            let staged = *staged.get_or_insert_with(|| turn.out.stage(packet));
            turn.relay(to, Relay::ToLegs(delivery), staged);
        }
    }
}
