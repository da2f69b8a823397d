//! The session description of an MCPTT call, and offer and answer (TS 24.379 6.2, RFC 3264).

mod audio;
mod codec;
mod floor;
mod kept;
mod security;

use std::net::IpAddr;

use keyup_sip::sdp::{Media, SdpError, Session, Writer};
use keyup_sip::{Piece, Status};
use serde::{Deserialize, Serialize};

pub use self::audio::Audio;
pub use self::codec::AmrWb;
pub use self::floor::{Floor, FloorParams};
pub use self::kept::{KeptDescription, Outlines};
pub use self::security::{Crypto, Security, Suite};
use crate::{List, Mikey, Refusal};

/// Why a session description cannot be used. No message repeats the peer's text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MediaError {
    /// It is no session description.
    #[error(transparent)]
    Sdp(#[from] SdpError),
    /// This attribute or parameter has no valid value.
    #[error("{0} has no valid value")]
    Attribute(&'static str),
    /// No stream is speech that can be carried.
    #[error("no stream is AMR-WB at an IP address, over RTP/AVP or RTP/SAVP with a known suite")]
    NoAudio,
    /// In this respect an answer is not one to the offer.
    #[error("the answer's {0} was not offered")]
    NotOffered(&'static str),
}

impl MediaError {
    /// The response to a request that has this fault: 400 if it is malformed, or else 488.
    pub fn refusal(self) -> Refusal {
        Refusal::status(match self {
            Self::Sdp(_) => Status::BAD_REQUEST,
            Self::Attribute(_) | Self::NoAudio | Self::NotOffered(_) => Status::NOT_ACCEPTABLE_HERE,
        })
    }
}

impl From<MediaError> for Refusal {
    fn from(error: MediaError) -> Self {
        error.refusal()
    }
}

/// An offer or an answer: speech, and usually floor control.
///
/// Each side keeps the last one that it sent in a dialog, and makes the next from it with
/// [`revised`](Self::revised) or [`answer_after`](Self::answer_after).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MediaDescription {
    /// The first speech stream that can be carried.
    pub audio: Audio,
    /// The floor control stream, unless it is absent or rejected.
    pub floor: Option<Floor>,
    /// `a=key-mgmt:mikey` (RFC 4567): the key of a private call, which a server only passes on.
    pub mikey: Option<Mikey>,
    origin: Origin,
    layout: Layout,
}

/// The `o=` line, which stays as it is within a session but for its version (RFC 3264 8).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Origin {
    id: u64,
    version: u64,
    address: IpAddr,
}

/// The order of the `m=` lines, which stays as it is within a session.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Layout {
    audio: usize,
    floor: Option<usize>,
    /// The kind, protocol and first format of each remaining line. They are sent with port zero.
    others: List<[Box<str>; 3]>,
}

impl MediaDescription {
    /// The first offer of a session. `session` goes into `o=`, and should be random.
    pub fn offer(session: u32, audio: Audio, floor: Option<Floor>) -> Self {
        let address = audio.address.ip();
        Self {
            audio,
            floor,
            mikey: None,
            origin: Origin {
                id: session.into(),
                version: 1,
                address,
            },
            layout: Layout {
                floor: floor.map(|_| 1),
                ..Layout::default()
            },
        }
    }

    /// The first answer of a session, to this offer. It has the offer's lines in their order, and
    /// rejects those that are not given here. Of `floor` it keeps what was offered.
    pub fn answer(&self, session: u32, audio: Audio, floor: Option<Floor>) -> Self {
        Self {
            layout: self.layout.clone(),
            ..Self::offer(session, audio, self.offered(floor))
        }
    }

    /// Like [`answer`](Self::answer), in a session where we last sent `previous`.
    pub fn answer_after(&self, previous: &Self, audio: Audio, floor: Option<Floor>) -> Self {
        previous.revised(|next| {
            *next = Self {
                origin: previous.origin,
                ..self.answer(0, audio, floor)
            }
        })
    }

    /// A new offer in the session where we last sent this. Its version rises only if `change`
    /// changes something, so a refresh repeats it exactly (RFC 4028 7.4).
    pub fn revised(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut next = self.clone();
        change(&mut next);
        next.layout.floor = next.floor_line();
        if next != *self {
            next.origin.version = self.origin.version.saturating_add(1);
        }
        next
    }

    /// Checks the peer's `answer` to this offer, and returns it without any floor control
    /// parameter that was not offered.
    pub fn accept(&self, answer: Self) -> Result<Self, MediaError> {
        if self
            .audio
            .codec_with(answer.audio.codec.octet_align)
            .is_none()
        {
            return Err(MediaError::NotOffered("octet-align"));
        }
        if !self.audio.security.matches(&answer.audio.security) {
            return Err(MediaError::NotOffered("transport profile or crypto suite"));
        }
        let floor = self.offered(answer.floor);
        Ok(Self { floor, ..answer })
    }

    /// The version in `o=`.
    pub fn version(&self) -> u64 {
        self.origin.version
    }

    /// Which `m=` lines are speech and floor control, counting from 1, as the Media Streams field
    /// names them (TS 24.380 8.3.3.2).
    pub fn line_numbers(&self) -> (u8, Option<u8>) {
        let number = |index: usize| u8::try_from(index + 1).unwrap_or(u8::MAX);
        (
            number(self.layout.audio),
            self.floor.and(self.floor_line()).map(number),
        )
    }

    /// Reads an `application/sdp` body.
    pub fn parse(bytes: &[u8]) -> Result<Self, MediaError> {
        let session = Session::parse(bytes)?;
        let lines = || session.media().iter().enumerate();
        let speech = lines().find_map(|(index, media)| Some((index, Audio::read(media)?)));
        let (audio_line, audio) = speech.ok_or(MediaError::NoAudio)?;
        // A line that is in use comes before one that an earlier exchange left rejected.
        let control = lines()
            .filter(|(_, media)| Floor::is(media))
            .min_by_key(|(_, media)| media.address().is_none());
        let floor_line = control.map(|(index, _)| index);
        let others = lines().filter(|&(index, _)| index != audio_line && Some(index) != floor_line);
        Ok(Self {
            floor: control.map_or(Ok(None), |(_, media)| Floor::read(media))?,
            mikey: key_management(&session)?,
            origin: Origin {
                id: session.origin().id.parse().unwrap_or(0),
                version: session.origin().version,
                address: audio.address.ip(),
            },
            layout: Layout {
                audio: audio_line,
                floor: floor_line,
                others: others.map(|(_, media)| outline(media)).collect(),
            },
            audio,
        })
    }

    /// Appends the `application/sdp` body.
    pub fn write(&self, out: &mut Vec<u8>) {
        let Origin {
            id,
            version,
            address,
        } = self.origin;
        let mut writer = Writer::new(out, id, version, address);
        if let Some(mikey) = &self.mikey {
            writer.attribute("key-mgmt", ("mikey ", mikey.to_base64()));
        }
        let floor_line = self.floor_line();
        let mut others = self.layout.others.iter();
        for index in 0.. {
            if index == self.layout.audio {
                self.audio.write(address, &mut writer);
            } else if Some(index) == floor_line {
                Floor::write(self.floor, address, &mut writer);
            } else if let Some([kind, protocol, format]) = others.next() {
                writer.media(kind, 0, protocol, format);
            } else {
                break;
            }
        }
    }

    /// Floor control that is new to the session comes last (RFC 3264 8.1).
    fn floor_line(&self) -> Option<usize> {
        self.layout
            .floor
            .or(self.floor.map(|_| self.layout.others.len() + 1))
    }

    /// What of `answer` this offer allows.
    fn offered(&self, answer: Option<Floor>) -> Option<Floor> {
        let (offer, answer) = self.floor.zip(answer)?;
        let params = answer.params.within(offer.params);
        Some(Floor { params, ..answer })
    }
}

fn outline(media: &Media<'_>) -> [Box<str>; 3] {
    [
        media.kind(),
        media.protocol(),
        media.formats().next().unwrap_or("0"),
    ]
    .map(Box::from)
}

/// Clients put the attribute at the session's level or at a stream's.
fn key_management(session: &Session<'_>) -> Result<Option<Mikey>, MediaError> {
    let streams = session.media().iter().flat_map(|it| it.named("key-mgmt"));
    let mut values = session.named("key-mgmt").chain(streams);
    let encoded = values.find_map(|value| value.strip_prefix("mikey "));
    let decode =
        |text: &str| Mikey::from_base64(text.as_bytes()).ok_or(MediaError::Attribute("key-mgmt"));
    encoded.map(decode).transpose()
}

/// Parameters that each end in a semicolon, written without the last one's.
struct Separated<T>(T);

impl<T: Piece> Piece for Separated<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        out.pop_if(|last| *last == b';');
    }
}
