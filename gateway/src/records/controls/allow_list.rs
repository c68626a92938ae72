//! The networks that an agent or an organization may call from.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::policy::{canonical_network, parse_network};
use crate::text::quoted;

/// Every request searches the list, and every change to its owner puts all of it in the change log.
const MAX_NETWORKS: usize = 256;

/// One network or more, sorted and with no repeats. Clones share them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct AllowList(Arc<[IpNet]>);

impl AllowList {
    pub fn networks(&self) -> &[IpNet] {
        &self.0
    }

    /// The addresses that are on both lists. If no list can hold those, as when there are none, `later` stands whole.
    pub(super) fn narrowed_to(self, later: Self) -> Self {
        let covers = |list: &Self, network: &IpNet| list.0.iter().any(|own| own.contains(network));
        if self.0.iter().all(|network| covers(&later, network)) {
            return self;
        }
        let all = self.0.iter().chain(later.networks()).copied();
        let common = all.filter(|network| covers(&self, network) && covers(&later, network));
        Self::of(common.collect()).unwrap_or(later)
    }

    pub(crate) fn of(mut networks: Vec<IpNet>) -> Result<Self, String> {
        networks.sort_unstable();
        networks.dedup();
        if networks.is_empty() {
            return Err("the list of addresses is empty: name a network, or clear the setting".into());
        }
        if networks.len() > MAX_NETWORKS {
            return Err(format!(
                "a list has at most {MAX_NETWORKS} networks, and this one has {}",
                networks.len()
            ));
        }
        Ok(Self(networks.into()))
    }
}

/// Takes addresses and networks between commas, semicolons or white space, and a JSON array of them.
impl FromStr for AllowList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_separator = |c: char| c.is_whitespace() || ",;\"'[]\u{FEFF}".contains(c);
        let items = text.split(is_separator).filter(|item| !item.is_empty());
        Self::of(items.map(network).collect::<Result<_, _>>()?)
    }
}

fn network(text: &str) -> Result<IpNet, String> {
    let network = parse_network(text).ok_or_else(|| {
        format!(
            "{} is not an address or a network, such as 203.0.113.7 or 10.0.0.0/8",
            quoted(text)
        )
    })?;
    if network != network.trunc() {
        return Err(format!(
            "{network} could mean one address or its whole network: write {} or {}",
            network.addr(),
            network.trunc()
        ));
    }
    Ok(canonical_network(network))
}

impl fmt::Display for AllowList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let networks: Vec<String> = self.0.iter().map(IpNet::to_string).collect();
        f.write_str(&networks.join(","))
    }
}

impl TryFrom<String> for AllowList {
    type Error = String;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<AllowList> for String {
    fn from(list: AllowList) -> Self {
        list.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::ClientAddress;

    #[test]
    fn the_usual_spellings_of_a_list_agree() {
        for text in [
            "10.0.0.0/8,203.0.113.7,2001:db8::/32",
            "2001:DB8::/32; 203.0.113.7/32; 10.0.0.0/8;",
            "\u{FEFF}10.0.0.0/8\r\n203.0.113.7\r\n\r\n2001:db8::/32\r\n10.0.0.0/8\r\n",
            r#"["10.0.0.0/8", "203.0.113.7", "2001:db8::/32"]"#,
            "::ffff:10.0.0.0/104\u{A0}::ffff:203.0.113.7 [2001:0db8::]",
        ] {
            let list: AllowList = text.parse().unwrap();
            for (address, is_in) in [
                ("10.9.9.9", true),
                ("::ffff:203.0.113.7", true),
                ("2001:db8::", true),
                ("11.0.0.0", false),
                ("203.0.113.8", false),
            ] {
                assert_eq!(
                    ClientAddress::Known(address.parse().unwrap()).is_in(list.networks()),
                    is_in,
                    "{address} in {text}"
                );
            }
            assert_eq!(list.networks().len(), 3, "{text}");
        }
    }

    #[test]
    fn a_list_that_is_unclear_or_empty_is_refused() {
        let long: Vec<String> = (0..=MAX_NETWORKS)
            .map(|number| format!("2001:db8::{number:x}"))
            .collect();
        let texts = [
            "",
            " , ",
            "10.1.2.3/8",
            "010.0.0.0/8",
            "10.0.0.0/33",
            "10.0.0.0/",
            "10.0.0.*",
            "10/8",
            "10.0.0.1-10.0.0.9",
            "10.0.0.1 - 10.0.0.9",
            "10.0.0.1:443",
            "[::1]:443",
            "example.com",
            "none,10.0.0.1",
            "10.0.0.0/255.0.0.0",
            &long.join(","),
        ];
        for text in texts {
            assert!(text.parse::<AllowList>().is_err(), "{text}");
        }
    }
}
