//! Which rate limits apply to a request.

use super::{Authenticated, Rate, Reason, Route};

/// What a rate limit is set on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LimitKind {
    Route,
    Agent,
    Org,
    Tool,
}

/// The limits that a request must fit, all at once.
#[derive(Clone, Copy, Debug, Default)]
pub struct RateLimits {
    pub route: Option<Rate>,
    pub agent: Option<Rate>,
    pub org: Option<Rate>,
}

impl LimitKind {
    /// Its name in the `RateLimit` headers.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Route => "route",
            Self::Agent => "agent",
            Self::Org => "org",
            Self::Tool => "tool",
        }
    }

    /// The reason for a request that is over such a limit.
    pub fn reason(self) -> Reason {
        match self {
            Self::Route | Self::Tool => Reason::RateLimited,
            Self::Agent => Reason::AgentRateLimited,
            Self::Org => Reason::OrgRateLimited,
        }
    }
}

impl RateLimits {
    /// `agent_default` and `org_default` hold for those who have no rate of their own.
    pub fn of(
        route: &Route,
        caller: Option<Authenticated<'_>>,
        agent_default: Option<Rate>,
        org_default: Option<Rate>,
    ) -> Self {
        let mut limits = Self {
            route: route.rate_limit,
            ..Self::default()
        };
        let Some(Authenticated {
            identity, controls, ..
        }) = caller.filter(|_| !route.waives_controls())
        else {
            return limits;
        };
        if identity.agent_fingerprint().is_some() {
            let own = controls.agent.as_ref().and_then(|agent| agent.rate);
            limits.agent = own.or(agent_default);
        }
        if identity.org_fingerprint().is_some() && !route.is_lifeline(identity) {
            let own = controls.org.as_ref().and_then(|org| org.rate);
            limits.org = own.or(org_default);
        }
        limits
    }

    pub fn is_empty(&self) -> bool {
        self.route.is_none() && self.agent.is_none() && self.org.is_none()
    }

    /// The route's, the agent's and the organization's, in that order.
    pub fn iter(&self) -> impl Iterator<Item = (LimitKind, Rate)> {
        let all = [
            (LimitKind::Route, self.route),
            (LimitKind::Agent, self.agent),
            (LimitKind::Org, self.org),
        ];
        all.into_iter().filter_map(|(kind, rate)| Some((kind, rate?)))
    }
}
