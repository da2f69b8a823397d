//! The OpenAPI description, held against what the server does.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::schema::Description;
use crate::site::*;

const DRIVER: &str = "sip:driver@example.org";

fn description(site: &Site) -> Description {
    let answer = site.http(("GET", "/api/v1/openapi.json"), &[], b"");
    Description(serde_json::from_slice(answer.body()).unwrap())
}

/// Requests whose answers must be as described.
struct Tour<'a> {
    site: &'a Site,
    description: Description,
    /// The operations that have not yet succeeded.
    left: BTreeSet<(String, String)>,
}

impl<'a> Tour<'a> {
    fn new(site: &'a Site) -> Self {
        let description = description(site);
        let mut left = BTreeSet::new();
        for (path, methods) in description.0["paths"].as_object().unwrap() {
            let methods = methods.as_object().unwrap().keys();
            left.extend(methods.map(|method| (method.to_uppercase(), path.clone())));
        }
        Self {
            site,
            description,
            left,
        }
    }

    /// `request` is a method and a path, which is under /api/v1 unless it starts with a slash.
    #[track_caller]
    fn ask(&mut self, request: &str, headers: &[(&str, &str)], body: &str, status: u16) -> Value {
        let (method, path) = request.split_once(' ').unwrap();
        let path = if path.starts_with('/') {
            path.into()
        } else {
            format!("/api/v1/{path}")
        };
        let answer = self.site.http((method, &path), headers, body.as_bytes());
        let text = String::from_utf8_lossy(answer.body());
        assert_eq!(answer.status(), status, "{request}: {text}");

        let segments: Vec<_> = path.split('?').next().unwrap().split('/').collect();
        let fits = |template: &str| {
            let is_like = |(it, real): (&str, &&str)| it == *real || it.starts_with('{');
            template.split('/').count() == segments.len()
                && template.split('/').zip(&segments).all(is_like)
        };
        let mut paths = self.description.0["paths"].as_object().unwrap().iter();
        let (template, methods) = paths.find(|(it, _)| fits(it)).expect(request);
        let described = &methods[method.to_lowercase()]["responses"][status.to_string()];
        let described = self.description.resolve(described);
        assert!(
            described.is_object(),
            "{request}: {status} is not described"
        );
        if status < 300 {
            self.left.remove(&(method.into(), template.clone()));
        }
        for name in described["headers"]
            .as_object()
            .into_iter()
            .flat_map(|it| it.keys())
        {
            assert!(answer.headers().contains_key(name), "{request}: no {name}");
        }
        if described["content"].is_null() {
            assert_eq!(text, "", "{request}");
            return Value::Null;
        }
        let media_type = answer.headers()["content-type"].to_str().unwrap();
        let content = &described["content"][media_type.split(';').next().unwrap()];
        assert!(
            content.is_object(),
            "{request}: {media_type} is not described"
        );
        let Some(schema) = content.get("schema") else {
            return Value::Null;
        };
        let values = serde_json::Deserializer::from_str(&text).into_iter::<Value>();
        let mut values: Vec<_> = values.map(Result::unwrap).collect();
        for value in &values {
            assert_eq!(
                self.description.check(schema, value),
                Ok(()),
                "{request}: {value}"
            );
        }
        values.pop().unwrap()
    }

    #[track_caller]
    fn get(&mut self, path: &str) -> Value {
        self.ask(&format!("GET {path}"), &[], "", 200)
    }

    #[track_caller]
    fn send(&mut self, request: &str, body: Value, status: u16) -> Value {
        self.ask(
            request,
            &[("content-type", "application/json")],
            &body.to_string(),
            status,
        )
    }

    fn entries(&mut self) {
        let hex = "0123456789abcdef".repeat(2);
        let user = json!({
            "password": "secret",
            "csk": {"id": "2000abcd", "key": hex, "rand": hex},
            "functional_aliases": [{"id": DRIVER, "may_call": DRIVER}],
            "forwarding": {"target": BOB, "no_answer": 20},
        });
        let group = json!({
            "members": [ALICE, {"id": BOB, "priority": 2}],
            "floor": {"t4_inactivity": "none"},
        });
        let alias = json!({"max_users": 2});
        for (kind, id, entry) in [
            ("users", CAROL, user),
            ("groups", POLICE, group),
            ("aliases", DRIVER, alias),
        ] {
            let (path, put) = (format!("{kind}/{id}"), format!("PUT {kind}/{id}"));
            self.send(&put, entry.clone(), 201);
            self.send(&put, entry, 200);
            self.send(&put, json!({"colour": "red"}), 422);
            self.ask(&put, &[], "{", 400);
            self.ask(&put, &[("if-none-match", "*")], "{}", 412);
            for path in [
                &path,
                &format!("{path}/status"),
                kind,
                &format!("{kind}?limit=1"),
            ] {
                self.get(path);
            }
            self.get(&format!("export/{kind}"));
            self.ask(&format!("GET export/{kind}?delimiter=x"), &[], "", 400);
            self.ask(&format!("DELETE {path}"), &[], "", 204);
            self.ask(&format!("GET {path}"), &[], "", 404);

            let import = format!("POST import/{kind}?dry_run=true");
            for (accept, refusal) in [("*/*", 422), ("application/x-ndjson", 200)] {
                self.ask(&import, &[("accept", accept)], &format!("id\n{id}"), 200);
                self.ask(&import, &[("accept", accept)], "id\nnobody", refusal);
            }
        }
        self.send(&format!("PUT users/{ALICE}"), json!({}), 409);
        let batch = |entry| json!({"edits": [{"kind": "user", "id": DAVE, "entry": entry}]});
        self.send("POST batch", batch(json!({})), 200);
        self.send("POST batch", batch(json!({"allow": "all"})), 422);

        let form = [("content-type", "multipart/form-data; boundary=b")];
        let part = "--b\r\nContent-Disposition: form-data; name=\"users\"; filename=\"u.csv\"\r\n";
        let body = format!("{part}\r\nid\n{CAROL}\r\n--b--\r\n");
        assert_eq!(self.ask("POST import", &form, &body, 200)["created"], 1);
        self.ask("POST import", &form, &body.replace("users", "people"), 400);
    }

    fn calls(&mut self) {
        let _radios = self.site.emergency();
        self.site
            .until(&["status"], |it| it["history"][0].is_object());
        assert_ne!(
            self.get(&format!("users/{ALICE}/status"))["devices"],
            json!([])
        );
        assert_ne!(
            self.get(&format!("groups/{FIRE}/status"))["timeline"],
            json!([])
        );
        assert_ne!(self.get("emergencies")["items"], json!([]));
        let call = self.get("calls")["items"][0]["id"].clone();
        for subject in [json!({ "user": ALICE }), json!({ "call": call })] {
            let trace = format!("traces/{}", self.send("POST traces", subject, 201)["id"]);
            self.ask(&format!("POST {trace}/stop"), &[], "", 200);
            for path in ["traces", &trace, &format!("{trace}/pcap")] {
                self.get(path);
            }
            self.ask(&format!("DELETE {trace}"), &[], "", 204);
            self.ask(&format!("GET {trace}"), &[], "", 404);
        }
        let call = format!("calls/{}", call.as_str().unwrap());
        self.get(&call);
        self.get("status");
        self.ask(&format!("DELETE {call}"), &[], "", 204);
    }
}

#[test]
fn every_described_operation_succeeds_and_answers_as_described() {
    let site = Site::start(&fleet());
    let mut tour = Tour::new(&site);
    for (method, template) in tour.left.clone() {
        let operation = &tour.description.0["paths"][&template][method.to_lowercase()];
        let status = if operation["security"] == json!([]) {
            200
        } else {
            401
        };
        let request = format!("{method} {}", template.replace(['{', '}'], ""));
        tour.ask(&request, &[("authorization", "Bearer wrong")], "", status);
    }
    tour.entries();
    tour.calls();
    let group = "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='sip:g@h'/></group>";
    let xml = [("content-type", "application/xml")];
    tour.ask("POST import/documents", &xml, group, 200);
    tour.get("openapi.json");
    tour.ask("POST backups", &[], "", 201);
    tour.ask("POST reload", &[], "", 200);
    site.home.write("domain =");
    tour.ask("POST reload", &[], "", 422);
    // Only a node has this answer, and the fault suite holds that against the description.
    tour.ask("GET cluster", &[], "", 404);
    let of_a_node = ("GET".into(), "/api/v1/cluster".into());
    assert_eq!(tour.left, BTreeSet::from([of_a_node]));
}

/// The server and `ctl` each list the keys that they know when they meet one like no other.
#[test]
fn server_description_and_csv_know_the_same_keys() {
    let site = Site::start("");
    let description = description(&site);
    let listed = |error: &str| -> BTreeSet<String> {
        let (_, list) = error.split_once("use one of: ").expect(error);
        list.trim().split(", ").map(String::from).collect()
    };
    for (kind, schema, table) in [
        ("users", "User", ""),
        ("groups", "Group", ""),
        ("groups", "Floor", "floor"),
        ("aliases", "Alias", ""),
    ] {
        let unknown = match table {
            "" => json!({"zzz": 1}),
            _ => json!({ table: {"zzz": 1} }),
        };
        let mut add = site.command(&[kind, "add", CAROL, "--from", "-"]);
        let known = listed(&run(&mut add, unknown.to_string().as_bytes()).err);

        let described = &description.0["components"]["schemas"][schema]["properties"];
        let described = described
            .as_object()
            .unwrap()
            .keys()
            .filter(|it| *it != "read_only");
        assert_eq!(
            described.cloned().collect::<BTreeSet<_>>(),
            known,
            "admin/openapi.json"
        );

        let columns = listed(&site.ctl(&[kind, "add", CAROL, "zzz=1"]).err);
        let within = columns.iter().filter_map(|name| name.strip_prefix(table));
        let keys = within.filter_map(|it| it.split('.').find(|it| !it.is_empty()));
        assert_eq!(
            keys.map(String::from).collect::<BTreeSet<_>>(),
            known,
            "the CSV columns"
        );
    }
}
