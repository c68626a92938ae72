//! What an operator runs: the life of keys, and the controls of agents and organizations.

mod actor;
mod api_caller;
mod bulk_revoke;
mod children;
mod controls;
mod controls_view;
mod edit;
mod error;
pub(crate) mod key_life;
mod lifecycle;
pub(crate) mod names;
mod overview;
mod precondition;
mod settings;
mod upgrade;

pub use actor::NewKey;
pub use bulk_revoke::Selection;
pub use children::{Minted, NewChild};
pub use controls::{Applied, ExceedingKeys, IfUnknown};
pub use controls_view::{ControlsView, OwnerFields, SuspensionView, UsageView};
pub use edit::KeyEdit;
pub use error::KeyError;
pub use lifecycle::{DEFAULT_OVERLAP, Issued, KeyAdmin, Revoked};
pub use overview::{AgentOverview, AttributedKey};
pub use precondition::Precondition;
pub use settings::{Settings, Update, parse_key_life};
