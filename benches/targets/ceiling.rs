//! The highest rate of calls that a server takes without failing one.

use crate::bench::{Bench, Core, plain};
use crate::rig::{Contender, Kamailio, Result};
use crate::table::{Table, Target};

const USERS: u32 = 10_000;

/// How long each rate is held, in seconds.
const STEP: f64 = 2.5;

/// From one rate to the next: at first, and near the ceiling.
const STRIDE: f64 = 1.3;
const CREEP: f64 = 1.06;

/// A call fails once a message would have to be sent again, so no queue can hide an excess.
const PATIENCE: &str = "--timeout 500ms";

/// A generator that starts one call in a hundred later than this, in milliseconds, is the limit.
const ON_TIME: f64 = 100.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct Ceiling {
    /// The highest rate without a failed call.
    pub(crate) clean: f64,
    /// The most calls completed in a second of any step.
    pub(crate) peak: f64,
}

/// Raises the rate until calls have failed at two rates in a row. It starts below what an `earlier`
/// search has found, and without one it finds a rough figure fast.
pub(crate) fn search(bench: &Bench, core: &Core, earlier: Option<Ceiling>) -> Result<Ceiling> {
    let (mut rate, factor, allowed) = match earlier {
        Some(earlier) => (0.8 * earlier.clean, CREEP, 2),
        None => (3000.0, STRIDE, 1),
    };
    let (mut found, mut failures) = (Ceiling::default(), 0);
    while failures < allowed {
        let report = bench.call(core, rate, STEP, PATIENCE)?;
        let late = report.late_ms.map_or(0.0, |it| it.p99);
        if report.error.is_some() && (late > ON_TIME || report.generator.kernel_drops > 0) {
            println!("  at {rate:.0} calls/s the generator fell behind, by {late} ms");
        }
        let completed = report.calls.completed as f64 / report.calls.seconds.max(STEP);
        found.peak = found.peak.max(completed);
        match report.error {
            None => (found.clean, failures) = (rate, 0),
            Some(_) => failures += 1,
        }
        rate *= factor;
    }
    Ok(found)
}

/// Searches with a fresh server each time, until that has taken some rate.
pub(crate) fn settle(
    earlier: &mut Option<Ceiling>,
    mut search: impl FnMut(Option<Ceiling>) -> Result<Ceiling>,
) -> Result<Ceiling> {
    let mut guess = match *earlier {
        Some(known) => known,
        None => {
            let rough = search(None)?;
            let clean = rough.peak.max(rough.clean);
            Ceiling { clean, ..rough }
        }
    };
    while guess.clean > 100.0 {
        let found = search(Some(guess))?;
        if found.clean > 0.0 {
            return Ok(*earlier.insert(found));
        }
        guess.clean *= 0.8;
    }
    Err("calls failed at every rate".into())
}

pub(crate) fn measure(bench: &Bench, table: &mut Table) -> Result<()> {
    let (host, mut earlier) = (bench.host, [None; 2]);
    let [keyup, kamailio] = bench.alternate([Contender::Keyup, Contender::Kamailio], |side| {
        let found = match side {
            Contender::Kamailio => settle(&mut earlier[0], |earlier| {
                let by_uri = [(Kamailio::RELAY, "t_relay()")];
                let proxy = Kamailio::start(host, host.placement.server_cpu, 4096, &by_uri)?;
                search(bench, &Core::through_proxy(proxy.port, USERS), earlier)
            }),
            _ => settle(&mut earlier[1], |earlier| {
                let server = bench.serve(&plain(0, USERS))?;
                search(bench, &bench.register(&server, &plain(0, USERS))?, earlier)
            }),
        }?;
        println!("{side}: {:.0} calls/s", found.clean);
        Ok(found.clean)
    })?;
    let measure = "Highest rate with no failed call";
    (table.add(
        measure,
        (keyup.into_iter().collect(), "/s"),
        Target::AtLeast(2.0),
    ))
    .against("Kamailio", kamailio.into_iter().collect());
    Ok(())
}
