//! The calling users: their calls by number, and the timer of each.

use std::net::SocketAddr;
use std::time::Duration;

use hashbrown::HashMap;
use keyup_reactor::{Time, Timers};
use keyup_sip::{Message, Method, Status};

use super::call::Call;
use super::media::{Owner, Stamp};
use super::{Commons, Turn};

/// How many calls hang up in a millisecond when a run is interrupted.
const LEAVERS: u64 = 8;

#[derive(Default)]
pub(super) struct Callers {
    calls: HashMap<u32, Box<Call>>,
    timers: Timers<u32>,
}

impl Callers {
    pub(super) fn len(&self) -> usize {
        self.calls.len()
    }

    pub(super) fn start(&mut self, number: u32, due: Time, cx: &mut Commons, turn: &mut Turn<'_>) {
        let Some(pair) = cx.ports.take(Owner::Caller(number)) else {
            return (cx.tally).call(Some("earlier calls hold all media sockets".into()));
        };
        let call = Call::start((number, due), pair, cx, turn);
        self.calls.insert(number, Box::new(call));
        self.with(number, cx, |_, _| ());
    }

    /// Lets `work` change a call, and then sets its timer or books it.
    fn with<T>(
        &mut self,
        number: u32,
        cx: &mut Commons,
        work: impl FnOnce(&mut Call, &mut Commons) -> T,
    ) -> Option<T> {
        let call = self.calls.get_mut(&number)?;
        let before = call.next_due();
        let result = work(call, cx);
        let is_stale = call.is_over() || call.next_due() != before;
        if let Some(timer) = call.timer.take_if(|_| is_stale) {
            self.timers.cancel(timer);
        }
        if call.is_over() {
            self.calls.remove(&number)?.settle(cx);
        } else if call.timer.is_none() {
            call.timer = Some(self.timers.set(call.next_due(), number));
        }
        Some(result)
    }

    pub(super) fn response(
        &mut self,
        number: u32,
        status: Status,
        response: &Message<'_>,
        cx: &mut Commons,
        turn: &mut Turn<'_>,
    ) {
        let ends_invite = response.method() == Method::Invite && status.is_final();
        if ends_invite {
            (cx.wire).acknowledge(cx.invitation(number), response, turn.out);
        }
        let known = self.with(number, cx, |call, cx| {
            call.response(status, response, cx, turn)
        });
        if known.is_none() && ends_invite && status.is_success() {
            // The call has been given up.
            cx.wire.send(&cx.wire.bye(number, response), turn.out);
        }
    }

    pub(super) fn request(
        &mut self,
        number: u32,
        request: &Message<'_>,
        from: SocketAddr,
        cx: &mut Commons,
        turn: &mut Turn<'_>,
    ) {
        let mut description = Vec::new();
        let known = self.with(number, cx, |call, _| {
            call.request(request.method(), &mut description)
        });
        let status = match (request.method(), known) {
            (Method::Ack, _) => return,
            (Method::Bye, _) | (_, Some(())) => Status::OK,
            (_, None) => Status::CALL_DOES_NOT_EXIST,
        };
        let answer = (!description.is_empty()).then(|| (cx.parties(number).0, &description[..]));
        cx.wire.respond((request, from), status, answer, turn.out);
    }

    /// Takes a datagram from a caller's floor port.
    pub(super) fn floor(
        &mut self,
        number: u32,
        from: SocketAddr,
        bytes: &mut [u8],
        cx: &mut Commons,
        turn: &mut Turn<'_>,
    ) {
        self.with(number, cx, |call, cx| call.floor(from, bytes, cx, turn));
    }

    /// Books a frame that has reached its callee, and tells whether it was due there.
    pub(super) fn heard(&mut self, stamp: Stamp, cx: &mut Commons, turn: &mut Turn<'_>) -> bool {
        self.with(stamp.call, cx, |call, cx| call.heard(stamp.frame, cx, turn)) == Some(true)
    }

    /// Does what is due, and returns when more will be.
    pub(super) fn advance(&mut self, cx: &mut Commons, turn: &mut Turn<'_>) -> Option<Time> {
        while let Some(number) = self.timers.pop_due(turn.now) {
            self.with(number, cx, |call, cx| {
                call.timer = None;
                call.on_timer(cx, turn);
            });
        }
        self.timers.deadline()
    }

    /// Has every call fail and hang up, a few at a time.
    pub(super) fn interrupt(&mut self, cx: &mut Commons, now: Time) {
        let numbers: Vec<_> = self.calls.keys().copied().collect();
        for (place, number) in (0..).zip(numbers) {
            let at = now + Duration::from_millis(place / LEAVERS);
            self.with(number, cx, |call, _| call.interrupt(at));
        }
    }
}
