//! A session's media leg, and its offers and answers (RFC 3264, TS 24.379 6.3.2.1.1, 6.3.2.1.2,
//! TS 24.380 14). The server anchors all media, so each leg is negotiated by itself.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use keyup_bodies::{
    Audio, Crypto, Direction, Floor, FloorParams, KeptDescription, MediaDescription, MediaError,
    Mikey, Security,
};
use keyup_floor::Ssrc;
use keyup_floor::server::{Answer, Implicit};
use keyup_media::{Command, FloorKey, LegId, LegSetup, Local, Peer, SdesKeys, sdes};
use serde::{Deserialize, Serialize};

use crate::Membership;
use crate::context::{Context, ten_digits};
use crate::requests::{SessionKey, Speech};

/// What the server allows a party in floor control.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct FloorTerms {
    pub(super) priority: u8,
    pub(super) queueing: bool,
}

impl Default for FloorTerms {
    fn default() -> Self {
        Self {
            priority: Membership::default().priority,
            queueing: false,
        }
    }
}

/// A client's offer, and the speech stream that accepts it.
pub(super) struct Offer {
    pub(super) description: MediaDescription,
    accepted: Audio,
}

pub(super) struct Leg {
    pub(super) id: LegId,
    /// Where a direct client's SIP comes from, and so where its media may.
    pub(super) signalling_host: Option<IpAddr>,
    /// Once the media plane has chosen them.
    pub(super) ports: Option<Local>,
    pub(super) terms: FloorTerms,
    /// The key message in the client's last answer.
    pub(super) answered_key: Option<Mikey>,
    /// The last description that we sent.
    sent: Option<KeptDescription>,
}

impl Leg {
    /// Asks for ports, which come as an event. `offer` is the peer's, if it has made one, and a
    /// `trunk` leads to a partner.
    pub(super) fn open(
        key: SessionKey,
        (floor_key, trunk): (Option<&FloorKey>, bool),
        signalling_host: Option<IpAddr>,
        offer: Option<&Offer>,
        cx: &mut Context<'_>,
    ) -> Self {
        let id = LegId {
            media: cx.topology.media_loop(key.partition(), floor_key),
            signalling: cx.home(),
            serial: key.serial(),
        };
        let setup = Box::new(LegSetup {
            peer: offer.map(|offer| peer(&offer.description, &offer.accepted)),
            signalling_host,
            floor_key: floor_key.cloned(),
            trunk,
        });
        cx.media(Command::OpenLeg { leg: id, setup });
        Self {
            id,
            signalling_host,
            ports: None,
            terms: FloorTerms::default(),
            answered_key: None,
            sent: None,
        }
    }

    /// Goes on from the description that another node last sent. That node has used SRTP indexes
    /// under its SDES key, so the key is replaced.
    pub(super) fn go_on_from(&mut self, mut sent: MediaDescription, cx: &mut Context<'_>) {
        sent.audio.security = sent.audio.security.answer(cx.rng());
        self.send(sent, cx);
    }

    pub(super) fn sent(&self) -> Option<MediaDescription> {
        self.sent.as_ref().map(KeptDescription::get)
    }

    pub(super) fn has_sent(&self) -> bool {
        self.sent.is_some()
    }

    /// Notes that `description` is being sent, and returns it.
    fn send(&mut self, description: MediaDescription, cx: &mut Context<'_>) -> MediaDescription {
        self.sent = Some(cx.commons.outlines.keep(description.clone()));
        description
    }

    /// Our answer to `offer`. The media plane follows at once, unless it knows the offer already.
    pub(super) fn answer(
        &mut self,
        mut offer: Offer,
        floor: Answer,
        octet_align: Option<bool>,
        cx: &mut Context<'_>,
    ) -> MediaDescription {
        let theirs = &offer.description;
        let codec = octet_align.and_then(|alignment| theirs.audio.codec_with(alignment));
        let codec = codec.unwrap_or(offer.accepted.codec);
        let is_news = self.sent.is_some() || codec != offer.accepted.codec;
        (offer.accepted.codec, offer.accepted.address) = (codec, self.audio_address(cx));
        if is_news {
            self.connect(theirs, &offer.accepted, cx);
        }
        let stream = theirs.floor.map(|offered| {
            let mut stream = self.floor_stream(cx);
            let params = &mut stream.params;
            params.no_floor_control = true;
            params.floor_ssrc = offered.params.floor_ssrc.and(params.floor_ssrc);
            if let Answer::Accepted(ssrc) | Answer::Granted(ssrc) = floor {
                (params.implicit_request, params.ssrc) = (true, Some(ssrc.0));
                params.granted = matches!(floor, Answer::Granted(_));
            }
            stream
        });
        let answer = match self.sent() {
            Some(previous) => theirs.answer_after(&previous, offer.accepted, stream),
            None => theirs.answer(ten_digits(cx.rng()), offer.accepted, stream),
        };
        self.send(answer, cx)
    }

    /// Our first offer, to a client that is invited; or with a caller's `request`, to its group.
    pub(super) fn offer(
        &mut self,
        speech: &Speech,
        request: Option<FloorParams>,
        cx: &mut Context<'_>,
    ) -> MediaDescription {
        let mut audio = speech.audio.relayed(self.audio_address(cx), cx.rng());
        audio.direction = Direction::SendRecv;
        let mut stream = speech.floor_control.then(|| self.floor_stream(cx));
        if let (Some(Floor { params, .. }), Some(request)) = (&mut stream, request) {
            (params.implicit_request, params.granted, params.ssrc) =
                (request.implicit_request, request.granted, request.ssrc);
        }
        let offer = MediaDescription::offer(ten_digits(cx.rng()), audio, stream);
        let mut offer = self.send(offer, cx);
        offer.mikey = speech.mikey.clone();
        offer
    }

    /// An offer of what we last sent, at our present ports. It may pass on a key or a floor request.
    pub(super) fn offer_again(
        &mut self,
        mikey: Option<Mikey>,
        implicit: Option<Implicit>,
        cx: &mut Context<'_>,
    ) -> Option<MediaDescription> {
        let (audio, floor) = (self.audio_address(cx), self.floor_stream(cx));
        let offer = self.sent()?.revised(|next| {
            (next.audio.address, next.mikey) = (audio, mikey);
            if let Some(Floor { address, params }) = &mut next.floor {
                *address = floor.address;
                params.floor_ssrc = params.floor_ssrc.and(floor.params.floor_ssrc);
                params.implicit_request = implicit.is_some();
                (params.granted, params.ssrc) = (implicit == Some(Implicit::GrantInSdp), None);
            }
        });
        Some(self.send(offer, cx))
    }

    /// Takes the client's answer to our last offer, and returns its floor parameters.
    pub(super) fn take_answer(
        &mut self,
        answer: Option<MediaDescription>,
        cx: &mut Context<'_>,
    ) -> Result<FloorParams, MediaError> {
        let (Some(mut ours), Some(answer)) = (self.sent(), answer) else {
            return Err(MediaError::NoAudio);
        };
        // SDES protects one hop. A client that was offered it only because the caller uses it may
        // have its own hop in the clear, as it could had it called.
        if matches!(
            (&ours.audio.security, &answer.audio.security),
            (Security::Sdes(_), Security::Plain)
        ) {
            ours.audio.security = Security::Plain;
            ours = self.send(ours, cx);
        }
        let answer = ours.accept(answer)?;
        self.connect(&answer, &ours.audio, cx);
        self.answered_key = answer.mikey;
        Ok(answer.floor.map(|floor| floor.params).unwrap_or_default())
    }

    fn connect(&self, theirs: &MediaDescription, ours: &Audio, cx: &mut Context<'_>) {
        cx.media(Command::ConnectLeg {
            leg: self.id,
            peer: Box::new(peer(theirs, ours)),
            signalling_host: self.signalling_host,
        });
    }

    fn audio_address(&self, cx: &Context<'_>) -> SocketAddr {
        (
            cx.media_host(),
            self.ports.map_or(0, |ports| ports.audio_port),
        )
            .into()
    }

    fn floor_stream(&self, cx: &Context<'_>) -> Floor {
        Floor {
            address: (
                cx.media_host(),
                self.ports.map_or(0, |ports| ports.floor_port),
            )
                .into(),
            params: FloorParams {
                queueing: self.terms.queueing,
                priority: Some(self.terms.priority),
                floor_ssrc: self.ports.map(|ports| ports.floor_ssrc.0),
                ..FloorParams::default()
            },
        }
    }
}

impl Offer {
    /// `leg` is the session's, if this is not its first offer.
    pub(super) fn new(
        description: MediaDescription,
        leg: Option<&Leg>,
        cx: &mut Context<'_>,
    ) -> Box<Self> {
        let accepted = match leg.and_then(Leg::sent) {
            Some(ours) => description.audio.answer_again(&ours.audio, cx.rng()),
            // The address follows with the leg's ports.
            None => description
                .audio
                .answer((Ipv4Addr::UNSPECIFIED, 0).into(), cx.rng()),
        };
        Box::new(Self {
            description,
            accepted,
        })
    }
}

/// What the media plane needs of the client's description and of our speech stream.
fn peer(theirs: &MediaDescription, ours: &Audio) -> Peer {
    let audio = &theirs.audio;
    let codec = audio
        .codec_with(ours.codec.octet_align)
        .unwrap_or(audio.codec);
    Peer {
        audio: Some(audio.address),
        floor: theirs.floor.map(|floor| floor.address),
        floor_ssrc: theirs
            .floor
            .and_then(|floor| floor.params.floor_ssrc)
            .map(Ssrc),
        payload_type: Some(codec.payload_type),
        deaf: matches!(audio.direction, Direction::SendOnly | Direction::Inactive),
        sdes: match (&audio.security, &ours.security) {
            (Security::Sdes(theirs), Security::Sdes(ours)) => key(theirs)
                .zip(key(ours))
                .map(|(theirs, ours)| SdesKeys { theirs, ours }),
            _ => None,
        },
    }
}

fn key(crypto: &Crypto) -> Option<sdes::Key> {
    sdes::Key::new(sdes::Suite::from_name(crypto.suite().name())?, crypto.key()).ok()
}
