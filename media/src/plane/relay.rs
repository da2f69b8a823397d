//! Packets between a call and its legs, and the tags under which they cross between loops.
//!
//! Voice and floor messages take the same queue, so they keep their order.

use keyup_reactor::LoopId;
use serde::{Deserialize, Serialize};

use super::{CallId, LegId};

/// The width of a ticket's serial and of a member's index in a tag.
const NUMBER_BITS: u32 = 24;
pub(super) const MAX_NUMBER: u32 = (1 << NUMBER_BITS) - 1;

/// One stay of a leg in a call. What is still under way from an earlier stay has another serial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Ticket {
    pub(super) leg: LegId,
    pub(super) serial: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    /// `relabel` if it is in the call's codec, whose payload type each listener may number otherwise.
    Voice {
        relabel: bool,
    },
    Floor,
}

/// A member's packet, without the protection of its leg.
#[derive(Clone, Copy, Debug)]
pub(super) struct Inbound<'a> {
    /// The loop of its call.
    pub(super) home: LoopId,
    pub(super) ticket: Ticket,
    pub(super) content: Content,
    pub(super) bytes: &'a [u8],
}

/// Which of a loop's legs get a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    /// Those in the call, but for the member with index `except`.
    Call {
        call: CallId,
        except: Option<u32>,
        content: Content,
    },
    /// This one gets a floor message.
    One(Ticket),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relay {
    FromLeg { ticket: Ticket, content: Content },
    ToLegs(Delivery),
}

/// A tag is, from the top: four bits of direction, four of content, a number, and a leg's or call's ID.
impl Relay {
    pub(super) fn tag(self) -> u128 {
        let of_leg = |Ticket { leg, serial }| (serial, leg.media, leg.signalling, leg.serial);
        let (direction, content, (number, media, signalling, serial)) = match self {
            Self::FromLeg { ticket, content } => (0, content, of_leg(ticket)),
            Self::ToLegs(Delivery::One(ticket)) => (1, Content::Floor, of_leg(ticket)),
            Self::ToLegs(Delivery::Call {
                call,
                except,
                content,
            }) => {
                let number = except.unwrap_or(MAX_NUMBER);
                let id = (number, call.media, call.signalling, call.serial);
                (2, content, id)
            }
        };
        let content = match content {
            Content::Voice { relabel } => u32::from(relabel),
            Content::Floor => 2,
        };
        let head = (direction << 4 | content) << NUMBER_BITS | number;
        let loops = u32::from(media.0) << 16 | u32::from(signalling.0);
        u128::from(head) << 96 | u128::from(loops) << 64 | u128::from(serial)
    }

    pub(super) fn from_tag(tag: u128) -> Option<Self> {
        let (head, serial) = ((tag >> 96) as u32, tag as u64);
        let (media, signalling) = (LoopId((tag >> 80) as u16), LoopId((tag >> 64) as u16));
        let number = head & MAX_NUMBER;
        let content = match head >> NUMBER_BITS & 0xf {
            0 => Content::Voice { relabel: false },
            1 => Content::Voice { relabel: true },
            2 => Content::Floor,
            _ => return None,
        };
        let ticket = Ticket {
            leg: LegId {
                media,
                signalling,
                serial,
            },
            serial: number,
        };
        match head >> NUMBER_BITS >> 4 {
            0 => Some(Self::FromLeg { ticket, content }),
            1 => Some(Self::ToLegs(Delivery::One(ticket))),
            2 => Some(Self::ToLegs(Delivery::Call {
                call: CallId {
                    media,
                    signalling,
                    serial,
                },
                except: (number != MAX_NUMBER).then_some(number),
                content,
            })),
            _ => None,
        }
    }
}
