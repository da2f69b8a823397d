//! Radios that go on while their partitions are handed from node to node.

use crate::failover::{CREW, with_each_node};
use crate::lab::*;

impl Lab {
    /// Gives the partitions of the node that has `name` to a new node, and tells how many stay.
    fn drain_node_of(&mut self, name: &str, by_force: bool) -> usize {
        let (old, view) = (self.node_of(name), self.cluster.view().clone());
        let new = self.add_node(self.cluster.nodes().len() as u8 + 1);
        self.settle();
        let owner = |it: u8| {
            view.tenures[usize::from(it)]
                .filter(|it| it.node == old)
                .map(|_| new)
        };
        let busy = self.cluster.hand_over(&mut self.world, owner, by_force);
        self.settle();
        for server in self.cluster.servers(&self.world, old).filter(|_| busy == 0) {
            let (it, media) = (server.census(), server.media().map(|it| it.census()));
            assert_eq!(
                [
                    it.devices,
                    it.sessions,
                    it.calls,
                    it.affiliations,
                    it.subscriptions,
                    it.timers
                ],
                [0; 6],
                "{it:?}"
            );
            assert_eq!(media.map_or(0, |it| it.legs + it.calls), 0);
        }
        busy
    }
}

#[test]
fn calls_move_again_and_again_and_leave_nothing_behind() {
    for (names, dial) in [
        (&CREW[..2], Dial::private(user("bob"))),
        (&CREW[..], Dial::group(id("fire"))),
    ] {
        for has_sessions in [false, true] {
            with_each_node(|lab, first| {
                let radios = Vec::from_iter(names.iter().map(|name| lab.radio_with(name, |_| {})));
                radios
                    .iter()
                    .filter(|_| has_sessions)
                    .for_each(|&it| lab.pre_establish(it));
                lab.request(radios[0], Command::ActivateAlias(id("driver")))
                    .unwrap();
                let parties = lab.set_up(names, &radios, dial.clone());
                for name in [first, "bob", "alice"] {
                    assert_eq!(lab.drain_node_of(name, false), 0);
                    lab.assert_all_talk(&parties);
                }
            });
        }
    }
}

#[test]
fn partition_stays_while_a_call_rings_in_it() {
    with_each_node(|lab, name| {
        let [alice, bob] = lab.radios(["alice", "bob"]);
        let (outward, inward) = (lab.dial(alice, ringing("bob")), lab.incoming(bob));
        assert_eq!(lab.drain_node_of(name, false), 1);
        lab.act(bob, inward, Action::Answer);
        [alice, bob]
            .into_iter()
            .for_each(|it| drop(lab.established(it)));
        assert_eq!(lab.drain_node_of(name, false), 0);
        lab.assert_all_talk(&[("alice", alice, outward), ("bob", bob, inward)]);
    });
}

#[test]
fn by_force_a_ringing_call_is_released_at_both_ends_and_others_go_on() {
    with_each_node(|lab, name| {
        let [alice, bob, carol, dave] = lab.radios(CREW);
        let parties = lab.set_up(&CREW[2..], &[carol, dave], Dial::private(user("dave")));
        let (outward, inward) = (lab.dial(alice, ringing("bob")), lab.incoming(bob));
        assert_eq!(lab.drain_node_of(name, true), 0);
        lab.ended(alice, outward);
        lab.ended(bob, inward);
        lab.assert_all_talk(&parties);
    });
}
