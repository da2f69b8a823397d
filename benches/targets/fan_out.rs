//! CPU per packet that is delivered in a group call, against a loop that only sends.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use keyup_reactor::{
    Backend, BufferClass, Handler, Input, LoopSpec, Mail, Outbox, Reactor, Socket, Time,
};
use rustix::time::{ClockId, clock_gettime};

use crate::bench::{Bench, micros};
use crate::rig::{Result, pin};
use crate::table::{Table, Target};

const GROUPS: u32 = 10;
const LISTENERS: u32 = 99;
const FRAME: Duration = Duration::from_millis(20);
const RADIOS: &str = "--group-size 100 --users 1000";

/// The calls start 22 ms apart, which spreads their frames evenly.
const CALLS: &str = "--calls 10 --rate 45.45 --voice 5s";
const UNTIL_ALL_TALK: Duration = Duration::from_secs(1);
const WINDOW: Duration = Duration::from_secs(3);

/// As in the generator: the sockets of the radios, and a frame in SRTP under a GMK.
const SOCKETS: usize = 128;
const PACKET: [u8; 73] = [0x80; 73];

pub(crate) fn measure(bench: &Bench, table: &mut Table) -> Result<()> {
    let [keyup, bare] = bench.alternate(["keyup", "send loop"], |side| {
        let cpu = match side {
            "keyup" => served(bench)?,
            _ => bare(bench)?,
        };
        println!("{side}: {cpu:.2} µs a packet");
        Ok(cpu)
    })?;
    let measure = "CPU per delivered packet, groups of 100";
    (table.add(
        measure,
        (keyup.into_iter().collect(), " µs"),
        Target::AtMost(1.25),
    ))
    .against("send loop", bare.into_iter().collect());
    Ok(())
}

fn served(bench: &Bench) -> Result<f64> {
    let server = bench.serve(RADIOS)?;
    let generator = bench.generate(server.port, &format!("{RADIOS} {CALLS}"))?;
    let all_up = || Ok(server.metric("keyup_calls_active")? == f64::from(GROUPS));
    bench.host.wait(Duration::from_secs(20), all_up)?;
    bench.host.pause(UNTIL_ALL_TALK)?;
    let load = bench.load_of(&server.process, WINDOW)?;
    let were_all_up = all_up()?;
    generator.report(bench.host)?.clean()?;
    match were_all_up {
        true => Ok(load * micros(FRAME) / f64::from(GROUPS * LISTENERS)),
        false => Err("the groups did not all talk while they were measured".into()),
    }
}

/// Counts what it receives.
struct Sink(u64);

impl Handler for Sink {
    type Message = ();

    fn input(&mut self, _: Input<'_>, _: Time, _: &mut Outbox, _: &mut Mail<()>) {
        self.0 += 1;
    }

    fn message(&mut self, (): (), _: Time, _: &mut Outbox, _: &mut Mail<()>) {}

    fn tick(&mut self, _: Time, _: &mut Outbox, _: &mut Mail<()>) -> Option<Time> {
        None
    }
}

/// Over loopback a sender pays for waking its receiver, so that is a loop like the generator's.
fn bare(bench: &Bench) -> Result<f64> {
    let (any, cpus) = (
        SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
        bench.host.placement,
    );
    let sockets = (0..SOCKETS).map(|_| Socket::udp(any, BufferClass::Media));
    let sockets = sockets.collect::<std::result::Result<Vec<_>, _>>()?;
    let addresses: Vec<_> = sockets.iter().map(Socket::local_addr).collect();
    let spec = LoopSpec {
        name: "sink".into(),
        cpu: None,
        sockets,
        handler: Sink(0),
    };
    let sink = Reactor::start(Backend::Auto, vec![spec])?;
    let bursts = WINDOW.div_duration_f64(FRAME) as u32 * GROUPS;
    let send = move || -> std::io::Result<Duration> {
        pin(cpus.server_cpu)?;
        let (socket, mut listeners) = (UdpSocket::bind(any)?, addresses.iter().cycle());
        let start = Instant::now();
        for burst in 0..bursts {
            let due = start + FRAME * burst / GROUPS;
            thread::sleep(due.saturating_duration_since(Instant::now()));
            for to in listeners.by_ref().take(LISTENERS as usize) {
                socket.send_to(&PACKET, to)?;
            }
        }
        Ok(clock_gettime(ClockId::ThreadCPUTime)
            .try_into()
            .unwrap_or_default())
    };
    let cpu = thread::spawn(send)
        .join()
        .map_err(|_| "the send loop failed")??;
    bench.host.pause(Duration::from_millis(100))?;
    let (sent, Sink(received)) = (bursts * LISTENERS, sink.stop().swap_remove(0));
    match received == u64::from(sent) {
        true => Ok(micros(cpu) / f64::from(sent)),
        false => Err(format!("{received} of the send loop's {sent} packets arrived").into()),
    }
}
