//! Giving partitions to another node while this one lives.
//!
//! A transaction cannot move, so a partition goes at a moment when it has none.

use keyup_sip::Status;

use super::{Participating, Session};
use crate::cluster::Partitions;
use crate::context::Context;

impl Participating {
    pub(crate) fn leave_cluster(&mut self) {
        self.is_leaving = true;
    }

    /// Whether a checkpoint would bring all of it along.
    fn can_move(&self, session: &Session) -> bool {
        let is_in_place = session.in_call().is_some() || session.part.is_none();
        is_in_place && session.leg.has_sent() && self.users[session.user].visit.is_none()
    }

    /// Takes from `partitions` those that are not at rest.
    pub(crate) fn keep_busy(&self, partitions: &mut Partitions) {
        let is_at_rest =
            |dialog: Option<_>| dialog.is_some_and(|it| self.wire.agent.is_at_rest(it));
        let sessions = (self.sessions.iter())
            .filter(|(_, it)| !self.can_move(it) || it.offers.is_some() || !is_at_rest(it.dialog));
        let subscriptions = (self.subscriptions.iter())
            .filter(|(_, it)| self.users[it.user].visit.is_some() || !is_at_rest(it.dialog()));
        let busy = (sessions.map(|(key, _)| key.partition()))
            .chain(subscriptions.map(|(key, _)| key.partition()))
            .chain(self.pending.iter().map(|(key, _)| key.partition()))
            .chain(self.forks.iter().map(|(key, _)| key.partition()))
            .chain(self.uplinks.iter().map(|(key, _)| key.partition()));
        busy.for_each(|partition| partitions.set(partition, false));
    }

    /// Ends, with the peers' knowledge, what cannot move.
    pub(crate) fn release_unsettled(&mut self, partitions: Partitions, cx: &mut Context<'_>) {
        let unavailable = Status::SERVICE_UNAVAILABLE;
        for key in self.sessions.keys_in(partitions) {
            if self.sessions.get(key).is_some_and(|it| !self.can_move(it)) {
                self.leave(key, unavailable.into(), cx);
            }
            if self.sessions.get(key).is_some_and(|it| !self.can_move(it)) {
                self.close(key, unavailable.into(), cx);
            }
        }
        for key in self.pending.keys_in(partitions) {
            self.complete(key, Err(unavailable.into()), cx);
        }
    }

    /// Forgets what the users in `partitions` have, and tells no peer.
    pub(crate) fn evict(&mut self, partitions: Partitions, cx: &mut Context<'_>) {
        for key in self.sessions.keys_in(partitions) {
            if let Some(dialog) = self.sessions.get_mut(key).and_then(|it| it.dialog.take()) {
                self.wire.agent.disown(&mut cx.turn(), dialog);
            }
        }
        for key in self.subscriptions.keys_in(partitions) {
            self.disown_subscription(key, cx);
        }
        for key in self.uplinks.keys_in(partitions) {
            self.disown_uplink(key, cx);
        }
        for key in self.users.keys_in(partitions) {
            self.users[key].watchers = Default::default();
            match self.users[key].visit {
                Some(_) => self.drop_visitor(key, cx),
                None => self.log_off(key, cx),
            }
        }
    }
}
