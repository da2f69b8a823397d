//! What many users and many held calls cost, in memory and in time.

use std::time::Duration;

use crate::bench::{Bench, Core, plain};
use crate::rig::{Contender, Keyup, Launch, Result};
use crate::table::{Series, Table, Target};

/// Calls must still get through while as many are held as the default allows.
const ROOM: &str = "\n[limits]\ncalls = 105000\n";

/// Lets what the loops have handed over reach the store.
const SETTLING: Duration = Duration::from_millis(800);

/// Sets up `calls` calls, and leaves them with the server. Those that it sheds are made again.
fn hold(bench: &Bench, server: &Keyup, core: &Core, calls: u32) -> Result<()> {
    const RATE: u32 = 6000;
    for _ in 0..5 {
        let missing = calls.saturating_sub(server.metric("keyup_calls_active")? as u32);
        if missing == 0 {
            break;
        }
        let options = format!("--voice 0 --hold 1h --rate {RATE} --calls {missing}");
        let generator = bench.start(core, 0, &options)?;
        (bench.host).pause(Duration::from_secs(missing.into()) / RATE + SETTLING)?;
        generator.0.kill();
    }
    still_holds(server, calls)
}

fn still_holds(server: &Keyup, calls: u32) -> Result<()> {
    match server.metric("keyup_calls_active")? {
        active if active == f64::from(calls) => Ok(()),
        active => server
            .process
            .fail(&format!("holds {active} calls, not {calls}")),
    }
}

/// A server that is given users and calls in two steps each. The first pays for what it has only once,
/// such as the store's cache, and the second is measured.
struct Subject {
    server: Keyup,
    protection: &'static str,
    cores: Vec<Core>,
    /// In kB, before each step and after the last.
    resident: Vec<f64>,
}

type Step<'a> = &'a dyn Fn(&mut Subject) -> Result<()>;

const USERS: [u32; 2] = [30_000, 60_000];
const CALLS: [u32; 2] = [3000, 24_000];

impl Subject {
    fn users(protection: &str, first: u32, count: u32) -> String {
        format!("--core {protection} --first-user {first} --users {count}")
    }

    fn start(bench: &Bench, protection: &'static str) -> Result<Self> {
        let users = Self::users(protection, 0, USERS[0] + USERS[1]);
        Ok(Self {
            server: bench.serve_with((&users, ""), Launch::Frugal)?,
            protection,
            cores: Vec::new(),
            resident: Vec::new(),
        })
    }

    fn weigh(&mut self) -> Result<()> {
        let bytes = self.server.process.resident()?;
        self.resident.push(bytes as f64 / 1000.0);
        Ok(())
    }

    fn register(&mut self, bench: &Bench, first: u32, count: u32) -> Result<()> {
        let users = Self::users(self.protection, first, count);
        self.cores.push(bench.register(&self.server, &users)?);
        Ok(())
    }

    /// What each held call, each binding and each profile adds.
    fn figures(&self) -> [f64; 3] {
        let added = |step: usize| self.resident[step + 1] - self.resident[step];
        let call = added(3) / f64::from(CALLS[1]);
        let user = added(1) / f64::from(USERS[1]);
        let profile = self.resident[0] / f64::from(USERS[0] + USERS[1]);
        let protection = self.protection;
        println!(
            "{profile:.2} kB a profile, {user:.2} a binding, {call:.2} a held call {protection}"
        );
        [call, user, profile]
    }
}

pub(crate) fn memory(bench: &Bench, table: &mut Table) -> Result<()> {
    let mut all = bench.alternate(["--no-protection", ""], |it| Subject::start(bench, it))?;
    let steps: [Step; 4] = [
        &|it| it.register(bench, 0, USERS[0]),
        &|it| it.register(bench, USERS[0], USERS[1]),
        &|it| hold(bench, &it.server, &it.cores[0], CALLS[0]),
        &|it| hold(bench, &it.server, &it.cores[1], CALLS[0] + CALLS[1]),
    ];
    all.iter_mut().flatten().try_for_each(Subject::weigh)?;
    for step in steps {
        all.iter_mut().flatten().try_for_each(step)?;
        // All rounds wait together for their finished transactions to be freed.
        bench.host.pause(Contender::Keyup.clean_up())?;
        all.iter_mut().flatten().try_for_each(Subject::weigh)?;
    }
    let [plain, protected] = all.map(|it| it.iter().map(Subject::figures).collect::<Vec<_>>());
    for (measure, samples, place, target) in [
        (
            "Memory per held private call",
            &plain,
            0,
            Target::AtMost(4.0),
        ),
        ("The same with all protection", &protected, 0, Target::None),
        (
            "Memory per bound user, with a key, beyond its profile",
            &protected,
            1,
            Target::AtMost(1.0),
        ),
        ("Memory per profile", &protected, 2, Target::None),
    ] {
        table.add(
            measure,
            (Series::of(samples, |it| it[place]), " kB"),
            target,
        );
    }
    Ok(())
}

pub(crate) fn growth(bench: &Bench, table: &mut Table) -> Result<()> {
    let fill = |users: u32| -> Result<(Keyup, Core)> {
        let options = plain(0, users);
        let server = bench.serve_with((&options, ROOM), Launch::Plain)?;
        let core = bench.register(&server, &options)?;
        hold(bench, &server, &core, users / 10)?;
        let megabytes = server.process.resident()? / 1_000_000;
        println!("{users} users and {} calls: {megabytes} MB", users / 10);
        Ok((server, core))
    };
    let sizes = [1_000_000, 100_000];
    let servers = [fill(sizes[0])?, fill(sizes[1])?];
    bench.host.pause(Contender::Keyup.clean_up())?;
    let [large, small] = bench.alternate([0, 1], |side| {
        let cpu = bench.cost(&servers[side], 5000.0)?;
        still_holds(&servers[side].0, sizes[side] / 10)?;
        println!("{} users: {cpu:.1} µs a call", sizes[side]);
        Ok(cpu)
    })?;
    let measure = "CPU per call with 1,000,000 users and 100,000 held calls";
    (table.add(
        measure,
        (large.into_iter().collect(), " µs"),
        Target::AtMost(1.3),
    ))
    .against("a tenth of both", small.into_iter().collect());
    Ok(())
}
