//! Follows the frames in one direction of an HTTP/2 connection, for what the `h2` crate does not show.

const PREFACE_LENGTH: usize = 24;
const HEAD_LENGTH: usize = 9;

const DATA: u8 = 0x0;
const HEADERS: u8 = 0x1;
const WINDOW_UPDATE: u8 = 0x8;
const CONTINUATION: u8 = 0x9;

const END_STREAM: u8 = 0x1;
const END_HEADERS: u8 = 0x4;

/// Finds the frames in bytes that come in pieces of any size.
#[derive(Default)]
pub struct Frames {
    preface_left: usize,
    current: Frame,
    /// How many bytes of the current frame have passed.
    position: usize,
}

/// A frame's head, and the first four bytes of its payload.
#[derive(Default)]
pub struct Frame([u8; HEAD_LENGTH + 4]);

/// How much of a frame has passed. Each frame is reported at both stages.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    Head,
    Whole,
}

impl Frames {
    /// For the client's direction, which starts with the preface.
    pub fn after_preface() -> Self {
        Self {
            preface_left: PREFACE_LENGTH,
            ..Self::default()
        }
    }

    pub fn follow(&mut self, mut bytes: &[u8], mut report: impl FnMut(&Frame, Stage)) {
        self.preface_left -= take(&mut bytes, self.preface_left).len();
        while !bytes.is_empty() {
            let is_in_head = self.position < HEAD_LENGTH;
            let goal = if is_in_head {
                HEAD_LENGTH
            } else {
                self.current.size()
            };
            let piece = take(&mut bytes, goal - self.position);
            for (kept, byte) in self.current.0.iter_mut().skip(self.position).zip(piece) {
                *kept = *byte;
            }
            self.position += piece.len();
            if self.position == HEAD_LENGTH {
                report(&self.current, Stage::Head);
            }
            if self.position == self.current.size() {
                report(&std::mem::take(&mut self.current), Stage::Whole);
                self.position = 0;
            }
        }
    }
}

impl Frame {
    pub fn starts_header(&self) -> bool {
        self.kind() == HEADERS
    }

    pub fn ends_header(&self) -> bool {
        matches!(self.kind(), HEADERS | CONTINUATION) && self.flags() & END_HEADERS != 0
    }

    /// How much of the flow-control windows a DATA frame takes.
    pub fn data_length(&self) -> Option<u32> {
        (self.kind() == DATA).then(|| self.length())
    }

    /// Only for a DATA frame.
    pub fn ends_body(&self) -> bool {
        self.flags() & END_STREAM != 0
    }

    /// What a whole WINDOW_UPDATE adds to the window of the connection.
    pub fn connection_increment(&self) -> Option<u32> {
        match self.0 {
            [_, _, _, WINDOW_UPDATE, _, 0, 0, 0, 0, increment @ ..] => Some(u32::from_be_bytes(increment)),
            _ => None,
        }
    }

    fn length(&self) -> u32 {
        let [high, middle, low, ..] = self.0;
        u32::from_be_bytes([0, high, middle, low])
    }

    fn kind(&self) -> u8 {
        self.0[3]
    }

    fn flags(&self) -> u8 {
        self.0[4]
    }

    fn size(&self) -> usize {
        HEAD_LENGTH + self.length() as usize
    }
}

/// Splits off up to `count` bytes.
fn take<'a>(bytes: &mut &'a [u8], count: usize) -> &'a [u8] {
    let (taken, rest) = bytes.split_at(count.min(bytes.len()));
    *bytes = rest;
    taken
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_found_wherever_the_bytes_are_split() {
        let bytes = [
            &b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..],
            b"\0\0\0\0\x01\0\0\0\x01",
            b"\0\0\x04\x08\0\0\0\0\0\0\0\x01\x02",
            b"\0\0\x06\0\0\0\0\0\x03abcdef",
            b"\0\0\x04\x08\0\0\0\0\x03\0\0\0\x07",
        ]
        .concat();
        for size in 1..=bytes.len() {
            let mut frames = Frames::after_preface();
            let mut heads = 0;
            let mut found = Vec::new();
            for piece in bytes.chunks(size) {
                frames.follow(piece, |frame, stage| match stage {
                    Stage::Head => heads += 1,
                    Stage::Whole => found.push((frame.data_length(), frame.connection_increment())),
                });
            }
            assert_eq!(heads, 4);
            assert_eq!(
                found,
                [(Some(0), None), (None, Some(258)), (Some(6), None), (None, None)]
            );
        }
    }
}
