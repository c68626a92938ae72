//! Follows the borders of WebSocket frames, so that the gateway can add a Close frame of its own between two.

const FINAL: u8 = 0x80;
const OPCODE: u8 = 0x0f;
const CLOSE: u8 = 0x8;
const MASKED: u8 = 0x80;
const MASK_LENGTH: usize = 4;

/// Why the gateway closes a WebSocket (RFC 6455, 7.4.1).
#[derive(Clone, Copy)]
pub(super) enum CloseCode {
    GoingAway = 1001,
    PolicyViolation = 1008,
}

/// Where one direction of a WebSocket stands. It judges nothing, and keeps no payload.
#[derive(Default)]
pub struct FrameTracker {
    /// The header of the next frame, as far as it has come.
    header: Vec<u8>,
    payload_left: u64,
    has_closed: bool,
}

impl FrameTracker {
    pub fn follow(&mut self, mut bytes: &[u8]) {
        loop {
            let skipped = self.payload_left.min(bytes.len() as u64);
            self.payload_left -= skipped;
            let Some([next, rest @ ..]) = bytes.get(skipped as usize..) else {
                return;
            };
            bytes = rest;
            self.header.push(*next);
            if let Some(length) = payload_length(&self.header) {
                self.has_closed |= self.header.first().is_some_and(|first| first & OPCODE == CLOSE);
                self.payload_left = length;
                self.header.clear();
            }
        }
    }

    /// Whether a Close frame may come next.
    pub fn can_close(&self) -> bool {
        self.header.is_empty() && self.payload_left == 0 && !self.has_closed
    }
}

impl CloseCode {
    pub fn frame_for_client(self) -> Vec<u8> {
        let [high, low] = (self as u16).to_be_bytes();
        vec![FINAL | CLOSE, 2, high, low]
    }

    /// A server takes only masked frames.
    pub fn frame_for_server(self) -> Vec<u8> {
        let [high, low] = (self as u16).to_be_bytes();
        let mask: [u8; MASK_LENGTH] = rand::random();
        [
            &[FINAL | CLOSE, MASKED | 2],
            mask.as_slice(),
            &[high ^ mask[0], low ^ mask[1]],
        ]
        .concat()
    }
}

/// `None` until the header is whole.
fn payload_length(header: &[u8]) -> Option<u64> {
    let [_, second, rest @ ..] = header else {
        return None;
    };
    let mask_length = if second & MASKED == 0 { 0 } else { MASK_LENGTH };
    let extended = rest.get(..rest.len().checked_sub(mask_length)?)?;
    match second & !MASKED {
        126 => Some(u16::from_be_bytes(extended.try_into().ok()?).into()),
        127 => Some(u64::from_be_bytes(extended.try_into().ok()?)),
        length => Some(length.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_close_fits_only_between_frames_and_only_once() {
        let frames = [
            vec![0x89, 0],
            vec![0x89, 0x80, 1, 2, 3, 4],
            [[0x81, 3].as_slice(), &[0x88; 3]].concat(),
            [[0x82, 0xfe, 1, 0, 1, 2, 3, 4].as_slice(), &[0x88; 256]].concat(),
            [[0x82, 127, 0, 0, 0, 0, 0, 1, 0, 0].as_slice(), &[0x88; 65_536]].concat(),
        ];
        for piece_length in [1, 3, 100_000] {
            let mut tracker = FrameTracker::default();
            for frame in &frames {
                let mut left = frame.len();
                for piece in frame.chunks(piece_length) {
                    tracker.follow(piece);
                    left -= piece.len();
                    assert_eq!(tracker.can_close(), left == 0);
                }
            }
            tracker.follow(&frames.concat());
            assert!(tracker.can_close());
            tracker.follow(&CloseCode::GoingAway.frame_for_server());
            assert!(!tracker.can_close());
        }
    }
}
