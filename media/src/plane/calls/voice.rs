//! Voice at the floor gate, and who is owed the first words.

use std::hint::black_box;
use std::mem;

use keyup_floor::Ssrc;
use keyup_floor::server::Gate;
use keyup_reactor::TimerKey;

use super::{Calls, Membership, Timer};
use crate::plane::first_words::{Kept, Recording};
use crate::plane::legs::Legs;
use crate::plane::note::{Note, Order, Turn};
use crate::plane::relay::Content;
use crate::{CallId, Counter, LegId, rtp};

#[derive(Debug)]
pub(super) enum FirstWords {
    /// No voice yet. It will be kept if somebody is invited by then.
    Unspoken {
        wanted: bool,
    },
    Kept {
        words: Box<Recording>,
        expiry: TimerKey,
    },
    Gone,
}

impl FirstWords {
    /// Notes that somebody is invited, and tells whether it can still hear the start.
    pub(super) fn want(&mut self) -> bool {
        if let Self::Unspoken { wanted } = self {
            *wanted = true;
        }
        !matches!(self, Self::Gone)
    }
}

impl Calls {
    /// Fetches into the cache what voice from these legs in these calls needs. See [`Legs::warm`].
    pub(in crate::plane) fn warm(&self, talkers: &[(CallId, LegId)]) {
        for (_, leg) in talkers {
            black_box(self.members.get(leg).map(|it| it.serial));
        }
        for call in talkers.iter().filter_map(|(call, _)| self.calls.get(call)) {
            call.warm();
        }
    }

    pub(super) fn receive_voice(
        &mut self,
        from: Membership,
        relabel: bool,
        bytes: &[u8],
        legs: &mut Legs,
        turn: &mut Turn<'_>,
    ) {
        let (Some(call), Ok(packet)) = (self.calls.get_mut(&from.call), rtp::Packet::parse(bytes))
        else {
            return turn.count(Counter::NotInCall);
        };
        let ssrc = Ssrc(packet.header().ssrc);
        let output = &mut self.output;
        if call.floor.voice(from.member, ssrc, turn.now, output) == Gate::Drop {
            turn.count(Counter::NoPermission);
            return call.carry_out(output, None, legs, turn);
        }
        turn.count(Counter::VoiceForwarded);
        let relabel = relabel && !call.end_to_end;
        let content = Content::Voice { relabel };
        call.spread(Some(from.member), content, bytes, legs, turn);

        if !matches!(call.first_words, FirstWords::Gone) {
            let talker = from.serial;
            let packet = Kept {
                talker,
                relabel,
                bytes,
            };
            self.keep(from.call, &packet, turn);
        }
    }

    fn keep(&mut self, id: CallId, packet: &Kept<'_>, turn: &mut Turn<'_>) {
        let Some(call) = self.calls.get_mut(&id) else {
            return;
        };
        match call.first_words {
            FirstWords::Unspoken { wanted: true } if self.recordings < self.max_recordings => {
                self.recordings += 1;
                let until = turn.now + self.first_words;
                call.first_words = FirstWords::Kept {
                    words: Box::new(Recording::new()),
                    expiry: self.timers.set(until, Timer::FirstWords(id)),
                };
            }
            FirstWords::Unspoken { wanted: true } => turn.count(Counter::FirstWordsNotKept),
            _ => {}
        }
        // A start with a hole after it would be worse than no start.
        let kept = match &mut call.first_words {
            FirstWords::Kept { words, .. } => words.push(packet),
            _ => false,
        };
        if !kept {
            self.forget_first_words(id);
        }
    }

    pub(super) fn forget_first_words(&mut self, id: CallId) {
        if let Some(call) = self.calls.get_mut(&id)
            && let FirstWords::Kept { expiry, .. } =
                mem::replace(&mut call.first_words, FirstWords::Gone)
        {
            self.timers.cancel(expiry);
            self.recordings -= 1;
        }
    }

    /// Answers the listeners who await voice. This must follow the turn's last voice packet: relayed
    /// packets arrive before the notes of their turn, and a listener ignores those.
    pub(in crate::plane) fn resume_listeners(&mut self, turn: &mut Turn<'_>) {
        self.awaiting.sort_unstable_by_key(|&(call, _)| call);
        for listeners in self.awaiting.chunk_by(|a, b| a.0 == b.0) {
            let call = self.calls.get(&listeners[0].0);
            let words = match call.map(|call| &call.first_words) {
                Some(FirstWords::Kept { words, .. }) => Some(words.snapshot()),
                _ => None,
            };
            for &(call, ticket) in listeners {
                turn.note(Note::ToLeg(call, ticket, Order::Resume(words.clone())));
            }
        }
        self.awaiting.clear();
    }
}
