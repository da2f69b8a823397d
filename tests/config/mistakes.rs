//! Each mistake gets its line and its remedy.

use keyup::Config;

use crate::{DOMAIN, csk};

const ALICE: &str = "[[user]]\nid = 'sip:alice@h'\n";
const FIRE: &str = "[[group]]\nid = 'sip:fire@h'\n";

fn error(text: &str) -> String {
    Config::parse(text).expect_err(text).to_string()
}

/// Each text follows a `domain`, and has its mistake on its last line.
#[track_caller]
fn refused(cases: &[(&str, &str)]) {
    for (text, remedy) in cases {
        let error = error(&format!("{DOMAIN}{text}"));
        let place = format!("keyup.toml:{}: ", text.lines().count() + 1);
        assert!(
            error.starts_with(&place) && error.contains(remedy),
            "{text}\n{error}"
        );
    }
}

#[test]
fn unknown_name_suggests_the_nearest() {
    refused(&[
        (
            "datadir = 'x'",
            "unknown key `datadir`; did you mean `data_dir`?",
        ),
        ("[[users]]", "did you mean `user`?"),
        ("[sip]\nproxy = 'x'", "did you mean `outbound_proxy`?"),
        ("[floor]\nt2_stop = 5", "did you mean `t2_stop_talking`?"),
        (
            "[protection]\nIntegrity = true",
            "did you mean `integrity`?",
        ),
        ("[limits]\nzzz = 1", "users, calls, affiliated"),
        ("io = 'io_uring'", "did you mean `uring`?"),
        (&format!("{ALICE}pasword = 'x'"), "did you mean `password`?"),
        (
            &format!("{ALICE}allow = [\n'private-call',\n'privat-call']"),
            "did you mean `private-call`?",
        ),
        (
            &format!("{ALICE}allow = ['allow-call-transfer']"),
            "did you mean `call-transfer`?",
        ),
        (
            &format!("{ALICE}deny = ['chat-call']"),
            "did you mean `chat-group-call`?",
        ),
        (
            &format!("{FIRE}kind = 'pre-arranged'"),
            "did you mean `prearranged`?",
        ),
        (
            &format!("{FIRE}members = [{{ id = 'sip:a@h', priorty = 2 }}]"),
            "did you mean `priority`?",
        ),
    ]);
}

#[test]
fn required_key_is_told_apart_from_a_misspelt_one() {
    assert!(
        error("\ndomian = 'h'")
            .starts_with("keyup.toml:2: unknown key `domian`; did you mean `domain`?")
    );
    assert!(error("[sip]\ndomain = 'h'").contains("add it at the top of the file"));
    refused(&[("\n[[user]]", "the key `id` is missing")]);
}

#[test]
fn cluster_needs_a_name_servers_a_secret_and_an_address_of_its_own() {
    let with = |rest: &str| {
        format!(
            "cluster = {{ node = 'a', nats = 'nats://n', secret = '0123456789abcdef', {rest} }}"
        )
    };
    refused(&[
        ("[cluster]", "the key `node` is missing"),
        ("cluster = { node = 'a' }", "the key `nats` is missing"),
        (
            "cluster = { node = 'a', nats = 'nats://n' }",
            "the key `secret` is missing",
        ),
        ("cluster = { node = 'a b' }", "a name of up to 64 letters"),
        ("cluster = { nodes = 'a' }", "`node`"),
        (
            "cluster = { node = 'a', nats = ['n:4222'] }",
            "write a URL such as",
        ),
        (
            "cluster = { node = 'a', nats = ['http://n'] }",
            "write a URL such as",
        ),
        (
            "cluster = { node = 'a', nats = 'nats://n', secret = 'short' }",
            "short enough to guess",
        ),
        (&with("secret_file = 's'"), "keep one of the two"),
        (&with("listen = '0.0.0.0:7400'"), "this host's own address"),
        (&with("replicas = 0"), "from 1 to 5"),
        (&with("lease = '100ms'"), "at least 500ms"),
    ]);
}

#[test]
fn broken_toml_gets_a_remedy() {
    refused(&[
        ("psi = sip:a@h", "text in double quotes"),
        ("psi = \u{201c}sip:a@h\u{201d}", "curly quotes"),
        ("data_dir = \"C:\\keyup\"", "single quotes"),
        ("domain = 'again'", "keep one of the two"),
        ("```", "backquotes"),
    ]);
}

#[test]
fn value_of_the_wrong_kind_or_size_is_refused() {
    refused(&[
        (
            "protection.integrity = 'false'",
            "true or false, without quotes",
        ),
        ("limits.calls = 0", "from 1 to"),
        ("limits.calls = -1", "from 1 to"),
        ("limits.calls = 1.5", "a whole number"),
        ("floor.queue_size = 254", "from 1 to 253"),
        (
            "floor.preemptive_priority = 256",
            r#"from 0 to 255, without quotes, or else "none""#,
        ),
        ("floor.t7_idle = 0", "at least 1ms"),
        ("floor.t3_grace = -0.5", r#"such as "500ms""#),
        ("floor.t3_grace = nan", r#"such as "500ms""#),
        ("floor.t3_grace = inf", "at most 4294967295s"),
        ("floor.t3_grace = '3 weeks'", r#"such as "500ms""#),
        ("floor.t3_grace = '1h30m'", r#"such as "500ms""#),
        ("sip.t1 = 500", "at most 1m"),
        (
            "sip.session_interval = '90500ms'",
            "a whole number of seconds",
        ),
        ("sip.max_message = '1MB'", r#""256KiB""#),
        ("sip.digest = []", "at least one entry"),
        ("sip.cpus = []", "at least one entry"),
        ("priorities.normal = 'mcpttp.16'", "a level from 0 to 15"),
        ("psi = 'mcptt@example.org'", "write a URI such as"),
        ("data_dir = ''", "a path"),
        ("[[sip]]", "single square brackets"),
        ("user = ['sip:a@h']", "a [[user]] table"),
        (&format!("{ALICE}password = ''"), "it is empty"),
    ]);
    assert!(error("domain = 'sip:example.org'").contains("no scheme or port"));
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    refused(&[
        ("sip.session_interval = 60", "below `min_session_interval`"),
        ("timers.max_registration = 30", "below `min_registration`"),
        ("priorities.normal = 'mcpttp.15'", "the same priority"),
        (
            &format!("{FIRE}max_talkers = 3"),
            r#"mode = "multi-talker""#,
        ),
    ]);
}

#[test]
fn address_that_cannot_work_is_refused() {
    refused(&[
        ("sip.listen = ['127.0.0.1:5060']", "udp://ADDRESS:PORT"),
        (
            "sip.listen = ['udp://localhost:5060']",
            "names are not looked up",
        ),
        (
            "sip.listen = ['udp://127.0.0.1:70000']",
            "udp://ADDRESS:PORT",
        ),
        ("sip.listen = ['udp://0.0.0.0:5060']", "`advertise`"),
        (
            "sip.advertise = '192.0.2.1'\nsip.listen = ['udp://[::]']",
            "`advertise`",
        ),
        (
            "sip.advertise = '0.0.0.0'",
            "by which peers reach this host",
        ),
        (
            "sip.advertise = '192.0.2.1'\nsip.listen = ['udp://0.0.0.0',\n'udp://127.0.0.1']",
            "overlaps",
        ),
        (
            "sip.outbound_proxy = 'udp://[::1]:5070'",
            "add one to `listen`",
        ),
        (
            "sip.outbound_proxy = 'udp://127.0.0.1'",
            "keyup's own address",
        ),
        (
            "sip.trusted = ['192.0.2.7/24']",
            r#""192.0.2.7" for the host or "192.0.2.0/24""#,
        ),
        ("sip.ioi = ''", "printable ASCII"),
        ("media.address = '0.0.0.0'", "add `advertise`"),
        ("media.ports = '41000-40000'", "a rising range"),
        (
            "media.cpus = [0, 1]\nmedia.ports = '4000-4003'",
            "widen the range",
        ),
        (
            "media.ports = '5000-6000'",
            "the port of udp://127.0.0.1:5060",
        ),
    ]);
}

#[test]
fn duplicate_names_both_of_its_lines() {
    let (bob, key) = ("[[user]]\nid = 'sip:bob@h'\n", csk("20000001", 'a'));
    let public = "public_identity = 'tel:+1-555-0100'\n";
    refused(&[
        (
            &format!("{ALICE}[[user]]\nid = 'SIP:alice@H'"),
            "the user on line 3",
        ),
        (&format!("{FIRE}{FIRE}"), "the group on line 3"),
        (
            &format!("{ALICE}[[group]]\nid = 'sip:alice@h'"),
            "the user on line 3",
        ),
        (
            &format!("{FIRE}{ALICE}functional_aliases = ['sip:fire@h']"),
            "the group on line 3",
        ),
        (
            &format!("{ALICE}{public}{bob}public_identity = 'tel:+15550100'"),
            "public identity on line 4",
        ),
        (
            &format!("{ALICE}{key}\n{bob}{key}"),
            "the same CSK is on line 4",
        ),
        (
            &format!("{ALICE}public_identity = 'sip:mcptt@example.org'"),
            "`psi`",
        ),
        (
            &format!("{ALICE}{FIRE}members = ['sip:alice@h',\n{{ id = 'sip:alice@h' }}]"),
            "listed twice",
        ),
        (
            &format!("{FIRE}{ALICE}implicit_affiliations = ['sip:fire@h',\n'sip:fire@h']"),
            "listed twice",
        ),
    ]);
}

#[test]
fn reference_to_nothing_is_refused() {
    let two = format!("{FIRE}[[group]]\nid = 'sip:ems@h'\n{ALICE}max_affiliations = 1\n");
    refused(&[
        (
            &format!("{ALICE}{FIRE}members = ['sip:alcie@h']"),
            "did you mean sip:alice@h?",
        ),
        (
            &format!("{FIRE}members = ['sip:fire@h']"),
            "no user has the ID sip:fire@h; add a [[user]]",
        ),
        (
            &format!("{ALICE}implicit_affiliations = ['sip:fire@h']"),
            "add a [[group]]",
        ),
        (
            &format!("{ALICE}forwarding = {{ target = 'sip:desk@h' }}"),
            "no user or alias",
        ),
        (
            &format!("{ALICE}forwarding = {{ target = 'sip:alice@h' }}"),
            "this very user",
        ),
        (
            &format!("{two}implicit_affiliations = ['sip:fire@h', 'sip:ems@h']"),
            "`max_affiliations`",
        ),
    ]);
}

#[test]
fn error_about_a_secret_does_not_repeat_it() {
    let secret = "5ec4e75ec4e75ec4e75ec4e75ec4e7";
    let with_key = |key: &str| format!("csk = {{ id = '20000001', key = '{key}', rand = '' }}");
    for (line, remedy) in [
        (with_key(secret), "it has 30 digits; write 32 hex digits"),
        (with_key(&format!("{secret}+g")), "other than 0-9 and a-f"),
        (format!("csk = '{secret}'"), "write { id ="),
        (format!("csk = {{ id = '{secret}' }}"), "write 8 hex digits"),
        (format!("password = {secret}"), "double quotes"),
        (format!("password = \"{secret}"), "double quotes"),
        (format!("password = ['{secret}']"), "double quotes"),
        (format!("public_identity = '{secret}'"), "write a URI"),
    ] {
        let text = format!("{ALICE}{line}");
        refused(&[(&text, remedy)]);
        assert!(
            !error(&format!("{DOMAIN}{text}")).contains("5ec4"),
            "{line}"
        );
    }
}

#[test]
fn doubtful_entry_is_a_warning() {
    let (first, second) = (csk("20000001", 'a'), csk("20000002", 'a'));
    let text = format!(
        "{DOMAIN}sip.trusted = ['192.0.2.1']\n{FIRE}{ALICE}{first}\n\
         [[user]]\nid = 'sip:bob@h'\n{second}\n\
         implicit_affiliations = ['sip:fire@h']\nprivate_call_list = ['sip:gone@h']"
    );
    let config = Config::parse(&text).unwrap();
    let expected = [
        "keyup.toml:10: `csk`: sip:bob@h has another user's key",
        "keyup.toml:11: `implicit_affiliations`: sip:fire@h does not have this user",
        "keyup.toml:12: `private_call_list`: sip:gone@h is not provisioned",
    ];
    assert_eq!(config.warnings().len(), expected.len());
    for (warning, start) in config.warnings().iter().zip(expected) {
        assert!(warning.to_string().starts_with(start), "{warning}");
    }
}

#[test]
fn no_cut_or_changed_byte_makes_the_reader_panic() {
    let example = include_str!("../../keyup.example.toml");
    for at in (0..example.len()).step_by(7) {
        let (before, after) = (&example[..at], &example[at + 1..]);
        for text in [
            before.to_owned(),
            format!("{before}é{after}"),
            format!("{before}\"{after}"),
        ] {
            if let Err(error) = Config::parse(&text) {
                assert!(error.to_string().starts_with("keyup.toml:"), "{error}");
            }
        }
    }
}

/// A key like no other draws the list of those that a table takes.
#[test]
fn reference_lists_every_key() {
    let reference = include_str!("../../docs/configuration.md");
    let mut places = [
        "sip",
        "sip.tls",
        "media",
        "protection",
        "timers",
        "limits",
        "priorities",
        "floor",
        "admin",
        "xcap",
        "records",
    ]
    .map(|table| format!("[{table}]\nzzz = 1"))
    .to_vec();
    places.extend(
        ["user", "group", "alias"].map(|list| format!("[[{list}]]\nid = 'sip:a@h'\nzzz = 1")),
    );
    places.extend([
        "zzz = 1".into(),
        format!("{FIRE}members = [{{ id = 'sip:a@h', zzz = 1 }}]"),
    ]);
    for place in places {
        let error = error(&format!("{DOMAIN}{place}"));
        for key in error
            .split_once("use one of: ")
            .expect(&error)
            .1
            .split(", ")
        {
            let forms = [format!("`{key}`"), format!("{key}]")];
            assert!(forms.iter().any(|form| reference.contains(form)), "{key}");
        }
    }
}

#[test]
fn transport_mistakes_name_the_missing_part() {
    refused(&[
        (
            "sip.listen = ['tls://127.0.0.1']",
            "add `certificate` and `key`",
        ),
        (
            "sip.listen = ['tcp://127.0.0.1:5061', 'tls://127.0.0.1']",
            "overlaps",
        ),
        (
            "sip.tls.ca = 'no-such-file.pem'",
            "cannot read no-such-file.pem",
        ),
        ("sip.tls.ca = 'Cargo.toml'", "holds no whole certificate"),
        ("sip.tls.trusted = ['core.example.org']", "add `ca`"),
        ("sip.tls.require_client_certificate = true", "add `ca`"),
        (
            "sip.outbound_proxy = 'sips:core.example.org'",
            "add one to `listen`",
        ),
        ("sip.outbound_proxy = 'core.example.org'", r#""sip:DOMAIN""#),
        (
            "sip.outbound_proxy = 'udp://core.example.org:0'",
            r#""sip:DOMAIN""#,
        ),
        (
            "sip.outbound_proxy = 'udp://192.0.2.300'",
            r#""sip:DOMAIN""#,
        ),
        ("sip.name_servers = ['dns.example.org']", "an IP address"),
        ("sip.dscp = 64", "from 0 to 63"),
        ("media.voice_dscp = 'AF51'", "from 0 to 63"),
    ]);
}

const PARTNER: &str = "[protection]\nconfidentiality = false\nintegrity = false\nfloor_control = false\n\
    [[partner]]\nnext_hop = 'udp://192.0.2.9'\npsi = 'sip:mcptt@far'\n";

#[test]
fn partners_share_nothing_with_each_other_or_with_us() {
    let second = format!("{PARTNER}[[partner]]\nnext_hop = 'udp://192.0.2.8'\n");
    let spk = format!(
        "spk = {{ id = '30000001', key = '{0}', rand = '{0}' }}",
        "ab".repeat(16)
    );
    refused(&[
        (
            "[[partner]]\nnext_hop = 'udp://192.0.2.9'\npsi = 'sip:mcptt@far'",
            "has no `spk`",
        ),
        (
            &format!("{second}psi = 'sip:mcptt@far'"),
            "is already on line 8",
        ),
        (
            &format!("{second}psi = 'sip:gateway@far'"),
            "far is already on line 8",
        ),
        (
            &format!("{second}psi = 'sip:mcptt@near'\ndomains = ['FAR']"),
            "one partner only",
        ),
        (
            &format!(
                "{PARTNER}{spk}\n[[partner]]\nnext_hop = 'udp://192.0.2.8'\npsi = 'sip:mcptt@near'\n{spk}"
            ),
            "give each its own",
        ),
        (
            &format!(
                "{PARTNER}[[partner]]\nnext_hop = 'udp://near.example'\npsi = 'sip:mcptt@near'"
            ),
            "add its `hosts`",
        ),
        (&format!("{PARTNER}hosts = []"), "at least one entry"),
        (
            &format!("{PARTNER}[[user]]\nid = 'sip:carol@far'"),
            "belongs to the partner sip:mcptt@far",
        ),
        (
            &format!("{PARTNER}[[alias]]\nid = 'sip:chief@h'\npartner_users = ['sip:alice@h']"),
            "is no partner's",
        ),
    ]);
}

#[test]
fn temporary_group_is_made_of_plain_prearranged_groups() {
    let joint = "[[group]]\nid = 'sip:joint@h'\n";
    let of_fire = "constituents = ['sip:fire@h']";
    refused(&[
        (
            &format!("{joint}{of_fire}"),
            "no group has the ID sip:fire@h",
        ),
        (
            &format!("{joint}constituents = ['sip:joint@h']"),
            "cannot be part of another",
        ),
        (
            &format!("{FIRE}kind = 'chat'\n{joint}{of_fire}"),
            "only prearranged groups",
        ),
        (
            &format!("{ALICE}{FIRE}{joint}members = ['sip:alice@h']\n{of_fire}"),
            "remove `members`",
        ),
        (
            &format!("{FIRE}{joint}{of_fire}\n[[group]]\nid = 'sip:other@h'\n{of_fire}"),
            "one temporary group only",
        ),
        (
            &format!("{joint}{FIRE}temporary_group = 'sip:joint@h'"),
            "add this group to its `constituents`",
        ),
        (
            &format!("{PARTNER}{FIRE}temporary_group = 'sip:joint@far'\n{joint}{of_fire}"),
            "it can be in one only",
        ),
    ]);
}
