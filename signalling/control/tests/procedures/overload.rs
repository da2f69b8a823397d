//! A server that is behind, at its limit of calls, or flooded by one source.

use keyup_control::RateLimit;
use keyup_sip::Header;

use crate::lab::*;

#[test]
fn overloaded_server_sheds_new_normal_calls_and_carries_the_others() {
    scenario(|lab| {
        let [alice, bob, carol, dave] = lab.register(["alice", "bob", "carol", "dave"]);
        let (mut call, _) = lab.connect(alice, private_call("bob"), [bob]);
        lab.overload(true);
        for request in [private_call("dave"), group_call("fire"), chat_call("chat")] {
            assert!(
                lab.ask(carol, request)
                    .is(500)
                    .field(Header::RetryAfter)
                    .is_some()
            );
        }
        lab.quiet(dave);
        assert_eq!(lab.servers().map(|it| it.counters().shed).sum::<u64>(), 3);

        lab.say(&call, "on");
        assert_eq!(lab.heard(bob), ["on"]);
        lab.hang_up(&mut call);
        lab.accept(bob, "BYE");
        lab.connect(
            carol,
            group_call("fire").emergency(false),
            [alice, bob, dave],
        );
        lab.overload(false);
        lab.connect(carol, private_call("dave"), [dave]);
    });
}

#[test]
fn resource_priority_alone_does_not_pass_an_overload() {
    scenario(|lab| {
        let [alice, bob] = lab.register(["alice", "bob"]);
        lab.overload(true);
        let posing = private_call("bob").field("Resource-Priority", "mcpttp.15");
        lab.ask(alice, posing).is(500);
        lab.quiet(bob);
    });
}

#[test]
fn shed_call_leaves_no_transaction_and_an_imminent_peril_is_not_shed() {
    scenario(|lab| {
        let [alice, bob] = lab.register(["alice", "bob"]);
        let kept = |lab: &mut Lab| {
            lab.servers()
                .map(|it| it.census().sip.finished)
                .sum::<usize>()
        };
        let before = kept(lab);
        lab.overload(true);
        lab.ask(alice, private_call("bob")).is(500);
        assert_eq!(kept(lab), before);
        lab.connect(alice, group_call("fire").imminent_peril(), [bob]);
    });
}

#[test]
fn emergency_is_admitted_beyond_the_limit_of_calls() {
    let mut lab = Lab::new(Mode::Clear);
    lab.settings.limits.calls = 1;
    let [alice, bob, carol, dave] = lab.register(["alice", "bob", "carol", "dave"]);
    lab.connect(alice, private_call("bob"), [bob]);
    lab.ask(carol, private_call("dave")).is(500);
    lab.connect(carol, private_call("dave").emergency(false), [dave]);
    lab.finish();
}

#[test]
fn source_beyond_its_rate_is_refused_until_it_slows_down_and_nobody_else_is() {
    let mut lab = Lab::new(Mode::Clear);
    let (per_second, exempt) = (1, Vec::new());
    lab.settings.rate_limit = Some(RateLimit { per_second, exempt });
    let [flood, other] = ["alice", "bob"].map(|name| lab.direct_phone(name, ""));
    let core = lab.phone("carol");
    let statuses = |lab: &mut Lab, phone, request: fn() -> Request| {
        [(); 4].map(|()| lab.ask(phone, request()).status())
    };
    let options = || Request::new("OPTIONS");
    assert_eq!(statuses(&mut lab, flood, options), [200, 200, 500, 500]);
    assert_eq!(statuses(&mut lab, other, options)[0], 200);
    assert_eq!(statuses(&mut lab, core, options), [200; 4]);
    let urgent = || Request::new("OPTIONS").field("Resource-Priority", "mcpttp.15");
    assert_eq!(statuses(&mut lab, flood, urgent), [200, 200, 500, 500]);
    lab.wait(seconds(2));
    assert_eq!(statuses(&mut lab, flood, options)[..2], [200, 200]);
    lab.finish();
}
