//! The client's procedures on virtual time: against the server, and against a scripted peer for what
//! the server never does.

mod affiliation;
mod alerts;
mod aliases;
mod ambient_listening;
mod bad_network;
mod call_back;
mod failover;
mod first_to_answer;
mod floor;
mod forwarding;
mod group_calls;
mod handover;
mod keys;
mod lab;
mod location;
mod many_radios;
mod preestablished;
mod priority;
mod private_calls;
mod profile;
mod registration;
mod remote_control;
mod scripted;
mod secure_voice;
mod transfer;
