//! `completions`.

use clap::{Args, CommandFactory};

use super::{Arguments, Outcome, output};

#[derive(Args)]
pub(super) struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "aaf-gateway", &mut script);
        output::line(String::from_utf8_lossy(&script).trim_end())
    }
}
