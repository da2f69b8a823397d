//! The descriptions that a server keeps for its sessions, with what they have in common stored once.

use std::collections::VecDeque;
use std::mem::take;
use std::sync::Arc;

use super::{MediaDescription, Security};

/// How many outlines are at hand for new sessions: those of a few kinds of radio and of call.
const RECENT: usize = 8;

/// What tells one session's description from that of another of its kind.
#[derive(Debug, Clone, Copy, Default)]
struct Numbers {
    id: u64,
    version: u64,
    ssrcs: [Option<u32>; 2],
    ports: [u16; 2],
}

/// A [`MediaDescription`] in a fifth of the room.
#[derive(Debug, Clone)]
pub struct KeptDescription {
    outline: Arc<MediaDescription>,
    numbers: Numbers,
}

impl KeptDescription {
    /// The description.
    pub fn get(&self) -> MediaDescription {
        let mut whole = MediaDescription::clone(&self.outline);
        whole.exchange(self.numbers);
        whole
    }
}

/// The outlines of the descriptions that were kept last.
#[derive(Debug, Default)]
pub struct Outlines(VecDeque<Arc<MediaDescription>>);

impl Outlines {
    /// Keeps `description`, sharing all but its numbers with an earlier one if it can.
    pub fn keep(&mut self, mut description: MediaDescription) -> KeptDescription {
        let numbers = description.exchange(Numbers::default());
        if let Some(outline) = self.0.iter().find(|it| ***it == description).cloned() {
            return KeptDescription { outline, numbers };
        }
        let outline = Arc::new(description);
        // A key belongs to one session, and must not outlive it.
        if outline.mikey.is_none() && !matches!(outline.audio.security, Security::Sdes(_)) {
            self.0.truncate(RECENT - 1);
            self.0.push_front(outline.clone());
        }
        KeptDescription { outline, numbers }
    }
}

impl MediaDescription {
    /// Puts `new` in, and returns the numbers that were there.
    fn exchange(&mut self, new: Numbers) -> Numbers {
        let mut old = Numbers {
            id: self.origin.id,
            version: self.origin.version,
            ssrcs: [None; 2],
            ports: [self.audio.address.port(), 0],
        };
        (self.origin.id, self.origin.version) = (new.id, new.version);
        self.audio.address.set_port(new.ports[0]);
        if let Some(floor) = &mut self.floor {
            let params = &mut floor.params;
            old.ssrcs = [take(&mut params.ssrc), take(&mut params.floor_ssrc)];
            [params.ssrc, params.floor_ssrc] = new.ssrcs;
            old.ports[1] = floor.address.port();
            floor.address.set_port(new.ports[1]);
        }
        old
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;
    use crate::{Audio, Crypto, Floor, FloorParams, Suite};

    fn offer(number: u16) -> MediaDescription {
        let floor = Floor {
            address: ([192, 0, 2, 1], number + 2).into(),
            params: FloorParams {
                ssrc: (number > 4000).then_some(7),
                floor_ssrc: Some(number.into()),
                ..FloorParams::default()
            },
        };
        let audio = Audio::new(([192, 0, 2, 1], number).into());
        MediaDescription::offer(number.into(), audio, Some(floor))
    }

    #[test]
    fn descriptions_that_differ_in_their_numbers_share_an_outline_and_come_back_whole() {
        let mut outlines = Outlines::default();
        let moved = offer(5000).revised(|it| it.audio.address.set_port(6000));
        let other = offer(4000).revised(|it| it.floor = None);
        let all = [offer(4000), moved, other];
        let kept = all.clone().map(|it| outlines.keep(it));
        assert_eq!(kept.each_ref().map(KeptDescription::get), all);
        assert!(Arc::ptr_eq(&kept[0].outline, &kept[1].outline));
        assert!(!Arc::ptr_eq(&kept[0].outline, &kept[2].outline));
    }

    #[test]
    fn key_is_held_by_its_session_alone() {
        let crypto = Crypto::generate(1, Suite::AeadAes128Gcm, &mut StdRng::seed_from_u64(1));
        let (crypto, mut description) = (Arc::new(crypto), offer(4000));
        description.audio.security = Security::Sdes(crypto.clone());
        let mut outlines = Outlines::default();
        drop(outlines.keep(description));
        assert_eq!(Arc::strong_count(&crypto), 1);
    }
}
