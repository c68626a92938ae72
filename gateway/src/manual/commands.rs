//! The page of commands, from their help.

use clap::builder::StyledStr;
use clap::{Arg, Command, CommandFactory};

use super::{assert_page, table};
use crate::cli::Arguments;

const INTRODUCTION: &str =
    "What `aaf-gateway COMMAND --help` prints. Every command takes the two options below.";

/// A command's part of the page, and then those of the commands under it. `words` is how it is called.
fn section(words: &str, command: &Command) -> String {
    let about = command.get_long_about().or(command.get_about());
    let mut text = format!("## {words}\n\n{}{}", paragraphs(about), details(command));
    for inner in command.get_subcommands() {
        text += &section(&format!("{words} {}", inner.get_name()), inner);
    }
    text
}

fn details(command: &Command) -> String {
    let arguments = command.get_arguments().filter(|argument| !argument.is_hide_set());
    let rows = arguments.map(|argument| [format!("`{}`", usage(argument)), meaning(argument)]);
    table(["Argument", "Meaning"], rows) + &paragraphs(command.get_after_help())
}

/// clap drops the full stop from a first paragraph.
fn paragraphs(help: Option<&StyledStr>) -> String {
    let help = help.map(StyledStr::to_string).unwrap_or_default();
    let all = help.split("\n\n").filter(|paragraph| !paragraph.is_empty());
    all.map(|paragraph| format!("{}.\n\n", paragraph.trim_end_matches('.')))
        .collect()
}

fn usage(argument: &Arg) -> String {
    let named = argument.get_value_names().and_then(<[_]>::first);
    let value = named.map_or(argument.get_id().as_str().to_uppercase(), ToString::to_string);
    let is_value_optional = argument
        .get_num_args()
        .is_some_and(|count| count.min_values() == 0);
    match argument.get_long() {
        None => value,
        Some(long) if !argument.get_action().takes_values() => format!("--{long}"),
        Some(long) if is_value_optional => format!("--{long} [{value}]"),
        Some(long) => format!("--{long} {value}"),
    }
}

fn meaning(argument: &Arg) -> String {
    let mut text = paragraphs(argument.get_long_help().or(argument.get_help()));
    let mut add = |label: &str, values: Vec<String>| {
        if !values.is_empty() {
            text += &format!("{label} `{}`\n\n", values.join("`, `"));
        }
    };
    if argument.get_action().takes_values() {
        let choices = argument.get_possible_values();
        add(
            "One of",
            choices
                .iter()
                .map(|choice| choice.get_name().to_owned())
                .collect(),
        );
    }
    let aliases = argument.get_visible_aliases().unwrap_or_default();
    add(
        "Also written",
        aliases.iter().map(|alias| format!("--{alias}")).collect(),
    );
    add(
        "Or set",
        Vec::from_iter(argument.get_env().map(|name| name.display().to_string())),
    );
    let defaults = argument.get_default_values().iter();
    add(
        "Default:",
        defaults.map(|value| value.display().to_string()).collect(),
    );
    if argument.is_required_set() {
        text += "Required";
    }
    text.trim_end().to_owned()
}

#[test]
fn the_page_is_current() {
    let root = Arguments::command();
    let mut text = format!("{INTRODUCTION}\n\n{}", details(&root));
    text.extend(
        root.get_subcommands()
            .map(|command| section(command.get_name(), command)),
    );
    assert_page("reference/commands.md", "Commands", "gateway/src/cli", &text);
}
