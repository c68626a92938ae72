//! A service for the gateway to stand in front of. The last segment of a path chooses how it behaves, and the
//! query is a number for that behaviour.

use std::io::{self, ErrorKind, Write};
use std::thread::sleep;

use crate::mock::{Mock, Seen, reply};
use crate::process::free_port;
use crate::wait::ms;

const CHUNKED_EVENTS: &[u8] =
    b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n";

pub fn start() -> Mock {
    Mock::start(free_port(), None, answer)
}

pub fn answer(seen: &Seen, to: &mut dyn Write) -> io::Result<()> {
    let (path, query) = seen.target.split_once('?').unwrap_or((&seen.target, ""));
    let number: u64 = query.parse().unwrap_or(0);
    match path.rsplit('/').next() {
        _ if seen.method == "HEAD" => reply(to, 200, ""),
        Some("die") => Err(ErrorKind::ConnectionAborted.into()),
        Some("slow") => {
            sleep(ms(number));
            reply(to, 200, "{}")
        }
        // One event at once, then one after each pause, for two minutes at most.
        Some("events") => {
            to.write_all(CHUNKED_EVENTS)?;
            for count in 0..120_000 / number.max(1) {
                let event = format!("data: {count}\n\n");
                to.write_all(format!("{:x}\r\n{event}\r\n", event.len()).as_bytes())?;
                sleep(ms(number));
            }
            to.write_all(b"0\r\n\r\n")
        }
        Some("mebibytes") => {
            write!(to, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", number << 20)?;
            let block = vec![b'x'; 1 << 20];
            (0..number).try_for_each(|_| to.write_all(&block))
        }
        Some("switch") => {
            to.write_all(b"HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n")
        }
        Some("limited") => to.write_all(
            b"HTTP/1.1 200 OK\r\nRateLimit-Policy: \"own\";q=9;w=1\r\nRateLimit: \"own\";r=8;t=1\r\nContent-Length: 0\r\n\r\n",
        ),
        Some("any-origin") => {
            to.write_all(b"HTTP/1.1 200 OK\r\nAccess-Control-Allow-Origin: *\r\nContent-Length: 0\r\n\r\n")
        }
        _ => reply(to, 200, "{}"),
    }
}
