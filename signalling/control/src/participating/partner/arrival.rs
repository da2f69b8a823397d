//! Whose request has come from a partner. A partner can speak only for its own users and groups.

use keyup_bodies::{Bodies, McpttId, McpttInfo, Refusal, Target, Warning};
use keyup_sip::agent::Flow;
use keyup_sip::{Header, Message, Method, Status};

use super::as_visitor;
use crate::context::Context;
use crate::participating::Participating;
use crate::participating::authentication::is_trusted;
use crate::participating::dispatch::{Reply, Request};
use crate::participating::messages::is_group_service;
use crate::participating::publication::event_of;
use crate::participating::wire::open;
use crate::partner::PartnerId;
use crate::requests::{Denial, DeviceId};
use crate::{Partner, Settings};

pub(super) const NOT_THEIRS: Refusal = Refusal::forbidden(Warning::FunctionNotAllowed);

/// The visitor that a partner's request is to be served as.
pub(in crate::participating) struct Claim {
    pub(in crate::participating) visitor: McpttId,
    pub(in crate::participating) partner: PartnerId,
}

impl Partner {
    pub(in crate::participating) fn is_at(&self, flow: Flow) -> bool {
        let host = flow.peer().ip().to_canonical();
        flow.has_proven(self.next_hop) || self.hosts.iter().any(|network| network.contains(&host))
    }
}

/// The partner that sent `request`: one that names itself from its own host, or that a trusted core
/// asserts. A core does not check From, so there that does not count.
pub(in crate::participating) fn identify(
    request: &Message<'_>,
    flow: Flow,
    settings: &Settings,
) -> Option<PartnerId> {
    let mut partners = settings.partners.iter();
    let found = partners.find(|(_, partner)| {
        let is_partner = |address: keyup_sip::NameAddr<'_>| {
            address.uri().address_of_record() == partner.psi.as_str()
        };
        let is_asserted = request
            .addresses(Header::PAssertedIdentity)
            .flatten()
            .any(is_partner);
        match is_trusted(flow, settings) {
            true => is_asserted,
            false => partner.is_at(flow) && (is_asserted || is_partner(request.from())),
        }
    });
    found.map(|(id, _)| id)
}

/// Whether a controlling or non-controlling function sent this INVITE.
fn is_from_focus(request: &Message<'_>) -> bool {
    let mut contacts = request.addresses(Header::Contact).flatten();
    request.method() == Method::Invite && contacts.any(|contact| contact.param("isfocus").is_some())
}

/// Whether a MESSAGE is for one of our users, rather than for our controlling function.
fn is_terminating(info: &McpttInfo, bodies: &Bodies) -> bool {
    let is_alert = info
        .alert
        .or(info.emergency)
        .or(info.imminent_peril)
        .is_some();
    bodies.list.is_none() && (info.calling_group.is_some() || !is_alert)
}

impl Participating {
    /// Opens a partner's request far enough to tell which partition it is for.
    pub(in crate::participating) fn claim(
        &self,
        partner: PartnerId,
        request: &Message<'_>,
        cx: &mut Context<'_>,
    ) -> Result<Claim, Refusal> {
        let bodies = open(self.links[partner.0].inward(cx.settings), request, cx)?;
        let info = bodies.info.as_ref().ok_or(NOT_THEIRS)?;
        let is_theirs = |identity: &str| cx.settings.partners.home(identity) == Some(partner);
        let speaks_for_group = is_from_focus(request)
            || request.method() == Method::Message && is_terminating(info, &bodies);
        let visitor = match (&info.calling_group, &info.calling_user) {
            (Some(group), _) if speaks_for_group => {
                let constituent = info
                    .associated_group
                    .as_ref()
                    .filter(|it| is_from_focus(request) && is_theirs(it.as_str()));
                as_visitor(constituent.unwrap_or(group))
            }
            (_, Some(user)) => user.clone(),
            // It asks who holds an alias, in no user's name.
            (_, None) if request.method() == Method::Subscribe => {
                let visitor = cx
                    .settings
                    .partners
                    .get(partner)
                    .psi
                    .as_str()
                    .parse()
                    .map_err(|_| NOT_THEIRS)?;
                return Ok(Claim { visitor, partner });
            }
            _ => return Err(NOT_THEIRS),
        };
        match is_theirs(visitor.as_str()) {
            true => Ok(Claim { visitor, partner }),
            false => Err(NOT_THEIRS),
        }
    }

    pub(in crate::participating) fn serve_partner(
        &mut self,
        request: Request<'_>,
        bodies: Bodies,
        cx: &mut Context<'_>,
    ) -> Result<Reply, Denial> {
        let (message, info) = (request.message, bodies.info.as_ref().ok_or(NOT_THEIRS)?);
        // We are no transit between partners. A temporary group is reached through its constituent.
        let is_remote = |identity: &str| cx.is_remote(identity);
        let is_call = message.method() == Method::Invite && !is_from_focus(message);
        let constituent = info.associated_group.as_ref().filter(|_| is_call);
        let is_through_ours = constituent.is_some_and(|it| !is_remote(it.as_str()));
        let is_for_others = (info.request_uri.as_ref())
            .is_some_and(|it| is_remote(it.as_str()) && !is_through_ours);
        // Only a service of our group comes back to the sender's own users.
        let visit = self.users[request.user].visit.as_ref();
        let is_returned =
            |user: &str| is_group_service(info) && visit.is_some_and(|it| it.owns(user));
        let is_passed_on = |user: &Target| is_remote(user.as_str()) && !is_returned(user.as_str());
        let lists_others =
            (bodies.list.as_ref()).is_some_and(|list| list.entries().any(is_passed_on));
        if is_for_others || lists_others {
            return Err(Refusal::not_found(Warning::ControllingFunctionUnknown).into());
        }
        let device = DeviceId::VISITOR;
        match message.method() {
            Method::Invite if is_from_focus(message) => self.on_focus_invite(request, bodies, cx),
            Method::Invite if info.session_type.is_some() => {
                self.on_invite(request, device, bodies.into(), cx)
            }
            Method::Message if is_terminating(info, &bodies) => {
                self.on_terminating_message(request.user, bodies, cx)
            }
            Method::Message => self.on_message(request, device, bodies, cx),
            Method::Publish => self.on_partner_publish(request, &bodies, cx),
            Method::Subscribe if event_of(message) == "conference" => {
                self.on_subscribe(request, device, bodies, cx)
            }
            Method::Subscribe => self.on_partner_subscribe(request, info, cx),
            _ => Err(Status::FORBIDDEN.into()),
        }
    }
}
