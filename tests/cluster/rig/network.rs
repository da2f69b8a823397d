//! Hosts in network namespaces of their own, on one bridge that leads nowhere else.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use super::tool::{Process, Tool, UNSHARE, run};

const IP: Tool = Tool("ip", "iproute2");
const NSENTER: Tool = Tool("nsenter", "util-linux");
const INSIDE: &str = "KEYUP_CLUSTER_ISOLATED";
/// No host has this address, so what is sent to it is lost without a word.
const NOWHERE: &str = "02:00:00:00:00:00";

/// Whether this process is the one that [`again_inside`] has started.
pub(crate) fn is_inside() -> bool {
    env::var_os(INSIDE).is_some()
}

/// This program again, with a network and processes that end with it.
pub(crate) fn again_inside() -> Command {
    let mut command = UNSHARE.command();
    command.args([
        "--net",
        "--map-root-user",
        "--pid",
        "--kill-child",
        "--mount-proc",
    ]);
    command.env(INSIDE, "1").arg(env::current_exe().unwrap());
    command
}

pub(crate) fn loopback_up() {
    assert!(is_inside(), "this would change the host's own network");
    run(IP.command().args(["link", "set", "lo", "up"])).success();
}

/// Each host is known by the last byte of its address.
pub(crate) struct Network {
    /// The processes that keep the namespaces.
    hosts: BTreeMap<u8, Process>,
}

impl Network {
    /// Where the radios and the SIP core are, in this process's own namespace.
    pub(crate) const RADIOS: u8 = 1;
    pub(crate) const CORE: u8 = 2;

    pub(crate) fn address(host: u8) -> Ipv4Addr {
        Ipv4Addr::new(192, 0, 2, host)
    }

    pub(crate) fn new(hosts: impl IntoIterator<Item = u8>) -> Self {
        loopback_up();
        let ip = |line: &str| run(IP.command().args(line.split(' '))).success();
        ip("link add lan up type bridge");
        for own in [Self::RADIOS, Self::CORE] {
            ip(&format!("address add {}/24 dev lan", Self::address(own)));
        }
        let mut network = Self {
            hosts: BTreeMap::new(),
        };
        for host in hosts {
            let mut keeper = Process::start(UNSHARE.command().args(["--net", "sleep", "3600"]));
            let namespace = |id: &str| fs::read_link(format!("/proc/{id}/ns/net")).ok();
            keeper.await_that("has a namespace", |it| {
                namespace(&it.id().to_string()) != namespace("self")
            });
            ip(&format!(
                "link add port{host} up master lan type veth peer name eth0 netns {}",
                keeper.id()
            ));
            network.hosts.insert(host, keeper);
            network.ip(
                host,
                &format!("address add {}/24 dev eth0", Self::address(host)),
            );
            network.ip(host, "link set eth0 up");
            network.ip(host, "link set lo up");
        }
        network
    }

    /// A command that runs `program` on a host.
    pub(crate) fn command(&self, host: u8, program: &Path) -> Command {
        let mut command = NSENTER.command();
        command
            .arg(format!("--net=/proc/{}/ns/net", self.hosts[&host].id()))
            .arg(program);
        command
    }

    fn ip(&self, host: u8, line: &str) {
        run(self.command(host, &IP.path()).args(line.split(' '))).success();
    }

    /// Loses all packets between `host` and `others`.
    pub(crate) fn cut(&self, host: u8, others: &[u8]) {
        for (from, to) in others
            .iter()
            .flat_map(|&other| [(host, other), (other, host)])
        {
            let to = Self::address(to);
            self.ip(
                from,
                &format!("neighbour replace {to} lladdr {NOWHERE} nud permanent dev eth0"),
            );
        }
    }

    /// Undoes every cut.
    pub(crate) fn heal(&self) {
        for &host in self.hosts.keys() {
            self.ip(host, "neighbour flush all nud permanent");
        }
    }

    /// Resets a host's TCP connections to `port`.
    pub(crate) fn reset(&self, host: u8, port: u16) {
        let filter = format!("dport = :{port}");
        run(self
            .command(host, &Tool("ss", "iproute2").path())
            .args(["--kill", "--tcp", &filter]))
        .success();
    }
}

/// So that one process can make another.
impl Drop for Network {
    fn drop(&mut self) {
        let ports = self.hosts.keys().map(|host| format!("port{host}"));
        for link in ports.chain(["lan".into()]) {
            run(IP.command().args(["link", "delete", &link]));
        }
    }
}
