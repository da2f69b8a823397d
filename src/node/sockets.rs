//! Binds a server's sockets, and finds free ports where the configuration leaves them open.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::ops::RangeInclusive;
use std::thread;
use std::time::Duration;

use keyup_reactor::sim::Endpoint;
use keyup_reactor::{BufferClass, Socket};
use keyup_sip::agent::Transport;
use rand::Rng;

use super::Error;
use super::layout::{Layout, endpoint};
use crate::config::{Config, Listener};

/// How often a port that another process holds is tried again, or traded for a new one.
const ATTEMPTS: usize = 100;

/// The kernel closes the sockets of a killed server's io_uring only some time after the process has gone.
const PAUSE: Duration = Duration::from_millis(20);

/// Where free media ports are sought: below those that Linux hands out for port 0.
const SEARCHED: std::ops::Range<u16> = 10_000..32_768;

/// How many ports a media loop gets there.
pub(super) const PORTS_PER_LOOP: u16 = 64;

/// A socket for each loop at each of its endpoints.
pub(super) struct Sockets {
    pub(super) listeners: Vec<Listener>,
    pub(super) ports: RangeInclusive<u16>,
    bound: Bound,
}

type Bound = HashMap<Endpoint, Vec<Socket>>;

impl Sockets {
    pub(super) fn bind(config: &Config, layout: &Layout) -> Result<Self, Error> {
        let any_port = config
            .listeners
            .iter()
            .any(|listener| listener.address.port() == 0);
        let (listeners, mut bound) = persist(any_port, || bind_sip(config, layout))?;
        let (ports, media) = persist(config.media.ports.is_none(), || bind_media(config, layout))?;
        bound.extend(media);
        if let Some(cluster) = &config.cluster {
            let first = persist(false, || Ok(Socket::tcp_listener(cluster.address)?))?;
            let others = layout.media[1..].iter().map(|_| first.share());
            let mut sockets = others.collect::<Result<Vec<_>, _>>()?;
            sockets.push(first);
            bound.insert(Endpoint::Tcp(cluster.address), sockets);
        }
        Ok(Self {
            listeners,
            ports,
            bound,
        })
    }

    /// One loop's sockets.
    pub(super) fn take(&mut self, endpoints: &[Endpoint]) -> Vec<Socket> {
        let take = |endpoint| self.bound.get_mut(endpoint).and_then(Vec::pop);
        let sockets: Option<_> = endpoints.iter().map(take).collect();
        sockets.expect("each endpoint was bound once for each loop that has it")
    }
}

/// Tries again while ports are in use: at once if the next attempt would choose others, and else after a
/// pause.
fn persist<T>(has_choice: bool, attempt: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
    for _ in 0..ATTEMPTS {
        match attempt() {
            Err(Error::Bind(error)) if error.kind() == ErrorKind::AddrInUse => {}
            settled => return settled,
        }
        if !has_choice {
            thread::sleep(PAUSE);
        }
    }
    attempt()
}

/// UDP and TCP listeners with port 0 on one address get the same port where they can, since a peer that changes
/// to TCP for a long request keeps the port (RFC 3261 18.1.1).
fn bind_sip(config: &Config, layout: &Layout) -> Result<(Vec<Listener>, Bound), Error> {
    let (mut listeners, mut bound) = (Vec::new(), Bound::new());
    let mut picked = HashMap::new();
    for mut listener in config.listeners.iter().copied() {
        let any_port = listener.address.port() == 0;
        let (host, is_tls) = (listener.address.ip(), listener.transport == Transport::Tls);
        let partner = picked.get(&host).filter(|_| any_port && !is_tls);
        if let Some(&(_, port)) = partner.filter(|(transport, _)| *transport != listener.transport)
        {
            listener.address.set_port(port);
            picked.remove(&host);
        }
        let first = match endpoint(&listener) {
            Endpoint::Udp(address) => Socket::udp(address, BufferClass::Signalling)?,
            Endpoint::Tcp(address) if is_tls => Socket::tls_listener(address)?,
            Endpoint::Tcp(address) => Socket::tcp_listener(address)?,
        };
        let first = first.marked(config.reactor.dscp)?;
        if listener.address.port() == 0 && !is_tls {
            picked.insert(host, (listener.transport, first.local_addr().port()));
        }
        listener.address = first.local_addr();
        let others = layout.signalling[1..].iter().map(|_| first.share());
        let mut sockets = others.collect::<Result<Vec<_>, _>>()?;
        sockets.push(first);
        bound.insert(endpoint(&listener), sockets);
        listeners.push(listener);
    }
    Ok((listeners, bound))
}

fn bind_media(config: &Config, layout: &Layout) -> Result<(RangeInclusive<u16>, Bound), Error> {
    let range = config.media.ports.clone().unwrap_or_else(|| {
        let width = layout.media.len() as u16 * PORTS_PER_LOOP;
        let first = rand::rng().random_range(SEARCHED.start..SEARCHED.end - width) & !1;
        first..=first + width - 1
    });
    let ports = layout.ports(config, range.clone())?;
    let mut bound = Bound::new();
    let addresses = layout.media.iter().flat_map(|&id| ports.sockets(id));
    // Each audio port is followed by its floor port.
    let marks = [config.media.voice_dscp, config.media.floor_dscp];
    for (address, dscp) in addresses.zip(marks.into_iter().cycle()) {
        let socket = Socket::udp(address, BufferClass::Media)?.marked(dscp)?;
        bound.insert(Endpoint::Udp(address), vec![socket]);
    }
    Ok((range, bound))
}
