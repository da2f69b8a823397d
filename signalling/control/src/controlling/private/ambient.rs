//! What sets an ambient listening call apart (TS 24.379 6.4, 11.1.6): one side talks for as long as
//! the call lasts, and the server keeps a record.

use std::borrow::Cow;
use std::sync::Arc;

use keyup_bodies::AmbientListeningType::{LocalInit, RemoteInit};
use keyup_floor::server::{Implicit, Mode, Policy};

use super::PrivateCall;
use crate::context::Context;
use crate::controlling::floor::Role;
use crate::requests::{Attachment, PrivateKind};
use crate::watch::{Listening, Record};

pub(super) fn policy(kind: PrivateKind, private: &Arc<Policy>) -> Cow<'_, Arc<Policy>> {
    match kind {
        PrivateKind::Ambient(_) => {
            let mut policy = Policy::clone(private);
            policy.mode = Mode::AmbientListening;
            Cow::Owned(Arc::new(policy))
        }
        _ => Cow::Borrowed(private),
    }
}

pub(super) fn role_of_caller(kind: PrivateKind, caller: &Attachment) -> Role {
    let mut role = Role {
        originator: true,
        ..Role::default()
    };
    match kind {
        PrivateKind::Ambient(RemoteInit) => role.membership.receive_only = true,
        _ => role.implicit = caller.implicit_request(),
    }
    role
}

pub(super) fn role_of_callee(kind: PrivateKind, caller: &Attachment) -> Role {
    let mut role = Role {
        invited: true,
        ..Role::default()
    };
    match kind {
        PrivateKind::Ambient(LocalInit) => role.membership.receive_only = true,
        PrivateKind::Ambient(RemoteInit) => {
            role.implicit = caller
                .implicit_request()
                .and(Some(Implicit::GrantByMessage));
        }
        _ => {}
    }
    role
}

impl PrivateCall {
    /// The listened-to user is shown nothing, so the server leaves a record.
    pub(super) fn audit(&self, begins: bool, cx: &mut Context<'_>) {
        let (PrivateKind::Ambient(initiation), Some(callee)) = (self.kind, &self.callee) else {
            return;
        };
        let (caller, callee) = (&self.caller.radio.user, &callee.radio.user);
        let (listener, listened_to) = match initiation {
            RemoteInit => (caller, callee),
            LocalInit => (callee, caller),
        };
        let record = Record::Listening(Listening {
            call: cx.commons.logbook.id(self.key),
            at: cx.now,
            begins,
            initiation,
            listener: listener.clone(),
            listened_to: listened_to.clone(),
        });
        cx.commons.backlog.add_record(record, cx.now);
        let event = if begins { "began" } else { "ended" };
        tracing::info!(
            target: "audit",
            session = self.identity.as_str(),
            initiation = initiation.as_str(),
            %listener,
            %listened_to,
            "ambient listening {event}"
        );
    }
}
