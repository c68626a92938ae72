//! The reader of OpenAPI documents, and what is drafted from them.

use std::path::Path;

use aaf_gateway::auth;
use aaf_gateway::config::{Purpose, Source};
use aaf_gateway::openapi::{FindingKind, Operation, compare, draft, read};

/// Any draft is a valid config, in which no operation is more open than the document says, or has
/// another's route. Returns whether it gave one.
pub fn openapi(bytes: &[u8]) -> bool {
    let Ok(operations) = read(bytes) else {
        return false;
    };
    let Ok(draft) = draft(&operations) else {
        return false;
    };
    let source = Source::new(Path::new("gateway.toml"), draft.text.clone());
    let loaded = source.load_in(&|_| None, Purpose::Inspect, auth::simulate);
    let routes = loaded
        .unwrap_or_else(|report| panic!("{report}\n{}", draft.text))
        .config
        .policy
        .routes;
    assert_eq!(routes.all().len(), draft.routes);
    // A path under a further server may get another's route, and then `init` refuses the draft.
    if operations.iter().any(Operation::has_several_paths) {
        return true;
    }
    for finding in compare(&operations, &routes, "service", "") {
        // Some paths cannot be sent at all.
        assert!(
            !finding.kind.is_error() || finding.kind == FindingKind::NoRoute,
            "{}\n{}",
            finding.message,
            draft.text
        );
    }
    true
}
