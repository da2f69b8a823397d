//! The course of a turn, which is the same on real and on virtual time.

use std::mem;
use std::ops::Range;

use crate::outbox::Output;
use crate::{Export, Handler, Input, LoopId, Mail, Outbox, Time};

/// How many generations of messages to itself a loop handles before it attends to I/O again.
const MAX_ROUNDS: usize = 32;

/// A handler with the buffers that it writes to.
///
/// A turn is [`begin`](Self::begin), any messages, any inputs and [`end`](Self::end). Its driver then
/// carries out, in this order, the relayed packets in `out`, the messages in `outgoing` and the
/// rest of `out`: the orders that [`Handler`] promises depend on that.
pub(crate) struct Turns<H: Handler> {
    pub(crate) handler: H,
    pub(crate) out: Outbox,
    pub(crate) mail: Mail<H::Message>,
    /// Messages for other loops.
    pub(crate) outgoing: Vec<(LoopId, H::Message)>,
    /// Messages for other nodes.
    exports: Vec<(LoopId, H::Message)>,
    own_messages: Vec<H::Message>,
    own_packets: Vec<(u128, Range<usize>)>,
    own_bytes: Vec<u8>,
}

impl<H: Handler> Turns<H> {
    pub(crate) fn new(home: LoopId, handler: H) -> Self {
        Self {
            handler,
            out: Outbox::new(home),
            mail: Mail::default(),
            outgoing: Vec::new(),
            exports: Vec::new(),
            own_messages: Vec::new(),
            own_packets: Vec::new(),
            own_bytes: Vec::new(),
        }
    }

    /// Delivers what the last turn sent to this loop and had no time for.
    pub(crate) fn begin(&mut self, now: Time) {
        self.deliver_own(now);
    }

    pub(crate) fn message(&mut self, message: H::Message, now: Time) {
        self.handler
            .message(message, now, &mut self.out, &mut self.mail);
    }

    /// Delivers an input, unless it concerns a connection that the handler has just closed.
    pub(crate) fn input(&mut self, input: Input<'_>, now: Time) {
        if let Input::Connected { stream }
        | Input::Proven { stream, .. }
        | Input::Data { stream, .. }
        | Input::Closed { stream, .. } = &input
            && self.out.closed.contains(stream)
        {
            return;
        }
        self.handler
            .input(input, now, &mut self.out, &mut self.mail);
    }

    /// Delivers what the loop sent to itself and ticks, until it is quiet. Returns when the next
    /// turn is needed.
    pub(crate) fn end(&mut self, now: Time) -> Option<Time> {
        let mut rounds = 0;
        loop {
            while self.sort_mail() && rounds < MAX_ROUNDS {
                self.deliver_own(now);
                rounds += 1;
            }
            self.export(now);
            let deadline = self.handler.tick(now, &mut self.out, &mut self.mail);
            let is_busy = self.sort_mail();
            let has_exported = self.export(now);
            if !is_busy && !has_exported {
                return deadline;
            }
            if rounds == MAX_ROUNDS {
                return Some(now);
            }
            rounds += usize::from(!is_busy);
        }
    }

    /// Gives the handler what is for other nodes, and tells whether there was anything.
    fn export(&mut self, now: Time) -> bool {
        if self.exports.is_empty() && self.out.exports.is_empty() {
            return false;
        }
        let mut outputs = mem::take(&mut self.out.exports);
        let packets = outputs.iter().filter_map(|&(_, output)| match output {
            Output::Relay { to, tag, bytes } => Some(Export::Packet(to, tag, bytes)),
            _ => None,
        });
        let messages = (self.exports.drain(..)).map(|(to, message)| Export::Message(to, message));
        let rest = outputs.iter().filter_map(|&(node, output)| match output {
            Output::Datagram { socket, to, bytes } => {
                Some(Export::Datagram(node, socket, to, bytes))
            }
            Output::Write { stream, bytes } => Some(Export::Write(stream, bytes)),
            Output::Close { stream } => Some(Export::Close(stream)),
            Output::Relay { .. } | Output::Connect { .. } => None,
        });
        for export in packets.chain(messages).chain(rest) {
            (self.handler).export(export, now, &mut self.out, &mut self.mail);
        }
        outputs.clear();
        self.out.exports = outputs;
        true
    }

    /// Parts what is for this loop from the rest, and tells whether anything for this loop waits.
    fn sort_mail(&mut self) -> bool {
        for (tag, staged) in self.out.own_packets.drain(..) {
            let start = self.own_bytes.len();
            self.own_bytes
                .extend_from_slice(&self.out.bytes[staged.range()]);
            self.own_packets.push((tag, start..self.own_bytes.len()));
        }
        while let Some((to, message)) = self.mail.pop() {
            if to == self.out.home() {
                self.own_messages.push(message);
            } else if to.node() == self.out.home().node() {
                self.outgoing.push((to, message));
            } else {
                self.exports.push((to, message));
            }
        }
        !(self.own_packets.is_empty() && self.own_messages.is_empty())
    }

    fn deliver_own(&mut self, now: Time) {
        let (out, mail) = (&mut self.out, &mut self.mail);
        for (tag, range) in self.own_packets.drain(..) {
            let bytes = &mut self.own_bytes[range];
            self.handler
                .input(Input::Relayed { tag, bytes }, now, out, mail);
        }
        self.own_bytes.clear();
        for message in self.own_messages.drain(..) {
            self.handler.message(message, now, out, mail);
        }
    }
}
