//! The store's buckets and shelves, on a real JetStream.

use std::collections::BTreeMap;
use std::sync::mpsc;

use keyup_store::Error;
use keyup_store::cluster::{Changes, Connection, Secret, Settings, Shelf};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::lab::*;

type Map = BTreeMap<Box<str>, Vec<u8>>;

fn contents(shelf: &Shelf) -> Map {
    (shelf
        .records()
        .starting_with("")
        .map(|(key, value)| (key.into(), value.to_vec())))
    .collect()
}

fn connect(server: usize) -> Connection {
    let settings = Settings {
        servers: vec![Site::nats_url(server)],
        ca: None,
        replicas: 3,
        domain: "example.org".into(),
        secret: Secret::new("a secret"),
    };
    let mut connection = None;
    eventually("NATS has a leader", || {
        connection = Connection::open(&settings, "nats").ok();
        connection.is_some()
    });
    connection.unwrap()
}

/// With the check of the revision alone, nats-server 2.9.10 lets several win in most rounds.
#[test]
fn of_writes_over_one_revision_at_once_exactly_one_succeeds() {
    isolated(|| {
        let _site = Site::prepare(options(1, false));
        let (connections, mut revision) = (ALL.map(connect), 0);
        for _ in 0..200 {
            let (done, outcomes) = mpsc::channel();
            for connection in &connections {
                let (bucket, done) = (connection.roster().clone(), done.clone());
                connection.spawn(async move {
                    done.send(bucket.swap("key", b"", revision).await).unwrap()
                });
            }
            let winners = outcomes
                .iter()
                .take(3)
                .filter(|it| !matches!(it, Err(Error::Outdated)));
            let winners = Vec::from_iter(winners.map(Result::unwrap));
            assert_eq!(winners.len(), 1, "{winners:?}");
            revision = winners[0];
        }
    });
}

/// Three writers take turns at random, with batches from a few bytes to over a NATS message's megabyte.
#[test]
fn writers_at_any_distance_behind_see_every_commit_and_overwrite_none() {
    isolated(|| {
        let _site = Site::prepare(options(1, false));
        let connection = connect(0);
        let [mut fresh, mut shelves @ ..] = [(); 4].map(|()| Shelf::new(&connection, "shelf"));
        connection.run(async move {
            let (mut rng, mut truth, mut writer) = (StdRng::seed_from_u64(1), Map::new(), 0);
            for _ in 0..400 {
                let size =
                    [10, 10, 10, 10, 10, 10, 3000, 3000, 3000, 200_000][rng.random_range(0..10)];
                let change = |_| {
                    let key = rng.random_range(0..60).to_string().into_boxed_str();
                    (
                        key,
                        rng.random_bool(0.6)
                            .then(|| vec![rng.random(); rng.random_range(0..size)]),
                    )
                };
                let changes = Vec::from_iter((0..size.ilog2()).map(change));
                let batch = Changes::from_iter(
                    changes
                        .iter()
                        .map(|(key, value)| (&**key, value.as_deref())),
                );
                let next = if rng.random_bool(0.15) {
                    rng.random_range(0..3)
                } else {
                    writer
                };
                let shelf = &mut shelves[next];
                if std::mem::replace(&mut writer, next) != next && !truth.is_empty() {
                    assert!(matches!(shelf.commit(&batch).await, Err(Error::Outdated)));
                    let before = contents(shelf);
                    let mut expected = Vec::from_iter(before.keys().chain(truth.keys()).cloned());
                    expected.retain(|key| before.get(key) != truth.get(key));
                    expected.sort();
                    expected.dedup();
                    assert_eq!(shelf.refresh().await.unwrap(), expected);
                }
                shelf.commit(&batch).await.unwrap();
                for (key, value) in changes {
                    match value {
                        Some(value) => truth.insert(key, value),
                        None => truth.remove(&key),
                    };
                }
                assert!(contents(shelf) == truth);
            }
            fresh.refresh().await.unwrap();
            assert!(contents(&fresh) == truth);
        });
    });
}
