//! A talk burst's way through the arbiter.

use std::sync::Arc;
use std::time::Duration;

use criterion::Criterion;
use keyup_floor::Ssrc;
use keyup_floor::packet::{self, Kind, Writer};
use keyup_floor::server::{Arbiter, CallKind, Member, Output, Policy};
use keyup_reactor::Time;

pub(crate) fn arbitration(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("floor");
    let datagrams = [Kind::Request, Kind::Release].map(|kind| {
        let mut datagram = Vec::new();
        Writer::new(&mut datagram, kind, Ssrc(1));
        datagram
    });
    for size in [2, 1000] {
        let mut arbiter = Arbiter::new(Arc::new(Policy::default()), CallKind::Normal);
        let (mut now, mut out) = (Time::ZERO, Output::default());
        let join = |n| {
            let member = Member::new(format!("sip:user{n}@example.org").into(), Ssrc(n));
            arbiter.join(member, None, now, &mut out).0
        };
        let members: Vec<_> = (0..size).map(join).collect();
        let mut members = members.iter().cycle();
        group.bench_function(format!("request and release, {size} members"), |it| {
            it.iter(|| {
                let &member = members.next().expect("the cycle has no end");
                for (datagram, talkers) in datagrams.iter().zip([1, 0]) {
                    out.clear();
                    now += Duration::from_secs(1);
                    for message in packet::read(datagram).flatten() {
                        arbiter.receive(member, message, now, &mut out);
                    }
                    assert_eq!(arbiter.talkers().count(), talkers);
                }
            });
        });
    }
}
