//! The upstream's answers: small and large, with a length and in chunks.

use std::io::{self, Write};

use aaf_tests::mock::Seen;

const HEAD: &str = "HTTP/1.1 200 OK\r\nServer: trainer\r\nDate: Thu, 01 Jan 2026 00:00:00 GMT\r\n\
                    Content-Type: application/json\r\nCache-Control: no-store\r\nConnection: keep-alive\r\n";

pub fn answer(seen: &Seen, to: &mut dyn Write) -> io::Result<()> {
    let sized = |length: usize| format!("{HEAD}Content-Length: {length}\r\n\r\n{}", "7".repeat(length));
    let answer = match seen.target.split_once('?') {
        Some((_, "limit=500")) => sized(90_000),
        Some((_, "follow=true")) => {
            let chunk = format!("100\r\n{}\r\n", "7".repeat(0x100));
            format!(
                "{HEAD}Transfer-Encoding: chunked\r\n\r\n{}0\r\n\r\n",
                chunk.repeat(4)
            )
        }
        _ => sized(300),
    };
    to.write_all(answer.as_bytes())
}
