//! One call as its caller has it: INVITE, a talk burst, a pause, BYE.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use keyup_bodies::{Bodies, MediaDescription};
use keyup_client::amr::Frame;
use keyup_floor::packet::Kind;
use keyup_reactor::{Time, TimerKey};
use keyup_sip::{Message, Method, Status};

use super::media::{self, Pair};
use super::talk::Talk;
use super::wire::T1;
use super::{Commons, Turn};
use crate::load::STRAGGLERS;

/// How long after its INVITE was due a caller presses. A press in answer to the 200 would always
/// find the server at the same point of its turn.
const PRESS_AFTER: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Inviting,
    /// The server has said that it has the INVITE.
    Proceeding,
    Answered,
    Pressed(Instant),
    /// The next frame is due at this time.
    Talking(Time),
    /// Everything is sent, and some has not arrived.
    Draining,
    Holding,
    Leaving,
    Over,
}

pub(super) struct Call {
    number: u32,
    due: Time,
    stage: Stage,
    /// When the stage ends, unless an event ends it first.
    deadline: Time,
    /// When the stage's request is repeated, and the time that has passed by then since its last copy.
    repetition: Option<(Time, Duration)>,
    pub(super) timer: Option<TimerKey>,
    /// The INVITE, and from its 200 on the BYE.
    request: Vec<u8>,
    pair: Pair,
    offer: MediaDescription,
    talk: Option<Box<Talk>>,
    failure: Option<String>,
}

impl Call {
    /// Sends the INVITE that was `due` at that time.
    pub(super) fn start(
        (number, due): (u32, Time),
        pair: Pair,
        cx: &mut Commons,
        turn: &mut Turn<'_>,
    ) -> Self {
        let offer = cx.offer(pair);
        let request = cx.invite(number, &offer);
        cx.wire.send(&request, turn.out);
        Self {
            number,
            due,
            stage: Stage::Inviting,
            deadline: due + cx.script.timeout,
            repetition: Some((turn.now + T1, T1)),
            timer: None,
            request,
            pair,
            offer,
            talk: None,
            failure: None,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.stage == Stage::Over
    }

    pub(super) fn on_timer(&mut self, cx: &mut Commons, turn: &mut Turn<'_>) {
        match self.repetition {
            Some((_, last)) if turn.now < self.deadline => self.repeat(last, cx, turn),
            _ => self.expire(cx, turn),
        }
    }

    /// Fails, and hangs up `at` that time or once it is answered.
    pub(super) fn interrupt(&mut self, at: Time) {
        match self.stage {
            Stage::Leaving | Stage::Over => return,
            Stage::Inviting | Stage::Proceeding => {}
            _ => self.enter(Stage::Holding, at),
        }
        self.failure.get_or_insert_with(|| "interrupted".into());
    }

    /// Takes a request from the server, and appends the `description` that its 200 needs.
    pub(super) fn request(&mut self, method: Method, description: &mut Vec<u8>) {
        match method {
            Method::Invite => self.offer.write(description),
            Method::Bye if self.stage != Stage::Leaving => self.give_up("ended early".into()),
            _ => {}
        }
    }

    /// Books a frame that has reached the callee, and tells whether it was due there.
    pub(super) fn heard(&mut self, frame: u32, cx: &mut Commons, turn: &mut Turn<'_>) -> bool {
        let Some(talk) = &mut self.talk else {
            return false;
        };
        let is_due = talk.note_heard(frame);
        if self.stage == Stage::Draining && talk.delivered == talk.sent {
            self.expire(cx, turn);
        }
        is_due
    }

    pub(super) fn next_due(&self) -> Time {
        (self.repetition).map_or(self.deadline, |(at, _)| at.min(self.deadline))
    }

    fn enter(&mut self, stage: Stage, deadline: Time) {
        (self.stage, self.deadline, self.repetition) = (stage, deadline, None);
    }

    /// Enters a stage that sends a request until it is answered.
    fn ask(&mut self, stage: Stage, cx: &mut Commons, turn: &mut Turn<'_>) {
        self.enter(stage, turn.now + cx.script.timeout);
        self.send(T1, cx, turn);
    }

    fn repeat(&mut self, last: Duration, cx: &mut Commons, turn: &mut Turn<'_>) {
        cx.wire.retransmissions += u64::from(!matches!(self.stage, Stage::Pressed(_)));
        self.send(2 * last, cx, turn);
    }

    fn send(&mut self, patience: Duration, cx: &mut Commons, turn: &mut Turn<'_>) {
        self.repetition = Some((turn.now + patience, patience));
        match (self.stage, &self.talk) {
            (Stage::Pressed(_), Some(talk)) => talk.tell(Kind::Request, turn.out),
            _ => cx.wire.send(&self.request, turn.out),
        }
    }

    /// Ends a call that has no dialog. The first cause is the one that counts.
    fn give_up(&mut self, cause: String) {
        self.failure.get_or_insert(cause);
        self.stage = Stage::Over;
    }

    /// Hangs up.
    fn fail(&mut self, cause: &str, cx: &mut Commons, turn: &mut Turn<'_>) {
        self.failure.get_or_insert_with(|| cause.into());
        self.ask(Stage::Leaving, cx, turn);
    }

    pub(super) fn response(
        &mut self,
        status: Status,
        response: &Message<'_>,
        cx: &mut Commons,
        turn: &mut Turn<'_>,
    ) {
        let refusal = || format!("{} {}", status.code(), status.reason());
        match (self.stage, response.method()) {
            (Stage::Inviting | Stage::Proceeding, Method::Invite) => match status.code() {
                ..200 => self.enter(Stage::Proceeding, self.deadline),
                200..300 => self.answered(response, cx, turn),
                _ => self.give_up(refusal()),
            },
            (Stage::Leaving, Method::Bye) => match status.code() {
                ..200 => {}
                200..300 => self.stage = Stage::Over,
                _ => self.give_up(format!("BYE: {}", refusal())),
            },
            _ => {}
        }
    }

    fn answered(&mut self, response: &Message<'_>, cx: &mut Commons, turn: &mut Turn<'_>) {
        let taken = turn.now.since(self.due);
        cx.tally.setup.record(taken);
        cx.tally.all_joined.record(taken);
        self.request = cx.wire.bye(self.number, response);
        let is_unwanted = self.failure.is_some();
        if is_unwanted || cx.script.frames == 0 {
            return match is_unwanted || cx.script.hold.is_zero() {
                true => self.ask(Stage::Leaving, cx, turn),
                false => self.enter(Stage::Holding, turn.now + cx.script.hold),
            };
        }
        let (user, _) = cx.parties(self.number);
        let bodies = cx.with_hop(user, |hop, _| Bodies::of(response, hop));
        let Some(answer) = bodies.ok().and_then(|it| it.media) else {
            return self.fail("the answer cannot be read", cx, turn);
        };
        let floor_key = cx.fleet.protected.then(|| cx.fleet.csk(user).floor());
        let keys = (floor_key, media::key_of(&self.offer.audio));
        let ssrc = cx.wire.run ^ self.number;
        self.talk = Some(Box::new(Talk::new(self.pair, &answer, ssrc, keys)));
        self.enter(Stage::Answered, self.due + PRESS_AFTER);
    }

    pub(super) fn floor(
        &mut self,
        from: SocketAddr,
        bytes: &mut [u8],
        cx: &mut Commons,
        turn: &mut Turn<'_>,
    ) {
        let Some(talk) = &mut self.talk else { return };
        if Some(from) == cx.options.echo {
            return (talk.take_ping().into_iter())
                .for_each(|it| cx.tally.echo.record(it.elapsed()));
        }
        match (self.stage, talk.read(bytes)) {
            (Stage::Pressed(at), Some(Kind::Granted)) => {
                cx.tally.grant.record(at.elapsed());
                self.speak(turn.now, cx, turn);
            }
            (Stage::Pressed(_), Some(Kind::Deny)) => self.fail("the floor was denied", cx, turn),
            (Stage::Talking(_), Some(Kind::Revoke)) => self.fail("the floor was revoked", cx, turn),
            _ => {}
        }
    }

    /// Sends the frame that is due `at` that time.
    fn speak(&mut self, at: Time, cx: &mut Commons, turn: &mut Turn<'_>) {
        let Some(talk) = &mut self.talk else { return };
        if turn.now > at + cx.script.timeout {
            return self.fail("the generator fell behind its voice", cx, turn);
        }
        talk.speak(self.number, turn.out);
        // With the first frame it would come in answer to the grant, and so in step with the server.
        if let Some(echo) = cx.options.echo.filter(|_| talk.sent == 2) {
            talk.ping(echo, turn.out);
        }
        let next = at + Frame::DURATION;
        match talk.sent < cx.script.frames {
            true => self.enter(Stage::Talking(next), next),
            false => self.enter(
                Stage::Draining,
                turn.now + STRAGGLERS.min(cx.script.timeout),
            ),
        }
    }

    /// Ends the stage, as its deadline does.
    fn expire(&mut self, cx: &mut Commons, turn: &mut Turn<'_>) {
        match (self.stage, &mut self.talk) {
            (Stage::Inviting | Stage::Proceeding, _) => self.give_up("no answer in time".into()),
            (Stage::Answered, Some(talk)) if talk.has_floor_control() => {
                self.ask(Stage::Pressed(Instant::now()), cx, turn);
            }
            (Stage::Answered, _) => self.speak(turn.now, cx, turn),
            (Stage::Pressed(_), _) => self.fail("no grant in time", cx, turn),
            (Stage::Talking(at), _) => self.speak(at, cx, turn),
            (Stage::Draining, Some(talk)) => {
                talk.tell(Kind::Release, turn.out);
                self.enter(Stage::Holding, turn.now + cx.script.hold);
            }
            (Stage::Draining | Stage::Holding, _) => self.ask(Stage::Leaving, cx, turn),
            (Stage::Leaving, _) => self.give_up("not released in time".into()),
            (Stage::Over, _) => {}
        }
    }

    /// Books a call that is over.
    pub(super) fn settle(self, cx: &mut Commons) {
        if let Some(talk) = self.talk {
            let sent = talk.sent.into();
            cx.tally.frames(sent, sent, talk.delivered.into());
        }
        cx.ports.give_back(self.pair);
        cx.tally.call(self.failure);
    }
}
