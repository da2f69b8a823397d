//! Secrets that are made up for a user, and the TOML that provisions them.

use keyup_bodies::{KeyId, McpttId, Xpk};
use keyup_client::Key;
use keyup_media::FloorKey;
use keyup_mikey::Purpose;
use rand::Rng;
use rand::distr::{Alphanumeric, SampleString};

/// A key with its ID and RAND.
pub(crate) struct Secret {
    id: u32,
    key: u128,
    rand: u128,
}

impl Secret {
    pub(crate) fn new(purpose: Purpose, id: u32, key: u128, rand: u128) -> Self {
        let id = (purpose as u32) << 28 | id >> 4;
        Self { id, key, rand }
    }

    pub(crate) fn random(purpose: Purpose, rng: &mut impl Rng) -> Self {
        Self::new(purpose, rng.random(), rng.random(), rng.random())
    }

    pub(crate) fn key(&self) -> Key {
        Key::new(self.id, self.key.to_be_bytes(), self.rand.to_be_bytes())
    }

    /// What protects the XML bodies of `user` under this CSK.
    pub(crate) fn xml(&self, user: &McpttId) -> Xpk {
        Xpk::derive(KeyId::new(self.id), &self.key.to_be_bytes(), user.as_str())
    }

    /// What protects floor control under this CSK.
    pub(crate) fn floor(&self) -> FloorKey {
        FloorKey::from_csk(self.id, &self.key.to_be_bytes(), &self.rand.to_be_bytes())
    }

    /// The same keys as [`toml`](Self::toml) writes.
    pub(crate) fn json(&self) -> serde_json::Value {
        let Self { id, key, rand } = self;
        serde_json::json!({
            "id": format!("{id:08x}"),
            "key": format!("{key:032x}"),
            "rand": format!("{rand:032x}"),
        })
    }

    /// An inline table.
    pub(crate) fn toml(&self) -> String {
        let Self { id, key, rand } = self;
        format!(r#"{{ id = "{id:08x}", key = "{key:032x}", rand = "{rand:032x}" }}"#)
    }
}

/// What a user's `[[user]]` table and radio file have in common.
pub(crate) struct Credentials {
    pub(crate) id: String,
    pub(crate) public_identity: String,
    pub(crate) password: String,
    pub(crate) csk: Secret,
}

impl Credentials {
    /// Fresh secrets for the user `name` of an example service.
    pub(crate) fn random(name: &str, domain: &str, rng: &mut impl Rng) -> Self {
        Self {
            id: format!("sip:{name}@{domain}"),
            public_identity: format!("sip:{name}@ims.example.org"),
            password: Alphanumeric.sample_string(rng, 20),
            csk: Secret::random(Purpose::Csk, rng),
        }
    }

    /// Four lines, for either file.
    pub(crate) fn toml(&self) -> String {
        format!(
            "id = {:?}\npublic_identity = {:?}\npassword = {:?}\ncsk = {}\n",
            self.id,
            self.public_identity,
            self.password,
            self.csk.toml()
        )
    }
}
