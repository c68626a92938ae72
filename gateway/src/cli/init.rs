//! `init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};

use clap::Args;

use super::output::{self, CommandError};
use super::{Context, Outcome};

const MINIMAL: &str = include_str!("../../minimal.toml");

#[derive(Args)]
pub(super) struct Init {
    /// Write a short config for one service, without the firewall's routes
    #[arg(long)]
    minimal: bool,
}

pub(super) fn run(options: &Init, context: &Context) -> Outcome {
    let text = if options.minimal {
        MINIMAL
    } else {
        crate::config::SHIPPED
    };
    let path = &context.config_path;
    let name = path.display();
    let cannot = |error| CommandError::Failed(format!("cannot write {name}: {error}"));
    path.parent().map_or(Ok(()), fs::create_dir_all).map_err(cannot)?;
    let mut file = File::create_new(path).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            CommandError::Failed(format!("{name} exists already, and was left as it is"))
        }
        _ => cannot(error),
    })?;
    if let Err(error) = file.write_all(text.as_bytes()) {
        // Half a config would pass for a whole one, and block the next try.
        let _ = fs::remove_file(path);
        return Err(cannot(error));
    }
    if context.json {
        return output::json(&serde_json::json!({ "file": name.to_string() }));
    }
    let sections = if options.minimal {
        "[upstreams]"
    } else {
        "[jwt] and [upstreams]"
    };
    output::line(format_args!(
        "Wrote {name}. Set its {sections}, then run `aaf-gateway check` and `aaf-gateway serve`."
    ))
}
