//! Which loops a configuration asks for, and the handler and sockets of each.

use std::ops::RangeInclusive;
use std::sync::mpsc::{self, Receiver};

use keyup_control::{Blueprint, Server, Topology};
use keyup_media::{Allowance, PortPlan, Reservation};
use keyup_reactor::sim::Endpoint;
use keyup_reactor::{LoopId, NodeId, SocketId};
use keyup_sip::agent::{self, Transport};
use rand::rngs::StdRng;

use super::Error;
use crate::config::{Config, Cpus, Listener};

/// The loops, by [`LoopId`]: first those that do signalling, then those that only do media.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub(super) cpus: Vec<usize>,
    pub(super) signalling: Vec<LoopId>,
    pub(super) media: Vec<LoopId>,
}

/// One loop, ready to run.
pub(super) struct Loop {
    pub(super) name: String,
    pub(super) cpu: usize,
    pub(super) server: Server,
    /// Its sockets, in the order of their [`SocketId`]s.
    pub(super) endpoints: Vec<Endpoint>,
}

/// All the loops of a server.
pub(super) struct Assembly {
    pub(super) loops: Vec<Loop>,
    pub(super) topology: Topology,
    /// What the loops ask of the ledger.
    pub(super) requests: Receiver<Reservation>,
}

impl Layout {
    /// A list that is empty gets one of `available`, apart from the other list's if it can be.
    pub(super) fn new(wanted: &Cpus, available: &[usize]) -> Self {
        let or_spare = |list: &[usize], taken: &[usize]| match list {
            [] => {
                let spare = available.iter().find(|cpu| !taken.contains(cpu));
                vec![spare.or(available.last()).copied().unwrap_or_default()]
            }
            _ => list.to_vec(),
        };
        let mut cpus = or_spare(&wanted.sip, &wanted.media);
        let signalling: Vec<_> = (0..cpus.len() as u16).map(LoopId).collect();
        let mut media = Vec::new();
        for cpu in or_spare(&wanted.media, &cpus) {
            let sharable = |id: &&LoopId| cpus[usize::from(id.0)] == cpu && !media.contains(*id);
            let shared = signalling.iter().find(sharable).copied();
            media.push(shared.unwrap_or_else(|| {
                cpus.push(cpu);
                LoopId(cpus.len() as u16 - 1)
            }));
        }
        Self {
            cpus,
            signalling,
            media,
        }
    }

    /// The same loops, as those of a node of a cluster.
    pub(super) fn on(mut self, node: NodeId) -> Self {
        for id in self.signalling.iter_mut().chain(&mut self.media) {
            *id = node.loop_at(id.0);
        }
        self
    }

    pub(super) fn node(&self) -> NodeId {
        self.signalling[0].node()
    }

    pub(super) fn ports(
        &self,
        config: &Config,
        range: RangeInclusive<u16>,
    ) -> Result<PortPlan, Error> {
        let plan = match config.settings.partners.is_empty() {
            true => PortPlan::new,
            false => PortPlan::for_trunks,
        };
        let plan = plan(config.media.address, range, &self.media)?;
        Ok(plan.advertising(config.media.advertised))
    }

    /// Makes the loops, for `listeners` whose ports are known.
    pub(super) fn assemble(
        &self,
        config: &Config,
        listeners: &[Listener],
        ports: PortPlan,
        allowance: Allowance,
        rng: StdRng,
        equip: impl FnOnce(&mut Blueprint),
    ) -> Result<Assembly, Error> {
        let mut settings = config.settings.clone();
        settings.sip.listeners = listeners.iter().zip(0..).map(for_agent).collect();
        let topology =
            Topology::new(self.signalling.clone(), ports).expect("a layout has signalling");
        let (reservations, requests) = mpsc::channel();
        let media = config.media.settings.clone();
        let mut blueprint = Blueprint::new(
            settings,
            topology.clone(),
            media,
            allowance,
            reservations,
            rng,
        );
        equip(&mut blueprint);

        let mut loops = Vec::new();
        for (&cpu, id) in self
            .cpus
            .iter()
            .zip((0..).map(|at| self.node().loop_at(at)))
        {
            let (role, listeners) = match (self.signalling.contains(&id), self.media.contains(&id))
            {
                (true, true) => ("sip+media", listeners),
                (true, false) => ("sip", listeners),
                (false, _) => ("media", &[][..]),
            };
            let media = topology.media().sockets(id).map(Endpoint::Udp);
            let link = config.cluster.as_ref().filter(|_| self.media.contains(&id));
            let media = media.chain(link.map(|it| Endpoint::Tcp(it.address)));
            loops.push(Loop {
                name: format!("{role}-{}", id.position()),
                cpu,
                server: blueprint.server(id, &config.directory)?,
                endpoints: listeners.iter().map(endpoint).chain(media).collect(),
            });
        }
        Ok(Assembly {
            loops,
            topology,
            requests,
        })
    }
}

fn for_agent((listener, socket): (&Listener, u32)) -> agent::Listener {
    agent::Listener::new(SocketId(socket), listener.transport, listener.address)
        .advertising(listener.public_address())
}

pub(super) fn endpoint(listener: &Listener) -> Endpoint {
    match listener.transport {
        Transport::Udp => Endpoint::Udp(listener.address),
        _ => Endpoint::Tcp(listener.address),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each loop's CPU, then the loops that do signalling, then those that do media.
    fn layout(sip: &[usize], media: &[usize], available: &[usize]) -> [Vec<usize>; 3] {
        let (sip, media) = (sip.to_vec(), media.to_vec());
        let layout = Layout::new(&Cpus { sip, media }, available);
        let numbers = |ids: &[LoopId]| ids.iter().map(|id| id.0.into()).collect();
        [
            layout.cpus,
            numbers(&layout.signalling),
            numbers(&layout.media),
        ]
    }

    #[test]
    fn cpu_in_both_lists_gets_one_loop_that_does_both() {
        assert_eq!(
            layout(&[4, 5], &[5, 6], &[]),
            [vec![4, 5, 6], vec![0, 1], vec![1, 2]]
        );
    }

    #[test]
    fn cpu_named_twice_in_one_list_gets_two_loops() {
        assert_eq!(
            layout(&[4, 4], &[5], &[]),
            [vec![4, 4, 5], vec![0, 1], vec![2]]
        );
        assert_eq!(
            layout(&[4], &[4, 4], &[]),
            [vec![4, 4], vec![0], vec![0, 1]]
        );
    }

    #[test]
    fn list_left_out_takes_a_spare_cpu_or_else_shares_one() {
        assert_eq!(layout(&[], &[], &[2, 3, 4]), [vec![2, 3], vec![0], vec![1]]);
        assert_eq!(layout(&[], &[2], &[2, 3]), [vec![3, 2], vec![0], vec![1]]);
        assert_eq!(layout(&[], &[], &[7]), [vec![7], vec![0], vec![0]]);
    }
}
