//! A binary upgrade: the old process starts the new one and passes it the listening sockets, which so
//! never close. They go over a socket pair on the new one's standard input, which nobody else can reach.

use std::io::{self, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::time::Duration;

use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage,
    SendFlags, recvmsg, sendmsg,
};
use tokio::io::AsyncReadExt;

use super::listeners::Listeners;

/// Set for a process that is to take over.
const MARK: &str = "AAF_GATEWAY_HANDOVER";
const START_TIMEOUT: Duration = Duration::from_secs(60);

/// The process that started this one, and is serving until it is relieved.
pub(super) struct Predecessor(UnixStream);

/// Ends the new process unless it has taken over.
struct OnTrial(Option<Child>);

impl Predecessor {
    pub fn find() -> Result<Option<Self>, String> {
        let channel = std::env::var_os(MARK).map(|_| io::stdin().as_fd().try_clone_to_owned());
        Ok(channel
            .transpose()
            .map_err(cannot_take_over)?
            .map(|channel| Self(channel.into())))
    }

    pub fn sockets(&self) -> Result<Vec<TcpListener>, String> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        recvmsg(
            &self.0,
            &mut [IoSliceMut::new(&mut [0])],
            &mut control,
            RecvFlags::empty(),
        )
        .map_err(cannot_take_over)?;
        let Some(RecvAncillaryMessage::ScmRights(sockets)) = control.drain().next() else {
            return Ok(Vec::new());
        };
        let keep = |socket: OwnedFd| fcntl_setfd(&socket, FdFlags::CLOEXEC).map(|()| socket.into());
        sockets
            .map(keep)
            .collect::<Result<_, _>>()
            .map_err(cannot_take_over)
    }

    pub fn signal_ready(mut self) {
        // If it has gone already, there is nobody to relieve.
        let _ = self.0.write_all(b"!");
    }
}

/// Runs this process's command line again, so the file that now has its name. Returns the new process's
/// id once that one is serving.
pub(super) async fn start_successor(listeners: &Listeners) -> Result<u32, String> {
    let (mut successor, mut channel) =
        spawn(listeners).map_err(|error| format!("cannot start the new process: {error}"))?;
    match tokio::time::timeout(START_TIMEOUT, channel.read_u8()).await {
        Ok(Ok(_)) => Ok(successor.0.take().map_or(0, |child| child.id())),
        Ok(Err(_)) => Err("the new process ended before it was ready; its own message says why".into()),
        Err(_) => Err("the new process was not ready in time".into()),
    }
}

fn spawn(listeners: &Listeners) -> io::Result<(OnTrial, tokio::net::UnixStream)> {
    let (ours, theirs) = UnixStream::pair()?;
    let sockets = [listeners.public.as_fd(), listeners.admin.as_fd()];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&sockets));
    sendmsg(&ours, &[IoSlice::new(b"!")], &mut control, SendFlags::empty())?;

    let mut words = std::env::args_os();
    let mut command = Command::new(words.next().unwrap_or_default());
    let successor = OnTrial(Some(
        command
            .args(words)
            .env(MARK, "1")
            .stdin(OwnedFd::from(theirs))
            .spawn()?,
    ));
    ours.set_nonblocking(true)?;
    Ok((successor, tokio::net::UnixStream::from_std(ours)?))
}

fn cannot_take_over(error: impl std::fmt::Display) -> String {
    format!("{MARK} is set, but the old process's sockets cannot be taken over: {error}")
}

impl Drop for OnTrial {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
