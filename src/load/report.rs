//! What a load counts, and the report on it as text and as JSON.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use hdrhistogram::Histogram;
use keyup_reactor::Time;
use serde::Serialize;

use super::fleet::Fleet;
use crate::Outcome;

/// Times from a microsecond to two hours, to three significant digits.
pub(super) struct Times(Histogram<u64>);

impl Times {
    fn new() -> Self {
        Self(Histogram::new_with_max(7_200_000_000, 3).expect("the bounds are valid"))
    }

    pub(super) fn record(&mut self, time: Duration) {
        self.0.saturating_record(time.as_micros() as u64);
    }

    fn summary(&self) -> Option<Summary> {
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 / 1000.0;
        (!self.0.is_empty()).then(|| Summary {
            count: self.0.len(),
            min: at(0.0),
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            max: at(1.0),
        })
    }
}

/// The running totals.
pub(super) struct Tally {
    pub(super) planned: u32,
    rate: f64,
    pub(super) registered: u64,
    pub(super) registering: Duration,
    pub(super) calling: Duration,
    pub(super) started: u32,
    /// How long after the first call the latest started.
    last_start: Duration,
    pub(super) completed: u64,
    failures: BTreeMap<String, u64>,
    pub(super) setup: Times,
    pub(super) all_joined: Times,
    pub(super) grant: Times,
    pub(super) echo: Times,
    /// How long after they were due calls started.
    late: Times,
    frames: Frames,
    pub(super) stray_frames: u64,
    /// Why the run stopped before its last call.
    pub(super) halted: Option<String>,
}

impl Tally {
    pub(super) fn new(planned: u32, rate: f64) -> Self {
        Self {
            planned,
            rate,
            registered: 0,
            registering: Duration::ZERO,
            calling: Duration::ZERO,
            started: 0,
            last_start: Duration::ZERO,
            completed: 0,
            failures: BTreeMap::new(),
            setup: Times::new(),
            all_joined: Times::new(),
            grant: Times::new(),
            echo: Times::new(),
            late: Times::new(),
            frames: Frames::default(),
            stray_frames: 0,
            halted: None,
        }
    }

    /// How long after the first call the next is due, if there is one to come.
    pub(super) fn next_start(&self) -> Option<Duration> {
        let has_more = self.started < self.planned && self.halted.is_none();
        has_more.then(|| Duration::from_secs_f64(f64::from(self.started) / self.rate))
    }

    /// Starts no more calls. The first cause is the one that counts.
    pub(super) fn halt(&mut self, cause: String) {
        self.halted.get_or_insert(cause);
    }

    /// Halts at the time `limit`, and returns that while it matters.
    pub(super) fn heed(&mut self, limit: Time, now: Time) -> Option<Time> {
        self.next_start()?;
        if now >= limit {
            self.halt("the time limit was reached; raise --time-limit".into());
        }
        (now < limit).then_some(limit)
    }

    /// Books a call that starts `at` so long after the first.
    pub(super) fn start(&mut self, at: Duration) {
        (self.late).record(at.saturating_sub(self.next_start().unwrap_or(at)));
        (self.started, self.last_start) = (self.started + 1, at);
    }

    pub(super) fn call(&mut self, failure: Option<String>) {
        match failure {
            Some(cause) => *self.failures.entry(cause).or_default() += 1,
            None => self.completed += 1,
        }
    }

    pub(super) fn frames(&mut self, sent: u64, expected: u64, delivered: u64) {
        self.frames.sent += sent;
        self.frames.expected += expected;
        self.frames.delivered += delivered;
        self.frames.lost += expected.saturating_sub(delivered);
    }

    pub(super) fn failed(&self) -> u64 {
        self.failures.values().sum()
    }
}

/// In milliseconds.
#[derive(Serialize)]
struct Summary {
    count: u64,
    min: f64,
    p50: f64,
    p90: f64,
    p99: f64,
    max: f64,
}

#[derive(Serialize)]
struct Calls {
    planned: u32,
    started: u32,
    completed: u64,
    failed: u64,
    failures: BTreeMap<String, u64>,
    seconds: f64,
    rate_asked: f64,
    rate_reached: Option<f64>,
}

#[derive(Default, Serialize)]
struct Frames {
    sent: u64,
    expected: u64,
    delivered: u64,
    lost: u64,
    stray: u64,
}

#[derive(Serialize)]
struct Users {
    planned: usize,
    registered: u64,
    seconds: f64,
}

/// What shows whether the generator, and not the server, was the limit.
#[derive(Serialize)]
pub(super) struct Generator {
    pub(super) io: String,
    pub(super) retransmissions: u64,
    pub(super) kernel_drops: u64,
}

/// docs/load.md describes the fields.
#[derive(Serialize)]
pub(super) struct Report {
    ok: bool,
    error: Option<String>,
    server: String,
    group_size: Option<usize>,
    protection: bool,
    digest: bool,
    users: Users,
    calls: Calls,
    setup_ms: Option<Summary>,
    all_joined_ms: Option<Summary>,
    grant_ms: Option<Summary>,
    echo_ms: Option<Summary>,
    late_ms: Option<Summary>,
    frames: Frames,
    generator: Generator,
}

impl Report {
    pub(super) fn new(server: String, fleet: &Fleet, tally: Tally, generator: Generator) -> Self {
        let (failed, lost, stray) = (tally.failed(), tally.frames.lost, tally.stray_frames);
        let problems = [
            tally.halted,
            (failed > 0).then(|| format!("{failed} of {} calls failed", tally.started)),
            (lost > 0).then(|| format!("{lost} of {} frames were lost", tally.frames.expected)),
            (stray > 0).then(|| format!("{stray} frames were damaged or misdelivered")),
        ];
        let error = problems
            .into_iter()
            .flatten()
            .reduce(|all, one| all + "; " + &one);
        let intervals = f64::from(tally.started.saturating_sub(1));
        let rate_reached = intervals / tally.last_start.as_secs_f64();
        Self {
            ok: error.is_none(),
            error,
            server,
            group_size: fleet.in_groups.then_some(fleet.team_size),
            protection: fleet.protected,
            digest: fleet.digest,
            users: Users {
                planned: fleet.users(),
                registered: tally.registered,
                seconds: tally.registering.as_secs_f64(),
            },
            calls: Calls {
                planned: tally.planned,
                started: tally.started,
                completed: tally.completed,
                failed,
                failures: tally.failures,
                seconds: tally.calling.as_secs_f64(),
                rate_asked: tally.rate,
                rate_reached: rate_reached.is_finite().then_some(rate_reached),
            },
            setup_ms: tally.setup.summary(),
            all_joined_ms: tally.all_joined.summary(),
            grant_ms: tally.grant.summary(),
            echo_ms: tally.echo.summary(),
            late_ms: tally.late.summary(),
            frames: Frames {
                stray,
                ..tally.frames
            },
            generator,
        }
    }

    /// Fails unless every call was made and completed, and every frame arrived.
    pub(super) fn verdict(self) -> Outcome {
        self.error.map_or(Ok(()), |error| Err(error.into()))
    }

    fn write_calls(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Calls {
            planned,
            completed,
            failed,
            seconds,
            rate_asked,
            ..
        } = self.calls;
        writeln!(
            f,
            "Calls      {completed} of {planned} completed and {failed} failed in {seconds:.2} s"
        )?;
        for (cause, count) in &self.calls.failures {
            writeln!(f, "           {count}: {cause}")?;
        }
        if let Some(rate) = self.calls.rate_reached {
            writeln!(f, "Rate       {rate:.1} calls/s, of {rate_asked} asked for")?;
        }
        let Frames {
            sent,
            expected,
            delivered,
            lost,
            ..
        } = self.frames;
        writeln!(
            f,
            "Frames     {sent} sent; {delivered} of {expected} delivered, {lost} lost"
        )
    }

    fn write_times(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = [
            ("Set-up", &self.setup_ms),
            ("Last member joined", &self.all_joined_ms),
            ("Time to grant", &self.grant_ms),
            ("Echo", &self.echo_ms),
            ("Calls started late by", &self.late_ms),
        ];
        let headings = ["min", "p50", "p90", "p99", "max"].map(|name| format!("{name:>10}"));
        writeln!(f, "\n{:22}{}", "Milliseconds", headings.concat())?;
        for (name, summary) in rows {
            if let Some(Summary {
                min,
                p50,
                p90,
                p99,
                max,
                ..
            }) = summary
            {
                let cells = [min, p50, p90, p99, max].map(|value| format!("{value:10.2}"));
                writeln!(f, "{name:22}{}", cells.concat())?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.group_size {
            Some(size) => format!("group calls of {size}"),
            None => "private calls".into(),
        };
        let protection = if self.protection {
            "protected"
        } else {
            "unprotected"
        };
        let access = if self.digest {
            "digest"
        } else {
            "asserted identities"
        };
        writeln!(
            f,
            "Load       {protection} {kind} with {access}, to {}",
            self.server
        )?;
        let Users {
            planned,
            registered,
            seconds,
        } = self.users;
        if self.calls.started == 0 {
            return writeln!(f, "Users      {registered} of {planned} registered");
        }
        writeln!(f, "Users      {registered} registered in {seconds:.2} s")?;
        self.write_calls(f)?;
        let Generator {
            io,
            retransmissions,
            kernel_drops,
        } = &self.generator;
        writeln!(
            f,
            "Generator  {io}; {retransmissions} SIP retransmissions, \
             {kernel_drops} datagrams dropped at its sockets"
        )?;
        if self.setup_ms.is_some() {
            self.write_times(f)?;
        }
        Ok(())
    }
}
