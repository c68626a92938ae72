//! The command line's options, which every part shares.

use std::path::PathBuf;

use clap::Args;
use clap::builder::RangedU64ValueParser;

/// What is measured, where, and for how long.
#[derive(Args)]
pub struct Bench {
    /// A gateway binary to measure; repeat it for more. Default: the one beside this program
    #[arg(long = "gateway", value_name = "NAME=PATH", value_parser = Build::parse)]
    pub builds: Vec<Build>,
    /// How often each contender takes its turn
    #[arg(long, default_value_t = 7, value_parser = positive())]
    pub rounds: usize,
    /// The length of a turn
    #[arg(long, default_value_t = 1, value_parser = positive())]
    pub seconds: usize,
    /// The proxies' cores, as taskset lists them
    #[arg(long, default_value = "0")]
    pub proxy_cores: String,
    /// The cores of the load generator and the upstream
    #[arg(long, default_value = "1")]
    pub load_cores: String,
    /// Requests a second in fixed-rate
    #[arg(long, default_value_t = 5000, value_parser = positive())]
    pub rate: usize,
    /// The length of the soak
    #[arg(long, default_value_t = 30, value_parser = positive())]
    pub minutes: usize,
    /// The minutes that wal measures. Checkpoints and writes of usage come every five
    #[arg(long, default_value_t = 5, value_parser = positive())]
    pub wal_minutes: usize,
    /// The most requests a second in the soak. Default: full speed
    #[arg(long, value_parser = positive())]
    pub soak_rate: Option<usize>,
}

/// A gateway binary, and its name in the tables.
#[derive(Clone)]
pub struct Build {
    pub name: String,
    pub path: PathBuf,
}

impl Build {
    fn parse(text: &str) -> Result<Self, String> {
        let (name, path) = text.split_once('=').ok_or("write it as NAME=PATH")?;
        let path = std::fs::canonicalize(path).map_err(|error| format!("{path}: {error}"))?;
        Ok(Self {
            name: name.into(),
            path,
        })
    }
}

fn positive() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..)
}
