//! Those who subscribe to a user's affiliations or functional aliases (TS 24.379 9.2.2.2.4,
//! 9A.2.2.2.4). Their dialogs are at their own partitions.

use std::sync::Arc;

use keyup_bodies::{McpttId, Presence, Refusal};
use keyup_sip::Status;

use super::Participating;
use super::user::User;
use crate::cluster::Partitions;
use crate::context::Context;
use crate::requests::{News, SubscriptionKey, ToParticipating, Topic};

/// The most subscriptions to one user.
const MOST: usize = 1000;

#[derive(Default)]
pub(super) struct Watchers {
    subscriptions: Vec<(SubscriptionKey, Topic)>,
    /// For each topic, the ID of the publication whose outcome has not been announced.
    publications: [Option<Arc<str>>; 2],
}

impl Watchers {
    /// Forgets the subscriptions in `partitions`, whose keys name nothing any more.
    pub(super) fn forget(&mut self, partitions: Partitions) {
        (self.subscriptions).retain(|(key, _)| !partitions.contains(key.partition()));
    }

    pub(super) fn end(&mut self, refusal: Refusal, cx: &mut Context<'_>) {
        for (key, _) in self.subscriptions.drain(..) {
            cx.participating(ToParticipating::News(key, News::Ended(refusal)));
        }
    }
}

impl User {
    /// Makes the next announcement repeat `id`. An earlier publication is announced as it stands.
    pub(super) fn open_publication(
        &mut self,
        topic: Topic,
        id: Option<Arc<str>>,
        cx: &mut Context<'_>,
    ) {
        if self.watchers.publications[topic as usize].is_some() {
            self.announce(topic, cx);
        }
        self.watchers.publications[topic as usize] = id;
    }

    pub(super) fn announce(&mut self, topic: Topic, cx: &mut Context<'_>) {
        let id = self.watchers.publications[topic as usize].take();
        let mut status = None;
        for &(key, _) in self
            .watchers
            .subscriptions
            .iter()
            .filter(|(_, it)| *it == topic)
        {
            let status = status.get_or_insert_with(|| self.status(topic, id.clone()));
            cx.participating(ToParticipating::News(key, status.clone()));
        }
    }

    fn status(&self, topic: Topic, id: Option<Arc<str>>) -> News {
        News::Presence(Arc::new(match topic {
            Topic::Affiliations => Presence {
                affiliation_request: id,
                ..self.affiliation_status()
            },
            Topic::Aliases => Presence {
                alias_request: id,
                ..self.alias_status()
            },
        }))
    }
}

impl Participating {
    pub(super) fn watch(
        &mut self,
        id: &McpttId,
        topic: Topic,
        key: SubscriptionKey,
        cx: &mut Context<'_>,
    ) {
        self.unwatch(id, key);
        let news = match self.users.find(id).map(|user| &mut self.users[user]) {
            None => News::Ended(Refusal::status(Status::NOT_FOUND)),
            Some(user) if user.watchers.subscriptions.len() >= MOST => {
                cx.commons.counters.overloads += 1;
                News::Ended(Refusal::status(Status::SERVER_INTERNAL_ERROR))
            }
            Some(user) => {
                user.watchers.subscriptions.push((key, topic));
                user.status(topic, None)
            }
        };
        cx.participating(ToParticipating::News(key, news));
    }

    pub(super) fn unwatch(&mut self, id: &McpttId, key: SubscriptionKey) {
        if let Some(user) = self.users.find(id) {
            self.users[user]
                .watchers
                .subscriptions
                .retain(|(other, _)| *other != key);
        }
    }
}
