//! Reading an INVITE, and protecting its bodies.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use keyup_bodies::{Bodies, Hop, KeyId, Protection, Xpk};
use keyup_sip::{Limits, Message};
use rand::SeedableRng;
use rand::rngs::StdRng;

/// The INVITE of SIPp's caller, as it is sent.
fn invite() -> Vec<u8> {
    let scenario = include_str!("../baseline/caller.xml");
    let text = scenario
        .split("<![CDATA[\n")
        .nth(1)
        .and_then(|it| it.split("]]>").next());
    let mut text = text
        .expect("the scenario starts with it")
        .replace('\n', "\r\n");
    let length = text
        .split_once("\r\n\r\n")
        .map_or(0, |(_, body)| body.len());
    for (name, value) in [
        ("[local_ip]", "192.0.2.1"),
        ("[local_port]", "5060"),
        ("[branch]", "z9hG4bK-4242-1000-0"),
        ("[pid]", "4242"),
        ("[call_number]", "1000"),
        ("[call_id]", "1000-4242@192.0.2.1"),
        ("[len]", &length.to_string()),
        // As long as their names, so that the length stays right.
        ("[field0]", "user1000"),
        ("[field1]", "user6000"),
    ] {
        text = text.replace(name, value);
    }
    text.into()
}

fn parse(bytes: &[u8]) -> Message<'_> {
    Message::parse(black_box(bytes), &Limits::default()).expect("the INVITE is sound")
}

pub(crate) fn parsing(criterion: &mut Criterion) {
    let (bytes, mut group) = (invite(), criterion.benchmark_group("parsing"));
    group.throughput(Throughput::Elements(1));
    group.bench_function("head of an INVITE", |it| it.iter(|| parse(&bytes)));
    let message = parse(&bytes);
    group.bench_function("its SDP and two XML bodies", |it| {
        it.iter(|| Bodies::of(black_box(&message), Hop::clear()).expect("they are sound"));
    });
}

pub(crate) fn protection(criterion: &mut Criterion) {
    let bodies = Bodies::of(&parse(&invite()), Hop::clear()).expect("they are sound");
    let key = Xpk::derive(KeyId::new(1), &[7; 16], "sip:user1000@mcptt.example.org");
    let mut group = criterion.benchmark_group("protection");
    for (name, protection) in [("none", Protection::NONE), ("full", Protection::FULL)] {
        let (hop, mut rng) = (Hop::new(protection, Some(&key)), StdRng::seed_from_u64(1));
        let mut seal = |out: &mut Vec<u8>| {
            out.clear();
            black_box(&bodies)
                .seal(hop, &mut rng, out)
                .expect("the hop has a key")
        };
        let mut sealed = Vec::new();
        group.bench_function(format!("seal, {name}"), |it| it.iter(|| seal(&mut sealed)));
        let content_type = seal(&mut sealed);
        group.bench_function(format!("open, {name}"), |it| {
            it.iter(|| {
                Bodies::open(content_type.as_str(), black_box(&sealed), hop).expect("it is ours")
            });
        });
    }
}
