//! The words that describe an agent's or an organization's controls.

use super::{Context, Outcome, output};
use crate::admin::{Applied, ControlsView, ExceedingKeys, OwnerFields};
use crate::records::KeyView;

pub(super) fn controls(context: &Context, view: &ControlsView) -> Outcome {
    if context.json {
        return output::json(view);
    }
    let mut rows = vec![("Organization", view.org.clone())];
    rows.extend(view.owner().agent.map(|name| ("Agent", name)));
    rows.extend(view.issuers().iter().map(|name| ("Issuer", name.clone())));
    rows.push(("Status", status(view).into()));
    if let Some(suspension) = &view.suspension {
        let when = format!(
            "{} by the {} ({})",
            suspension.at, suspension.by, suspension.actor
        );
        rows.push(("Suspended", when));
        rows.extend(suspension.reason.clone().map(|reason| ("Reason", reason)));
    }
    rows.push(("Rate limit", or_none(view.rate_limit.clone())));
    rows.push(("Allow from", networks(view)));
    if let OwnerFields::Org {
        require_mfa,
        max_key_life,
    } = &view.owner_fields
    {
        rows.push(("Require MFA", require_mfa.to_string()));
        rows.push(("Max key life", or_none(max_key_life.clone())));
    }
    output::table(rows.into_iter().map(|(label, value)| [label.into(), value]))
}

/// `done` is `Suspended` or `Resumed`.
pub(super) fn decision(context: &Context, done: &str, view: &ControlsView) -> Outcome {
    if !view.suspended && is_org_suspended(view) {
        output::remark("warning: its organization is suspended, so its requests are still refused");
    }
    if context.json {
        return output::json(view);
    }
    output::line(format_args!("{done} {}.", view.owner()))
}

pub(super) fn applied(context: &Context, applied: &Applied) -> Outcome {
    if context.json {
        return output::json(applied);
    }
    controls(context, &applied.controls)?;
    applied.exceeding.as_ref().map_or(Ok(()), exceeding_keys)
}

fn exceeding_keys(exceeding: &ExceedingKeys) -> Outcome {
    if exceeding.exceeding_keys.is_empty() {
        return Ok(());
    }
    output::line(
        "\nThese keys exceed the longest life, and go on working until you edit, rotate or revoke them:",
    )?;
    let row = |key: &KeyView| {
        let expiry = key.expires_at.map_or("never".into(), |end| end.to_string());
        [
            key.id.clone(),
            key.name.clone(),
            key.created_at.to_string(),
            expiry,
        ]
    };
    output::Listing::new(false, ["ID", "NAME", "CREATED", "EXPIRES"]).page(&exceeding.exceeding_keys, row)?;
    if exceeding.more_exceeding_keys {
        output::line("There are more: `keys list --status working --life-over TIME` shows them all.")?;
    }
    Ok(())
}

pub(super) fn status(view: &ControlsView) -> &'static str {
    if view.suspended {
        "suspended"
    } else if is_org_suspended(view) {
        "organization suspended"
    } else {
        "active"
    }
}

fn is_org_suspended(view: &ControlsView) -> bool {
    matches!(
        view.owner_fields,
        OwnerFields::Agent {
            org_suspended: true,
            ..
        }
    )
}

pub(super) fn networks(view: &ControlsView) -> String {
    or_none(view.allow_from.as_ref().map(|networks| networks.join(",")))
}

pub(super) fn or_none(setting: Option<String>) -> String {
    setting.unwrap_or_else(|| "none".into())
}
