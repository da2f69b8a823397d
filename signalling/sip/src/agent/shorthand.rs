//! The parameters of our Contact, which are long and nearly the same in every dialog.

use super::Contact;

/// What a dialog holds in place of each known list. No list of parameters is a control character.
const SIGNS: [&str; 4] = ["\0", "\x01", "\x02", "\x03"];

/// The first few lists that an agent has been given.
#[derive(Default)]
pub(super) struct Shorthand(Vec<Box<str>>);

impl Shorthand {
    /// `contact` as a dialog holds it.
    pub(super) fn shorten<'a>(&mut self, contact: Contact<'a>) -> Contact<'a> {
        let mut place = self.0.iter().position(|known| **known == *contact.params);
        if place.is_none() && self.0.len() < SIGNS.len() && contact.params.starts_with(';') {
            place = Some(self.0.len());
            self.0.push(contact.params.into());
        }
        let params = place.map_or(contact.params, |place| SIGNS[place]);
        Contact { params, ..contact }
    }

    /// The parameters that a dialog's stand for.
    pub(super) fn expand<'a>(&'a self, params: &'a [u8]) -> &'a [u8] {
        match params {
            &[sign] => (self.0.get(usize::from(sign))).map_or(params, |known| known.as_bytes()),
            _ => params,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_list_comes_back_and_the_first_few_take_one_byte() {
        let mut shorthand = Shorthand::default();
        let lists = ["", ";a", ";b", ";a", ";c", ";d", ";e", ";b"];
        let held = lists.map(|params| shorthand.shorten(Contact { user: "", params }).params);
        assert_eq!(held.map(str::len), [0, 1, 1, 1, 1, 1, 2, 1]);
        assert_eq!(
            held.map(|it| shorthand.expand(it.as_bytes())),
            lists.map(str::as_bytes)
        );
    }
}
