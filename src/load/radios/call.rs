//! One call of a load, from the caller's INVITE until the server has released the caller.
//!
//! The others hang up and the caller waits, because that shows when the server is done with the
//! call, so that the team's next call cannot join what is left of this one.

use std::time::{Duration, Instant};

use keyup_client::amr::Frame;
use keyup_client::{Action, CallEvent, CallId, Command, Dial, Ending, Notification, RadioId};
use keyup_reactor::Time;

use crate::client::describe;
use crate::client::station::Desk;
use crate::load::report::Tally;
use crate::load::{STRAGGLERS, Script};

/// How many members hang up within one interval. All at once would overflow the server's socket.
const LEAVERS: usize = 16;
const LEAVING_INTERVAL: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Joining,
    Pressed(Instant),
    Talking,
    /// Everything is sent, and some has not arrived.
    Draining,
    Holding,
    /// The members from this place on have yet to be told to hang up.
    Leaving(usize),
    Released,
    Over,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Leg {
    Awaited,
    /// It is being set up.
    Early(CallId),
    Up(CallId),
    Ended,
}

impl Leg {
    fn call(self) -> Option<CallId> {
        match self {
            Self::Early(call) | Self::Up(call) => Some(call),
            Self::Awaited | Self::Ended => None,
        }
    }
}

pub(super) struct Call {
    number: u32,
    script: Script,
    /// The caller. The radios of the other legs follow it.
    caller: RadioId,
    legs: Vec<Leg>,
    joined: usize,
    /// The legs that are early or up.
    open: usize,
    stage: Stage,
    /// When the stage ends, unless an event ends it first.
    pub(super) deadline: Time,
    dialled: Instant,
    sent: u64,
    delivered: u64,
    failure: Option<String>,
}

impl Call {
    pub(super) fn start(
        (number, script): (u32, Script),
        (caller, size): (RadioId, usize),
        dial: Dial,
        desk: &mut Desk<'_>,
    ) -> Self {
        let mut call = Self {
            number,
            script,
            caller,
            legs: vec![Leg::Awaited; size],
            joined: 0,
            open: 0,
            stage: Stage::Joining,
            deadline: desk.now + script.timeout,
            dialled: Instant::now(),
            sent: 0,
            delivered: 0,
            failure: None,
        };
        match desk.call(caller, dial) {
            Ok(id) => (call.legs[0], call.open) = (Leg::Early(id), 1),
            Err(error) => call.fail(error.to_string(), desk),
        }
        call
    }

    pub(super) fn is_over(&self) -> bool {
        self.stage == Stage::Over
    }

    /// Books a call that is over.
    pub(super) fn settle(self, tally: &mut Tally) {
        let listeners = self.legs.len() as u64 - 1;
        tally.frames(self.sent, self.sent * listeners, self.delivered);
        tally.call(self.failure);
    }

    /// Takes an event of one of the team's radios, and tells whether it belongs to this call.
    pub(super) fn event(
        &mut self,
        (radio, id): (RadioId, CallId),
        event: &CallEvent,
        tally: &mut Tally,
        desk: &mut Desk<'_>,
    ) -> bool {
        let place = radio.0 - self.caller.0;
        let arrives = matches!(event, CallEvent::Incoming(_) | CallEvent::Established(_));
        match self.legs[place] {
            leg if leg.call() == Some(id) => {}
            Leg::Awaited if arrives && self.stage == Stage::Joining => {
                (self.legs[place], self.open) = (Leg::Early(id), self.open + 1);
            }
            _ => return false,
        }
        match event {
            CallEvent::Incoming(_) => self.act(place, Action::Answer, desk),
            CallEvent::Established(_) => self.established(place, id, tally, desk),
            CallEvent::Floor(news) if place == 0 => self.floor(news, tally, desk),
            CallEvent::Voice(voice) => self.heard(place, &voice.frame, tally),
            CallEvent::Spoken { sent, .. } => {
                self.sent += *sent as u64;
                if self.stage == Stage::Talking {
                    self.enter(Stage::Draining, STRAGGLERS.min(self.script.timeout), desk);
                }
            }
            CallEvent::Ended(why) => self.ended(place, why, desk),
            _ => {}
        }
        let expected = self.sent * (self.legs.len() as u64 - 1);
        if self.stage == Stage::Draining && self.delivered >= expected {
            self.expire(desk);
        }
        true
    }

    fn established(&mut self, place: usize, id: CallId, tally: &mut Tally, desk: &mut Desk<'_>) {
        self.legs[place] = Leg::Up(id);
        if self.stage != Stage::Joining {
            return;
        }
        if place == 0 {
            tally.setup.record(self.dialled.elapsed());
        }
        self.joined += 1;
        if self.joined < self.legs.len() {
            return;
        }
        tally.all_joined.record(self.dialled.elapsed());
        if self.script.frames == 0 {
            return self.enter(Stage::Holding, self.script.hold, desk);
        }
        self.enter(Stage::Pressed(Instant::now()), self.script.timeout, desk);
        self.act(0, Action::Press, desk);
    }

    fn floor(&mut self, news: &Notification, tally: &mut Tally, desk: &mut Desk<'_>) {
        match (self.stage, news) {
            (Stage::Pressed(at), Notification::Granted { .. }) => {
                tally.grant.record(at.elapsed());
                let Script {
                    frames, timeout, ..
                } = self.script;
                self.enter(Stage::Talking, Frame::DURATION * frames + timeout, desk);
                let frame = |n| Frame::numbered(u64::from(self.number) << 32 | u64::from(n));
                self.act(0, Action::Speak((0..frames).map(frame).collect()), desk);
            }
            (Stage::Pressed(_), Notification::Denied(cause)) => {
                self.fail(format!("the floor was denied: {cause}"), desk);
            }
            (Stage::Pressed(_), Notification::NoAnswer) => self.expire(desk),
            (_, Notification::Revoked(cause)) if self.sent < self.script.frames.into() => {
                self.fail(format!("the floor was revoked: {cause}"), desk);
            }
            _ => {}
        }
    }

    /// The radio has dropped any duplicate.
    fn heard(&mut self, place: usize, frame: &Frame, tally: &mut Tally) {
        let ours = |n: u64| n >> 32 == u64::from(self.number) && (n as u32) < self.script.frames;
        match frame.number() {
            Some(number) if place != 0 && ours(number) => self.delivered += 1,
            _ => tally.stray_frames += 1,
        }
    }

    fn ended(&mut self, place: usize, why: &Ending, desk: &mut Desk<'_>) {
        (self.legs[place], self.open) = (Leg::Ended, self.open - 1);
        let leaving = matches!(self.stage, Stage::Leaving(_) | Stage::Released);
        match why {
            Ending::Failed(failure) => self.fail(failure.to_string(), desk),
            _ if !leaving => self.fail(format!("ended early: {}", describe::ending(why)), desk),
            _ => {}
        }
        if self.open == 0 {
            self.stage = Stage::Over;
        }
    }

    /// Ends the stage, as its deadline does.
    pub(super) fn expire(&mut self, desk: &mut Desk<'_>) {
        match self.stage {
            Stage::Joining if self.joined == 0 => self.fail("no answer in time".into(), desk),
            Stage::Joining => self.fail("not everybody joined in time".into(), desk),
            Stage::Pressed(_) => self.fail("no grant in time".into(), desk),
            Stage::Talking => self.fail("the generator fell behind its voice".into(), desk),
            Stage::Draining => {
                self.enter(Stage::Holding, self.script.hold, desk);
                self.act(0, Action::Release, desk);
            }
            Stage::Holding => self.leave(1, desk),
            Stage::Leaving(from) => self.leave(from, desk),
            Stage::Released => {
                self.failure
                    .get_or_insert_with(|| "not released in time".into());
                self.act(0, Action::HangUp, desk);
                self.stage = Stage::Over;
            }
            Stage::Over => {}
        }
    }

    /// Gives the call up. The first cause is the one that counts.
    pub(super) fn fail(&mut self, cause: String, desk: &mut Desk<'_>) {
        if self.failure.is_none() {
            self.failure = Some(cause);
            self.leave(0, desk);
        }
    }

    fn leave(&mut self, from: usize, desk: &mut Desk<'_>) {
        let to = self.legs.len().min(from + LEAVERS);
        match self.open {
            0 => self.stage = Stage::Over,
            _ if to < self.legs.len() => self.enter(Stage::Leaving(to), LEAVING_INTERVAL, desk),
            _ => self.enter(Stage::Released, self.script.timeout, desk),
        }
        (from..to).for_each(|place| self.act(place, Action::HangUp, desk));
    }

    fn enter(&mut self, stage: Stage, limit: Duration, desk: &Desk<'_>) {
        (self.stage, self.deadline) = (stage, desk.now + limit);
    }

    fn act(&self, place: usize, action: Action, desk: &mut Desk<'_>) {
        if let Some(id) = self.legs[place].call() {
            // A leg that refuses has just ended, and its event or the deadline tells the rest.
            let _ = desk.command(RadioId(self.caller.0 + place), Command::In(id, action));
        }
    }
}
