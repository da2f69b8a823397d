//! CPU per relayed packet, against rtpengine.

use std::time::Duration;

use crate::bench::{Bench, Core, plain};
use crate::rig::{Host, Kamailio, Process, Result, free_port, tool};
use crate::table::{Series, Table, Target};

const STREAMS: u32 = 1000;
const PACKETS_PER_SECOND: f64 = 50.0 * STREAMS as f64;

/// The calls start within two seconds, and each talks for longer than it takes to measure.
const CALLS: &str = "--calls 1000 --rate 500 --voice 6s";
const UNTIL_ALL_TALK: Duration = Duration::from_millis(2700);
const WINDOW: Duration = Duration::from_secs(3);

const CONFIGURATION: &str = include_str!("../baseline/rtpengine.conf");

/// With the caller's suite on both legs, rtpengine would pass the keys through. So the callee is shown
/// only the same cipher and hash with a shorter tag.
const ONE_SUITE: &str = r#"msg_apply_changes(); subst_body("/a=crypto:[0-9]+ (AEAD|F8|NULL|AES_[12]|AES_CM_128_HMAC_SHA1_80)/a=x-unoffered/g");"#;

struct Sample {
    cpu: f64,
    lost: f64,
}

pub(crate) fn measure(bench: &Bench, table: &mut Table) -> Result<()> {
    let mut lost = vec![0.0; bench.rounds as usize];
    for (measure, more) in [
        ("CPU per relayed packet, passed through", ""),
        ("CPU per relayed packet, re-encrypted", "--sdes"),
    ] {
        let [keyup, peer] = bench.alternate(["keyup", "rtpengine"], |side| {
            let sample = if side == "keyup" {
                let users = plain(0, 2 * STREAMS);
                let server = bench.serve(&users)?;
                talk(
                    bench,
                    &bench.register(&server, &users)?,
                    &server.process,
                    more,
                )?
            } else {
                let (relay, proxy) = rtpengine(bench.host)?;
                talk(
                    bench,
                    &Core::through_proxy(proxy.port, 2 * STREAMS),
                    &relay,
                    more,
                )?
            };
            println!(
                "{side} {more}: {:.2} µs a packet, {} lost",
                sample.cpu, sample.lost
            );
            Ok(sample)
        })?;
        (lost.iter_mut().zip(&keyup)).for_each(|(sum, sample)| *sum += sample.lost);
        (table.add(
            measure,
            (Series::of(&keyup, |it| it.cpu), " µs"),
            Target::AtMost(0.5),
        ))
        .against("rtpengine", Series::of(&peer, |it| it.cpu));
    }
    let lost = lost.into_iter().collect();
    table.add("Packets lost in those runs", (lost, ""), Target::Never);
    Ok(())
}

/// A packet that is lost counts as relayed, so losing never makes a relay look dear.
fn talk(bench: &Bench, core: &Core, relay: &Process, more: &str) -> Result<Sample> {
    let generator = bench.start(core, 0, &format!("{CALLS} {more}"))?;
    bench.host.pause(UNTIL_ALL_TALK)?;
    let load = bench.load_of(relay, WINDOW)?;
    let report = generator.report(bench.host)?;
    let (calls, frames) = (&report.calls, &report.frames);
    if calls.completed < calls.planned || frames.delivered < frames.expected / 2 {
        return relay.fail(&format!(
            "did not relay: {:?} {:?}",
            report.error, calls.failures
        ));
    }
    Ok(Sample {
        cpu: load * 1e6 / PACKETS_PER_SECOND,
        lost: (frames.expected - frames.delivered) as f64,
    })
}

/// rtpengine, and the Kamailio that sets its calls up from the load's CPU.
fn rtpengine(host: &Host) -> Result<(Process, Kamailio)> {
    let (program, control) = (tool("rtpengine", "rtpengine-daemon")?, free_port()?);
    let text = CONFIGURATION.replace(":2223", &format!(":{control}"));
    host.write("rtpengine.conf", &text)?;
    let (cpu, arguments) = (host.placement.server_cpu, ["--config-file=rtpengine.conf"]);
    let relay = Process::start(host, "rtpengine", cpu, &program, arguments)?;
    relay.await_port(host, control)?;

    let manage = r#"rtpengine_manage("ICE=remove DTLS=off");"#;
    let routes = format!(
        "loadmodule \"rtpengine.so\"\nloadmodule \"textops.so\"\nloadmodule \"textopsx.so\"\n\
         modparam(\"rtpengine\", \"rtpengine_sock\", \"udp:127.0.0.1:{control}\")\n\
         onreply_route[answer] {{ if ($rs == 200) {{ {manage} }} }}\n\
         request_route {{\n\
         if (method == \"BYE\") {{ {manage} }}\n\
         if (method == \"INVITE\") {{ {manage} {ONE_SUITE} t_on_reply(\"answer\"); }}"
    );
    let changes = [(Kamailio::RELAY, "t_relay()"), ("request_route {", &routes)];
    let proxy = Kamailio::start(host, host.placement.load_cpu, 128, &changes)?;
    Ok((relay, proxy))
}
