//! The steps of a call and of a packet, each by itself and without a network.

#![expect(missing_docs, reason = "criterion's macro makes a public function")]

mod fan_out;
mod floor;
mod hop;
mod messages;

use criterion::{criterion_group, criterion_main};

criterion_group!(
    parts,
    messages::parsing,
    messages::protection,
    floor::arbitration,
    fan_out::delivery,
    hop::crossing
);
criterion_main!(parts);
