//! The steps of deploy/release.sh. Its real builds take many minutes, so stand-ins for cargo, the trainer and
//! llvm-profdata record what they are asked, and pass on a file as the real ones would.

use std::fs;
use std::process::Command;

use aaf_tests::process::Ran;
use aaf_tests::project_file;
use tempfile::TempDir;

const RUSTC: &str = "printf 'host: some-host\\nLLVM version: 99.1.2\\n'";
/// The "binary" holds the flags that it was built with.
const CARGO: &str = r#"
    while [ $# -gt 0 ]; do
      case $1 in -p) package=$2 ;; --target) host=$2 ;; --target-dir) folder=$2 ;; esac
      shift
    done
    if [ "$package" = aaf-trainer ]; then exec install -D "$(command -v trainer)" "$folder/debug/aaf-trainer"; fi
    mkdir -p "$folder/$host/release"
    echo "for '$host' with '$CARGO_ENCODED_RUSTFLAGS'" > "$folder/$host/release/aaf-gateway""#;
/// The "profile" holds the binary that was trained.
const TRAINER: &str = r#"install -D "$1" "$(dirname "$LLVM_PROFILE_FILE")/$$.profraw""#;

struct Machine(TempDir);

impl Machine {
    fn with_llvm(version: &str) -> Self {
        let machine = Self(TempDir::with_prefix("with a space").unwrap());
        let profdata = format!(
            r#"if [ "$2" = --version ]; then echo "LLVM version {version}"; else to=$3; shift 3; cat "$@" > "$to"; fi"#
        );
        for (name, script) in [
            ("rustc", RUSTC),
            ("cargo", CARGO),
            ("trainer", TRAINER),
            ("llvm-profdata", &profdata),
        ] {
            machine.install(name, script);
        }
        machine
    }

    /// By another process. A script cannot run while it is open for writing, and a program that another test is starting
    /// would hold a copy of this one's descriptor.
    fn install(&self, name: &str, script: &str) {
        let mut shell = Command::new("sh");
        shell
            .args(["-c", r#"cat > "$0" && chmod +x "$0""#])
            .arg(self.0.path().join(name));
        Ran::with_input(&mut shell, &format!("#!/bin/sh\n{script}\n")).assert_success();
    }

    fn release(&self) -> Ran {
        let path = format!("{}:{}", self.0.path().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new(project_file("deploy/release.sh"));
        command.env("PATH", path).env("CARGO_TARGET_DIR", self.0.path());
        for name in ["RUSTFLAGS", "CARGO_ENCODED_RUSTFLAGS", "LLVM_PROFDATA"] {
            command.env_remove(name);
        }
        Ran::of(&mut command)
    }

    fn read(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.0.path().join(name)).ok()
    }
}

#[test]
fn the_second_build_uses_the_profile_of_this_run_alone() {
    let machine = Machine::with_llvm("99.0.7");
    machine.release().assert_success();
    machine.release().assert_success();
    let work = format!("{}/pgo", machine.0.path().canonicalize().unwrap().display());
    assert_eq!(
        machine.read("pgo/gateway.profdata").unwrap(),
        format!("for 'some-host' with '-Cprofile-generate={work}/counts'\n")
    );
    assert_eq!(
        machine.read("dist/aaf-gateway").unwrap(),
        format!("for 'some-host' with '-Cprofile-use={work}/gateway.profdata'\n")
    );
}

#[test]
fn with_another_version_of_llvm_it_says_so_and_builds_plainly() {
    let machine = Machine::with_llvm("14.0.6");
    let ran = machine.release();
    assert!(
        ran.code == 0 && ran.stderr.contains("no llvm-profdata for LLVM 99"),
        "{ran:?}"
    );
    assert_eq!(machine.read("dist/aaf-gateway").unwrap(), "for '' with ''\n");
}

#[test]
fn a_training_that_fails_or_leaves_no_profile_leaves_no_binary() {
    for (trainer, cause) in [
        ("true", "left no profile"),
        ("echo wrong status; exit 1", "wrong status"),
    ] {
        let machine = Machine::with_llvm("99.0.7");
        machine.release().assert_success();
        machine.install("trainer", trainer);
        machine.release().fails(cause);
        assert_eq!(machine.read("dist/aaf-gateway"), None);
    }
}
