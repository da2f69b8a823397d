//! What every part of the table works with.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::rig::{
    Generator, Host, Keyup, KeyupOptions, Launch, Process, Report, Result, free_port, pin, stolen,
};

/// The share of a measurement's time that the hypervisor may withhold, over all CPUs.
const MAX_STOLEN: f64 = 0.1;

pub(crate) struct Bench<'a> {
    pub(crate) host: &'a Host,
    pub(crate) keyup: &'a KeyupOptions,
    pub(crate) rounds: u32,
}

/// Users behind a SIP core that `keyup load` plays, one run after another.
pub(crate) struct Core {
    server: u16,
    options: String,
}

impl Bench<'_> {
    /// Measures each of `sides` in every round, in an order that is reversed from one to the next.
    pub(crate) fn alternate<S: Copy, T, const N: usize>(
        &self,
        sides: [S; N],
        mut measure: impl FnMut(S) -> Result<T>,
    ) -> Result<[Vec<T>; N]> {
        let mut results = sides.map(|_| Vec::new());
        let mut order: Vec<_> = (0..N).collect();
        for _ in 0..self.rounds {
            for &side in &order {
                results[side].push(undisturbed(|| measure(sides[side]))?);
            }
            order.reverse();
        }
        Ok(results)
    }

    /// Starts a server for the load with these `options`.
    pub(crate) fn serve(&self, options: &str) -> Result<Keyup> {
        self.serve_with((options, ""), Launch::Plain)
    }

    pub(crate) fn serve_with(&self, file: (&str, &str), launch: Launch) -> Result<Keyup> {
        Generator::serve(self.host, self.keyup, file, launch)
    }

    pub(crate) fn generate(&self, port: u16, options: &str) -> Result<Generator> {
        Generator::start(self.host, self.keyup, (port, 0), options)
    }

    /// Registers the users that `options` describe.
    pub(crate) fn register(&self, server: &Keyup, options: &str) -> Result<Core> {
        let options = format!("{options} --port {}", free_port()?);
        let generator = self.generate(server.port, &format!("{options} --calls 0"))?;
        generator.report(self.host)?.clean()?;
        Ok(Core {
            server: server.port,
            options: options + " --registered",
        })
    }

    /// Starts calls among the users of `core`. With a higher `niceness` their generator yields to others.
    pub(crate) fn start(&self, core: &Core, niceness: u8, options: &str) -> Result<Generator> {
        let options = format!("{} {options}", core.options);
        Generator::start(self.host, self.keyup, (core.server, niceness), &options)
    }

    /// Makes calls without voice, and waits for their end.
    pub(crate) fn call(&self, core: &Core, rate: f64, seconds: f64, more: &str) -> Result<Report> {
        let options = format!("{} {more}", silent(rate, seconds));
        self.start(core, 0, &options)?.report(self.host)
    }

    /// The microseconds of CPU that a call without voice costs `server`.
    pub(crate) fn cost(&self, (server, core): &(Keyup, Core), rate: f64) -> Result<f64> {
        let before = server.process.run_time()?;
        let calls = self.call(core, rate, 4.0, "")?.clean()?.calls.completed;
        Ok(micros(server.process.run_time()? - before) / calls as f64)
    }

    /// The share of a CPU that `process` takes over the next `window`.
    pub(crate) fn load_of(&self, process: &Process, window: Duration) -> Result<f64> {
        let (before, start) = (process.run_time()?, Instant::now());
        self.host.pause(window)?;
        Ok((process.run_time()? - before).div_duration_f64(start.elapsed()))
    }

    /// Does `work` while `count` threads on the server's CPU each repeat `step`.
    pub(crate) fn beside<T>(
        &self,
        (count, step): (usize, impl Fn() + Sync),
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let (is_over, cpu) = (AtomicBool::new(false), self.host.placement.server_cpu);
        let repeat = || {
            pin(cpu).expect("the host has this CPU");
            while !is_over.load(Ordering::Relaxed) {
                step();
            }
        };
        thread::scope(|scope| {
            for _ in 0..count {
                scope.spawn(repeat);
            }
            let result = work();
            is_over.store(true, Ordering::Relaxed);
            result
        })
    }
}

/// Measures once more if the hypervisor has disturbed the first attempt, whatever that found.
pub(crate) fn undisturbed<T>(mut measure: impl FnMut() -> Result<T>) -> Result<T> {
    let (before, start) = (stolen()?, Instant::now());
    let outcome = measure();
    let share = (stolen()? - before).div_duration_f64(start.elapsed());
    if share <= MAX_STOLEN {
        return outcome;
    }
    println!(
        "  the hypervisor took {:.0}% of a CPU; again",
        100.0 * share
    );
    drop(outcome);
    measure()
}

impl Core {
    /// Users who call each other through the plain proxy at `port`.
    pub(crate) fn through_proxy(port: u16, users: u32) -> Self {
        Self {
            server: port,
            options: format!("--core --proxy --users {users}"),
        }
    }
}

/// The generator's options for so many `users` from the `first`, without protection.
pub(crate) fn plain(first: u32, users: u32) -> String {
    format!("--core --no-protection --first-user {first} --users {users}")
}

/// Its options for calls without voice.
pub(crate) fn silent(rate: f64, seconds: f64) -> String {
    format!("--voice 0 --rate {rate:.0} --calls {:.0}", rate * seconds)
}

pub(crate) fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}
