//! Twice the load that a server can take, beside emergencies and calls in progress.

use std::time::Duration;

use crate::bench::{Bench, plain, silent};
use crate::ceiling::{self, Ceiling};
use crate::rig::Result;
use crate::table::{Series, Table, Target};

/// Threads that spin on the server's CPU. They leave it a third, so the generator can outdo it.
const RIVALS: usize = 2;

const SECONDS: f64 = 6.0;

/// These calls are up before the flood, and talk until after it.
const TALKERS: &str = "--calls 20 --rate 100 --voice 8s";
const EMERGENCIES: &str = "--emergency --calls 100 --rate 20 --voice 100ms";

struct Sample {
    peak: f64,
    completed: f64,
    refused_emergencies: f64,
    emergency_set_up: f64,
    lost_frames: f64,
}

pub(crate) fn measure(bench: &Bench, table: &mut Table) -> Result<()> {
    let mut earlier = None;
    let rounds = || bench.alternate([()], |()| round(bench, &mut earlier));
    let [samples] = bench.beside((RIVALS, std::hint::spin_loop), rounds)?;
    let series = |figure: fn(&Sample) -> f64| Series::of(&samples, figure);
    let measure = "Calls completed at twice the peak, on a third of a CPU";
    (table.add(
        measure,
        (series(|it| it.completed), "/s"),
        Target::AtLeast(0.8),
    ))
    .against("the peak", series(|it| it.peak));
    let refused = (series(|it| it.refused_emergencies), "");
    table.add(
        "Emergency calls that failed meanwhile, of 100",
        refused,
        Target::Never,
    );
    let set_up = (series(|it| it.emergency_set_up), " ms");
    table.add("The slowest set-up among them", set_up, Target::None);
    let lost = (series(|it| it.lost_frames), "");
    table.add(
        "Frames lost by calls in progress, of 8,000",
        lost,
        Target::Never,
    );
    Ok(())
}

fn round(bench: &Bench, earlier: &mut Option<Ceiling>) -> Result<Sample> {
    let server = bench.serve(&plain(0, 10_400))?;
    let callers = bench.register(&server, &plain(0, 10_000))?;
    let talkers = bench.register(&server, &plain(10_000, 200))?;
    let crews = bench.register(&server, &plain(10_200, 200))?;
    let peak = ceiling::settle(earlier, |it| ceiling::search(bench, &callers, it))?.peak;
    // For a second after an overload, a server is quick to refuse.
    bench.host.pause(Duration::from_secs(1))?;

    let voice = bench.start(&talkers, 0, TALKERS)?;
    bench.host.pause(Duration::from_millis(700))?;
    let flood = bench.start(&callers, 0, &silent(2.0 * peak, SECONDS))?;
    bench.host.pause(Duration::from_millis(500))?;
    let emergencies = bench.start(&crews, 0, EMERGENCIES)?.report(bench.host)?;
    let (flood, voice) = (flood.report(bench.host)?, voice.report(bench.host)?);
    if flood.late_ms.is_some_and(|it| it.p99 > 100.0) {
        return Err("the generator could not offer twice the peak".into());
    }
    // Calls that end after the flood has would flatter the rate.
    let completed = flood.calls.completed as f64 / flood.calls.seconds.max(SECONDS);
    println!(
        "peak {peak:.0} calls/s, at twice that {completed:.0}; {:?}",
        flood.calls.failures
    );
    Ok(Sample {
        peak,
        completed,
        refused_emergencies: (emergencies.calls.planned - emergencies.calls.completed) as f64,
        emergency_set_up: emergencies.setup_ms.map_or(f64::NAN, |it| it.max),
        lost_frames: (8000 - voice.frames.delivered) as f64,
    })
}
