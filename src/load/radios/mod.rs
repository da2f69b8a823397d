//! A load of whole radios, each with its own registration, keys and floor participant.

mod call;
mod driver;
mod roll;

use std::sync::mpsc::Sender;

use self::driver::Driver;
use super::fleet::Fleet;
use super::report::{Generator, Tally};
use super::{Args, Progress, Run, Wake};
use crate::Outcome;
use crate::client::station::{Site, Station};

/// A pair of media sockets carries as many calls as the server has pairs of ports, which is 16 or
/// more unless its range is narrow.
const CALLS_PER_PAIR: usize = 8;

/// Up to so many radios, each has a pair to itself.
const PRIVATE_PAIRS: usize = 128;

pub(super) fn start(args: &Args, fleet: &Fleet, finished: Sender<Wake>) -> Outcome<Box<dyn Run>> {
    let mut site = Site::new(args.server, fleet.psi());
    (site.backend, site.cpu) = (args.io, args.cpu);
    site.pairs = (fleet.users().min(PRIVATE_PAIRS)).max(fleet.users().div_ceil(CALLS_PER_PAIR));
    let driver = Driver::new(args, fleet, finished);
    Ok(Box::new(Station::start(&site, fleet.radios(), driver)?))
}

impl Run for Station<Driver> {
    fn progress(&self) -> Outcome<Progress> {
        self.with(|driver, _| driver.progress())
    }

    fn interrupt(&self) -> Outcome {
        self.with(|driver, desk| driver.interrupt(desk))
    }

    fn finish(self: Box<Self>) -> Outcome<(Tally, Generator)> {
        let generator = Generator {
            io: self.backend().to_string(),
            retransmissions: self.with(|_, it| it.client.sip_counters().retransmissions_sent)?,
            kernel_drops: self.kernel_drops(),
        };
        Ok((self.stop().into_tally(), generator))
    }
}
