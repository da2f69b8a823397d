//! What an operator does with a cluster.

use std::fs;
use std::path::Path;
use std::thread;

use serde_json::json;

use crate::lab::*;
use crate::schema::Description;

fn holds(dir: &Path, text: &[u8]) -> bool {
    fs::read_dir(dir)
        .unwrap()
        .map(|it| it.unwrap().path())
        .any(|path| match path.is_dir() {
            true => holds(&path, text),
            false => fs::read(path)
                .unwrap_or_default()
                .windows(text.len())
                .any(|it| it == text),
        })
}

#[test]
fn single_server_becomes_a_cluster_whose_every_node_serves_the_whole_api() {
    isolated(|| {
        let mut site = Site::prepare(options(8, false));
        let clustered = site.configuration(0);
        site.files
            .write("a.toml", clustered.split("[cluster]").next().unwrap());
        site.start_node(0);
        assert_eq!(put_user(0, "early").0, 201);
        assert_eq!(Site::request(0, "GET", "/api/v1/cluster", "").0, 404);
        let radios = Radios::new(&site.options.roll, &[Site::sip(0)]);
        radios.register(radios.all());
        site.files.write("a.toml", &clustered);
        eventually("NATS has a leader", || {
            let refusal = site.ctl(0, &["cluster", "import"]);
            refusal.status.code() == Some(5) && refusal.stderr.contains("stop that first")
        });
        site.stop_node(0);
        let imported = site.ctl(0, &["cluster", "import"]).success();
        assert!(
            imported.starts_with("imported users: 1,") && imported.ends_with("emergencies: 20\n"),
            "{imported}"
        );

        ALL.into_iter().for_each(|node| site.start_node(node));
        site.await_members(&ALL);
        radios.all().for_each(|team| radios.dial(team));
        assert_undisturbed(&radios, radios.all());
        let table = site.ctl(2, &["cluster", "status"]).success();
        assert_eq!(
            table.lines().filter(|it| it.contains("serving")).count(),
            3,
            "{table}"
        );

        let description = Description(Site::get(0, "openapi.json"));
        for route in ["cluster", "status", "calls", "emergencies"] {
            let answer =
                &description.0["paths"][format!("/api/v1/{route}")]["get"]["responses"]["200"];
            let schema = &description.resolve(answer)["content"]["application/json"]["schema"];
            assert_eq!(description.check(schema, &Site::get(1, route)), Ok(()));
        }

        // What one node has acknowledged, the next has.
        for node in ALL {
            assert_eq!(put_user(node, &format!("late-{node}")).0, 201);
            let next = Site::get(
                (node + 1) % 3,
                &format!("users/sip:late-{node}@mcptt.example.org"),
            );
            assert!(next["id"].is_string(), "{next}");
        }
        let taken = r#"{ "public_identity": "sip:early@mcptt.example.org" }"#;
        assert_eq!(
            Site::request(2, "PUT", "/api/v1/users/sip:other@mcptt.example.org", taken).0,
            409
        );
        assert_eq!(
            Site::request(
                1,
                "DELETE",
                "/api/v1/users/sip:late-0@mcptt.example.org",
                ""
            )
            .0,
            204
        );
        for node in ALL {
            let status = Site::get(node, "status");
            assert_eq!(
                [&status["calls"], &status["devices"], &status["users"]],
                [8, 20, 23]
            );
            for user in 0..20 {
                let status = Site::get(
                    node,
                    &format!("users/sip:user-{user}@mcptt.example.org/status"),
                );
                assert_eq!(
                    status["devices"].as_array().map(Vec::len),
                    Some(1),
                    "{status}"
                );
            }
            assert_eq!(
                Site::get(node, "groups/sip:group-3@mcptt.example.org/status")["affiliated"],
                4
            );
        }
        let first = Site::get(1, "calls?limit=5");
        let rest = Site::get(
            2,
            &format!("calls?after={}", first["next"].as_str().unwrap()),
        );
        let calls = Vec::from_iter(
            [&first, &rest]
                .into_iter()
                .flat_map(|it| it["items"].as_array().unwrap()),
        );
        assert_eq!((calls.len(), &rest["next"]), (8, &json!(null)));
        for call in calls {
            let route = format!("/api/v1/calls/{}", call["id"].as_str().unwrap());
            assert_eq!(
                Site::request(0, "GET", &route, "").1["caller"],
                call["caller"]
            );
            assert_eq!(Site::request(2, "DELETE", &route, "").0, 204);
        }
        eventually("all calls end", || {
            radios.diaries().iter().all(|it| it.endings.len() == 1)
        });

        let backup = site.ctl(1, &["backup"]).success();
        assert!(
            site.ctl(1, &["cluster", "import", backup.trim()])
                .success()
                .starts_with("imported users: 3,")
        );
        let nats = site.files.path("nats-0");
        assert!(
            holds(&nats, b"partition-")
                && !holds(&nats, b"a password at rest")
                && !holds(&nats, b"sip:")
        );
    });
}

#[test]
fn cluster_comes_back_from_a_power_cut_and_refuses_a_node_that_does_not_fit() {
    isolated(|| {
        let mut site = Site::start(options(8, false));
        let radios = talking(&site, &[Site::sip(0)], 0..8);
        assert_eq!(
            site.ctl(0, &["cluster", "forget", "b"]).status.code(),
            Some(5)
        );
        assert_eq!(
            site.ctl(0, &["cluster", "forget", "d"]).status.code(),
            Some(3)
        );

        // The first to come back stands for its earlier run, and so may remove the other two.
        ALL.into_iter().for_each(|node| site.kill_node(node));
        site.start_node(0);
        site.await_members(&[0]);
        assert_undisturbed(&radios, radios.all());

        let own = site.configuration(1);
        site.files.write(
            "b.toml",
            own.replace("the secret of", "another secret than"),
        );
        site.launch_node(1).await_that("is refused", |it| {
            it.stderr().contains("the same `cluster.secret`")
        });
        site.files
            .write("b.toml", own.replace("a-password", "a-guess"));
        site.launch_node(1).await_that("is refused", |it| {
            it.stderr().contains("authorization violation")
        });
        assert!(!site.log(1).contains("a-guess"));
        site.files
            .write("b.toml", own.replace("node = 'b'", "node = 'a'"));
        site.launch_node(1).await_that("is refused", |it| {
            it.stderr().contains("the cluster has a node a at")
        });
        site.kill_node(1);
        site.files.write("b.toml", own);

        // A node that the last one has never heard of cannot know that it has stopped.
        thread::sleep(STORED);
        site.kill_node(0);
        site.start_node(1);
        eventually("it says what to do", || {
            site.log(1).contains("keyup ctl cluster forget a")
        });
        assert_eq!(Site::get(1, "cluster")["nodes"][0]["partitions"], 256);
        site.ctl(1, &["cluster", "forget", "a"]).success();
        site.await_members(&[1]);
        eventually("the registrations are back", || {
            Site::get(1, "status")["devices"] == 20
        });
    });
}
