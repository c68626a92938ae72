//! Carries log lines to a file or pipe without ever making the caller wait for it.

use std::fs::File;
use std::io::{BufRead, ErrorKind, Write};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::FileTypeExt;
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus::IntCounter;

/// Limit (Process): Log lines that wait to be written. Past it, new ones are dropped.
const MAX_WAITING_BYTES: usize = 4 << 20;
/// The writer is woken early at this size, so that a busy gateway reuses a buffer that is still in cache.
const BATCH_BYTES: usize = 64 << 10;
const WRITE_INTERVAL: Duration = Duration::from_millis(50);
/// POSIX keeps a write to a pipe whole up to this size, so lines from two writers cannot interleave.
const PIPE_BUF: usize = 4096;

/// One log's bounded queue, and the thread that writes it.
pub struct Sink {
    queue: Arc<Mutex<Queue>>,
    writer: Option<Thread>,
    dropped: IntCounter,
}

#[derive(Default)]
struct Queue {
    lines: Vec<u8>,
    is_writing: bool,
}

/// The file or pipe, as the writer's thread holds it.
struct Output {
    file: File,
    max_write: usize,
    /// The rest of a line that a full disk cut short. It goes out before any other, so that both stay whole.
    unfinished: Vec<u8>,
    dropped: IntCounter,
}

impl Sink {
    pub fn start(output: BorrowedFd<'_>, dropped: IntCounter) -> Self {
        let queue = Arc::<Mutex<Queue>>::default();
        let shared = Arc::clone(&queue);
        let counter = dropped.clone();
        let writer = output.try_clone_to_owned().and_then(|output| {
            thread::Builder::new()
                .name("log-writer".into())
                .spawn(move || write_forever(Output::new(output.into(), counter), &shared))
        });
        Self {
            queue,
            writer: writer.ok().map(|handle| handle.thread().clone()),
            dropped,
        }
    }

    /// `line` ends with a newline.
    pub fn push(&self, line: &[u8]) {
        let mut queue = self.queue.lock();
        let before = queue.lines.len();
        if before >= MAX_WAITING_BYTES {
            return self.dropped.inc();
        }
        queue.lines.extend_from_slice(line);
        drop(queue);
        if before < BATCH_BYTES && before + line.len() >= BATCH_BYTES {
            self.writer.iter().for_each(Thread::unpark);
        }
    }

    /// For the end of the process. Gives up on an output that is blocked.
    pub fn flush(&self) {
        let deadline = Instant::now() + Duration::from_millis(500);
        let is_busy = |queue: &Queue| queue.is_writing || !queue.lines.is_empty();
        while is_busy(&self.queue.lock()) && Instant::now() < deadline {
            self.writer.iter().for_each(Thread::unpark);
            thread::sleep(Duration::from_millis(1));
        }
    }
}

fn write_forever(mut output: Output, queue: &Mutex<Queue>) {
    let mut batch = Vec::new();
    loop {
        thread::park_timeout(WRITE_INTERVAL);
        {
            let mut queue = queue.lock();
            std::mem::swap(&mut queue.lines, &mut batch);
            queue.is_writing = true;
        }
        output.write_batch(&batch);
        batch.clear();
        batch.shrink_to(4 * BATCH_BYTES);
        queue.lock().is_writing = false;
    }
}

impl Output {
    fn new(file: File, dropped: IntCounter) -> Self {
        let is_stream = file
            .metadata()
            .is_ok_and(|meta| meta.file_type().is_fifo() || meta.file_type().is_socket());
        Self {
            file,
            max_write: if is_stream { PIPE_BUF } else { usize::MAX },
            unfinished: Vec::new(),
            dropped,
        }
    }

    fn write_batch(&mut self, batch: &[u8]) {
        self.finish_line();
        let mut rest = batch;
        while !rest.is_empty() && self.unfinished.is_empty() {
            let last_line_end = rest
                .get(..self.max_write)
                .and_then(|window| window.iter().rposition(|byte| *byte == b'\n'));
            let (lines, after) = rest.split_at(last_line_end.map_or(rest.len(), |end| end + 1));
            self.write_lines(lines);
            rest = after;
        }
        self.count_dropped(rest);
    }

    fn finish_line(&mut self) {
        let written = write_what_fits(&mut self.file, &self.unfinished);
        self.unfinished.drain(..written);
    }

    fn write_lines(&mut self, lines: &[u8]) {
        let (written, mut lost) = lines.split_at(write_what_fits(&mut self.file, lines));
        if written.last().is_some_and(|byte| *byte != b'\n') {
            // Reading from a slice cannot fail.
            let _ = lost.read_until(b'\n', &mut self.unfinished);
        }
        self.count_dropped(lost);
    }

    fn count_dropped(&self, lines: &[u8]) {
        self.dropped
            .inc_by(lines.iter().filter(|byte| **byte == b'\n').count() as u64);
    }
}

/// Writes until the first error, and returns how many bytes went out.
fn write_what_fits(file: &mut File, bytes: &[u8]) -> usize {
    let mut rest = bytes;
    while !rest.is_empty() {
        match file.write(rest) {
            Ok(count) if count > 0 => rest = rest.get(count..).unwrap_or_default(),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Ok(_) | Err(_) => break,
        }
    }
    bytes.len() - rest.len()
}
