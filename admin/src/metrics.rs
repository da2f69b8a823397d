//! `/metrics`, in Prometheus's text format. No label holds an identity.
//!
//! The loops count for themselves and are asked at each scrape, so there is no registry to share.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use keyup_control::watch::{CallKind, Readings};
use keyup_media::{Counter, Delays};
use keyup_reactor::Time;
use rustix::time::{ClockId, clock_gettime};

use crate::history::Totals;
use crate::http::Problem;
use crate::{App, ClusterStatus, Kind};

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new().route("/metrics", get(scrape))
}

async fn scrape(State(app): State<Arc<App>>) -> Result<Response, Problem> {
    let cpu_time = || {
        let time = clock_gettime(ClockId::ThreadCPUTime);
        time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
    };
    let answers = app
        .loops
        .ask_all(move |it| (it.readings(), cpu_time()))
        .await?;
    let (readings, busy): (Vec<_>, Vec<_>) = answers.into_iter().unzip();
    let mut page = Page::default();
    page.server(&app);
    page.calls(&readings);
    page.sip(&readings);
    page.media(&readings, &app.loops.remote.counters());
    page.loops(&app, &readings, busy);
    let kind = "text/plain; version=0.0.4; charset=utf-8";
    Ok(([(CONTENT_TYPE, kind)], page.0).into_response())
}

fn sum<T: std::iter::Sum>(loops: &[Readings], figure: impl Fn(&Readings) -> T) -> T {
    loops.iter().map(figure).sum()
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn server(&mut self, app: &App) {
        let (health, count) = (&app.health, |kind| app.provisioning.count(kind));
        self.by(
            "build_info",
            "The version that runs.",
            "version",
            [(env!("CARGO_PKG_VERSION"), 1)],
        );
        let started = app.loops.clock()(Time::ZERO) / 1000;
        self.one(
            "start_time_seconds",
            "When the server started, since 1970.",
            started,
        );
        self.one(
            "ready",
            "Whether the server takes calls.",
            u8::from(app.is_ready()),
        );
        app.loops
            .peers
            .iter()
            .for_each(|it| self.cluster(&it.status()));
        self.one("users", "Provisioned users.", count(Kind::User));
        self.one("groups", "Provisioned groups.", count(Kind::Group));
        let is_writable = u8::from(!health.store_has_failed.load(Relaxed));
        self.one(
            "store_writable",
            "Whether the last write to the store succeeded.",
            is_writable,
        );
        self.one(
            "store_errors_total",
            "Failed writes to the store.",
            health.store_errors.load(Relaxed),
        );
        let lost = health.records_lost.load(Relaxed);
        self.one(
            "records_lost_total",
            "Call and audit records that were not written.",
            lost,
        );
        let reloads = ["failed", "ok"]
            .into_iter()
            .zip(health.reloads.iter().map(|it| it.load(Relaxed)));
        self.by(
            "reloads_total",
            "Reloads of the configuration.",
            "result",
            reloads,
        );
    }

    fn calls(&mut self, loops: &[Readings]) {
        self.one(
            "calls_active",
            "Calls in progress.",
            sum(loops, |it| it.calls),
        );
        self.one(
            "devices",
            "Registered devices.",
            sum(loops, |it| it.devices),
        );
        self.one(
            "affiliations",
            "Affiliations of a device to a group.",
            sum(loops, |it| it.affiliations),
        );
        let help = "Groups in an emergency or an imminent peril, or with an alert.";
        self.one("emergencies_active", help, sum(loops, |it| it.emergencies));
        let started = CallKind::ALL.iter().map(|&kind| {
            let counts = loops
                .iter()
                .flat_map(|it| &it.started)
                .filter(|it| it.0 == kind);
            (kind.as_str(), counts.map(|it| it.1).sum::<u64>())
        });
        self.by(
            "calls_total",
            "Calls that a controlling function took on.",
            "kind",
            started,
        );

        // A series that appears with its first count would hide that count from `rate`.
        let mut refusals = BTreeMap::from([403, 404, 480, 486, 500, 503].map(|it| ((it, None), 0)));
        for &(key, count) in loops.iter().flat_map(|it| &it.refusals) {
            *refusals.entry(key).or_default() += count;
        }
        self.head(
            "refusals_total",
            "Requests refused, by status and TS 24.379 warning.",
        );
        for ((status, warning), count) in refusals {
            let warning = warning.map_or("none".into(), |code| code.to_string());
            let labels = format_args!("{{status=\"{status}\",warning=\"{warning}\"}}");
            self.sample("refusals_total", labels, count);
        }
        let shed = [
            ("overload", sum(loops, |it| it.control.shed)),
            ("rate_limit", sum(loops, |it| it.control.rate_limited)),
            (
                "limit",
                sum(loops, |it| it.control.overloads + it.sip.overloads),
            ),
        ];
        self.by(
            "shed_total",
            "Work refused for lack of time, allowance or room.",
            "cause",
            shed,
        );
    }

    fn cluster(&mut self, status: &ClusterStatus) {
        let count = |well| status.nodes.iter().filter(|it| it.well == well).count();
        let nodes = [("well", count(true)), ("unwell", count(false))];
        self.by(
            "cluster_nodes",
            "Members of the cluster, as this node sees them.",
            "state",
            nodes,
        );
        let own = status.nodes.iter().find(|it| it.name == status.node);
        let partitions = own.map_or(0, |it| it.partitions);
        self.one(
            "cluster_partitions",
            "Partitions that this node has.",
            partitions,
        );
        self.one(
            "cluster_nats_up",
            "Whether JetStream takes this node's renewals.",
            u8::from(status.nats),
        );
    }

    fn sip(&mut self, loops: &[Readings]) {
        type Figure = fn(&Readings) -> u64;
        let figures: [(&str, &str, Figure); 9] = [
            (
                "sip_requests_received_total",
                "SIP requests received.",
                |it| it.sip.requests_received,
            ),
            (
                "sip_responses_received_total",
                "SIP responses received.",
                |it| it.sip.responses_received,
            ),
            (
                "sip_retransmissions_total",
                "SIP messages sent again.",
                |it| it.sip.retransmissions_sent,
            ),
            (
                "sip_timeouts_total",
                "Transactions that got no response or ACK.",
                |it| it.sip.timeouts,
            ),
            (
                "sip_transport_failures_total",
                "Transactions that failed with their connection.",
                |it| it.sip.transport_failures,
            ),
            (
                "sip_failovers_total",
                "Requests that went on to another address.",
                |it| it.sip.failovers,
            ),
            (
                "unauthenticated_total",
                "Requests that were challenged, or had wrong credentials.",
                |it| it.control.unauthenticated,
            ),
            (
                "unauthorised_total",
                "Tokens and key messages that were refused.",
                |it| it.control.unauthorised,
            ),
            (
                "bad_bodies_total",
                "Bodies that were malformed or failed their protection.",
                |it| it.control.bad_bodies,
            ),
        ];
        for (name, help, figure) in figures {
            self.one(name, help, sum(loops, figure));
        }
    }

    fn media(&mut self, loops: &[Readings], io: &[keyup_reactor::Counters]) {
        let count = |counter| sum(loops, |it| it.media.get(counter));
        self.one(
            "voice_packets_total",
            Counter::VoiceSent.help(),
            count(Counter::VoiceSent),
        );
        let io = |figure: fn(&keyup_reactor::Counters) -> u64| io.iter().map(figure).sum();
        let mut drops = vec![
            ("socket_buffer", io(|it| it.kernel_drops)),
            ("send_failed", io(|it| it.send_failures)),
            ("queue_full", io(|it| it.relays_dropped)),
            ("too_large", io(|it| it.datagrams_truncated)),
            ("malformed_sip", sum(loops, |it| it.sip.malformed)),
        ];
        for &counter in Counter::ALL.iter().filter(|&&it| it != Counter::VoiceSent) {
            let (name, help) = (counter.name(), counter.help());
            match name.strip_prefix("dropped_") {
                Some(cause) => drops.push((cause, count(counter))),
                None => self.one(&format!("media_{name}_total"), help, count(counter)),
            }
        }
        self.by(
            "drops_total",
            "Packets that were discarded.",
            "cause",
            drops,
        );

        let (Delays { counts, sum }, mut so_far) = (Totals::of(loops).grants, 0);
        let help = "From when a request or release reached the server to the grant that it led to.";
        self.head("time_to_grant_seconds", help);
        let bounds = Delays::BOUNDS.map(|micros| (f64::from(micros) / 1e6).to_string());
        for (count, bound) in counts.iter().zip(bounds.into_iter().chain(["+Inf".into()])) {
            so_far += count;
            self.sample(
                "time_to_grant_seconds_bucket",
                format_args!("{{le=\"{bound}\"}}"),
                so_far,
            );
        }
        self.sample("time_to_grant_seconds_sum", "", sum.as_secs_f64());
        self.sample("time_to_grant_seconds_count", "", so_far);
    }

    fn loops(&mut self, app: &App, readings: &[Readings], busy: Vec<f64>) {
        let (names, remote) = (|| app.loops.names.iter(), &app.loops.remote);
        self.by(
            "loop_busy_seconds_total",
            "The CPU time of a loop.",
            "loop",
            names().zip(busy),
        );
        let queued = names().zip(remote.queued());
        self.by(
            "loop_queue_depth",
            "Messages and packets that wait for a loop.",
            "loop",
            queued,
        );
        let overloaded = names().zip(readings.iter().map(|it| u8::from(it.is_overloaded)));
        self.by(
            "loop_overloaded",
            "Whether a loop refuses new normal calls.",
            "loop",
            overloaded,
        );
        let counters: Vec<_> = remote.counters().iter().map(|it| it.list()).collect();
        for (nth, &(name, help, _)) in counters.iter().take(1).flatten().enumerate() {
            let suffix = if name.ends_with("_open") {
                ""
            } else {
                "_total"
            };
            // A description is a doc comment, and only its first sentence stands alone.
            let help = help.split_inclusive('.').next().unwrap_or_default();
            let values = names().zip(counters.iter().map(|it| it[nth].2));
            self.by(&format!("loop_{name}{suffix}"), help.trim(), "loop", values);
        }
    }

    fn one(&mut self, name: &str, help: &str, value: impl Display) {
        self.head(name, help);
        self.sample(name, "", value);
    }

    fn by<K: Display, V: Display>(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (K, V)>,
    ) {
        self.head(name, help);
        for (key, value) in values {
            self.sample(name, format_args!("{{{label}=\"{key}\"}}"), value);
        }
    }

    /// The name says which type a metric is.
    fn head(&mut self, name: &str, help: &str) {
        let kind = match name {
            "time_to_grant_seconds" => "histogram",
            _ if name.ends_with("_total") => "counter",
            _ => "gauge",
        };
        let _ = writeln!(
            self.0,
            "# HELP keyup_{name} {help}\n# TYPE keyup_{name} {kind}"
        );
    }

    fn sample(&mut self, name: &str, labels: impl Display, value: impl Display) {
        let _ = writeln!(self.0, "keyup_{name}{labels} {value}");
    }
}
