//! `keyup load` against a `keyup serve` that runs the file which it wrote.

#[path = "support/process.rs"]
mod process;

use std::fs;
use std::net::{SocketAddr, UdpSocket};

use process::{Home, Process};
use serde_json::{Value, json};

fn load(server: &str, options: &str) -> Process {
    let mut args = vec!["load", "--server", server];
    args.extend(options.split_whitespace());
    Process::start(&args)
}

struct Server {
    _process: Process,
    _home: Home,
    address: SocketAddr,
}

impl Server {
    /// `edit` changes the file first.
    fn start(options: &str, edit: impl FnOnce(String) -> String) -> Self {
        let home = Home::new("");
        let file = home.path().join("keyup.toml");
        let options = format!("{options} --write-config {}", file.display());
        load("udp://127.0.0.1:0", &options).exits_with(0);
        home.write(&edit(fs::read_to_string(file).unwrap()));
        let mut process = home.serve();
        Self {
            address: process.ready(),
            _process: process,
            _home: home,
        }
    }

    fn load(&self, transport: &str, options: &str) -> Process {
        let server = format!("{transport}://{}", self.address);
        load(&server, &format!("{options} --json --timeout 60s"))
    }
}

#[track_caller]
fn report(load: Process, status: i32) -> Value {
    let output = load.exits_with(status);
    let lines = output.lines().filter(|line| !line.starts_with("error: "));
    serde_json::from_str(&lines.collect::<String>()).unwrap()
}

#[test]
fn protected_private_calls_deliver_every_frame_run_after_run() {
    let options = "--users 6 --calls 9 --voice 100ms";
    let server = Server::start(options, |file| file);
    for transport in ["udp", "tcp"] {
        let report = report(server.load(transport, options), 0);
        assert_eq!(report["users"]["registered"], 6);
        assert_eq!(report["calls"]["completed"], 9);
        let frames = json!({"sent": 45, "expected": 45, "delivered": 45, "lost": 0, "stray": 0});
        assert_eq!(report["frames"], frames);
        for times in ["setup_ms", "all_joined_ms", "grant_ms"] {
            assert_eq!(report[times]["count"], 9);
        }
    }
}

#[test]
fn group_calls_reach_every_member() {
    let options = "--users 40 --group-size 20 --calls 4 --voice 100ms";
    let server = Server::start(options, |file| file);
    let report = report(server.load("udp", options), 0);
    assert_eq!(report["calls"]["completed"], 4);
    assert_eq!(report["all_joined_ms"]["count"], 4);
    assert_eq!(report["frames"]["delivered"], 4 * 5 * 19);
}

#[test]
fn calls_need_no_voice_protection_or_digest() {
    let options = "--users 4 --calls 20 --rate 1000 --voice 0 --no-protection --no-digest";
    let server = Server::start(options, |file| file);
    let report = report(server.load("udp", options), 0);
    assert_eq!(report["calls"]["completed"], 20);
    assert_eq!(
        (&report["frames"]["sent"], &report["grant_ms"]),
        (&json!(0), &Value::Null)
    );
}

#[test]
fn refused_calls_are_counted_by_cause_and_fail_the_run() {
    let options = "--users 4 --calls 4 --voice 0";
    let server = Server::start(options, |file| file.replacen("\"private-call\", ", "", 1));
    let report = report(server.load("udp", options), 1);
    let (completed, failed) = (&report["calls"]["completed"], &report["calls"]["failed"]);
    let cause = "refused: 403 Forbidden (107 user not authorised to make private calls)";
    assert_eq!(report["calls"]["failures"], json!({ cause: failed }));
    assert_eq!(completed.as_u64().unwrap() + failed.as_u64().unwrap(), 4);
    assert!(*completed != 0 && report["ok"] == false);
}

#[test]
fn other_secret_stops_the_run_at_registration() {
    let server = Server::start("--users 2", |file| file);
    let report = report(server.load("udp", "--users 2 --secret other"), 1);
    assert!(report["error"].as_str().unwrap().contains("--write-config"));
    assert_eq!(report["calls"]["started"], 0);
}

#[test]
fn run_stops_by_itself_at_its_time_limit() {
    let server = Server::start("--users 2", |file| file);
    let options = "--users 2 --calls 1000000 --rate 0.001 --voice 0 --time-limit 1s";
    let report = report(server.load("udp", options), 1);
    assert!(report["error"].as_str().unwrap().contains("--time-limit"));
}

#[test]
fn silent_server_is_given_up() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let server = format!("udp://{}", silent.local_addr().unwrap());
    load(&server, "--users 2 --timeout 100ms").fails_with("is the server running");
}

#[test]
fn file_is_not_written_over_another_or_with_public_keys_beyond_loopback() {
    let home = Home::new("domain = 'example.org'");
    let file = home.path().join("keyup.toml");
    let write = format!("--write-config {}", file.display());
    load("udp://127.0.0.1:0", &write).fails_with("holds something else");
    load("udp://192.0.2.1:5060", &write).fails_with("add --secret");
    load("udp://127.0.0.1:0", &format!("{write} --users 7")).fails_with("try --users 8");
    assert_eq!(fs::read_to_string(file).unwrap(), "domain = 'example.org'");
}

#[test]
fn core_completes_more_calls_at_once_than_it_has_users() {
    let users = "--core --no-protection --users 2";
    let server = Server::start(users, |file| file);
    let options = format!("{users} --calls 40 --rate 1000 --voice 0 --hold 200ms");
    let report = report(server.load("udp", &options), 0);
    assert_eq!(report["calls"]["completed"], 40);
    assert_eq!(report["late_ms"]["count"], 40);
}

#[test]
fn core_hears_every_frame_of_protected_emergency_calls_that_the_server_encrypts_again() {
    let server = Server::start("--core --users 20", |file| file);
    let options = "--core --first-user 10 --users 10 --calls 5 --voice 100ms --sdes --emergency";
    let report = report(server.load("udp", options), 0);
    assert_eq!(report["users"]["registered"], 10);
    assert_eq!(report["grant_ms"]["count"], 5);
    assert_eq!(report["frames"]["delivered"], 25);
}

#[test]
fn core_keeps_its_schedule_with_a_server_that_never_answers() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let server = format!("udp://{}", silent.local_addr().unwrap());
    let options = "--core --proxy --users 2 --calls 30 --rate 300 --voice 0 --timeout 300ms --json";
    let report = report(load(&server, options), 1);
    assert_eq!(
        report["calls"]["failures"],
        json!({ "no answer in time": 30 })
    );
    silent.set_nonblocking(true).unwrap();
    let mut bytes = [0; 4096];
    let invites = std::iter::from_fn(|| {
        let length = silent.recv(&mut bytes).ok()?;
        Some(bytes[..length].to_vec())
    });
    assert_eq!(invites.collect::<std::collections::BTreeSet<_>>().len(), 30);
}

#[test]
fn core_names_the_cause_of_refusals_and_of_options_that_cannot_be_met() {
    let users = "--core --no-protection --users 2";
    let server = Server::start(users, |file| file.replace("\"private-call\", ", ""));
    let refused = report(server.load("udp", &format!("{users} --calls 3")), 1);
    assert_eq!(refused["calls"]["failures"], json!({ "403 Forbidden": 3 }));
    for (transport, options, cause) in [
        ("tcp", users, "--core speaks UDP alone"),
        (
            "udp",
            "--core --calls 9000 --rate 9000",
            "at most 4000 calls with voice",
        ),
        (
            "udp",
            "--users 200000",
            "for more than 100000 users, add --core",
        ),
        (
            "udp",
            "--core --no-protection --first-user 2",
            "registration of user2: 404",
        ),
    ] {
        let output = server.load(transport, options).exits_with(1);
        assert!(output.contains(cause), "{output}");
    }
}

/// Sends every datagram back, as a proxy does with those of a core that calls itself.
fn mirror() -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (address, mut bytes) = (socket.local_addr().unwrap(), [0; 4096]);
    std::thread::spawn(move || {
        while let Ok((length, from)) = socket.recv_from(&mut bytes) {
            socket.send_to(&bytes[..length], from).unwrap();
        }
    });
    address
}

#[test]
fn core_calls_and_talks_through_a_plain_proxy_and_times_an_echo() {
    let options = "--core --proxy --calls 4 --voice 1s --timeout 60s --json --echo";
    let server = format!("udp://{}", mirror());
    let report = report(load(&server, &format!("{options} {}", mirror())), 0);
    assert_eq!(report["calls"]["completed"], 4);
    assert_eq!(report["frames"]["delivered"], 200);
    assert_eq!(report["grant_ms"], Value::Null);
    assert_eq!(report["echo_ms"]["count"], 4);
}
