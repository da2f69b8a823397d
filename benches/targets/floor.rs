//! Floor Request to Floor Granted on a busy server, against an echo on the same CPU.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use crate::bench::{Bench, plain, silent, undisturbed};
use crate::rig::Result;
use crate::table::{Series, Table, Target};

/// The share of its CPU that the server is to take, and by how much a round may miss that.
const LOAD: f64 = 0.7;
const TOLERANCE: f64 = 0.05;

/// How many rounds may be spent on finding the rate.
const SPARE_ROUNDS: u32 = 10;

/// Beside the calls, which make up the rest of the load.
const STREAMS: &str = "--calls 250 --rate 500 --voice 7s";
const PROBES: &str = "--calls 1500 --rate 293 --voice 100ms";
const SECONDS: f64 = 7.0;

/// The probes' generator goes before the others on their CPU.
const NICENESS: u8 = 19;

struct Sample {
    grant: f64,
    echo: f64,
    load: f64,
}

pub(crate) fn measure(bench: &Bench, table: &mut Table) -> Result<()> {
    let server = bench.serve(&plain(0, 12_000))?;
    let callers = bench.register(&server, &plain(0, 10_000))?;
    let talkers = bench.register(&server, &plain(10_000, 1000))?;
    let probes = bench.register(&server, &plain(11_000, 1000))?;

    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket.set_read_timeout(Some(Duration::from_millis(200)))?;
    let options = format!("{PROBES} --echo {}", socket.local_addr()?);
    let echo = || {
        let mut bytes = [0; 64];
        if let Ok((length, from)) = socket.recv_from(&mut bytes) {
            // One that fails shows in the count.
            let _ = socket.send_to(&bytes[..length], from);
        }
    };
    let round = |rate: f64| {
        let voice = bench.start(&talkers, NICENESS, STREAMS)?;
        let calls = bench.start(&callers, NICENESS, &silent(rate, SECONDS))?;
        bench.host.pause(Duration::from_secs(1))?;
        let probes = bench.start(&probes, 0, &options)?;
        let load = bench.load_of(&server.process, Duration::from_secs(5))?;
        let report = probes.report(bench.host)?;
        voice.report(bench.host)?;
        calls.report(bench.host)?;
        let set_up = report
            .setup_ms
            .map(|it| it.count)
            .filter(|&count| count >= 1000);
        match report.grant_ms.zip(report.echo_ms) {
            // A probe that is shed presses nothing. One that presses and fails spoils the round.
            Some((grant, echo)) if Some(grant.count) == set_up && echo.count == grant.count => {
                Ok(Sample {
                    grant: grant.p99,
                    echo: echo.p99,
                    load,
                })
            }
            _ => Err("too few probes were set up, or one had no grant or no echo".into()),
        }
    };
    let samples = bench.beside((1, echo), || {
        let (mut rate, mut samples) = (7000.0, Vec::new());
        for _ in 0..bench.rounds + SPARE_ROUNDS {
            let Sample { grant, echo, load } = undisturbed(|| round(rate))?;
            println!("{rate:.0} calls/s, {load:.2} of a CPU: grant {grant} ms, echo {echo} ms");
            rate *= LOAD / load;
            if (load - LOAD).abs() <= TOLERANCE {
                samples.push(Sample { grant, echo, load });
            }
            if samples.len() == bench.rounds as usize {
                return Ok(samples);
            }
        }
        Err("the server's load would not settle".into())
    })?;

    let measure = "Floor Request to Granted, 99th percentile";
    (table.add(
        measure,
        (Series::of(&samples, |it| it.grant), " ms"),
        Target::AtMost(3.0),
    ))
    .against("echo", Series::of(&samples, |it| it.echo));
    let load = Series::of(&samples, |it| 100.0 * it.load);
    table.add("The server's load meanwhile", (load, "%"), Target::None);
    Ok(())
}
