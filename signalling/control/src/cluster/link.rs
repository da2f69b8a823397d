//! The connections between nodes: one from each loop to each other node, with one direction each.
//!
//! Everything takes the same connection, so the orders that hold between two loops hold across nodes.
//!
//! | From | Bytes |
//! | --- | --- |
//! | Dialler | 16 random, and its loop in 2 |
//! | Acceptor | 16 random, and 32 that prove the cluster's key and the acceptor's node |
//! | Dialler | Frames: a length in 4, and that many of AES-256-GCM, with the frame's number as nonce |
//! | Acceptor | Now and then, in 8, how many bytes of plain text it has taken |
//!
//! The plain text is a series of records: a length in 4, the loop that it is for in 2, and a parcel.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::{constant_time, hmac};
use hashbrown::HashMap;
use keyup_reactor::{Input, LoopId, NodeId, Outbox, SocketId, StreamId, Time};
use rand::Rng;
use rand::rngs::StdRng;

use super::View;

const RANDOM: usize = 16;
const HELLO: usize = RANDOM + 2;
const WELCOME: usize = RANDOM + 32;
const TAG: usize = 16;
const MAX_FRAME: usize = 1 << 16;
/// How much may be on its way. More waits here, where no bound of the reactor's closes the link.
const WINDOW: u64 = 1 << 19;
/// Past this the link is given up.
const MAX_QUEUE: usize = 256 << 20;
/// With this much waiting, whatever may be dropped is.
const BEHIND: usize = 1 << 20;
const REDIAL: Duration = Duration::from_millis(100);
const GREETING: Duration = Duration::from_secs(2);
/// How many connections may have yet to prove the key. The oldest makes room.
const MAX_STRANGERS: usize = 1024;
/// In place of a loop: the record holds the epoch of the view under which the next were sent.
const EPOCH: LoopId = LoopId(u16::MAX);

/// One connection's key, and the number of its next frame.
struct Cipher(LessSafeKey, u64);

impl Cipher {
    /// The cipher and the acceptor's proof.
    fn agree(key: &hmac::Key, hello: &[u8], random: &[u8], acceptor: NodeId) -> (Self, hmac::Tag) {
        let derive =
            |label: &[u8]| hmac::sign(key, &[label, hello, random, &[acceptor.get()]].concat());
        let key = UnboundKey::new(&AES_256_GCM, derive(b"frames").as_ref());
        let key = LessSafeKey::new(key.expect("SHA-256 gives 32 bytes"));
        (Self(key, 0), derive(b"proof"))
    }

    fn next_nonce(&mut self) -> Nonce {
        let mut nonce = [0; 12];
        nonce[4..].copy_from_slice(&self.1.to_be_bytes());
        self.1 += 1;
        Nonce::assume_unique_for_key(nonce)
    }

    fn seal(&mut self, text: &[u8], out: &mut Vec<u8>) {
        out.extend(((text.len() + TAG) as u32).to_be_bytes());
        let (start, nonce) = (out.len(), self.next_nonce());
        out.extend_from_slice(text);
        let tag = (self.0).seal_in_place_separate_tag(nonce, Aad::empty(), &mut out[start..]);
        out.extend_from_slice(tag.expect("a frame is short").as_ref());
    }
}

/// The length at the start of `bytes`.
fn length(bytes: &[u8]) -> Option<usize> {
    Some(u32::from_be_bytes(*bytes.first_chunk()?) as usize)
}

enum Dial {
    NotBefore(Time),
    Greeting {
        hello: Vec<u8>,
        until: Time,
    },
    Open {
        cipher: Cipher,
        sent: u64,
        taken: u64,
    },
}

struct Outgoing {
    address: SocketAddr,
    dial: Dial,
    stream: Option<StreamId>,
    received: Vec<u8>,
    queue: Vec<u8>,
    /// How much of the queue has been sent.
    start: usize,
    /// The last that a record has named.
    epoch: u64,
    has_lost: bool,
}

impl Outgoing {
    fn push(&mut self, to: LoopId, write: impl FnOnce(&mut Vec<u8>) -> bool) -> bool {
        let start = self.queue.len();
        self.queue.extend([0; 4]);
        self.queue.extend(to.0.to_be_bytes());
        let is_written = write(&mut self.queue);
        let length = (self.queue.len() - start - 4) as u32;
        self.queue[start..start + 4].copy_from_slice(&length.to_be_bytes());
        self.queue
            .truncate(if is_written { usize::MAX } else { start });
        is_written
    }

    fn waiting(&self) -> usize {
        self.queue.len() - self.start
    }

    /// What has yet to be sent waits for the next connection, unless some of it is gone.
    fn hang_up(&mut self, now: Time, out: &mut Outbox) {
        if matches!(self.dial, Dial::Open { .. }) || self.waiting() > MAX_QUEUE {
            (self.queue, self.start, self.epoch, self.has_lost) = (Vec::new(), 0, 0, true);
        }
        self.stream.take().into_iter().for_each(|it| out.close(it));
        self.received.clear();
        self.dial = Dial::NotBefore(now + REDIAL);
    }

    /// Takes the acceptor's bytes, and tells whether they are sound.
    fn hear(&mut self, bytes: &[u8], key: &hmac::Key, node: NodeId) -> bool {
        self.received.extend_from_slice(bytes);
        if let (Dial::Greeting { hello, .. }, Some(welcome)) =
            (&self.dial, self.received.get(..WELCOME))
        {
            let (cipher, proof) = Cipher::agree(key, hello, &welcome[..RANDOM], node);
            if constant_time::verify_slices_are_equal(proof.as_ref(), &welcome[RANDOM..]).is_err() {
                return false;
            }
            self.received.drain(..WELCOME);
            self.dial = Dial::Open {
                cipher,
                sent: 0,
                taken: 0,
            };
        }
        if let Dial::Open { sent, taken, .. } = &mut self.dial {
            let (counts, rest) = self.received.as_chunks();
            *taken = counts
                .last()
                .map_or(*taken, |it| u64::from_be_bytes(*it).min(*sent));
            self.received.drain(..self.received.len() - rest.len());
        }
        true
    }

    fn flush(&mut self, out: &mut Outbox) {
        let (
            Dial::Open {
                cipher,
                sent,
                taken,
            },
            Some(stream),
        ) = (&mut self.dial, self.stream)
        else {
            return;
        };
        while self.start < self.queue.len() && *sent - *taken < WINDOW {
            let rest = &self.queue[self.start..];
            let text = &rest[..rest.len().min(MAX_FRAME - TAG)];
            let frame = out.stage_with(|out| cipher.seal(text, out));
            out.write(stream, frame);
            *sent += text.len() as u64;
            self.start += text.len();
        }
        if self.start >= self.queue.len() / 2 {
            self.queue.drain(..std::mem::take(&mut self.start));
            self.queue.shrink_to(BEHIND.max(2 * self.queue.len()));
        }
    }
}

#[derive(Default)]
struct Incoming {
    received: Vec<u8>,
    greeted: Option<(LoopId, Cipher)>,
    text: Vec<u8>,
    epoch: u64,
    opened: u64,
    confirmed: u64,
}

impl Incoming {
    /// Decrypts the whole frames, and tells whether they are authentic.
    fn open(&mut self) -> bool {
        let Some((_, cipher)) = &mut self.greeted else {
            return true;
        };
        let mut at = 0;
        while let Some(length) = length(&self.received[at..]) {
            if length > MAX_FRAME {
                return false;
            }
            let Some(frame) = self.received.get_mut(at + 4..at + 4 + length) else {
                break;
            };
            let nonce = cipher.next_nonce();
            let Ok(text) = cipher.0.open_in_place(nonce, Aad::empty(), frame) else {
                return false;
            };
            self.text.extend_from_slice(text);
            self.opened += text.len() as u64;
            at += 4 + length;
        }
        self.received.drain(..at);
        true
    }

    /// Delivers the whole records, up to one that was sent under a later view than `view`.
    fn deliver(&mut self, view: &View, to: &mut impl FnMut(LoopId, &[u8])) {
        let is_member = |(from, _): &(LoopId, _)| view.nodes.contains_key(&from.node());
        let (is_member, mut at) = (self.greeted.as_ref().is_some_and(is_member), 0);
        while self.epoch <= view.epoch
            && let Some(length) = length(&self.text[at..])
            && let Some(record) = self.text.get(at + 4..at + 4 + length)
        {
            at += 4 + length;
            match record
                .split_first_chunk()
                .map(|(id, rest)| (LoopId(u16::from_be_bytes(*id)), rest))
            {
                Some((EPOCH, epoch)) => self.epoch = epoch.try_into().map_or(0, u64::from_be_bytes),
                Some((id, parcel)) if is_member => to(id, parcel),
                _ => {}
            }
        }
        self.text.drain(..at);
    }
}

/// The links of one loop.
pub(super) struct Links {
    key: hmac::Key,
    listener: Option<SocketId>,
    outgoing: BTreeMap<NodeId, Outgoing>,
    incoming: HashMap<StreamId, Incoming>,
    /// When each accepted connection must have sent a frame.
    strangers: VecDeque<(Time, StreamId)>,
    /// The connections whose records have yet to be delivered.
    pending: Vec<StreamId>,
    rng: StdRng,
}

impl Links {
    pub(super) fn new(key: &[u8; 32], listener: Option<SocketId>, rng: StdRng) -> Self {
        Self {
            key: hmac::Key::new(hmac::HMAC_SHA256, key),
            listener,
            outgoing: BTreeMap::new(),
            incoming: HashMap::new(),
            strangers: VecDeque::new(),
            pending: Vec::new(),
            rng,
        }
    }

    /// Keeps a link to each other node of `view`, and none to or from a node that has left.
    pub(super) fn follow(&mut self, view: &View, now: Time, out: &mut Outbox) {
        let (own, is_gone) = (out.home().node(), |node: NodeId| {
            !view.nodes.contains_key(&node)
        });
        for (&node, link) in self.outgoing.iter_mut().filter(|(node, _)| is_gone(**node)) {
            link.hang_up(now, out);
            let is_from_there =
                |it: &Incoming| it.greeted.as_ref().is_some_and(|it| it.0.node() == node);
            let mut streams: Vec<_> = (self.incoming.extract_if(|_, it| is_from_there(it)))
                .map(|it| it.0)
                .collect();
            streams.sort_unstable();
            streams.into_iter().for_each(|stream| out.close(stream));
        }
        self.outgoing.retain(|&node, _| !is_gone(node));
        for (&node, outline) in view.nodes.iter().filter(|(node, _)| **node != own) {
            self.outgoing.entry(node).or_insert_with(|| Outgoing {
                address: outline.link,
                dial: Dial::NotBefore(now),
                stream: None,
                received: Vec::new(),
                queue: Vec::new(),
                start: 0,
                epoch: 0,
                has_lost: false,
            });
        }
    }

    /// Whether so much waits for `node` that whatever may be dropped should be.
    pub(super) fn is_behind(&self, node: NodeId) -> bool {
        let is_behind = |it: &Outgoing| it.waiting() > BEHIND || it.has_lost;
        self.outgoing.get(&node).is_none_or(is_behind)
    }

    /// Queues the parcel that `write` appends, and tells whether it could.
    pub(super) fn send(
        &mut self,
        to: LoopId,
        epoch: u64,
        write: impl FnOnce(&mut Vec<u8>) -> bool,
    ) -> bool {
        let Some(link) = self.outgoing.get_mut(&to.node()) else {
            return false;
        };
        if std::mem::replace(&mut link.epoch, epoch) != epoch {
            link.push(EPOCH, |out| {
                out.extend(epoch.to_be_bytes());
                true
            });
        }
        link.push(to, write)
    }

    /// Handles an input, and tells whether it was about a link.
    pub(super) fn input(&mut self, input: &Input<'_>, now: Time, out: &mut Outbox) -> bool {
        let (stream, bytes) = match *input {
            Input::Accepted {
                listener, stream, ..
            } if Some(listener) == self.listener => {
                self.incoming.insert(stream, Incoming::default());
                self.strangers.push_back((now + GREETING, stream));
                return true;
            }
            Input::Connected { stream } => (stream, Some(&[][..])),
            Input::Data { stream, bytes } => (stream, Some(bytes)),
            Input::Closed { stream, .. } => (stream, None),
            _ => return false,
        };
        if let Some((&node, link)) =
            (self.outgoing.iter_mut()).find(|(_, it)| it.stream == Some(stream))
        {
            if !bytes.is_some_and(|bytes| link.hear(bytes, &self.key, node)) {
                link.hang_up(now, out);
            }
            return true;
        }
        if !self.incoming.contains_key(&stream) {
            return false;
        }
        if !bytes.is_some_and(|bytes| self.receive(stream, bytes, out)) {
            self.incoming.remove(&stream);
            out.close(stream);
        }
        true
    }

    fn receive(&mut self, stream: StreamId, bytes: &[u8], out: &mut Outbox) -> bool {
        let Some(link) = self.incoming.get_mut(&stream) else {
            return false;
        };
        link.received.extend_from_slice(bytes);
        if let (None, Some(hello)) = (&link.greeted, link.received.get(..HELLO)) {
            let random: [u8; RANDOM] = self.rng.random();
            let (cipher, proof) = Cipher::agree(&self.key, hello, &random, out.home().node());
            let from = LoopId(u16::from_be_bytes([hello[RANDOM], hello[RANDOM + 1]]));
            let welcome = out.stage(&[&random, proof.as_ref()].concat());
            out.write(stream, welcome);
            link.greeted = Some((from, cipher));
            link.received.drain(..HELLO);
        }
        if !self.pending.contains(&stream) {
            self.pending.push(stream);
        }
        link.open()
    }

    /// Gives `to` each parcel that has arrived, but for those that must wait for a later view.
    pub(super) fn deliver(
        &mut self,
        view: &View,
        out: &mut Outbox,
        mut to: impl FnMut(LoopId, &[u8]),
    ) {
        self.pending.retain(|&stream| {
            let Some(link) = self.incoming.get_mut(&stream) else {
                return false;
            };
            link.deliver(view, &mut to);
            let must_wait = link.epoch > view.epoch;
            if !must_wait && link.opened - link.confirmed >= WINDOW / 4 {
                link.confirmed = link.opened;
                let count = out.stage(&link.opened.to_be_bytes());
                out.write(stream, count);
            }
            must_wait
        });
    }

    /// Dials and sends. Returns when it is next needed, and whether a link that had lost something
    /// is open again.
    pub(super) fn tick(&mut self, now: Time, out: &mut Outbox) -> (Option<Time>, bool) {
        while let Some(&(until, stream)) = self.strangers.front()
            && (until <= now || self.strangers.len() > MAX_STRANGERS)
        {
            self.strangers.pop_front();
            if self.incoming.get(&stream).is_some_and(|it| it.opened == 0) {
                self.incoming.remove(&stream);
                out.close(stream);
            }
        }
        let (mut deadline, mut is_mended) = (self.strangers.front().map(|it| it.0), false);
        for link in self.outgoing.values_mut() {
            match link.dial {
                _ if link.waiting() > MAX_QUEUE => link.hang_up(now, out),
                Dial::NotBefore(at) if at <= now => {
                    let hello = [
                        &self.rng.random::<[u8; RANDOM]>()[..],
                        &out.home().0.to_be_bytes(),
                    ]
                    .concat();
                    let (stream, staged) = (out.connect(None, link.address), out.stage(&hello));
                    out.write(stream, staged);
                    let until = now + GREETING;
                    (link.stream, link.dial) = (Some(stream), Dial::Greeting { hello, until });
                }
                Dial::Greeting { until, .. } if until <= now => link.hang_up(now, out),
                Dial::Open { sent, .. } => {
                    is_mended |= std::mem::take(&mut link.has_lost);
                    // The first frame proves the key, so there must be one.
                    if sent == 0 && link.queue.is_empty() {
                        link.push(EPOCH, |_| true);
                    }
                    link.flush(out);
                }
                _ => {}
            }
            if let Dial::NotBefore(at) | Dial::Greeting { until: at, .. } = link.dial {
                deadline = Time::earliest(deadline, Some(at));
            }
        }
        (deadline, is_mended)
    }
}
