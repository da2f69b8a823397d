//! What it costs that a call's messages cross between loops.

use crate::bench::{Bench, plain};
use crate::rig::{Launch, Result};
use crate::table::{Table, Target};

const RATE_PER_LOOP: f64 = 5000.0;

pub(crate) fn measure(bench: &Bench, table: &mut Table) -> Result<()> {
    let users = plain(0, 10_000);
    let sides = [(Launch::OnBothCpus, 2.0), (Launch::Plain, 1.0)];
    let [two, one] = bench.alternate(sides, |(launch, loops)| {
        let server = bench.serve_with((&users, ""), launch)?;
        let core = bench.register(&server, &users)?;
        let cpu = bench.cost(&(server, core), loops * RATE_PER_LOOP)?;
        println!("on {loops} CPUs: {cpu:.1} µs a call");
        Ok(cpu)
    })?;
    (table.add(
        "CPU per call on two loops",
        (two.into_iter().collect(), " µs"),
        Target::None,
    ))
    .against("one loop", one.into_iter().collect());
    Ok(())
}
