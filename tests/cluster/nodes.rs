//! Nodes that fail, and nodes that come and go as planned.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use keyup_client::{Ending, Priority};

use crate::lab::*;

#[test]
fn calls_and_emergencies_outlive_a_killed_node_and_one_that_restarts_at_once() {
    isolated(|| {
        let mut site = Site::start(options(16, false));
        let (radios, operator) = (
            Radios::new(&site.options.roll, &[Site::sip(0)]),
            Operator::start(),
        );
        radios.register(radios.all());
        thread::sleep(Duration::from_millis(200));
        for team in radios.all() {
            radios.dial_as(team, |it| {
                if team % 4 == 3 {
                    it.priority(Priority::Emergency)
                } else {
                    it
                }
            });
        }
        radios.await_talk(radios.all());
        thread::sleep(STORED);
        let assert_whole = || {
            assert_undisturbed(&radios, radios.all());
            assert_eq!(Site::get(0, "status")["calls"], 16);
            assert_eq!(
                Site::get(0, "emergencies")["items"]
                    .as_array()
                    .unwrap()
                    .len(),
                4
            );
        };

        site.kill_node(1);
        site.await_members(&[0, 2]);
        assert_whole();
        thread::sleep(STORED);
        site.kill_node(2);
        thread::sleep(Duration::from_millis(300));
        assert_one_arbiter(&radios, 0);
        site.start_node(2);
        site.await_members(&[0, 2]);
        assert_whole();
        operator.assert_nothing_lost(&[0, 2]);
    });
}

#[test]
fn frozen_node_is_replaced_and_joins_again_when_it_thaws() {
    isolated(|| {
        let site = Site::start(options(16, false));
        let (radios, operator) = (
            talking(&site, &[Site::sip(0), Site::sip(2)], 0..16),
            Operator::start(),
        );
        site.signal_node(1, Signal::STOP);
        site.await_members(&[0, 2]);
        assert_undisturbed(&radios, radios.all());
        assert_one_arbiter(&radios, 0);

        site.signal_node(1, Signal::CONT);
        site.await_members(&ALL);
        assert!(site.log(1).contains("no longer a member"));
        assert_undisturbed(&radios, radios.all());
        operator.assert_nothing_lost(&ALL);
    });
}

/// Radios that still reach the node stay with it, so it would be seen to grant beside its successor.
#[test]
fn node_that_is_cut_off_stops_granting_before_another_starts() {
    isolated(|| {
        let site = Site::start(options(32, false));
        let (radios, operator) = (
            talking(&site, &ALL.map(Site::sip), 0..32),
            Operator::start(),
        );
        let others = [0, 2]
            .map(Site::node_host)
            .into_iter()
            .chain(ALL.map(Site::nats_host));
        site.network
            .cut(Site::node_host(1), &Vec::from_iter(others));
        let grants = || {
            let metrics = Site::request(1, "GET", "/metrics", "").1;
            let line = metrics
                .as_str()
                .unwrap()
                .lines()
                .find(|it| it.starts_with("keyup_time_to_grant_seconds_count"));
            line.unwrap().to_owned()
        };
        eventually("the node is removed", || {
            Site::get(0, "cluster")["nodes"].as_array().unwrap().len() == 2
        });
        let at_takeover = grants();
        assert_eq!(Site::request(1, "GET", "/readyz", "").0, 503);

        let is_on_a_surviving_path =
            |team: &usize| radios.roll.0[*team].clone().all(|user| user % 3 != 1);
        let survivors = Vec::from_iter(radios.all().filter(is_on_a_surviving_path));
        assert!(!survivors.is_empty());
        survivors
            .iter()
            .for_each(|&team| assert_undisturbed(&radios, team..team + 1));
        thread::sleep(Duration::from_secs(2));
        assert_eq!(grants(), at_takeover);
        assert_one_arbiter(&radios, 0);

        site.network.heal();
        site.await_members(&ALL);
        operator.assert_nothing_lost(&ALL);
    });
}

#[test]
fn node_that_reaches_nats_but_no_other_node_gives_way_and_broken_links_are_mended() {
    isolated(|| {
        let site = Site::start(options(16, false));
        let radios = talking(&site, &[Site::sip(0)], 0..16);
        site.network
            .cut(Site::node_host(1), &[0, 2].map(Site::node_host));
        site.await_members(&[0, 2]);
        assert_undisturbed(&radios, radios.all());
        eventually("it says why it stays out", || {
            site.log(1).contains("does not answer at")
        });
        site.network.heal();
        site.await_members(&ALL);
        assert_undisturbed(&radios, radios.all());

        site.network.reset(Site::node_host(0), Site::LINK_PORT);
        eventually("the loss is noticed", || site.log(0).contains("were lost"));
        assert_undisturbed(&radios, radios.all());
    });
}

#[test]
fn behind_a_core_a_rolling_restart_loses_no_call_and_a_killed_node_no_established_one() {
    isolated(|| {
        let mut site = Site::start(options(16, true));
        // The core probes each second.
        thread::sleep(Duration::from_secs(2));
        let (radios, operator) = (talking(&site, &[Site::core()], 0..16), Operator::start());
        let (held, brief, is_over) = (0..8, 8..16, AtomicBool::new(false));
        thread::scope(|scope| {
            let calls = scope.spawn(|| {
                let turns = (0..).flat_map(|round| brief.clone().map(move |team| (round, team)));
                for (round, team) in turns.take_while(|_| !is_over.load(Relaxed)) {
                    let all = |is_in| {
                        radios.diaries()[radios.roll.0[team].clone()]
                            .iter()
                            .all(|it| it.established.is_some() == is_in)
                    };
                    radios.hang_up(team);
                    eventually("a call ends", || all(false));
                    radios.dial(team);
                    eventually("a call is set up", || {
                        let diaries = radios.diaries().clone();
                        for diary in &diaries[radios.roll.0[team].clone()] {
                            assert_eq!(
                                diary.endings.len(),
                                round + 1,
                                "team {team}: {:?}",
                                diary.endings.last()
                            );
                        }
                        all(true)
                    });
                }
            });
            // On this thread, since a process ends with the thread that started it.
            let restarts = catch_unwind(AssertUnwindSafe(|| {
                for node in ALL {
                    site.stop_node(node);
                    site.start_node(node);
                    site.await_members(&ALL);
                }
            }));
            is_over.store(true, Relaxed);
            calls.join().and(restarts).unwrap();
        });
        assert_undisturbed(&radios, held.clone());
        for diary in &radios.diaries().clone()[radios.members(brief)] {
            assert!(
                diary.calls > 3 && diary.calls == diary.endings.len() + 1,
                "{:?}",
                diary.endings
            );
            assert!(
                !diary
                    .endings
                    .iter()
                    .any(|it| matches!(it, Ending::Failed(_))),
                "{:?}",
                diary.endings
            );
        }
        // A move cuts the burst in progress, whose talker learns of that a moment after the next grant.
        assert_one_arbiter(&radios, 2 * ALL.len());

        thread::sleep(STORED);
        site.kill_node(0);
        site.await_members(&[1, 2]);
        radios.await_talk(radios.all());
        assert_undisturbed(&radios, held);
        operator.assert_nothing_lost(&[1, 2]);
    });
}
