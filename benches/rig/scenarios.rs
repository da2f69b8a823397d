//! SIPp's load: users who register and then call each other.

use std::fmt;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use clap::value_parser;

use super::sipp::Sipp;
use super::{Contender, Host, Result, Server, free_port, sealed};

/// Each with the ports that its SDP names for voice and for floor control.
const SCENARIOS: [(&str, &str, &[u16]); 3] = [
    (
        "register.xml",
        include_str!("../baseline/register.xml"),
        &[],
    ),
    (
        "caller.xml",
        include_str!("../baseline/caller.xml"),
        &[20000, 20002],
    ),
    (
        "callee.xml",
        include_str!("../baseline/callee.xml"),
        &[20004, 20006],
    ),
];

const REGISTRATIONS_PER_SECOND: u32 = 5000;

/// How long SIPp may go on after it should have ended: a transaction's 32 s, and some.
const OVERTIME: Duration = Duration::from_secs(40);

/// How long after the caller the callee may end.
const CALLEE_LAG: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct LoadOptions {
    /// Calls per second
    #[arg(long, default_value_t = 5000, value_parser = value_parser!(u32).range(1..=100_000))]
    pub(crate) rate: u32,
    /// Registered users
    #[arg(long, default_value_t = 10_000, value_parser = value_parser!(u32).range(2..=1_000_000))]
    pub(crate) users: u32,
    /// Seconds of calling in each run
    #[arg(long, default_value_t = 20, value_parser = value_parser!(u32).range(1..=3600))]
    pub(crate) duration: u32,
    /// Milliseconds from a call's ACK to its BYE
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u32).range(..=20_000))]
    pub(crate) hold: u32,
}

impl fmt::Display for LoadOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} users, {} calls/s for {} s, each held for {} ms",
            self.users, self.rate, self.duration, self.hold
        )
    }
}

/// What became of a run's calls.
pub(crate) struct Calls {
    pub(crate) offered: u64,
    /// From INVITE to the answer to BYE, at both ends.
    pub(crate) completed: u64,
    /// By either end.
    pub(crate) retransmissions: u64,
    /// Datagrams that came to the media ports.
    pub(crate) floor_messages: u64,
    /// Calls per second, lower than asked for if SIPp or the server fell behind.
    pub(crate) rate: f64,
}

pub(crate) struct Load<'a> {
    host: &'a Host,
    options: LoadOptions,
    /// SIPp does not listen where its SDP says, so these take the floor messages.
    media: Vec<UdpSocket>,
}

impl<'a> Load<'a> {
    /// Writes the scenarios and their injection file.
    pub(crate) fn new(host: &'a Host, options: LoadOptions) -> Result<Self> {
        Sipp::program()?;
        let mut media = Vec::new();
        for (name, scenario, ports) in SCENARIOS {
            let mut scenario = scenario.to_owned();
            for named in ports {
                let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
                socket.set_nonblocking(true)?;
                let ours = socket.local_addr()?.port();
                scenario = scenario.replace(&format!(" {named} "), &format!(" {ours} "));
                media.push(socket);
            }
            host.write(name, &scenario)?;
        }
        let users = options.users;
        let pairs = (0..users).map(|caller| (caller, (caller + users / 2) % users));
        let plain = std::fs::read_to_string(host.scratch().join("caller.xml"))?;
        let (protected, fields) = sealed::protect(&plain, pairs.clone())?;
        host.write("protected.xml", &protected)?;
        let lines: String = (pairs.zip(fields))
            .map(|((caller, callee), more)| format!("user{caller};user{callee}{more}\n"))
            .collect();
        host.write("users.csv", &format!("SEQUENTIAL\n{lines}"))?;
        Ok(Self {
            host,
            options,
            media,
        })
    }

    /// How many there are.
    pub(super) fn users(&self) -> u32 {
        self.options.users
    }

    pub(crate) fn register(&self, server: &Server) -> Result<()> {
        let users = self.options.users.into();
        let sipp = self.originate("register", users, REGISTRATIONS_PER_SECOND, server, || {})?;
        let registered = sipp.tally()?.completed;
        if registered != users {
            return (server.process()).fail(&format!("registered {registered} of {users} users"));
        }
        Ok(())
    }

    /// Calls for `duration` seconds.
    pub(crate) fn call(&self, server: &Server, duration: u32) -> Result<Calls> {
        let rate = self.options.rate;
        let scenario = match server.contender {
            Contender::Protected => "protected",
            Contender::Keyup | Contender::Kamailio => "caller",
        };
        let offered = u64::from(rate) * u64::from(duration);
        let callee = Sipp::start(self.host, "callee", server.callee_port, offered, "")?;
        callee.process.await_port(self.host, server.callee_port)?;

        let (start, mut floor_messages) = (Instant::now(), 0);
        let caller = self.originate(scenario, offered, rate, server, || {
            floor_messages += self.drain_media();
        })?;
        let calling = start.elapsed().saturating_sub(self.hold());
        (self.host).wait(CALLEE_LAG, || Ok(callee.process.has_ended()))?;

        let (caller, callee) = (caller.tally()?, callee.tally()?);
        Ok(Calls {
            offered,
            completed: caller.completed.min(callee.completed),
            retransmissions: caller.retransmissions + callee.retransmissions,
            floor_messages: floor_messages + self.drain_media(),
            rate: offered as f64 / calling.as_secs_f64(),
        })
    }

    /// Plays a scenario towards the server until it ends or is overdue.
    fn originate(
        &self,
        scenario: &str,
        calls: u64,
        rate: u32,
        server: &Server,
        mut meanwhile: impl FnMut(),
    ) -> Result<Sipp> {
        let (hold, port) = (self.options.hold, server.port());
        // Without `-l`, SIPp eases off when a server falls behind.
        let more = format!("-inf users.csv -r {rate} -l {calls} -d {hold} 127.0.0.1:{port}");
        let sipp = Sipp::start(self.host, scenario, free_port()?, calls, &more)?;
        let due = Duration::from_secs(calls) / rate + self.hold();
        self.host.wait(due + OVERTIME, || {
            server.process().check()?;
            meanwhile();
            Ok(sipp.process.has_ended())
        })?;
        Ok(sipp)
    }

    fn hold(&self) -> Duration {
        Duration::from_millis(self.options.hold.into())
    }

    fn drain_media(&self) -> u64 {
        let mut count = 0;
        for socket in &self.media {
            while socket.recv(&mut [0]).is_ok() {
                count += 1;
            }
        }
        count
    }
}
