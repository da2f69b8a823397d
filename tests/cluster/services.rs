//! What a cluster shows to others as one system: its group keys, and its calls with a partner.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;
use std::thread;

use crate::lab::*;
use crate::rig::tool::{self, PATIENCE, Process, Tool, run};
use crate::rig::{NODES, Network};

const DOMAIN: &str = "mcptt.example.org";

/// Starts all nodes, each with the tables that `more` writes for it.
fn start_with(site: &mut Site, more: impl Fn(usize) -> String) {
    for node in ALL {
        let text = site.configuration(node) + &more(node);
        site.files.write(&format!("{}.toml", NODES[node]), text);
        site.start_node(node);
    }
    site.await_members(&ALL);
}

fn keyup(site: &Site, arguments: &[&str]) -> Command {
    let mut command = tool::command(&site.options.binary);
    command.args(arguments).current_dir(site.files.path(""));
    command
}

/// The IDs of the key that the nodes give a member of the crew, when all are asked at once.
fn key_ids() -> BTreeSet<String> {
    let ask = |node| {
        let (host, mut curl) = (Site::sip(node).ip(), Tool("curl", "curl").command());
        curl.args(["-sS", "--fail", "--noproxy", "*", "--digest", "--user"]);
        curl.arg("stays:a password at rest").arg(format!(
            "http://{host}:8081/org.3gpp.MCPTT-GKTP/global/byGroupID/sip:crew@{DOMAIN}"
        ));
        let document = run(&mut curl).success();
        document.split_once("GKTP id=\"").unwrap().1[..8].to_owned()
    };
    let askers = ALL.map(|node| thread::spawn(move || ask(node)));
    askers.into_iter().map(|it| it.join().unwrap()).collect()
}

#[test]
fn all_nodes_give_out_one_group_key_and_another_once_a_member_is_removed() {
    isolated(|| {
        let mut site = Site::prepare(options(0, false));
        let psi = format!("sip:mcptt@{DOMAIN}");
        run(&mut keyup(
            &site,
            &["keys", "init", "kms", "--kms-uri", "kms.example.org"],
        ))
        .success();
        run(&mut keyup(&site, &["keys", "issue", "kms", &psi])).success();
        start_with(&mut site, |node| {
            format!(
                "[xcap]\nlisten = '{}:8081'
                [kms]\ncertificate = 'kms/kms.xml'\nkeys = 'kms/mcptt@{DOMAIN}.keys.xml'\n",
                Site::sip(node).ip()
            )
        });
        let put_crew = |node, names: &[&str]| {
            let members = Vec::from_iter(names.iter().map(|it| format!("sip:{it}@{DOMAIN}")));
            let path = format!("groups/sip:crew@{DOMAIN}");
            let body = format!(r#"{{ "members": {members:?} }}"#);
            assert_eq!(
                Site::request(node, "PUT", &format!("/api/v1/{path}"), &body).0 / 100,
                2
            );
            for node in ALL {
                let members = Site::get(node, &path)["members"].take();
                assert_eq!(members.as_array().unwrap().len(), names.len());
            }
        };
        assert_eq!([put_user(0, "stays").0, put_user(1, "leaves").0], [201; 2]);
        put_crew(2, &["stays", "leaves"]);
        let first = key_ids();
        assert_eq!(first.len(), 1, "{first:?}");

        put_crew(1, &["stays"]);
        let second = key_ids();
        assert!(second.len() == 1 && second != first, "{first:?} {second:?}");

        site.stop_node(0);
        site.start_node(0);
        assert_eq!(key_ids(), second);
    });
}

fn key(id: u32) -> String {
    format!("{{ id = '{id:08x}', key = '{id:032x}', rand = '{id:032x}' }}")
}

/// What a server and a radio both know of the user with this number.
fn credentials(id: &str, number: usize) -> String {
    let csk = key(0x2000_0001 + number as u32);
    format!("id = '{id}'\npassword = 'a password'\ncsk = {csk}\n")
}

/// One radio dials, and then each hears the other. Both are affiliated to `group`.
fn converse(site: &Site, [caller, callee]: [&str; 2], group: &str, dial: &str) {
    let start = |file: &str, script: &[&str]| {
        let mut command = keyup(site, &["client", "--config", file, "--timeout", "30", "-e"]);
        Process::start(command.arg(format!("affiliate {group}")).args(script))
    };
    let (hear, talk) = (["wait frames 10"], ["press", "talk 200ms"]);
    let script = [
        &["wait established", "wait taken"][..],
        &hear[..],
        &["wait idle"],
        &talk,
        &["wait ended"],
    ];
    let mut callee = start(callee, &script.concat());
    let is_affiliation = |line: &str| {
        line.contains("affiliations") && !line.ends_with(')') && !line.ends_with("none")
    };
    callee.await_that("is affiliated", |it| {
        it.stdout().lines().any(is_affiliation)
    });
    let mut caller = start(
        caller,
        &[&[dial], &talk[..], &["release"], &hear, &["hangup"]].concat(),
    );
    let outputs = [caller.finish(PATIENCE), callee.finish(PATIENCE)];
    let logs = outputs
        .each_ref()
        .map(|it| format!("{}{}", it.stdout, it.stderr));
    assert!(
        outputs.iter().all(|it| it.status.success()),
        "{}",
        logs.join("\n")
    );
}

#[test]
fn partner_that_knows_one_node_has_private_and_group_calls_with_users_of_all() {
    isolated(|| {
        let mut site = Site::prepare(options(0, false));
        let (police, spk) = (Network::address(Network::CORE), key(0x3000_0001));
        let carol = "sip:carol@police.example";
        // Each node has one of these.
        let ours = Vec::from_iter((0..12).map(|at| format!("sip:officer-{at}@{DOMAIN}")));
        let members = [&ours[..], &[carol.into()]].concat();
        let user = |id: &str, number| {
            format!(
                "[[user]]\n{}allow = ['private-call']\n",
                credentials(id, number)
            )
        };
        let users = String::from_iter(ours.iter().zip(1..).map(|(id, number)| user(id, number)));
        let (crew, patrol) = (format!("sip:crew@{DOMAIN}"), "sip:patrol@police.example");
        start_with(&mut site, |_| {
            format!(
                "{users}[[group]]\nid = '{crew}'\nmembers = {members:?}
                [[partner]]\npsi = 'sip:mcptt@police.example'\nnext_hop = 'udp://{police}:5060'\nspk = {spk}\n"
            )
        });
        let hosts = ALL.map(|node| Site::sip(node).ip().to_string());
        let partner = format!(
            "domain = 'police.example'\nsip.listen = 'udp://{police}:5060'
            {}[[group]]\nid = '{patrol}'\nmembers = {members:?}
            [[partner]]\npsi = 'sip:mcptt@{DOMAIN}'\nnext_hop = 'udp://{}'\nhosts = {hosts:?}\nspk = {spk}\n",
            user(carol, 0),
            Site::sip(0),
        );
        site.files.write("police.toml", partner);
        let mut partner = Process::start(&mut keyup(&site, &["serve", "--config", "police.toml"]));
        partner.await_that("is ready", |it| it.stderr().contains("ready: "));
        let radio = format!("server = 'udp://{police}:5060'\n{}", credentials(carol, 0));
        site.files.write("carol", radio);

        let mut callers = BTreeSet::new();
        for (at, id) in ours.iter().enumerate() {
            let radio = format!(
                "server = 'udp://{}'\n{}",
                Site::sip(at % 3),
                credentials(id, at + 1)
            );
            site.files.write("officer", radio);
            converse(&site, ["officer", "carol"], &crew, &format!("call {carol}"));
            converse(&site, ["carol", "officer"], &crew, &format!("call {id}"));
            converse(&site, ["carol", "officer"], &crew, &format!("group {crew}"));
            converse(
                &site,
                ["officer", "carol"],
                patrol,
                &format!("group {patrol}"),
            );
            // A private call is recorded by its caller's node.
            let has_called = |node: &&str| {
                let records = fs::read_to_string(site.files.path(node).join("calls.jsonl"));
                records.is_ok_and(|it| it.contains(r#""kind":"private""#))
            };
            callers.extend(NODES.into_iter().filter(has_called));
            if callers.len() == NODES.len() {
                return;
            }
        }
        panic!("only the users of {callers:?} have called");
    });
}
