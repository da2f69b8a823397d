//! NATS servers that fail.

use std::thread;
use std::time::Duration;

use crate::lab::*;

/// Has `fault` befall the server that leads provisioning and checkpoints, and then loses a node too.
fn lose_leader(fault: fn(&mut Site, usize), repair: fn(&mut Site, usize)) {
    isolated(|| {
        let mut site = Site::start(options(8, false));
        let (radios, operator) = (talking(&site, &[Site::sip(0)], 0..8), Operator::start());
        operator.await_writes();
        let leader = site.leader_of("heads");
        fault(&mut site, leader);
        eventually("another server leads", || site.leader_of("heads") != leader);
        operator.await_writes();
        site.await_members(&ALL);
        assert_undisturbed(&radios, radios.all());
        assert_one_arbiter(&radios, 0);

        // A node that starts afresh has only what NATS has.
        site.kill_node(1);
        site.await_members(&[0, 2]);
        assert_undisturbed(&radios, radios.all());
        repair(&mut site, leader);
        site.start_node(1);
        operator.assert_nothing_lost(&ALL);
    });
}

#[test]
fn no_acknowledged_write_and_no_call_is_lost_with_a_leader_that_is_killed_and_restarted() {
    lose_leader(Site::kill_nats, Site::start_nats);
}

#[test]
fn no_acknowledged_write_and_no_call_is_lost_with_a_leader_that_is_frozen() {
    lose_leader(|site, at| site.signal_nats(at, Signal::STOP), |_, _| ());
}

#[test]
fn no_acknowledged_write_and_no_call_is_lost_with_a_leader_that_is_cut_off() {
    let cut = |site: &mut Site, at| {
        let others = [1, 2].map(|next| Site::nats_host((at + next) % 3));
        site.network.cut(Site::nats_host(at), &others);
    };
    lose_leader(cut, |_, _| ());
}

/// Each of the three fails in turn and comes back, so that a former leader is elected again.
#[test]
#[ignore = "nats-server 2.9.10 often fails it: a leader that thaws may differ from the other replicas"]
fn nothing_is_lost_when_each_server_fails_in_turn() {
    isolated(|| {
        let mut site = Site::start(options(8, false));
        let (radios, operator) = (talking(&site, &[Site::sip(0)], 0..8), Operator::start());
        let recover = |site: &Site| {
            thread::sleep(Duration::from_secs(1));
            operator.await_writes();
            site.await_members(&ALL);
        };

        site.kill_nats(0);
        recover(&site);
        site.start_nats(0);
        recover(&site);
        site.signal_nats(1, Signal::STOP);
        recover(&site);
        site.signal_nats(1, Signal::CONT);
        recover(&site);
        site.network
            .cut(Site::nats_host(2), &[0, 1].map(Site::nats_host));
        recover(&site);
        assert_undisturbed(&radios, radios.all());
        assert_one_arbiter(&radios, 0);

        // A node that starts afresh has only what NATS has.
        site.kill_node(1);
        site.await_members(&[0, 2]);
        assert_undisturbed(&radios, radios.all());
        site.network.heal();
        site.start_node(1);
        operator.assert_nothing_lost(&ALL);
    });
}

#[test]
fn without_nats_calls_go_on_provisioning_is_refused_and_all_is_stored_afterwards() {
    isolated(|| {
        let mut site = Site::start(options(16, false));
        let (radios, operator) = (talking(&site, &[Site::sip(0)], 0..8), Operator::start());
        operator.await_writes();
        ALL.into_iter().for_each(|server| site.kill_nats(server));
        for node in ALL {
            eventually("the lease cannot be renewed", || {
                Site::get(node, "cluster")["nats"] == false
            });
        }
        call(&radios, 8..16);
        assert_undisturbed(&radios, radios.all());
        let (status, problem) = put_user(1, "refused");
        assert_eq!(status, 507);
        assert!(
            problem["error"]
                .as_str()
                .unwrap()
                .starts_with("NATS is not available"),
            "{problem}"
        );
        assert_eq!(
            Site::get(0, "calls")["silent_nodes"]
                .as_array()
                .unwrap()
                .len(),
            2
        );

        // Losing a node as well stops the service, until NATS is back.
        site.signal_node(2, Signal::STOP);
        for node in [0, 1] {
            eventually("the node stops serving", || {
                Site::request(node, "GET", "/readyz", "").0 == 503
            });
        }
        site.signal_node(2, Signal::CONT);
        assert_undisturbed(&radios, radios.all());

        ALL.into_iter().for_each(|server| site.start_nats(server));
        site.await_members(&ALL);
        operator.await_writes();
        eventually("checkpoints are stored again", || {
            ALL.iter()
                .all(|&it| site.log(it).contains("checkpoints are stored again"))
        });
        site.kill_node(1);
        site.await_members(&[0, 2]);
        assert_undisturbed(&radios, radios.all());
        assert_eq!(
            Site::get(0, "users?search=refused")["items"],
            serde_json::json!([])
        );
        operator.assert_nothing_lost(&[0, 2]);
    });
}
