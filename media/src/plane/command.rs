//! What call control asks of the media plane.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use keyup_floor::preestablished::{Connect, Disconnect};
use keyup_floor::server::{CallKind, Implicit, Member, Policy, Standing};
use keyup_floor::{Location, Priority, Ssrc};
use keyup_reactor::LoopId;
use serde::{Deserialize, Serialize};

use super::Tap;
use super::note::Note;
use crate::{FloorKey, Reservation, sdes};

/// Names a leg: one client's audio and floor control. Call control mints it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LegId {
    /// The loop that holds the leg. Under a floor key it must be
    /// [`PortPlan::loop_for`](crate::PortPlan::loop_for) that key.
    pub media: LoopId,
    /// The loop that gets the leg's events.
    pub signalling: LoopId,
    /// A number that this signalling loop never gives to another leg.
    pub serial: u64,
}

/// Names a call: a floor, and the legs that hear each other. Call control mints it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallId {
    /// The loop that arbitrates the floor. Any will do; the first talker's saves a hop.
    pub media: LoopId,
    /// The loop that gets the call's events.
    pub signalling: LoopId,
    /// A number that this signalling loop never gives to another call.
    pub serial: u64,
}

/// What the peer's offer or answer says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Peer {
    /// The address of `m=audio`. Port zero or an unspecified host counts as none.
    pub audio: Option<SocketAddr>,
    /// The address of `m=application`, likewise.
    pub floor: Option<SocketAddr>,
    /// Its `mc_floor_ssrc`. A peer that names one must use [ours](crate::Local::floor_ssrc).
    pub floor_ssrc: Option<Ssrc>,
    /// Its payload type for the call's codec. Voice is relabelled between legs that differ in it.
    pub payload_type: Option<u8>,
    /// Whether it wants no voice: `a=sendonly` or `a=inactive`.
    pub deaf: bool,
    /// The keys of `a=crypto`, if the server terminates SRTP on this leg.
    pub sdes: Option<SdesKeys>,
}

/// The two keys of an SDES leg.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SdesKeys {
    /// From the peer's SDP.
    pub theirs: sdes::Key,
    /// From ours. It must be random, and serve no other leg.
    pub ours: sdes::Key,
}

/// What is known about a leg when it is opened.
#[derive(Clone, Debug, Default)]
pub struct LegSetup {
    /// The peer's offer. Without one, nothing is sent or taken until [`Command::ConnectLeg`].
    pub peer: Option<Peer>,
    /// Where a direct client's SIP comes from; none behind a SIP core. Media from this host may be
    /// latched, whatever the SDP says.
    pub signalling_host: Option<IpAddr>,
    /// With it floor control is SRTCP, for the life of the leg.
    pub floor_key: Option<FloorKey>,
    /// Whether the peer is another server; a key from an SPK implies it. Many legs then share its
    /// host, so a packet's host alone latches nothing.
    pub trunk: bool,
}

/// How a call begins.
#[derive(Clone, Debug)]
pub struct CallSetup {
    /// The rules of the floor. A call without floor control has
    /// [`Mode::NoFloorControl`](keyup_floor::server::Mode::NoFloorControl), and that of a temporary
    /// group has [`Policy::temporary_group`].
    pub policy: Arc<Policy>,
    /// The kind of call.
    pub kind: CallKind,
    /// Whether invited members are yet to answer; see [`CallChange::Expecting`].
    pub expecting: bool,
    /// Whether voice is SRTP under a GMK or PCK. Its header is then authenticated, so payload types
    /// are left as they are.
    pub end_to_end: bool,
    /// Whether the call ends when anyone leaves, as a private call does. Whoever remains is about to
    /// be released, and is not told that the floor has become idle.
    pub ends_on_leave: bool,
}

/// How a relayed call begins: one whose floor a partner's controlling function arbitrates.
///
/// The latest state of the floor and the first words are kept for members who are not there yet.
#[derive(Clone, Debug)]
pub struct RelaySetup {
    /// The leg to the controlling function, on any loop, connected or not. Our SDP on it may be the
    /// offer or the answer, and carries `mc_floor_ssrc`. Closing it closes the call.
    pub trunk: LegId,
    /// What this server is in the call.
    pub function: Function,
    /// Of its rules these apply: the allowance of messages, the default and pre-emptive priorities,
    /// and the answer to voice without permission.
    pub policy: Arc<Policy>,
    /// As in [`CallSetup`].
    pub end_to_end: bool,
}

/// What this server is in a relayed call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// The participating function of one member (TS 24.380 6.4), whose voice and floor messages pass
    /// both ways. Nothing of its [`Joiner`] counts, and the answer is always declined: call control
    /// passes an implicit request on in the SDP. A second member finds the call full.
    Participating,
    /// The non-controlling function of a group in a temporary group (TS 24.380 6.5). An implicit
    /// request becomes a Floor Request, so it is accepted but never granted in the SDP. Standing
    /// counts only at the controlling function: see [`Command::SetStanding`].
    NonControlling,
}

/// Whom a leg stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum JoinerKind {
    /// One floor participant: a client, or a partner's participating function on its behalf.
    #[default]
    Participant,
    /// The floor participants behind a non-controlling function, told apart by Track Info.
    ///
    /// The [`Member`] is the pattern for each of them. Its priority caps theirs, and its `queueing`,
    /// `receive_only`, `originator`, `show_location` and `may_cancel_queued` hold for all. Its
    /// standing holds for none, and an implicit request is declined.
    NonControlling,
}

/// How a leg takes part in a call.
#[derive(Clone, Debug)]
pub struct Joiner {
    /// Its identity, priority and permissions. The SSRC is its offer's `mc_ssrc`, or a random one.
    pub member: Member,
    /// Its `mc_implicit_request`, and whether the answer may carry `mc_granted`.
    pub implicit: Option<Implicit>,
    /// Whether it was invited as the call began, and so hears the first words even if it is late.
    pub invited: bool,
    /// Whom it stands for.
    pub kind: JoinerKind,
}

/// A change to a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallChange {
    /// It became an emergency or imminent peril call, or a normal one again.
    Kind(CallKind),
    /// Whether invited members are yet to answer. While they are, a sole member may have the floor,
    /// and the call is not reported inactive.
    Expecting(bool),
}

/// A change to a member. What is `None` stays as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemberChange {
    /// Its urgency: an emergency outranks any priority.
    pub standing: Option<Standing>,
    /// The negotiated `mc_priority`.
    pub max_priority: Option<Priority>,
    /// Whether `mc_queueing` is negotiated.
    pub queueing: Option<bool>,
    /// Whether it may only listen.
    pub receive_only: Option<bool>,
    /// The functional alias shown while it talks, or that there is none.
    pub alias: Option<Option<Arc<str>>>,
    /// Its last known location.
    pub location: Option<Location>,
}

impl MemberChange {
    pub(super) fn apply(self, member: &mut Member) {
        member.standing = self.standing.unwrap_or(member.standing);
        member.max_priority = self.max_priority.unwrap_or(member.max_priority);
        member.queueing = self.queueing.unwrap_or(member.queueing);
        member.receive_only = self.receive_only.unwrap_or(member.receive_only);
        member.alias = self.alias.unwrap_or_else(|| member.alias.take());
        member.location = self.location.unwrap_or(member.location);
    }
}

/// What happens to a pre-established session (TS 24.380 9.3). Its leg joins and leaves calls as any
/// other, but carries their media only from a Connect to the end of that call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SessionStep {
    /// The leg is such a session, and not in use. Send this after opening it.
    Establish,
    /// Tells the client of a call, and repeats that by T55 until it answers.
    Connect(Box<Connect<'static>>),
    /// Tells the client that its call is over or has failed, and repeats that by T56.
    Disconnect(Box<Disconnect<'static>>),
    /// The client left its call by a REFER, and need not be told.
    ClientLeft,
}

/// A request to the media loop at [`destination`](Self::destination).
///
/// Commands can follow each other without waiting for answers. One for a leg, call or member that is
/// gone does nothing, but is still answered if it is said to be answered.
#[derive(Debug)]
pub enum Command {
    /// Chooses ports. Answered by [`LegOpened`](crate::Event::LegOpened) or
    /// [`LegFailed`](crate::Event::LegFailed).
    OpenLeg {
        /// The new leg.
        leg: LegId,
        /// What is known about it.
        setup: Box<LegSetup>,
    },
    /// Copies a leg's floor control from now on.
    Tap {
        /// The leg.
        leg: LegId,
        /// Who takes the copies.
        tap: Arc<dyn Tap>,
    },
    /// Takes the peer's answer, or a new offer. Our ports stay. So do the SRTP contexts of unchanged
    /// keys, and what was latched for an unchanged address and signalling host.
    ConnectLeg {
        /// The leg.
        leg: LegId,
        /// The peer's SDP.
        peer: Box<Peer>,
        /// As in [`LegSetup`].
        signalling_host: Option<IpAddr>,
    },
    /// Chooses other ports after a [`Clash`](crate::Event::Clash). Answered by
    /// [`LegMoved`](crate::Event::LegMoved) or [`LegFailed`](crate::Event::LegFailed). The leg
    /// changes over at the next [`ConnectLeg`](Self::ConnectLeg), which brings the re-INVITE's answer.
    MoveLeg {
        /// The leg.
        leg: LegId,
    },
    /// Frees a leg, which leaves its call.
    CloseLeg {
        /// The leg.
        leg: LegId,
    },
    /// Drives a pre-established session. A Connect or Disconnect ends in a
    /// [`Session`](crate::Event::Session) event, unless a later step overtakes it.
    Session {
        /// The session's leg.
        leg: LegId,
        /// What happens.
        step: SessionStep,
    },
    /// Makes a call without members. If there is no room for it, every join fails.
    OpenCall {
        /// The new call.
        call: CallId,
        /// How it begins.
        setup: CallSetup,
    },
    /// Makes a relayed call, which has its trunk and no members. They come and go as in any call.
    /// If there is no room for it, or the trunk is in another call, every join fails.
    OpenRelay {
        /// The new call.
        call: CallId,
        /// How it begins.
        setup: RelaySetup,
    },
    /// Changes a call. A relayed call learns its kind from the controlling function's messages.
    UpdateCall {
        /// The call.
        call: CallId,
        /// The change.
        change: CallChange,
    },
    /// Frees a call. Its legs stay open.
    CloseCall {
        /// The call.
        call: CallId,
    },
    /// Adds a leg, connected or not, to a call; it leaves any other. Answered by
    /// [`Joined`](crate::Event::Joined) or [`JoinFailed`](crate::Event::JoinFailed). A leg that is
    /// not open within a second leaves again.
    Join {
        /// The call.
        call: CallId,
        /// The leg, on any loop.
        leg: LegId,
        /// How it takes part.
        joiner: Box<Joiner>,
    },
    /// Changes a member. Its burst or waiting request is judged anew.
    UpdateMember {
        /// The call.
        call: CallId,
        /// The member's leg.
        leg: LegId,
        /// The change.
        change: Box<MemberChange>,
    },
    /// Sets the urgency of one user behind a [non-controlling function](JoinerKind::NonControlling),
    /// whether or not it has asked for the floor yet. Its burst or waiting request is judged anew.
    SetStanding {
        /// The call.
        call: CallId,
        /// The non-controlling function's leg.
        leg: LegId,
        /// The MCPTT ID, as the User ID field has it.
        user: Arc<str>,
        /// Its urgency from now on.
        standing: Standing,
    },
    /// Takes the implicit request of a re-INVITE; raise the member's standing first. Answered by
    /// [`FloorAnswered`](crate::Event::FloorAnswered).
    RequestFloor {
        /// The call.
        call: CallId,
        /// The member's leg.
        leg: LegId,
        /// Whether the answer may carry the grant.
        implicit: Implicit,
    },
    /// Takes a leg out of a call, and keeps it open.
    Leave {
        /// The call.
        call: CallId,
        /// The member's leg.
        leg: LegId,
    },
    /// Confirms that the ledger with a [`Reserve`](crate::Event::Reserve) in it is on disk.
    Reserved(Reservation),
    /// From one media loop to another.
    Internal(Internal),
}

/// What media loops tell each other.
#[derive(Debug, Serialize, Deserialize)]
pub struct Internal(pub(super) Note);

impl Command {
    /// The loop to post it to.
    pub fn destination(&self) -> LoopId {
        match self {
            Self::OpenLeg { leg, .. }
            | Self::ConnectLeg { leg, .. }
            | Self::Session { leg, .. }
            | Self::Tap { leg, .. }
            | Self::MoveLeg { leg }
            | Self::CloseLeg { leg } => leg.media,
            Self::OpenCall { call, .. }
            | Self::OpenRelay { call, .. }
            | Self::SetStanding { call, .. }
            | Self::UpdateCall { call, .. }
            | Self::CloseCall { call }
            | Self::Join { call, .. }
            | Self::UpdateMember { call, .. }
            | Self::RequestFloor { call, .. }
            | Self::Leave { call, .. } => call.media,
            Self::Reserved(reservation) => reservation.leg.media,
            Self::Internal(Internal(note)) => note.destination(),
        }
    }
}
