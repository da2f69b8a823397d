//! Whether there is room for new work: draining, overload (RFC 6357 2), and the rate of each source.

use std::hash::{BuildHasher, Hash};
use std::net::IpAddr;
use std::time::Duration;

use keyup_bodies::McpttInfo;
use keyup_reactor::Time;
use keyup_sip::agent::Flow;
use keyup_sip::{Header, Message, Method, Status};
use memchr::memmem;

use super::Participating;
use super::authentication::is_trusted;
use crate::context::Context;

/// Sources that share one of these share an allowance, so a flood from many costs no memory.
const BUCKETS: usize = 1 << 16;
/// A source that has been quiet may send at once what it is allowed in this time.
const BURST: Duration = Duration::from_secs(2);

/// For each bucket, when its source will have made up for what it has sent.
#[derive(Default)]
pub(super) struct Sources {
    paid_until: Vec<Time>,
    hasher: std::hash::RandomState,
}

impl Sources {
    fn admits(&mut self, source: impl Hash, per_second: u32, now: Time) -> bool {
        self.paid_until.resize(BUCKETS, Time::ZERO);
        let bucket = &mut self.paid_until[self.hasher.hash_one(source) as usize % BUCKETS];
        let next = now.max(*bucket) + Duration::from_secs(1) / per_second.max(1);
        let is_within = next <= now + BURST;
        if is_within {
            *bucket = next;
        }
        is_within
    }
}

/// Whether a request is about an emergency, an imminent peril or an alert.
pub(super) fn is_urgent(info: Option<&McpttInfo>) -> bool {
    info.is_some_and(|it| [it.emergency, it.imminent_peril, it.alert].contains(&Some(true)))
}

/// Refuses a request for lack of time.
pub(super) fn shed(cx: &mut Context<'_>) -> Status {
    cx.commons.counters.shed += 1;
    Status::SERVER_INTERNAL_ERROR
}

impl Participating {
    /// Whether a call or a pre-established session may begin.
    pub(super) fn admit_call(&self, is_urgent: bool, cx: &mut Context<'_>) -> Result<(), Status> {
        match self.is_draining {
            true => Err(Status::SERVICE_UNAVAILABLE),
            false if cx.out.is_overloaded() && !is_urgent => Err(shed(cx)),
            false => Ok(()),
        }
    }

    /// Whether a request would begin a call that the overload leaves no time for. Such a refusal must
    /// cost a small part of a call, so it precedes authentication, opens no body and keeps no state.
    pub(super) fn can_be_shed_unread(&self, request: &Message<'_>, cx: &Context<'_>) -> bool {
        // Encryption hides what an element holds, and never its name.
        let names = ["emergency-ind", "imminentperil-ind", "alert-ind"];
        let mentions = |name: &str| memmem::find(request.body(), name.as_bytes()).is_some();
        cx.out.is_overloaded()
            && !self.is_draining
            && request.method() == Method::Invite
            && !(mentions("-ind") && names.into_iter().any(mentions))
    }

    /// Whether the source of a request outside a dialog is within its rate. Requests with a
    /// Resource-Priority have an allowance of their own, so that others behind the same NAT cannot
    /// crowd out an emergency.
    pub(super) fn is_within_rate(
        &mut self,
        request: &Message<'_>,
        flow: Flow,
        cx: &mut Context<'_>,
    ) -> bool {
        let (settings, host) = (cx.settings, flow.peer().ip().to_canonical());
        let Some(limit) = &settings.rate_limit else {
            return true;
        };
        if is_trusted(flow, settings)
            || limit.exempt.iter().any(|network| network.contains(&host))
            || settings.partners.iter().any(|(_, it)| it.is_at(flow))
        {
            return true;
        }
        // One subscriber has a whole /64.
        let network = match host {
            IpAddr::V4(host) => (false, host.to_bits().into()),
            IpAddr::V6(host) => (true, host.to_bits() >> 64),
        };
        let has_priority = request.field(Header::ResourcePriority).is_some();
        let is_within = (self.sources).admits((network, has_priority), limit.per_second, cx.now);
        cx.commons.counters.rate_limited += u64::from(!is_within);
        is_within
    }
}
