//! The types that a setting can be declared with, and what the code gets for each.

use std::collections::BTreeMap;
use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use super::declare::Table;
use super::file::{AuthName, Balance, Binding, Grouped, LogLevel, OneOrMore};
use super::oauth_clients::OauthClients;
use super::values::{At, Period, RateLimit, Secret, Size, SizeWithin, Timeout};
use crate::policy::{Aal, CredentialKind, KeyType, Rate};

/// The type of a setting, which says how it is written.
pub trait Kind {
    /// What the code works with, once the setting is read.
    type Value;

    fn into_value(self) -> Self::Value;

    /// The settings within a value of this type.
    fn table() -> Table {
        Table::default()
    }
}

macro_rules! kinds {
    ($($kind:ty),+) => { kinds!($($kind => $kind: |same| same;)+); };
    ($($kind:ty => $value:ty: |$written:ident| $convert:expr;)+) => {$(
        impl Kind for $kind {
            type Value = $value;

            fn into_value(self) -> $value {
                let $written = self;
                $convert
            }
        }
    )+};
}

kinds!(bool, u16, f64, String, Secret);
kinds!(
    Aal,
    Balance,
    Binding,
    CredentialKind,
    Grouped,
    KeyType,
    OauthClients,
    OneOrMore
);
kinds! {
    AuthName => String: |name| name.0;
    Period => Duration: |period| period.0;
    Timeout => Duration: |timeout| timeout.0;
    Size => u64: |size| size.0;
    NonZeroU16 => usize: |count| count.get().into();
    NonZeroU32 => usize: |count| count.get() as usize;
    RateLimit => Rate: |limit| Rate { requests: limit.requests.get(), per: limit.per.0 };
    LogLevel => log::LevelFilter: |level| level.into();
}

impl<const LEAST: usize, const MOST: usize> Kind for SizeWithin<LEAST, MOST> {
    type Value = usize;

    fn into_value(self) -> usize {
        self.0
    }
}

/// A container of a kind holds that kind's values, and has its settings.
macro_rules! containers {
    ($($container:ident $(by $key:ty)?: |$written:ident| $convert:expr;)+) => {$(
        impl<T: Kind> Kind for $container<$($key,)? T> {
            type Value = $container<$($key,)? T::Value>;

            fn into_value(self) -> Self::Value {
                let $written = self;
                $convert
            }

            fn table() -> Table {
                T::table()
            }
        }
    )+};
}

containers! {
    At: |placed| placed.map(T::into_value);
    Option: |optional| optional.map(T::into_value);
    Vec: |list| list.into_iter().map(T::into_value).collect();
    BTreeMap by String: |named| named.into_iter().map(|(name, one)| (name, one.into_value())).collect();
}
