//! Pinned io_uring and mio event loops, timers and queues.
//!
//! A [`Handler`] is a state machine that does no I/O. A [`Reactor`] runs handlers on threads and
//! sockets, and a [`sim::World`] runs the same handlers on virtual time.
//!
//! ```
//! use std::net::UdpSocket;
//!
//! use keyup_reactor::{Backend, BufferClass, LoopSpec, Reactor, Socket};
//! use keyup_reactor::{Handler, Input, Mail, Outbox, Time};
//!
//! struct Echo;
//!
//! impl Handler for Echo {
//!     type Message = ();
//!
//!     fn input(&mut self, input: Input<'_>, _: Time, out: &mut Outbox, _: &mut Mail<()>) {
//!         if let Input::Datagram { socket, from, bytes } = input {
//!             let reply = out.stage(bytes);
//!             out.send(socket, from, reply);
//!         }
//!     }
//!
//!     fn message(&mut self, (): (), _: Time, _: &mut Outbox, _: &mut Mail<()>) {}
//!
//!     fn tick(&mut self, _: Time, _: &mut Outbox, _: &mut Mail<()>) -> Option<Time> {
//!         None
//!     }
//! }
//!
//! let socket = Socket::udp("127.0.0.1:0".parse()?, BufferClass::Media)?;
//! let server = socket.local_addr();
//! let echo = LoopSpec { name: "echo".into(), cpu: None, sockets: vec![socket], handler: Echo };
//! let reactor = Reactor::start(Backend::Auto, vec![echo])?;
//!
//! let peer = UdpSocket::bind("127.0.0.1:0")?;
//! # peer.set_read_timeout(Some(std::time::Duration::from_secs(60)))?;
//! peer.send_to(b"hello", server)?;
//! assert_eq!(peer.recv(&mut [0; 16])?, 5);
//! reactor.stop();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![allow(unsafe_code)]

mod allocator;
mod cluster;
mod counters;
mod driver;
mod handler;
mod host;
mod mail;
mod outbox;
mod recycler;
mod runtime;
pub mod sim;
mod socket;
mod time;
mod timers;
mod tls;
mod turn;

#[doc(hidden)]
pub use allocator::CountingAllocator;
pub use cluster::{Export, NodeId};
pub use counters::Counters;
pub use driver::Fallback;
pub use handler::{Handler, Input, LoopId, SocketId, StreamId};
pub use host::{available_cpus, raise_descriptor_limit};
pub use mail::Mail;
pub use outbox::{Outbox, Staged};
pub use recycler::Recycler;
pub use runtime::{Backend, Failure, LoopSpec, NotRunning, Reactor, Remote, Settings, StartError};
pub use socket::{BindError, BufferClass, Dscp, KERNEL_BUFFER, Socket};
pub use time::Time;
pub use timers::{TimerKey, Timers};
pub use tls::Tls;
