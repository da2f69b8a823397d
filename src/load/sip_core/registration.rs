//! Registers every user, some at a time.

use std::collections::BTreeMap;
use std::ops::Range;

use keyup_reactor::Time;
use keyup_sip::Status;

use super::wire::T1;
use super::{Commons, Turn};
use crate::load::WRONG_FILE;
use crate::load::fleet::Fleet;
use crate::load::report::Tally;

/// How many requests await their response: enough to keep a server busy, and too few to overflow a
/// socket's buffer or to count as an overload.
const WINDOW: usize = 128;

pub(super) struct Registrations {
    unasked: Range<usize>,
    /// When each user who has no answer was first asked, and is next.
    asked: BTreeMap<usize, (Time, Time)>,
}

impl Registrations {
    pub(super) fn new(fleet: &Fleet, are_needed: bool) -> Self {
        let first = fleet.members(0).start;
        Self {
            unasked: first..first + if are_needed { fleet.users() } else { 0 },
            asked: BTreeMap::new(),
        }
    }

    pub(super) fn answered(&mut self, user: u32, status: Status, tally: &mut Tally) {
        if !status.is_final() || self.asked.remove(&(user as usize)).is_none() {
            return;
        }
        let (code, reason) = (status.code(), status.reason());
        match status.is_success() {
            true => tally.registered += 1,
            false => tally.halt(format!(
                "registration of user{user}: {code} {reason}; {WRONG_FILE}"
            )),
        }
    }

    /// Asks for more users, and again for those whose answer is overdue. Returns when to go on,
    /// unless all have been answered.
    pub(super) fn advance(&mut self, commons: &mut Commons, turn: &mut Turn<'_>) -> Option<Time> {
        let (now, timeout) = (turn.now, commons.script.timeout);
        for (&user, (first, next)) in &mut self.asked {
            if *first + timeout <= now {
                let cause = format!("no answer in {timeout:?}; is the server running there?");
                commons.tally.halt(format!("registration: {cause}"));
                return None;
            }
            if *next <= now {
                *next = now + T1.min(timeout);
                commons.wire.retransmissions += 1;
                commons.wire.register(user, turn.out);
            }
        }
        for user in self.unasked.by_ref().take(WINDOW - self.asked.len()) {
            self.asked.insert(user, (now, now + T1.min(timeout)));
            commons.wire.register(user, turn.out);
        }
        self.asked.values().map(|&(_, next)| next).min()
    }
}
