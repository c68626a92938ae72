//! HTTP/1.1 messages as they are on a socket, for the client and the mock servers.

use std::io::{self, BufRead, Read, Write};

pub trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

#[derive(Clone, Debug, Default)]
pub struct Headers(pub Vec<(String, String)>);

impl Headers {
    pub fn all(&self, name: &str) -> Vec<&str> {
        self.0
            .iter()
            .filter(|(known, _)| known == name)
            .map(|(_, value)| value.as_str())
            .collect()
    }

    #[track_caller]
    pub fn get(&self, name: &str) -> Option<&str> {
        let values = self.all(name);
        assert!(values.len() < 2, "{name} came more than once: {values:?}");
        values.first().copied()
    }

    pub fn is_chunked(&self) -> bool {
        self.get("transfer-encoding") == Some("chunked")
    }

    pub fn length(&self) -> Option<u64> {
        self.get("content-length")?.parse().ok()
    }
}

/// The first line and the headers, with names in lower case.
pub fn read_head(from: &mut impl BufRead) -> io::Result<(String, Headers)> {
    let first = read_line(from)?;
    let mut headers = Headers::default();
    while let Some((name, value)) = read_line(from)?.split_once(':') {
        headers.0.push((name.to_lowercase(), value.trim().to_owned()));
    }
    Ok((first, headers))
}

/// Copies a body that has a length or chunks, and returns its trailers.
pub fn copy_body(from: &mut impl BufRead, headers: &Headers, to: &mut impl Write) -> io::Result<Vec<String>> {
    if !headers.is_chunked() {
        return copy_exactly(from, headers.length().unwrap_or(0), to).map(|()| Vec::new());
    }
    while copy_chunk(from, to)? > 0 {}
    std::iter::repeat_with(|| read_line(from))
        .take_while(|line| !matches!(line.as_deref(), Ok("")))
        .collect()
}

pub fn copy_chunk(from: &mut impl BufRead, to: &mut impl Write) -> io::Result<u64> {
    let size = u64::from_str_radix(&read_line(from)?, 16).map_err(io::Error::other)?;
    if size > 0 {
        copy_exactly(from, size, to)?;
        read_line(from)?;
    }
    Ok(size)
}

fn copy_exactly(from: &mut impl BufRead, length: u64, to: &mut impl Write) -> io::Result<()> {
    if io::copy(&mut from.take(length), to)? == length {
        Ok(())
    } else {
        Err(io::ErrorKind::UnexpectedEof.into())
    }
}

fn read_line(from: &mut impl BufRead) -> io::Result<String> {
    let mut line = Vec::new();
    from.take(1 << 20).read_until(b'\n', &mut line)?;
    let line = line.strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok(String::from_utf8_lossy(line).into())
}
