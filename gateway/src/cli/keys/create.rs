//! `keys create`.

use clap::Args;

use super::{Context, Outcome, Session, output};
use crate::admin::NewKey;
use crate::auth;
use crate::config::{Purpose, Source};
use crate::policy::{Destination, KeyType, Route, Scopes};
use crate::records::{Expiry, KeyFilter, KeyView, Status};

#[derive(Args)]
pub(in crate::cli) struct Create {
    /// The organization that the key belongs to
    #[arg(long)]
    org: String,
    /// The key's name, which is the agent's identity
    #[arg(long)]
    name: String,
    /// agent, admin or webhook
    #[arg(long = "type", value_name = "TYPE")]
    key_type: KeyType,
    /// Separated by commas. An agent key may also hold those in the config's agent_scopes. An admin key must name its scopes [default: actions:read,actions:write for an agent, webhooks:verify for a webhook]
    #[arg(long)]
    scopes: Option<Vec<String>>,
    /// A length of time (30d), a date (2027-03-01) or never. The organization's longest key life may shorten the
    /// default [default: 90d]
    ///
    /// The units are s, m, h, d and w. `6M` is refused, since it could mean minutes or months. A date means the start
    /// of that day in UTC. A timestamp such as 2027-03-01T12:00:00Z works too.
    #[arg(long)]
    expires: Option<Expiry>,
}

impl Create {
    pub(super) async fn run(self, session: &Session, context: &Context) -> Outcome {
        let has_default_scopes = self.scopes.is_none();
        let scopes = self.scopes.map(|lists| Scopes::parse(&lists.join(" ")));
        let request = NewKey {
            org: self.org.trim().into(),
            name: self.name.trim().into(),
            key_type: self.key_type,
            scopes,
            expiry: self.expires.unwrap_or_default(),
        };
        let same_agent = KeyFilter {
            org: Some(request.org.clone()),
            name: Some(request.name.clone()),
            status: Some(Status::Working),
            ..KeyFilter::default()
        };
        let earlier = session.keys.find(&session.actor(), same_agent).await?;
        let issued = session.keys.create(&session.actor(), request).await?;
        session.show_once(&issued)?;
        for warning in &issued.warnings {
            output::remark(format_args!("warning: {warning}"));
        }
        if let Some(earlier) = earlier {
            output::remark(format_args!(
                "note: the working key {} has the same organization and name, so the two are one agent, with one \
                 suspension, rate limit and usage. For a separate agent, choose another name.",
                earlier.id
            ));
        }
        if has_default_scopes {
            warn_of_idle_defaults(&issued.view, session, context);
        }
        Ok(())
    }
}

/// The default scopes are the firewall's, and a config for another service may have no use for them.
fn warn_of_idle_defaults(key: &KeyView, session: &Session, context: &Context) {
    let ceiling = session.known_scopes.ceiling(key.key_type);
    // The routes are read apart from the rest, since a broken one must not hold up the command.
    let loaded =
        Source::read(&context.config_path).and_then(|source| source.load(Purpose::Inspect, auth::simulate));
    let effect = match loaded {
        Ok(loaded) if are_idle(&key.scopes, &ceiling, loaded.config.policy.routes.all()) => {
            ", which open no route that needs a scope"
        }
        Err(_) if ceiling != key.scopes => "",
        Ok(_) | Err(_) => return,
    };
    output::remark(format_args!(
        "warning: the key has only the default scopes ({}){effect}. A key of type {} may hold: {}. To change \
         them, run `aaf-gateway keys edit {} --scopes LIST`. The config's agent_scopes lets agent keys hold more.",
        key.scopes.as_str(),
        key.key_type,
        ceiling.as_str(),
        key.id
    ));
}

/// Whether `scopes` open no service at all, or no more than any key does while those of `ceiling` would.
fn are_idle(scopes: &Scopes, ceiling: &Scopes, routes: &[Route]) -> bool {
    let opened_by = |scopes: &Scopes| {
        routes
            .iter()
            .filter(|route| matches!(route.destination, Destination::Upstream(_)))
            .filter_map(Route::rule)
            .filter(|rule| rule.takes_keys && rule.missing_scope(|scope| scopes.satisfies(scope)).is_none())
            .count()
    };
    let opened = opened_by(scopes);
    opened == 0 || (opened == opened_by(&Scopes::default()) && opened < opened_by(ceiling))
}
