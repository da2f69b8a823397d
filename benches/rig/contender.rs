//! The servers that SIPp calls through, and what differs in running them.

use std::fmt::{self, Write};
use std::time::Duration;

use super::{
    Host, Kamailio, Keyup, KeyupOptions, Launch, Load, Process, Result, free_port, sealed,
};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Contender {
    Keyup,
    /// keyup with XML confidentiality and integrity
    Protected,
    Kamailio,
}

impl Contender {
    /// Its version, and how it is run.
    pub(crate) fn describe(self, keyup: &KeyupOptions) -> Result<String> {
        match self {
            Self::Keyup | Self::Protected => Ok(keyup.to_string()),
            Self::Kamailio => Kamailio::describe(),
        }
    }

    /// How long it keeps a finished transaction, and time to free the last one.
    pub(crate) fn clean_up(self) -> Duration {
        let kept = match self {
            Self::Keyup | Self::Protected => 32,
            Self::Kamailio => 5,
        };
        Duration::from_secs(kept + 2)
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Keyup | Self::Protected => "keyup",
            Self::Kamailio => "Kamailio",
        })
    }
}

enum Running {
    Keyup(Keyup),
    Kamailio(Kamailio),
}

/// A server that sends its requests to `callee_port`.
pub(crate) struct Server {
    pub(crate) contender: Contender,
    running: Running,
    pub(super) callee_port: u16,
}

impl Server {
    pub(crate) fn start(
        contender: Contender,
        host: &Host,
        load: &Load,
        keyup: &KeyupOptions,
    ) -> Result<Self> {
        let callee_port = free_port()?;
        let running = if contender == Contender::Kamailio {
            let relay = Kamailio::RELAY.replace("5070", &callee_port.to_string());
            let (cpu, changes) = (host.placement.server_cpu, [(Kamailio::RELAY, &*relay)]);
            Running::Kamailio(Kamailio::start(host, cpu, 2048, &changes)?)
        } else {
            let (port, is_protected) = (free_port()?, contender == Contender::Protected);
            let text = behind_a_core(load, (port, callee_port), is_protected)?;
            Running::Keyup(keyup.serve(host, port, &text, Launch::Plain)?)
        };
        Ok(Self {
            contender,
            running,
            callee_port,
        })
    }

    pub(crate) fn process(&self) -> &Process {
        match &self.running {
            Running::Keyup(it) => &it.process,
            Running::Kamailio(it) => &it.process,
        }
    }

    pub(super) fn port(&self) -> u16 {
        match &self.running {
            Running::Keyup(it) => it.port,
            Running::Kamailio(it) => it.port,
        }
    }

    /// In bytes.
    pub(crate) fn peak_memory(&self) -> Result<u64> {
        match &self.running {
            Running::Keyup(it) => it.process.peak_resident(),
            Running::Kamailio(it) => it.peak_memory(),
        }
    }
}

/// keyup's configuration, with SIPp as its trusted SIP core.
fn behind_a_core(
    load: &Load,
    (port, callee_port): (u16, u16),
    is_protected: bool,
) -> Result<String> {
    let mut text = format!(
        r#"domain = "mcptt.example.org"
psi = "sip:mcptt@mcptt.example.org"
data_dir = "state"

[media]
address = "127.0.0.1"
ports = "auto"

[sip]
listen = ["udp://127.0.0.1:{port}"]
trusted = ["127.0.0.1/32"]
outbound_proxy = "udp://127.0.0.1:{callee_port}"

[protection]
confidentiality = {is_protected}
integrity = {is_protected}
floor_control = false
"#
    );
    for user in 0..load.users() {
        write!(
            text,
            r#"
[[user]]
id = "sip:user{user}@mcptt.example.org"
public_identity = "sip:user{user}@ims.example.org"
allow = ["private-call", "private-call-to-any-user", "manual-commencement"]
"#
        )?;
        if is_protected {
            text += &sealed::csk_line(user);
        }
    }
    Ok(text)
}
