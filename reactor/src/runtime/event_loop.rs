//! One loop on real time: wait, take a turn, carry out its outputs.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Sender;
use std::time::Duration;

use super::Shared;
use super::courier::Courier;
use super::mailbox::{Letter, Mailbox};
use super::pace::Pace;
use super::strain::Strain;
use super::streams::{Security, Streams};
use crate::counters::Meters;
use crate::driver::{Driver, Event, Wait};
use crate::outbox::Output;
use crate::turn::Turns;
use crate::{Handler, Input, LoopId, Settings, StreamId, Time};

/// How long a stopping loop waits for peers to take what was written to them.
const LAST_WRITES: Duration = Duration::from_secs(5);

pub(super) struct EventLoop<H: Handler> {
    shared: Arc<Shared<H::Message>>,
    meters: Arc<Meters>,
    turns: Turns<H>,
    streams: Streams,
    courier: Courier<H::Message>,
    pace: Pace,
    strain: Strain,
    /// Who waits for the answer to a [`Letter::Settle`].
    settling: Option<Sender<bool>>,
    turn_began: Time,
    stopping: bool,
}

impl<H: Handler> EventLoop<H> {
    pub(super) fn new(
        home: LoopId,
        handler: H,
        settings: Settings,
        security: Security,
        shared: Arc<Shared<H::Message>>,
    ) -> Self {
        let meters = shared.meters[home.position()].clone();
        Self {
            turns: Turns::new(home, handler),
            streams: Streams::new(home, settings, security, meters.clone()),
            courier: Courier::new(shared.clone(), home, meters.clone()),
            pace: Pace::new(settings.batch_window),
            strain: Strain::new(settings.overload_after),
            settling: None,
            turn_began: Time::ZERO,
            stopping: false,
            shared,
            meters,
        }
    }

    pub(super) fn into_handler(self) -> H {
        self.turns.handler
    }

    /// Takes turns until it is told to stop.
    pub(super) fn run(&mut self, driver: &mut dyn Driver) -> io::Result<()> {
        let shared = self.shared.clone();
        let mailbox = &shared.mailboxes[self.turns.out.home().position()];
        let mut wait = Wait::No;
        while !self.stopping {
            if matches!(wait, Wait::Sleep(_)) && !mailbox.doze() {
                wait = Wait::No;
            }
            self.exchange(driver, wait)?;
            if wait != Wait::No {
                mailbox.rise();
                self.meters.wakeups.add(1);
            }
            wait = self.turn(driver, mailbox, matches!(wait, Wait::Sleep(_)));
        }
        self.finish_writing(driver)
    }

    fn exchange(&mut self, driver: &mut dyn Driver, wait: Wait) -> io::Result<()> {
        driver.exchange(&mut self.streams.requests, &self.turns.out, wait)?;
        self.turns.out.clear();
        Ok(())
    }

    /// Takes one turn, up to its datagrams, which leave with the next exchange.
    fn turn(
        &mut self,
        driver: &mut dyn Driver,
        mailbox: &Mailbox<H::Message>,
        slept: bool,
    ) -> Wait {
        let now = self.shared.now();
        // What wakes a loop has just come. Anything else may have come as the last turn began.
        let last = std::mem::replace(&mut self.turn_began, now);
        self.turns.out.inputs_since = self.shared.instant(if slept { now } else { last });
        let mut work = 0;
        self.meters.turns.add(1);
        self.turns.out.congested = self.courier.is_congested();
        self.turns.out.overloaded = self.courier.is_overloaded();
        self.turns.begin(now);
        for letter in mailbox.take() {
            self.read(letter, mailbox, now);
            work += 1;
        }
        let letters = work;
        while let Some(event) = driver.next_event() {
            if let Event::Data(serial, bytes) = event {
                (self.streams).data(serial, bytes, now, |input| self.turns.input(input, now));
            } else if let Some(input) = self.interpret(event, now) {
                self.turns.input(input, now);
            }
            work += 1;
        }
        for (stream, error) in self.streams.failures.drain(..) {
            let error = Some(error);
            self.turns.input(Input::Closed { stream, error }, now);
        }
        let deadline = self.turns.end(now);
        self.carry_out(now);

        let deadline = Time::earliest(deadline, self.streams.deadline());
        let is_overloaded = self.strain.after_turn(work - letters, letters, now);
        if mailbox.overloaded.load(Relaxed) != is_overloaded {
            mailbox.overloaded.store(is_overloaded, Relaxed);
        }
        self.meters.overloaded_turns.add(is_overloaded.into());
        let unfinished = deadline.is_some_and(|at| at <= now) || !self.streams.failures.is_empty();
        if let Some(asker) = self.settling.take() {
            let _ = asker.send(self.courier.take_has_sent() || unfinished);
        }
        match (self.pace.after_turn(work, now), deadline) {
            // Asleep, it could not take back that it is overloaded.
            _ if unfinished || is_overloaded => Wait::No,
            (Some(window), Some(at)) => Wait::Gather(window.min(at.since(now))),
            (Some(window), None) => Wait::Gather(window),
            (None, _) => Wait::Sleep(deadline.and_then(|at| self.shared.instant(at))),
        }
    }

    fn read(&mut self, letter: Letter<H::Message>, mailbox: &Mailbox<H::Message>, now: Time) {
        match letter {
            Letter::Message(message) => self.turns.message(message, now),
            Letter::Packet(tag, mut packet) => {
                let bytes = &mut packet;
                self.turns.input(Input::Relayed { tag, bytes }, now);
                mailbox.recycle(packet);
            }
            Letter::Write {
                writer,
                stream,
                bytes,
            } => {
                if !self.streams.write(stream, &bytes) {
                    self.courier.send(writer, Letter::Gone(stream));
                }
            }
            Letter::Close(stream) => self.streams.close(stream),
            Letter::Gone(stream) => self.streams.failures.push(gone(stream)),
            Letter::Tls(tls) => self.streams.security.tls = tls,
            Letter::Settle(asker) => self.settling = Some(asker),
            Letter::Stop => self.stopping = true,
        }
    }

    /// Lets the connections see an event, and returns what the handler is to hear of it.
    fn interpret<'a>(&mut self, event: Event<'a>, now: Time) -> Option<Input<'a>> {
        match event {
            Event::Datagram(socket, from, bytes) => {
                self.meters.datagrams_received.add(1);
                return Some(Input::Datagram {
                    socket,
                    from,
                    bytes,
                });
            }
            Event::Accepted(listener, socket) => {
                let stream = self.turns.out.mint_stream();
                return self.streams.accepted(listener, stream, socket, now);
            }
            // A handshake goes on even when nobody listens, since writes may wait for it.
            Event::Data(serial, bytes) => self.streams.data(serial, bytes, now, |_| {}),
            Event::Finished(serial) => return self.streams.finished(serial),
            Event::Writable(serial) => return self.streams.writable(serial, now),
            Event::Truncated => self.meters.datagrams_truncated.add(1),
            Event::AcceptFailed(listener) => self.streams.accept_failed(listener, now),
            Event::Broken(serial, error) => self.streams.fail(serial, error),
        }
        None
    }

    /// Carries out a turn's outputs in the order that [`Turns`] asks for.
    fn carry_out(&mut self, now: Time) {
        let out = &self.turns.out;
        for output in &out.outputs {
            if let Output::Relay { to, tag, bytes } = *output {
                self.courier.relay(to, tag, out.staged(bytes));
            }
        }
        for (to, message) in self.turns.outgoing.drain(..) {
            self.courier.send(to, Letter::Message(message));
        }
        for output in &out.outputs {
            match *output {
                Output::Connect {
                    stream,
                    from,
                    to,
                    name,
                } => {
                    let name = name.map(|name| out.staged(name));
                    self.streams.connect(stream, from, to, name, now);
                }
                Output::Write { stream, bytes } if stream.owner() == out.home() => {
                    if !self.streams.write(stream, out.staged(bytes)) {
                        self.streams.failures.push(gone(stream));
                    }
                }
                Output::Write { stream, bytes } => {
                    let letter = Letter::Write {
                        writer: out.home(),
                        stream,
                        bytes: out.staged(bytes).to_vec(),
                    };
                    self.courier.send(stream.owner(), letter);
                }
                Output::Close { stream } if stream.owner() == out.home() => {
                    self.streams.close(stream);
                }
                Output::Close { stream } => {
                    self.courier.send(stream.owner(), Letter::Close(stream))
                }
                Output::Datagram { .. } | Output::Relay { .. } => {}
            }
        }
        self.courier.notify();
        self.streams.flush(now);
    }

    /// Sends the last turn's datagrams and empties the write queues. The handler hears no more.
    fn finish_writing(&mut self, driver: &mut dyn Driver) -> io::Result<()> {
        let limit = self.shared.now() + LAST_WRITES;
        let mut wait = Wait::No;
        loop {
            self.exchange(driver, wait)?;
            let now = self.shared.now();
            while let Some(event) = driver.next_event() {
                if !matches!(event, Event::Datagram(..) | Event::Accepted(..)) {
                    self.interpret(event, now);
                }
            }
            self.streams.flush(now);
            if !self.streams.has_unsent() || now >= limit {
                return Ok(());
            }
            wait = Wait::Sleep(self.shared.instant(limit));
        }
    }
}

fn gone(stream: StreamId) -> (StreamId, ErrorKind) {
    (stream, ErrorKind::NotConnected)
}
