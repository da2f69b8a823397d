//! Radios on a real loop with real sockets, and the code that operates them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::mpsc;
use std::time::{SystemTime, UNIX_EPOCH};

use keyup_bodies::{PublicIdentity, Timestamp};
use keyup_client::{
    CallId, Client, Command, Dial, Error, Event, RadioId, RadioSettings, Settings, Transport,
};
use keyup_reactor::{
    Backend, BufferClass, Handler, Input, LoopId, LoopSpec, Mail, Outbox, Reactor, Socket, Time,
    Tls,
};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::Outcome;

/// Where a station runs, and how it reaches its server.
#[derive(Clone, Debug)]
pub(crate) struct Site {
    pub(crate) transport: Transport,
    pub(crate) server: SocketAddr,
    pub(crate) tls: Tls,
    /// What the server must prove over TLS. None stands for its address.
    pub(crate) server_name: Option<String>,
    pub(crate) psi: PublicIdentity,
    /// None stands for the address by which this host routes to the server.
    pub(crate) local: Option<IpAddr>,
    /// That of SIP. With 0 it is a free one.
    pub(crate) port: u16,
    pub(crate) backend: Backend,
    pub(crate) cpu: Option<usize>,
    /// The pairs of media sockets that all calls share.
    pub(crate) pairs: usize,
}

impl Site {
    /// A site with room for one radio's calls.
    pub(crate) fn new((transport, server): (Transport, SocketAddr), psi: PublicIdentity) -> Self {
        Self {
            transport,
            server,
            tls: Tls::default(),
            server_name: None,
            psi,
            local: None,
            port: 0,
            backend: Backend::Auto,
            cpu: None,
            pairs: 8,
        }
    }

    /// The server's address as it is written in a file.
    pub(crate) fn url(&self) -> String {
        crate::Listener::new(self.transport, self.server).to_string()
    }

    /// The socket for SIP, and then the pairs for voice and floor control.
    pub(crate) fn bind(&self) -> Outcome<Vec<Socket>> {
        let routed = || route_to(self.server);
        let free_port = SocketAddr::new(self.local.map_or_else(routed, Ok)?, 0);
        let own_port = SocketAddr::new(free_port.ip(), self.port);
        let sip = match self.transport {
            Transport::Udp => Socket::udp(own_port, BufferClass::Signalling),
            Transport::Tls => Socket::tls_listener(own_port),
            _ => Socket::tcp_listener(own_port),
        };
        let media = (0..2 * self.pairs).map(|_| Socket::udp(free_port, BufferClass::Media));
        Ok([sip].into_iter().chain(media).collect::<Result<_, _>>()?)
    }
}

/// Connecting a UDP socket sends nothing, and makes the kernel choose a source address.
fn route_to(server: SocketAddr) -> Result<IpAddr, String> {
    let any = match server {
        SocketAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
        SocketAddr::V6(_) => IpAddr::from(Ipv6Addr::UNSPECIFIED),
    };
    let source = UdpSocket::bind((any, 0)).and_then(|probe| {
        probe.connect(server)?;
        Ok(probe.local_addr()?.ip())
    });
    source.map_err(|cause| format!("this host has no way to {server}: {cause}"))
}

/// Takes the radios' events. It runs on their loop, so it must not block.
pub(crate) trait Operator: Send + 'static {
    fn event(&mut self, radio: RadioId, event: Event, desk: &mut Desk<'_>);

    /// Does what is due, and returns when more will be.
    fn tick(&mut self, _desk: &mut Desk<'_>) -> Option<Time> {
        None
    }
}

/// An operator that leaves everything to another thread.
pub(crate) struct Forward<T>(pub(crate) mpsc::Sender<T>);

impl<T: From<Event> + Send + 'static> Operator for Forward<T> {
    fn event(&mut self, _: RadioId, event: Event, _: &mut Desk<'_>) {
        // The receiver is gone only while the station is being stopped.
        let _ = self.0.send(event.into());
    }
}

/// The radios, during a turn of their loop.
pub(crate) struct Desk<'a> {
    pub(crate) client: &'a mut Client,
    pub(crate) now: Time,
    out: &'a mut Outbox,
}

impl Desk<'_> {
    pub(crate) fn command(&mut self, radio: RadioId, command: Command) -> Result<(), Error> {
        self.client.command(radio, command, self.now, self.out)
    }

    pub(crate) fn call(&mut self, radio: RadioId, dial: Dial) -> Result<CallId, Error> {
        self.client.call(radio, dial, self.now, self.out)
    }
}

type Errand<O> = Box<dyn FnOnce(&mut Operated<O>, Time, &mut Outbox) + Send>;

struct Operated<O> {
    client: Client,
    operator: O,
}

impl<O: Operator> Operated<O> {
    fn at_desk<T>(
        &mut self,
        now: Time,
        out: &mut Outbox,
        work: impl FnOnce(&mut O, &mut Desk<'_>) -> T,
    ) -> T {
        let client = &mut self.client;
        work(&mut self.operator, &mut Desk { client, now, out })
    }

    /// Hands over the events that wait, and tells whether there were any.
    fn report(&mut self, now: Time, out: &mut Outbox) -> bool {
        let mut any = false;
        while let Some((radio, event)) = self.client.next_event() {
            self.at_desk(now, out, |operator, desk| {
                operator.event(radio, event, desk)
            });
            any = true;
        }
        any
    }
}

impl<O: Operator> Handler for Operated<O> {
    type Message = Errand<O>;

    fn input(&mut self, input: Input<'_>, now: Time, out: &mut Outbox, _: &mut Mail<Errand<O>>) {
        self.client.receive(input, now, out);
        self.report(now, out);
    }

    fn message(&mut self, errand: Errand<O>, now: Time, out: &mut Outbox, _: &mut Mail<Errand<O>>) {
        errand(self, now, out);
    }

    fn tick(&mut self, now: Time, out: &mut Outbox, _: &mut Mail<Errand<O>>) -> Option<Time> {
        loop {
            let own = self.at_desk(now, out, O::tick);
            let radios = self.client.advance(now, out);
            if !self.report(now, out) {
                return Time::earliest(own, radios);
            }
        }
    }
}

/// A running loop with radios and their operator. Dropping it stops the loop.
pub(crate) struct Station<O: Operator>(Reactor<Operated<O>>);

impl<O: Operator> Station<O> {
    /// Binds free ports and starts the loop. A radio's [`RadioId`] is its place in `radios`.
    pub(crate) fn start(
        site: &Site,
        radios: impl IntoIterator<Item = RadioSettings>,
        operator: O,
    ) -> Outcome<Self> {
        let sockets = site.bind()?;
        let addresses = sockets.iter().map(Socket::local_addr).collect();
        let mut settings = Settings::new(site.server, site.transport, site.psi.clone(), addresses)?;
        settings.server_name.clone_from(&site.server_name);
        let date = SystemTime::now().duration_since(UNIX_EPOCH)?;
        settings.epoch = Timestamp::from_unix(date.as_secs().try_into()?);
        let mut client = Client::new(settings, StdRng::from_os_rng())?;
        for radio in radios {
            client.add_radio(radio)?;
        }
        let spec = LoopSpec {
            name: "radios".into(),
            cpu: site.cpu,
            sockets,
            handler: Operated { client, operator },
        };
        Ok(Self(Reactor::start_with_tls(
            site.backend,
            &site.tls,
            vec![spec],
        )?))
    }

    /// Has the loop do `work`, and waits for the result. By then the operator has the events that
    /// it caused.
    pub(crate) fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut O, &mut Desk<'_>) -> T + Send + 'static,
    ) -> Outcome<T> {
        let (reply, result) = mpsc::channel();
        let errand: Errand<O> = Box::new(move |operated, now, out| {
            let result = operated.at_desk(now, out, work);
            operated.report(now, out);
            let _ = reply.send(result);
        });
        let posted = self.0.remote().post(LoopId(0), errand);
        let result = posted.ok().and_then(|()| result.recv().ok());
        result.ok_or_else(|| match self.0.failure() {
            Some(failure) => failure.into(),
            None => "the radios' loop has stopped".into(),
        })
    }

    pub(crate) fn command(&self, radio: RadioId, command: Command) -> Outcome {
        Ok(self.with(move |_, desk| desk.command(radio, command))??)
    }

    /// Lets another thread give a radio commands that cannot fail, for as long as the loop runs.
    pub(crate) fn commander(&self, radio: RadioId) -> impl Fn(Command) + Send + use<O> {
        let remote = self.0.remote();
        move |command| {
            let errand: Errand<O> = Box::new(move |operated, now, out| {
                let _ = operated.client.command(radio, command, now, out);
            });
            let _ = remote.post(LoopId(0), errand);
        }
    }

    pub(crate) fn call(&self, radio: RadioId, dial: Dial) -> Outcome<CallId> {
        Ok(self.with(move |_, desk| desk.call(radio, dial))??)
    }

    /// The back end that runs.
    pub(crate) fn backend(&self) -> Backend {
        self.0.backend()
    }

    /// How many datagrams the kernel dropped because the loop was behind.
    pub(crate) fn kernel_drops(&self) -> u64 {
        self.0.counters().iter().map(|one| one.kernel_drops).sum()
    }

    /// Sends what waits to be sent, stops the loop and returns the operator.
    pub(crate) fn stop(self) -> O {
        self.0.stop().swap_remove(0).operator
    }
}
