//! A loop's dealings with other nodes, and the fence that stops it when the lease has ended.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use keyup_media::{Command, MediaPlane};
use keyup_reactor::{Export, Input, LoopId, Mail, Outbox, SocketId, StreamId, Time};
use rand::rngs::StdRng;

use super::link::Links;
use super::parcel::{Parcel, Sealed, is_packet};
use super::{Dispatch, Embassy, Enlistment, Lease, View};
use crate::message::{Letter, Message};
use crate::participating::Carried;

/// How often a fenced loop looks whether the lease is back.
const POLL: Duration = Duration::from_millis(20);
/// For how long after a write its writer is told that the connection has closed.
const WRITERS: Duration = Duration::from_secs(1);

pub(crate) struct Gateway {
    links: Links,
    view: Arc<View>,
    prepared: Arc<View>,
    lease: Arc<Lease>,
    embassy: Arc<dyn Embassy>,
    /// What has come since the lease ended. Links are not read meanwhile, so it stays short.
    fenced_off: VecDeque<Letter>,
    writers: VecDeque<(Time, StreamId, LoopId)>,
}

impl Gateway {
    pub(crate) fn new(enlistment: &Enlistment, listener: Option<SocketId>, rng: StdRng) -> Self {
        Self {
            links: Links::new(&enlistment.link_key, listener, rng),
            view: Arc::default(),
            prepared: Arc::default(),
            lease: enlistment.lease.clone(),
            embassy: enlistment.embassy.clone(),
            fenced_off: VecDeque::new(),
            writers: VecDeque::new(),
        }
    }

    /// Whether the loop must not act. It stays so until it has caught up with what it put off.
    pub(crate) fn is_fenced(&self, now: Time) -> bool {
        !self.lease.holds(now) || !self.fenced_off.is_empty()
    }

    pub(crate) fn put_off(&mut self, letter: Letter) {
        self.fenced_off.push_back(letter);
    }

    /// The next letter that was put off, once the lease is back.
    pub(crate) fn catch_up(&mut self, now: Time) -> Option<Letter> {
        self.lease.holds(now).then(|| self.fenced_off.pop_front())?
    }

    /// Handles an input, and tells whether it was about a link.
    pub(crate) fn input(
        &mut self,
        input: &Input<'_>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) -> bool {
        if let Input::Closed { stream, .. } = *input {
            for &(_, _, writer) in self.writers.iter().filter(|it| it.1 == stream) {
                mail.post(writer, Dispatch::Gone(stream).into());
            }
            self.writers.retain(|it| it.1 != stream);
        }
        self.links.input(input, now, out)
    }

    /// Does its part of `dispatch`, and returns what is left for the rest of the loop.
    pub(crate) fn take(
        &mut self,
        dispatch: Dispatch,
        media: Option<&mut MediaPlane>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) -> Option<Letter> {
        match &dispatch {
            Dispatch::Prepare(view) => self.prepared = view.clone(),
            Dispatch::Commit => {
                self.view = self.prepared.clone();
                self.links.follow(&self.view, now, out);
            }
            _ => {}
        }
        match dispatch {
            Dispatch::Rebase(allowance) => media?.rebase(allowance),
            Dispatch::Resume(leg) => media?.resume_session(leg),
            Dispatch::Parcel(sealed) => return self.unpack(sealed, media, now, out, mail),
            other => return Some(Letter::Cluster(other)),
        }
        None
    }

    fn unpack(
        &mut self,
        mut sealed: Sealed,
        media: Option<&mut MediaPlane>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) -> Option<Letter> {
        let Some((parcel, bytes)) = sealed.open() else {
            tracing::error!(
                "a message from another node is unreadable; run one version of keyup on all"
            );
            return None;
        };
        let dispatch = match parcel {
            Parcel::Participating(request) => return Some(Letter::Participating(request)),
            Parcel::Controlling(request) => return Some(Letter::Controlling(request)),
            Parcel::Media(note) => return Some(Letter::Command(Command::Internal(note))),
            Parcel::Gone(stream) => Dispatch::Gone(stream),
            Parcel::Announced(from, epoch) => Dispatch::Announced(from, epoch),
            Parcel::Sip(flow, commission) => {
                let bytes = Box::from(&*bytes);
                Dispatch::Sip(Box::new(Carried {
                    bytes,
                    flow,
                    commission,
                }))
            }
            Parcel::Packet([high, low]) => {
                let tag = u128::from(high) << 64 | u128::from(low);
                media?.input(Input::Relayed { tag, bytes }, now, out, mail);
                return None;
            }
            Parcel::Datagram(socket, to) => {
                let bytes = out.stage(bytes);
                out.send(socket, to, bytes);
                return None;
            }
            Parcel::Write(writer, stream) => {
                let bytes = out.stage(bytes);
                out.write(stream, bytes);
                self.writers.push_back((now + WRITERS, stream, writer));
                return None;
            }
            Parcel::Close(stream) => {
                out.close(stream);
                return None;
            }
        };
        Some(Letter::Cluster(dispatch))
    }

    pub(crate) fn export(
        &mut self,
        export: Export<Message>,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) {
        let home = out.home();
        match export {
            Export::Message(to, Message(letter)) => self.export_letter(to, letter),
            Export::Packet(to, tag, bytes) if !self.links.is_behind(to.node()) => {
                self.send(
                    to,
                    &Parcel::Packet([(tag >> 64) as u64, tag as u64]),
                    out.staged(bytes),
                );
            }
            Export::Datagram(node, socket, to, bytes) if !self.links.is_behind(node) => {
                let loops = self
                    .view
                    .nodes
                    .get(&node)
                    .map_or(&[][..], |it| &it.signalling);
                if let Some(at) = home.position().checked_rem(loops.len()) {
                    self.send(loops[at], &Parcel::Datagram(socket, to), out.staged(bytes));
                }
            }
            Export::Write(stream, bytes) => {
                let parcel = Parcel::Write(home, stream);
                let is_sent = self.send(stream.owner(), &parcel, out.staged(bytes));
                if !is_sent {
                    mail.post(home, Dispatch::Gone(stream).into());
                }
            }
            Export::Close(stream) => _ = self.send(stream.owner(), &Parcel::Close(stream), &[]),
            _ => {}
        }
    }

    fn export_letter(&mut self, to: LoopId, letter: Letter) {
        let parcel = match letter {
            Letter::Participating(request) => Parcel::Participating(request),
            Letter::Controlling(request) => Parcel::Controlling(request),
            Letter::Command(Command::Internal(note)) => Parcel::Media(note),
            Letter::Cluster(Dispatch::Announced(from, epoch)) => Parcel::Announced(from, epoch),
            Letter::Cluster(Dispatch::Gone(stream)) => Parcel::Gone(stream),
            Letter::Cluster(Dispatch::Sip(carried)) => {
                // A datagram will come again, and a flood of them must not fill the link.
                if carried.flow.is_reliable() || !self.links.is_behind(to.node()) {
                    self.send(
                        to,
                        &Parcel::Sip(carried.flow, carried.commission),
                        &carried.bytes,
                    );
                }
                return;
            }
            other => return debug_assert!(false, "{other:?} cannot leave its node"),
        };
        self.send(to, &parcel, &[]);
    }

    fn send(&mut self, to: LoopId, parcel: &Parcel, bytes: &[u8]) -> bool {
        (self.links).send(to, self.view.epoch, |out| parcel.write(bytes, out))
    }

    /// Passes on what has arrived, sends what waits, and returns when it is next needed and whether
    /// the loop is fenced.
    pub(crate) fn tick(
        &mut self,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) -> (Option<Time>, bool) {
        if self.is_fenced(now) {
            return (Some(now + POLL), true);
        }
        while self.writers.front().is_some_and(|it| it.0 <= now) {
            self.writers.pop_front();
        }
        let (own, is_congested) = (out.home().node(), out.is_congested());
        self.links.deliver(&self.view, out, |to, parcel| {
            if to.node() == own && !(is_congested && is_packet(parcel)) {
                mail.post(to, Dispatch::Parcel(Sealed(parcel.into())).into());
            }
        });
        let (deadline, is_mended) = self.links.tick(now, out);
        if is_mended {
            self.embassy.ask_for_mend();
        }
        (deadline, false)
    }
}
