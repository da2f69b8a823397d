//! The fault suite: real nodes and NATS servers are killed, frozen, cut off and restarted while radios
//! talk and an operator provisions. docs/testing.md says what it needs.

mod lab;
mod nats;
mod nodes;
mod operating;
mod rig;
#[path = "../ctl/schema.rs"]
mod schema;
mod services;
mod shelves;
