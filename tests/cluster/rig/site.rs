//! Three nodes, three NATS servers and perhaps a SIP core.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::tool::{self, Output, Process, Scratch, Tool};
use super::{Network, Roll, eventually};

pub(crate) const NODES: [&str; 3] = ["a", "b", "c"];
const NATS: Tool = Tool("nats-server", "nats-server");
const KAMAILIO: Tool = Tool("kamailio", "kamailio");
const NATS_PASSWORD: &str = "a-password-for-nats";
const TOKEN: &str = "a token for the fault suite";

pub(crate) struct Options {
    pub(crate) binary: PathBuf,
    pub(crate) roll: Roll,
    pub(crate) has_core: bool,
    /// More keys of `[cluster]`.
    pub(crate) cluster: &'static str,
}

pub(crate) struct Site {
    pub(crate) options: Options,
    nodes: [Option<Process>; 3],
    nats: [Option<Process>; 3],
    _core: Option<Process>,
    pub(crate) network: Network,
    pub(crate) files: Scratch,
    /// Of the processes that have ended.
    logs: String,
}

fn signal(process: &Option<Process>, signal: Signal) {
    let id = process.as_ref().expect("it has been started").id();
    kill_process(Pid::from_raw(id as i32).unwrap(), signal).unwrap();
}

impl Site {
    pub(crate) const LINK_PORT: u16 = 7400;

    pub(crate) fn node_host(node: usize) -> u8 {
        11 + node as u8
    }

    pub(crate) fn nats_host(server: usize) -> u8 {
        21 + server as u8
    }

    pub(crate) fn nats_url(server: usize) -> String {
        let host = Network::address(Self::nats_host(server));
        format!("nats://keyup:{NATS_PASSWORD}@{host}:4222")
    }

    pub(crate) fn sip(node: usize) -> SocketAddr {
        (Network::address(Self::node_host(node)), 5060).into()
    }

    pub(crate) fn core() -> SocketAddr {
        (Network::address(Network::CORE), 5060).into()
    }

    /// With NATS running, and no node yet.
    pub(crate) fn prepare(options: Options) -> Self {
        let (files, network) = (
            Scratch::new(),
            Network::new((0..3).flat_map(|at| [Self::node_host(at), Self::nats_host(at)])),
        );
        let core = options.has_core.then(|| {
            let list = (0..3).map(|node| format!("1 sip:{}\n", Self::sip(node)));
            let list = files.write("nodes.list", String::from_iter(list));
            let script = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/cluster/kamailio.cfg");
            let mut command = KAMAILIO.command_with_children();
            command
                .args(["-DD", "-E", "-m", "256", "-x", "tlsf", "-f", script, "-Y"])
                .arg(files.path(""));
            command.args([
                "-A",
                &format!("CORE_HOST={}", Self::core().ip()),
                "-A",
                &format!("NODES={list:?}"),
            ]);
            Process::start(&mut command)
        });
        let mut site = Self {
            options,
            nodes: Default::default(),
            nats: Default::default(),
            _core: core,
            network,
            files,
            logs: String::new(),
        };
        for (at, name) in NODES.iter().enumerate() {
            site.start_nats(at);
            site.files
                .write(&format!("{name}.toml"), site.configuration(at));
        }
        site
    }

    /// With all nodes serving their shares.
    pub(crate) fn start(options: Options) -> Self {
        let mut site = Self::prepare(options);
        (0..3).for_each(|node| site.start_node(node));
        site.await_members(&[0, 1, 2]);
        site
    }

    /// That of a node, with `[cluster]` last.
    pub(crate) fn configuration(&self, node: usize) -> String {
        let (name, host, Options { roll, cluster, .. }) =
            (NODES[node], Self::sip(node).ip(), &self.options);
        let nats = [0, 1, 2].map(Self::nats_url);
        let core = match self.options.has_core {
            true => format!(
                "trusted = ['{}/32']\noutbound_proxy = 'udp://{}'",
                Self::core().ip(),
                Self::core()
            ),
            false => String::new(),
        };
        format!(
            "domain = 'mcptt.example.org'
            data_dir = '{name}'
            [sip]
            listen = ['udp://{host}:5060']
            {core}
            [limits]
            requests_per_source = 'none'
            [media]
            address = '{host}'
            [floor]
            t4_inactivity = '1h'
            [admin]
            listen = '{host}:8080'
            token = '{TOKEN}'
            {}
            [cluster]
            node = '{name}'
            nats = {nats:?}
            secret = 'the secret of a cluster under test'
            listen = '{host}:{}'
            {cluster}\n",
            roll.tables(),
            Self::LINK_PORT,
        )
    }

    pub(crate) fn start_nats(&mut self, at: usize) {
        let routes =
            [0, 1, 2].map(|at| format!("nats://{}:6222", Network::address(Self::nats_host(at))));
        let (host, store) = (
            Network::address(Self::nats_host(at)),
            self.files.path(&format!("nats-{at}")),
        );
        let configuration = format!(
            "server_name: nats-{at}
            listen: {host}:4222
            authorization {{ user: keyup, password: {NATS_PASSWORD} }}
            jetstream {{ store_dir: {store:?} }}
            cluster {{
              name: keyup
              listen: {host}:6222
              routes: {routes:?}
            }}\n"
        );
        let file = self.files.write(&format!("nats-{at}.conf"), configuration);
        let mut command = self.network.command(Self::nats_host(at), &NATS.path());
        self.nats[at] = Some(Process::start(command.arg("-c").arg(file)));
    }

    pub(crate) fn kill_nats(&mut self, at: usize) {
        if let Some(process) = self.nats[at].take() {
            self.logs += &format!("NATS server {at} logged:\n{}\n", process.stderr());
        }
    }

    /// The running server that has last announced that it leads a bucket.
    pub(crate) fn leader_of(&self, bucket: &str) -> usize {
        let announced = |&at: &usize| {
            let log = self.nats[at].as_ref()?.stderr();
            let is_news = |it: &&str| it.contains("new stream leader") && it.contains(bucket);
            // After the process's number comes the time.
            Some(log.lines().rfind(is_news)?.split_once(' ')?.1.to_owned())
        };
        let mut leader = None;
        eventually("a server leads", || {
            leader = (0..3).filter_map(|at| Some((announced(&at)?, at))).max();
            leader.is_some()
        });
        leader.unwrap().1
    }

    pub(crate) fn signal_nats(&self, at: usize, with: Signal) {
        signal(&self.nats[at], with);
    }

    /// `keyup` with a node's configuration, on its host.
    pub(crate) fn keyup(&self, node: usize, arguments: &[&str]) -> Command {
        let mut command = self
            .network
            .command(Self::node_host(node), &self.options.binary);
        command
            .args(arguments)
            .arg("--config")
            .arg(self.files.path(&format!("{}.toml", NODES[node])));
        command
    }

    pub(crate) fn ctl(&self, node: usize, arguments: &[&str]) -> Output {
        tool::run(&mut self.keyup(node, &[&["ctl"], arguments].concat()))
    }

    pub(crate) fn launch_node(&mut self, node: usize) -> &mut Process {
        self.kill_node(node);
        let process = Process::start(&mut self.keyup(node, &["serve"]));
        self.nodes[node].insert(process)
    }

    pub(crate) fn start_node(&mut self, node: usize) {
        self.launch_node(node)
            .await_that("is ready", |it| it.stderr().contains("ready: "));
    }

    /// As `kill -9` does.
    pub(crate) fn kill_node(&mut self, node: usize) {
        if let Some(process) = self.nodes[node].take() {
            self.logs += &format!("The node {} logged:\n{}\n", NODES[node], process.stderr());
        }
    }

    pub(crate) fn signal_node(&self, node: usize, with: Signal) {
        signal(&self.nodes[node], with);
    }

    /// Has a node drain, and waits until it has ended.
    pub(crate) fn stop_node(&mut self, node: usize) {
        self.signal_node(node, Signal::TERM);
        self.nodes[node]
            .as_mut()
            .unwrap()
            .finish(tool::PATIENCE)
            .success();
        self.kill_node(node);
    }

    pub(crate) fn log(&self, node: usize) -> String {
        self.nodes[node]
            .as_ref()
            .map(Process::stderr)
            .unwrap_or_default()
    }

    /// A request to a node's admin listener: the status and the body, or 0 and null without an answer.
    pub(crate) fn request(node: usize, method: &str, path: &str, body: &str) -> (u16, Value) {
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false);
        let agent: ureq::Agent = agent
            .timeout_global(Some(Duration::from_secs(15)))
            .timeout_connect(Some(Duration::from_secs(1)))
            .build()
            .into();
        let request = ureq::http::Request::builder()
            .method(method)
            .uri(format!("http://{}:8080{path}", Self::sip(node).ip()))
            .header("Authorization", format!("Bearer {TOKEN}"))
            .header("Content-Type", "application/json");
        let Ok(mut response) = agent.run(request.body(body).unwrap()) else {
            return (0, Value::Null);
        };
        let text = response.body_mut().read_to_string().unwrap_or_default();
        (
            response.status().as_u16(),
            serde_json::from_str(&text).unwrap_or(text.into()),
        )
    }

    pub(crate) fn get(node: usize, route: &str) -> Value {
        Self::request(node, "GET", &format!("/api/v1/{route}"), "").1
    }

    /// Waits until each of `nodes` sees just these as members, all well and with even shares.
    #[track_caller]
    pub(crate) fn await_members(&self, nodes: &[usize]) {
        let is_settled = |it: &Value| {
            let is_named = nodes.iter().any(|&node| it["name"] == NODES[node]);
            let is_even = it["partitions"].as_u64() <= Some(256_u64.div_ceil(nodes.len() as u64));
            is_named && is_even && it["stage"] == "serving" && it["well"] == true
        };
        let agrees = |&node: &usize| {
            let members = Self::get(node, "cluster")["nodes"].take();
            members
                .as_array()
                .is_some_and(|it| it.len() == nodes.len() && it.iter().all(is_settled))
        };
        eventually(&format!("the members are {nodes:?}"), || {
            nodes.iter().all(agrees)
        });
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if thread::panicking() {
            (0..3).for_each(|node| self.kill_node(node));
            (0..3).for_each(|at| self.kill_nats(at));
            eprintln!("{}", self.logs);
        }
    }
}
