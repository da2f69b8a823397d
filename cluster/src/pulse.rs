//! Pings between members, which carry promises and say what is new. They are sealed datagrams, on the
//! UDP port of each member's address.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use keyup_store::cluster::Secret;
use serde::{Deserialize, Serialize};
use tokio::net::UdpSocket;

use crate::member::Shared;
use crate::plan::Run;

const CONTEXT: &str = "pulse";

#[derive(Serialize, Deserialize)]
struct Pulse {
    from: Run,
    to: Run,
    kind: Kind,
    /// When the ping was sent, on its sender's clock.
    stamp: Duration,
    /// The sender's plan, and the revision of the tables that it has put in force.
    epoch: u64,
    revision: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Kind {
    Ping,
    Pong,
    Promise,
}

pub(crate) struct Pulses {
    socket: UdpSocket,
    secret: Secret,
    shared: Arc<Shared>,
    began: Instant,
}

impl Pulses {
    /// It must be called on the thread that will run it.
    pub(crate) fn new(
        socket: std::net::UdpSocket,
        secret: Secret,
        shared: Arc<Shared>,
    ) -> std::io::Result<Self> {
        socket.set_nonblocking(true)?;
        let (socket, began) = (UdpSocket::from_std(socket)?, Instant::now());
        Ok(Self {
            socket,
            secret,
            shared,
            began,
        })
    }

    async fn send(&self, (to, address): (Run, SocketAddr), kind: Kind, stamp: Duration) {
        let (epoch, revision) = self.shared.read(|it| (it.plan.epoch, it.revision));
        let pulse = Pulse {
            from: self.shared.run,
            to,
            kind,
            stamp,
            epoch,
            revision,
        };
        let text = serde_json::to_vec(&pulse).expect("every key is text");
        // A lost ping is an unanswered one.
        let _ = self
            .socket
            .send_to(&self.secret.seal(CONTEXT, &text), address)
            .await;
    }

    pub(crate) async fn ping(&self, member: (Run, SocketAddr)) {
        self.send(member, Kind::Ping, self.began.elapsed()).await;
    }

    /// Pings the other members at each beat, and whenever there is news.
    pub(crate) async fn beat(&self) {
        loop {
            let members = self
                .shared
                .read(|it| Vec::from_iter(it.plan.members.iter().map(|it| (it.run, it.address))));
            for member in members.into_iter().filter(|it| it.0 != self.shared.run) {
                self.ping(member).await;
            }
            self.shared.change(|_| ());
            let _ = tokio::time::timeout(self.shared.beat(), self.shared.has_news.notified()).await;
        }
    }

    pub(crate) async fn listen(&self) {
        // So that a recorded ping cannot keep a dead member's promise alive.
        let (mut buffer, mut latest) = ([0; 512], HashMap::<Run, Duration>::new());
        loop {
            let Ok((length, address)) = self.socket.recv_from(&mut buffer).await else {
                continue;
            };
            let text = self.secret.open(CONTEXT, &buffer[..length]);
            let pulse = text.and_then(|it| serde_json::from_slice::<Pulse>(&it).ok());
            let Some(pulse) = pulse.filter(|it| it.to == self.shared.run) else {
                continue;
            };
            let is_fresh = pulse.kind == Kind::Ping && latest.get(&pulse.from) < Some(&pulse.stamp);
            let is_promise = self.shared.change(|state| {
                if pulse.epoch > state.plan.epoch {
                    self.shared.is_behind.notify_one();
                }
                let revision = state.heard.entry(pulse.from).or_default();
                *revision = pulse.revision.max(*revision);
                if pulse.kind != Kind::Ping {
                    (state.standing).hear(
                        pulse.from,
                        self.began + pulse.stamp,
                        pulse.kind == Kind::Promise,
                    );
                }
                is_fresh && state.standing.promise(pulse.from, Instant::now())
            });
            if is_promise {
                latest.insert(pulse.from, pulse.stamp);
                latest.retain(|&run, _| self.shared.read(|it| it.plan.member(run).is_some()));
            }
            if is_fresh {
                let kind = if is_promise {
                    Kind::Promise
                } else {
                    Kind::Pong
                };
                self.send((pulse.from, address), kind, pulse.stamp).await;
            }
        }
    }
}
