//! The versions of HAProxy and nginx that are installed.

use std::path::PathBuf;
use std::process::Command;

use aaf_tests::process::Ran;

pub const HAPROXY: &str = "HAProxy";
pub const NGINX: &str = "nginx";

/// One version of a peer.
pub struct Program {
    /// With its version, as in `nginx 1.31.1`.
    pub name: String,
    pub path: PathBuf,
}

/// Each version of a peer that is on the `PATH`, in that order.
pub fn versions_of(peer: &str) -> Vec<Program> {
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let paths = std::env::split_paths(&folders).map(|folder| folder.join(peer.to_lowercase()));
    let mut programs: Vec<Program> = Vec::new();
    for path in paths.filter(|path| path.is_file()) {
        let ran = Ran::of(Command::new(&path).arg("-v"));
        let said = ran.stdout + &ran.stderr;
        let version =
            version_in(&said).unwrap_or_else(|| panic!("{} -v names no version: {said}", path.display()));
        let name = format!("{peer} {version}");
        if programs.iter().all(|program| program.name != name) {
            // A peer starts in a folder of its own.
            let path = std::path::absolute(path).unwrap();
            programs.push(Program { name, path });
        }
    }
    assert!(
        !programs.is_empty(),
        "{peer} is not on the PATH: run `deploy/setup.sh bench`"
    );
    programs
}

fn version_in(said: &str) -> Option<&str> {
    let (_, rest) = said.split_once("version")?;
    rest.split(|c: char| !c.is_ascii_digit() && c != '.')
        .find(|word| word.contains('.'))
}

#[cfg(test)]
mod tests {
    use super::version_in;

    #[test]
    fn reads_each_peers_version() {
        assert_eq!(version_in("nginx version: nginx/1.31.1\n"), Some("1.31.1"));
        assert_eq!(
            version_in("HAProxy version 2.6.12-1+deb12u4 2026/10/17"),
            Some("2.6.12")
        );
        assert_eq!(version_in("error while loading libssl.so.3"), None);
    }
}
