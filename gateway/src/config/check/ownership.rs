//! What is known of the large issuers: which give anybody a token, and which claims show whose a token is.

/// Without `https://` and a final slash.
const OPEN_ISSUERS: &str = "accounts.google.com agent.buildkite.com app.terraform.io appleid.apple.com \
    cognito-identity.amazonaws.com github.com github.com/login/oauth gitlab.com oidc.vercel.com slack.com \
    login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad/v2.0 token.actions.githubusercontent.com \
    www.facebook.com www.linkedin.com/oauth";

/// Claims in which a stranger's token can have the same value.
const SAME_FOR_ANYBODY: &str = "aud base_ref deployment_tier email_verified environment environment_protected \
    event_name head_ref iss pipeline_source ref ref_path ref_protected ref_type repository_visibility run_attempt \
    run_number runner_environment sha terraform_run_phase workflow";

/// Claims that hold an owner's name, which is free again once they rename or delete it.
const NAMES: &str = "actor email enterprise job_namespace_path job_project_path name namespace namespace_path \
    organization_slug owner preferred_username project_path repository repository_owner \
    terraform_organization_name user_email user_login workflow_ref";

/// Claims that hold an owner's id, which is never given out again. A domain in `hd` is held as firmly.
const IDS: &str = "actor_id enterprise_id hd job_namespace_id job_project_id namespace_id oid organization_id \
    owner_id project_id repository_id repository_owner_id team_id terraform_organization_id terraform_project_id \
    terraform_workspace_id uid user_id";

/// How a `sub` starts that goes on with its owner's name.
const SUBJECTS_OF_NAMES: [&str; 5] = [
    "organization:",
    "owner:",
    "project_path:",
    "repo:",
    "system:serviceaccount:",
];

/// What a pinned claim shows of whose a token is, from the least to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Proof {
    Nothing,
    Unknown,
    Name,
    Id,
}

impl Proof {
    /// Any of `values` may match, so the weakest decides.
    pub fn of(claim: &str, values: &[String]) -> Self {
        let claim = claim.rsplit(['.', '/']).next().unwrap_or(claim);
        let of_value = |value: &String| match claim {
            "sub" => Self::of_subject(value),
            _ if is_among(SAME_FOR_ANYBODY, claim) => Self::Nothing,
            _ if is_among(NAMES, claim) => owner_in(value).map_or(Self::Nothing, |_| Self::Name),
            _ if is_among(IDS, claim) => owner_in(value).map_or(Self::Nothing, |_| Self::Id),
            _ => Self::Unknown,
        };
        values.iter().map(of_value).min().unwrap_or(Self::Unknown)
    }

    fn of_subject(value: &str) -> Self {
        let Some(rest) = SUBJECTS_OF_NAMES
            .iter()
            .find_map(|start| value.strip_prefix(start))
        else {
            return owner_in(value).map_or(Self::Nothing, |_| Self::Id);
        };
        match owner_in(rest) {
            // GitHub writes `repo:OWNER@ID/REPO@ID:` for newer repositories.
            Some(owner) if owner.contains('@') => Self::Id,
            Some(_) => Self::Name,
            None => Self::Nothing,
        }
    }
}

pub(super) fn is_open(issuer: &str) -> bool {
    let bare = issuer.trim().to_ascii_lowercase();
    is_among(
        OPEN_ISSUERS,
        bare.trim_start_matches("https://").trim_end_matches('/'),
    )
}

/// A value's first part. `None` if a `*` leaves its end open: `acme*` matches `acme-evil`, and `74*` matches 741.
fn owner_in(value: &str) -> Option<&str> {
    let first = value.split(['/', ':']).next()?;
    (!first.ends_with('*')).then_some(first)
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}
