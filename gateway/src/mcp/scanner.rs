//! Follows a server's JSON as it arrives, and edits each `result` in it: tools leave `tools`, and `cacheScope`
//! becomes `private`, since what a caller gets depends on who they are.
//!
//! A parser would need the whole message. This reads only the keys of a message and of its result, and finds where
//! each other value ends, so a result of any size passes through.

use std::borrow::Cow;

use memchr::memchr2;
use serde::Deserialize;

use super::Unreadable;

/// Limit (MCP): One tool's description in a list.
const MAX_TOOL: usize = 4 << 20;
/// No key that matters is longer, even with each letter escaped.
const MAX_KEY: usize = 64;

/// Where the filtered text goes, and who decides on each tool.
pub(super) struct Output<'a> {
    pub bytes: &'a mut Vec<u8>,
    pub may_call: &'a dyn Fn(&str) -> bool,
}

#[derive(Default)]
pub(super) struct Scanner {
    state: State,
    /// Text may have a `{` in it, as an error page does. Otherwise that could be the start of a list.
    takes_any_text: bool,
    /// Once it has, what follows cannot pass as text.
    has_seen_message: bool,
    in_batch: bool,
    in_result: bool,
    /// A tool of the current list has been passed on, so the next needs a comma.
    has_kept_tool: bool,
    extent: Extent,
    /// The key or the tool that is being read.
    held: Vec<u8>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    BeforeMessage,
    BeforeKey,
    BeforeValue(Member),
    BeforeTool,
    Within(Part),
    Text,
}

/// What a key of a message or of its result stands for.
#[derive(Clone, Copy, PartialEq)]
enum Member {
    Result,
    Tools,
    CacheScope,
    Other,
}

/// A value that is being read.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Key,
    Passed,
    Dropped,
    Tool,
}

/// Finds the end of one JSON value that comes in pieces.
#[derive(Default)]
struct Extent {
    depth: u64,
    in_string: bool,
    is_escaped: bool,
}

#[derive(Deserialize)]
struct Tool<'a> {
    #[serde(borrow)]
    name: Cow<'a, str>,
}

impl Scanner {
    /// For JSON, or text such as `OK` that holds no object.
    pub fn of_result() -> Self {
        Self::default()
    }

    pub fn of_json_or_text() -> Self {
        Self {
            takes_any_text: true,
            ..Self::default()
        }
    }

    pub fn push(&mut self, mut piece: &[u8], output: &mut Output<'_>) -> Result<(), Unreadable> {
        while let Some((&byte, rest)) = piece.split_first() {
            piece = match self.state {
                State::Within(part) => self.read_part(part, piece, output)?,
                State::Text if !self.takes_any_text && piece.contains(&b'{') => return Err(Unreadable),
                State::Text => {
                    output.bytes.extend_from_slice(piece);
                    &[]
                }
                _ => {
                    let is_taken = self.step(byte, output.bytes)?;
                    if is_taken { rest } else { piece }
                }
            };
        }
        Ok(())
    }

    /// For the line break between two lines of an event's data, which the caller writes itself.
    pub fn end_line(&mut self) -> Result<(), Unreadable> {
        if self.extent.in_string {
            return Err(Unreadable);
        }
        if self.state == State::Within(Part::Tool) {
            self.hold(b" ")?;
        }
        Ok(())
    }

    pub fn finish(&self) -> Result<(), Unreadable> {
        let is_whole = matches!(self.state, State::BeforeMessage | State::Text) && !self.in_batch;
        is_whole.then_some(()).ok_or(Unreadable)
    }

    pub fn held_bytes(&self) -> usize {
        match self.state {
            State::Within(Part::Tool) => self.held.capacity(),
            _ => 0,
        }
    }

    /// Takes a byte that stands between values. Returns false if it begins one, and so is left to be read with it.
    fn step(&mut self, byte: u8, out: &mut Vec<u8>) -> Result<bool, Unreadable> {
        use State::{BeforeKey, BeforeMessage, BeforeTool, BeforeValue, Within};
        match (self.state, byte) {
            (_, b' ' | b'\t' | b'\r' | b'\n') | (BeforeKey, b',') | (BeforeValue(_), b':') => {}
            // The bytes of a BOM.
            (BeforeMessage, 0xEF | 0xBB | 0xBF) => {}
            (BeforeMessage, b'{') => (self.state, self.has_seen_message) = (BeforeKey, true),
            (BeforeMessage, b'[') if !self.in_batch => self.in_batch = true,
            (BeforeMessage, b',') if self.in_batch => {}
            (BeforeMessage, b']') if self.in_batch => self.in_batch = false,
            (BeforeMessage, _) if !self.has_seen_message => {
                (self.state, self.in_batch) = (State::Text, false)
            }

            (BeforeKey, b'}') if self.in_result => self.in_result = false,
            (BeforeKey, b'}') => self.state = BeforeMessage,
            (BeforeKey, b'"') => self.state = Within(Part::Key),

            (BeforeValue(Member::Result), b'{') => (self.state, self.in_result) = (BeforeKey, true),
            (BeforeValue(Member::Tools), b'[') => (self.state, self.has_kept_tool) = (BeforeTool, false),
            // Go writes an empty list as `null`.
            (BeforeValue(Member::Tools), b'n') | (BeforeValue(Member::Result | Member::Other), _) => {
                self.state = Within(Part::Passed);
            }
            (BeforeValue(Member::CacheScope), _) => {
                out.extend_from_slice(b"\"private\"");
                self.state = Within(Part::Dropped);
            }

            // The commas of a list are written anew, with the tools that stay.
            (BeforeTool, b',') => return Ok(true),
            (BeforeTool, b'{') => self.state = Within(Part::Tool),
            (BeforeTool, b']') => self.state = BeforeKey,
            _ => return Err(Unreadable),
        }
        let is_taken = !matches!(self.state, Within(_));
        out.extend(is_taken.then_some(byte));
        Ok(is_taken)
    }

    /// Returns what follows the part in `piece`.
    fn read_part<'p>(
        &mut self,
        part: Part,
        piece: &'p [u8],
        output: &mut Output<'_>,
    ) -> Result<&'p [u8], Unreadable> {
        let end = self.extent.end_in(piece);
        let (text, rest) = piece.split_at(end.unwrap_or(piece.len()));
        match part {
            Part::Key => {
                self.held
                    .extend(text.iter().take(MAX_KEY.saturating_sub(self.held.len())));
                output.bytes.extend_from_slice(text);
            }
            Part::Passed => output.bytes.extend_from_slice(text),
            Part::Dropped => {}
            Part::Tool => self.hold(text)?,
        }
        if end.is_some() {
            self.state = match part {
                Part::Key => State::BeforeValue(self.end_key()),
                Part::Passed | Part::Dropped => State::BeforeKey,
                Part::Tool => self.end_tool(output).map(|()| State::BeforeTool)?,
            };
        }
        Ok(rest)
    }

    fn hold(&mut self, text: &[u8]) -> Result<(), Unreadable> {
        if self.held.len() + text.len() > MAX_TOOL {
            return Err(Unreadable);
        }
        self.held.extend_from_slice(text);
        Ok(())
    }

    /// Letter case is ignored, as some clients ignore it.
    fn end_key(&mut self) -> Member {
        let unescaped: Option<String> = self
            .held
            .contains(&b'\\')
            .then(|| serde_json::from_slice(&self.held).ok())
            .flatten();
        let plain = || self.held.strip_prefix(b"\"")?.strip_suffix(b"\"");
        let key = unescaped.as_ref().map(String::as_bytes).or_else(plain);
        let is = |name: &[u8]| key.is_some_and(|key| key.eq_ignore_ascii_case(name));
        let member = match self.in_result {
            false if is(b"result") => Member::Result,
            true if is(b"tools") => Member::Tools,
            true if is(b"cacheScope") => Member::CacheScope,
            _ => Member::Other,
        };
        self.held.clear();
        member
    }

    fn end_tool(&mut self, output: &mut Output<'_>) -> Result<(), Unreadable> {
        let text = std::mem::take(&mut self.held);
        let tool: Tool<'_> = serde_json::from_slice(&text).map_err(|_| Unreadable)?;
        if (output.may_call)(&tool.name) {
            output.bytes.extend(self.has_kept_tool.then_some(b','));
            output.bytes.extend_from_slice(&text);
            self.has_kept_tool = true;
        }
        Ok(())
    }
}

impl Extent {
    /// How many bytes of `piece` belong to the value, if it ends there. It is then ready for the next value.
    fn end_in(&mut self, piece: &[u8]) -> Option<usize> {
        let mut at = 0;
        loop {
            if self.in_string {
                at += self.string_end_in(piece.get(at..)?)?;
            } else {
                let byte = *piece.get(at)?;
                match byte {
                    // What follows a number or a literal.
                    b',' | b'}' | b']' if self.depth == 0 => return Some(at),
                    b'"' => self.in_string = true,
                    b'{' | b'[' => self.depth += 1,
                    b'}' | b']' => self.depth -= 1,
                    _ => {}
                }
                at += 1;
                if !matches!(byte, b'}' | b']') {
                    continue;
                }
            }
            if self.depth == 0 {
                return Some(at);
            }
        }
    }

    /// The place after the closing quote.
    fn string_end_in(&mut self, piece: &[u8]) -> Option<usize> {
        let mut at = 0;
        loop {
            if self.is_escaped {
                piece.get(at)?;
                self.is_escaped = false;
                at += 1;
            }
            at += memchr2(b'"', b'\\', piece.get(at..)?)?;
            self.is_escaped = piece.get(at) == Some(&b'\\');
            at += 1;
            if !self.is_escaped {
                self.in_string = false;
                return Some(at);
            }
        }
    }
}
