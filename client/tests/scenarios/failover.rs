//! Radios that go on while a node of their cluster fails.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

use keyup_bodies::AmbientListeningType::RemoteInit;
use keyup_bodies::Suite;
use keyup_control::Change;
use keyup_floor::participant::Notification;
use keyup_reactor::NodeId;

use crate::lab::*;

impl Lab {
    /// The node that has a user or a group.
    pub(crate) fn node_of(&self, name: &str) -> NodeId {
        self.cluster.view().node_of(user(name).as_str()).unwrap()
    }

    /// Kills the node that has `name`, a second after the last change, and lets the others take over.
    fn lose_node_of(&mut self, name: &str) {
        let node = self.node_of(name);
        self.world.run_for(seconds(1));
        self.cluster.kill(&mut self.world, node);
        self.world.run_for(seconds(1));
        self.cluster.remove(&mut self.world, node);
        self.settle();
    }

    /// Shows that each radio is still in its one call, was asked nothing, and is heard by the others.
    #[track_caller]
    pub(crate) fn assert_all_talk(&mut self, parties: &[(&str, Handset, CallId)]) {
        for &(name, radio, call) in parties {
            let is_disturbance = |it: &Event| {
                use CallEvent::{Ended, Established, Incoming};
                matches!(
                    it,
                    Event::Call(_, Ended(_) | Established(_) | Incoming(_))
                        | Event::SessionEnded(_)
                        | Event::Registered
                )
            };
            let events = self.events(radio);
            assert!(!events.iter().any(is_disturbance), "{name}: {events:?}");
            let calls = radio.client(&self.world).calls(radio.radio);
            assert_eq!(Vec::from_iter(calls.map(|it| it.0)), [call], "{name}");
        }
        for &(name, radio, call) in parties {
            let others = parties.iter().filter(|it| it.0 != name).map(|it| it.1);
            self.assert_carries(name, (radio, call), &Vec::from_iter(others));
        }
    }

    /// The first of `names` dials, and the others are called.
    pub(crate) fn set_up<'a>(
        &mut self,
        names: &[&'a str],
        radios: &[Handset],
        dial: Dial,
    ) -> Vec<(&'a str, Handset, CallId)> {
        self.dial(radios[0], dial);
        let party = |(&name, &radio)| (name, radio, self.established(radio).0);
        let parties = names.iter().zip(radios).map(party).collect();
        self.settle();
        parties
    }
}

/// Plays a scenario in each kind of cluster, once for the node of alice and once for that of bob and
/// the group. Meanwhile each radio must be sent ever higher SRTCP indexes, whichever node sends.
pub(crate) fn with_each_node(play: impl Fn(&mut Lab, &str)) {
    for (mode, victim) in Mode::CLUSTERS
        .into_iter()
        .flat_map(|it| [(it, "alice"), (it, "bob")])
    {
        println!("{mode:?}, the node of {victim}");
        let (mut lab, indexes) = (
            Lab::new(mode, 1),
            Rc::new(RefCell::new(BTreeMap::<IpAddr, u32>::new())),
        );
        let seen = indexes.clone();
        lab.world.filter(move |datagram| {
            if datagram.from.port() % 4 == 2
                && matches!(datagram.from.ip(), IpAddr::V4(it) if it.octets()[0] == 192)
            {
                // RFC 7714 9.2: the index, and then the MKI.
                let trailer = u64::from_be_bytes(*datagram.bytes.last_chunk().unwrap());
                let index = (trailer >> 32) as u32;
                assert!(seen.borrow_mut().insert(datagram.to.ip(), index) < Some(index));
            }
            true
        });
        play(&mut lab, victim);
        assert!(!indexes.borrow().is_empty());
        lab.finish();
    }
}

pub(crate) const CREW: [&str; 4] = ["alice", "bob", "carol", "dave"];

#[test]
fn private_and_group_calls_go_on_with_or_without_sessions() {
    for (names, dial) in [
        (&CREW[..2], Dial::private(user("bob"))),
        (&CREW[..], Dial::group(id("fire"))),
    ] {
        for has_sessions in [false, true] {
            with_each_node(|lab, victim| {
                let radios = Vec::from_iter(names.iter().map(|name| lab.radio_with(name, |_| {})));
                radios
                    .iter()
                    .filter(|_| has_sessions)
                    .for_each(|&it| lab.pre_establish(it));
                let parties = lab.set_up(names, &radios, dial.clone());
                lab.assert_all_talk(&parties);
                lab.lose_node_of(victim);
                lab.assert_all_talk(&parties);
                // What was restored is kept in turn.
                lab.add_node(4);
                let last = if lab.node_of("alice").get() == 1 {
                    "bob"
                } else {
                    "alice"
                };
                if lab.node_of(last).get() != 1 {
                    lab.lose_node_of(last);
                    lab.assert_all_talk(&parties);
                }
                parties
                    .iter()
                    .skip(1)
                    .for_each(|it| lab.act(it.1, it.2, Action::HangUp));
                lab.ended(parties[0].1, parties[0].2);
            });
        }
    }
}

#[test]
fn idle_session_and_affiliations_serve_the_next_call() {
    with_each_node(|lab, victim| {
        let radios = lab.radios(CREW);
        radios.iter().for_each(|&it| lab.pre_establish(it));
        lab.lose_node_of(victim);
        let parties = lab.set_up(&CREW, &radios, Dial::group(id("fire")));
        lab.assert_all_talk(&parties);
        for radio in radios {
            assert!(
                radio
                    .client(&lab.world)
                    .calls(radio.radio)
                    .all(|it| it.1.pre_established)
            );
        }
    });
}

#[test]
fn floor_starts_again_from_idle_while_somebody_talks() {
    with_each_node(|lab, victim| {
        let radios = lab.radios(CREW);
        let parties = lab.set_up(&CREW, &radios, Dial::group(id("fire")));
        lab.act(radios[0], parties[0].2, Action::Talk(frames(0..500)));
        lab.lose_node_of(victim);
        lab.world.run_for(seconds(3));
        lab.assert_all_talk(&parties);
    });
}

#[test]
fn sdes_leg_goes_on_under_a_new_key() {
    with_each_node(|lab, victim| {
        let sdes = |it: &mut RadioSettings| it.sdes = Some(Suite::AeadAes128Gcm);
        let radios = ["alice", "bob"].map(|name| lab.radio_with(name, sdes));
        let parties = lab.set_up(&CREW[..2], &radios, Dial::private(user("bob")));
        lab.assert_all_talk(&parties);
        lab.lose_node_of(victim);
        lab.assert_all_talk(&parties);
    });
}

#[test]
fn emergency_and_its_talkers_standing_survive() {
    with_each_node(|lab, victim| {
        let radios = lab.radios(["alice", "bob", "carol"]);
        let dial = Dial::group(id("fire"))
            .priority(Priority::Emergency)
            .alerting();
        let parties = lab.set_up(&CREW[..3], &radios, dial);
        lab.lose_node_of(victim);
        lab.act(radios[1], parties[1].2, Action::Press);
        await_event!(
            lab,
            radios[1],
            Event::Call(_, CallEvent::Floor(Notification::Granted { .. }))
        );
        lab.act(radios[0], parties[0].2, Action::Press);
        await_event!(
            lab,
            radios[1],
            Event::Call(_, CallEvent::Floor(Notification::Revoked(_)))
        );
        // Those who knew of the alert are not told again, and a newcomer is told of both.
        let alerts = lab
            .events(radios[2])
            .into_iter()
            .filter(|it| matches!(it, Event::Alert(_)));
        assert!(alerts.count() <= 1);
        let [dave] = lab.radios(["dave"]);
        assert_eq!(lab.established(dave).1.priority, Priority::Emergency);
        await_event!(lab, dave, Event::Alert(_));
    });
}

#[test]
fn alias_keeps_its_holder_and_subscriptions_are_renewed() {
    with_each_node(|lab, victim| {
        let [alice, bob] = lab.radios(["alice", "bob"]);
        lab.command(bob, Command::WatchAffiliations(user("alice")));
        lab.request(bob, Command::ActivateAlias(id("driver")))
            .unwrap();
        lab.lose_node_of(victim);
        lab.world.run_for(seconds(5));
        lab.events(bob);
        lab.request(alice, Command::affiliate(id("police")))
            .unwrap();
        await_event!(lab, bob, Event::Affiliations(_, groups) if groups.len() == 2);
        let dial = Dial::private(Party::Alias(id("driver")));
        let parties = lab.set_up(&CREW[..2], &[alice, bob], dial);
        lab.assert_all_talk(&parties);
    });
}

#[test]
fn ambient_listening_goes_on() {
    with_each_node(|lab, victim| {
        let [alice, bob] = lab.radios(["alice", "bob"]);
        lab.call(alice, Dial::ambient(user("bob"), RemoteInit));
        lab.lose_node_of(victim);
        lab.world.run_for(seconds(1));
        lab.command(bob, Command::Ambience(frames(0..5)));
        lab.world.run_for(seconds(1));
        assert_eq!(
            Vec::from_iter(lab.heard(alice).iter().map(|it| it.frame)),
            frames(0..5)
        );
    });
}

#[test]
fn call_that_was_not_stored_yet_ends_for_the_survivor() {
    with_each_node(|lab, victim| {
        let [alice, bob] = lab.radios(["alice", "bob"]);
        let parties = lab.set_up(&CREW[..2], &[alice, bob], Dial::private(user("bob")));
        lab.assert_all_talk(&parties);
        lab.act(alice, parties[0].2, Action::HangUp);
        lab.world.run_for(seconds(1));
        let (outward, inward) = (lab.dial(alice, ringing("bob")), lab.incoming(bob));
        lab.lose_node_of(victim);
        let (survivor, lost) = match victim {
            "alice" => ((bob, inward), (alice, outward)),
            _ => ((alice, outward), (bob, inward)),
        };
        lab.ended(survivor.0, survivor.1);
        lab.act(lost.0, lost.1, Action::HangUp);
    });
}

#[test]
fn call_made_while_its_groups_node_is_dead_is_refused_at_the_takeover() {
    for mode in Mode::CLUSTERS {
        let mut lab = Lab::new(mode, 1);
        let (radios, node) = (lab.radios(CREW), lab.node_of("fire"));
        lab.world.run_for(seconds(1));
        lab.cluster.kill(&mut lab.world, node);
        let call = lab.dial(radios[0], Dial::group(id("fire")));
        lab.world.run_for(seconds(1));
        lab.cluster.remove(&mut lab.world, node);
        let refusal = Failure::Refused(Refusal::status(Status::SERVER_INTERNAL_ERROR));
        assert_eq!(lab.ended(radios[0], call), Ending::Failed(refusal));
        lab.settle();
        let parties = lab.set_up(&CREW, &radios, Dial::group(id("fire")));
        lab.assert_all_talk(&parties);
        lab.finish();
    }
}

#[test]
fn member_who_is_removed_during_the_outage_hears_no_more() {
    with_each_node(|lab, victim| {
        let radios = lab.radios(CREW);
        let parties = lab.set_up(&CREW, &radios, Dial::group(id("fire")));
        let node = lab.node_of(victim);
        lab.world.run_for(seconds(1));
        lab.cluster.kill(&mut lab.world, node);
        lab.fire().members.remove(&user("carol"));
        let change = Change::PutGroup(Arc::clone(&lab.directory.groups[0]));
        lab.cluster.announce(&mut lab.world, &change);
        lab.world.run_for(seconds(1));
        lab.cluster.remove(&mut lab.world, node);
        lab.ended(radios[2], parties[2].2);
        lab.settle();
        lab.assert_all_talk(&[parties[0], parties[1], parties[3]]);
        assert!(lab.heard(radios[2]).is_empty());
    });
}

#[test]
fn fenced_node_grants_nothing_and_goes_on_when_its_lease_is_back() {
    for mode in Mode::CLUSTERS {
        let mut lab = Lab::new(mode, 1);
        let (radios, node) = (lab.radios(CREW), lab.node_of("fire"));
        let parties = lab.set_up(&CREW, &radios, Dial::group(id("fire")));
        lab.cluster.set_fenced(node, true);
        for &(_, radio, call) in &parties {
            lab.act(radio, call, Action::Talk(frames(0..10)));
        }
        lab.world.run_for(seconds(5));
        for &(_, radio, call) in &parties {
            let is_decision = |it: &Event| {
                matches!(
                    it,
                    Event::Call(
                        _,
                        CallEvent::Voice(_) | CallEvent::Floor(Notification::Granted { .. })
                    )
                )
            };
            assert!(!lab.events(radio).iter().any(is_decision));
            lab.act(radio, call, Action::Release);
        }
        lab.cluster.set_fenced(node, false);
        lab.world.run_for(seconds(8));
        lab.assert_all_talk(&parties);
        lab.finish();
    }
}

#[test]
fn announcing_everything_again_disturbs_no_call() {
    for (names, dial) in [
        (&CREW[..2], Dial::private(user("bob"))),
        (&CREW[..], Dial::group(id("fire"))),
    ] {
        with_each_node(|lab, _| {
            let radios = Vec::from_iter(names.iter().map(|name| lab.radio_with(name, |_| {})));
            let parties = lab.set_up(names, &radios, dial.clone());
            lab.cluster.mend(&mut lab.world);
            lab.settle();
            lab.assert_all_talk(&parties);
        });
    }
}
