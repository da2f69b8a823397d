//! CPU per private call on a node that has all partitions, against a server without a cluster.

use std::time::Duration;

use crate::rig::{Generator, Host, Keyup, Launch, Process, free_port, median, tool};
use crate::{Options, Result, faults, spread};

const FLEET: &str = "--core --no-protection --users 40000";
const CALLS: [(&str, &str); 3] = [
    ("is ended at once", "--voice 0 --rate 5000 --calls 25000"),
    (
        "is silent for a second",
        "--voice 0 --hold 1s --rate 5000 --calls 25000",
    ),
    ("talks for a second", "--voice 1s --rate 500 --calls 2000"),
];
const MAX_RATIO: f64 = 1.2;

struct Side {
    server: Keyup,
    /// The options of a generator that is its SIP core.
    core: String,
    nats: Option<Process>,
}

impl Side {
    fn start(host: &Host, options: &Options, is_node: bool) -> Result<Self> {
        let (port, link) = (free_port()?.to_string(), free_port()?);
        let arguments = ["-js", "-a", "127.0.0.1", "-p", &port, "-sd", &port];
        let nats = || {
            Process::start(
                host,
                "nats-server",
                host.placement.load_cpu,
                &tool("nats-server", "nats-server")?,
                arguments,
            )
        };
        let nats = is_node.then(nats).transpose()?;
        let cluster = format!(
            "\n[cluster]\nnode = 'a'\nnats = 'nats://127.0.0.1:{port}'\nlisten = '127.0.0.1:{link}'
            secret = 'the secret of a cluster that is being measured'\n"
        );
        let more = if is_node { &cluster } else { "" };
        let server = Generator::serve(host, &options.keyup, (FLEET, more), Launch::Plain)?;
        let side = Self {
            server,
            core: format!("{FLEET} --port {}", free_port()?),
            nats,
        };
        side.generate(host, options, "--calls 0")?;
        Ok(side)
    }

    fn generate(&self, host: &Host, options: &Options, more: &str) -> Result<u64> {
        let load = format!("{} {more}", self.core);
        let generator = Generator::start(host, &options.keyup, (self.server.port, 0), &load)?;
        let calls = generator.report(host)?.clean()?.calls.completed;
        // The last checkpoints and records are part of the cost.
        host.pause(Duration::from_millis(800))?;
        Ok(calls)
    }

    /// Microseconds for each call: keyup's, and NATS's.
    fn cost(&self, host: &Host, options: &Options, calls: &str) -> Result<[f64; 2]> {
        let read = || -> Result<_> {
            let nats = self.nats.as_ref().map(Process::run_time).transpose()?;
            Ok([self.server.process.run_time()?, nats.unwrap_or_default()])
        };
        let before = read()?;
        let calls = self.generate(host, options, &format!("--registered {calls}"))?;
        let after = read()?;
        Ok([0, 1].map(|at| (after[at] - before[at]).as_secs_f64() * 1e6 / calls as f64))
    }
}

pub(crate) fn measure(options: &Options) -> Result<Vec<String>> {
    faults::loopback_up();
    let (host, mut missed) = (Host::new(options.placement)?, Vec::new());
    let sides = [
        Side::start(&host, options, false)?,
        Side::start(&host, options, true)?,
    ];
    for (name, calls) in CALLS {
        let mut costs = [Vec::new(), Vec::new()];
        for round in 0..options.rounds as usize {
            for side in [round % 2, 1 - round % 2] {
                costs[side].push(sides[side].cost(&host, options, calls)?);
            }
        }
        let series = |side: usize, at: usize| Vec::from_iter(costs[side].iter().map(|it| it[at]));
        let (alone, node) = (series(0, 0), series(1, 0));
        let ratios = Vec::from_iter(node.iter().zip(&alone).map(|(node, alone)| node / alone));
        println!(
            "A call that {name}: {} µs on a node, {} µs alone, ratio {}; NATS takes {} µs",
            spread(&node, 1),
            spread(&alone, 1),
            spread(&ratios, 2),
            spread(&series(1, 1), 1),
        );
        if median(ratios) > MAX_RATIO {
            missed.push(format!(
                "a call that {name} costs over {MAX_RATIO} times as much on a node"
            ));
        }
    }
    Ok(missed)
}
