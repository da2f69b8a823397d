//! tshark reads what `keyup ctl trace` saves.

use crate::support::network::isolated;
use crate::support::server::{CALLS, Server, user};
use crate::support::tool::{self, Process, Scratch, Tool, run};

const TOKEN: &str = "0123456789abcdef0123456789abcdef";
const CSK: &str = "csk = { id = '2ddd5bf0', key = '000102030405060708090a0b0c0d0e0f', \
                   rand = '0f0e0d0c0b0a09080706050403020100' }\npassword = 'secret'\n";

#[test]
fn protected_call_is_decoded_with_its_floor_control_and_without_credentials() {
    isolated(|network| {
        let csk = |name: &str| CSK.replace("0001", &format!("{:04x}", name.len()));
        let users = ["alice", "bob"]
            .map(|name| user(name, &CALLS) + &csk(name))
            .concat();
        let _server = Server::start(
            network,
            &format!("[protection]\n[admin]\ntoken = '{TOKEN}'\n{users}"),
        );
        let files = Scratch::new();
        let keyup = |args: &[&str]| {
            let mut command = tool::command(env!("CARGO_BIN_EXE_keyup").as_ref());
            command
                .env("KEYUP_URL", "http://127.0.0.1:8080")
                .env("KEYUP_TOKEN", TOKEN);
            command.args(args).current_dir(files.path(""));
            command
        };
        let radio = |name: &str, script: &[&str]| {
            let identity = format!(
                "server = 'udp://127.0.0.1:5060'\nid = 'sip:{name}@mcptt.example.org'\n\
                 public_identity = 'sip:{name}@ims.example.org'\n"
            );
            files.write(name, identity + &csk(name));
            keyup(&[&["client", "--config", name, "-e"], script].concat())
        };
        let mut bob = Process::start(&mut radio("bob", &["wait ended"]));
        bob.await_that("registers", |it| it.stdout().contains("registered"));
        run(&mut keyup(&[
            "ctl",
            "trace",
            "user",
            "sip:alice@mcptt.example.org",
            "--detach",
        ]))
        .success();
        run(&mut radio(
            "alice",
            // The floor is also idle before the grant, and a BYE may overtake the release.
            &[
                "call bob automatic",
                "talk 100ms",
                "wait granted",
                "wait idle",
                "hangup",
            ],
        ))
        .success();
        run(&mut keyup(&["ctl", "trace", "stop", "1"])).success();
        run(&mut keyup(&[
            "ctl",
            "trace",
            "save",
            "1",
            "-o",
            "alice.pcap",
        ]))
        .success();

        let decoded = |filter: &str, field: &str| {
            let mut tshark = Tool("tshark", "tshark").command();
            tshark.args([
                "-o",
                "ip.check_checksum:TRUE",
                "-o",
                "rtcp.heuristic_rtcp:TRUE",
                "-r",
            ]);
            tshark.arg(files.path("alice.pcap"));
            let fields = run(tshark.args(["-Y", filter, "-T", "fields", "-e", field])).success();
            let mut values: Vec<_> = fields.lines().map(str::to_owned).collect();
            values.dedup();
            values
        };
        assert_eq!(
            decoded("_ws.malformed || ip.checksum.status == 0", "frame.number"),
            [""; 0]
        );
        let methods = decoded("sip.Method && sip.Method != \"ACK\"", "sip.Method");
        assert_eq!([&methods[0], methods.last().unwrap()], ["REGISTER"; 2]);
        assert!(
            ["INVITE", "BYE"]
                .iter()
                .all(|it| methods.iter().any(|method| method == it))
        );
        // Request, Granted, Release and Idle, whether or not they ask for an acknowledgement.
        let floor = decoded("rtcp.app.name == \"MCPT\"", "rtcp.app.subtype");
        let floor: Vec<_> = floor
            .iter()
            .map(|it| it.parse::<u8>().unwrap() & 15)
            .collect();
        assert!(
            [0, 1, 4, 5].iter().all(|it| floor.contains(it)),
            "{floor:?}"
        );
        let responses = decoded("sip.auth.digest.response", "sip.auth.digest.response");
        let is_masked = |it: &String| !it.contains(|c: char| c.is_ascii_hexdigit());
        assert!(
            !responses.is_empty() && responses.iter().all(is_masked),
            "{responses:?}"
        );
    });
}
