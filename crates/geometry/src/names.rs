//! The names by which options' values are written and read.

/// A name that is none of an option's values.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected}, found {found:?}")]
pub struct ParseError {
    found: String,
    expected: String,
}

impl ParseError {
    #[doc(hidden)]
    pub fn new(found: &str, expected: &str) -> Self {
        Self { found: found.to_owned(), expected: expected.to_owned() }
    }
}

/// Gives an enum's variants names, with `Display` and `FromStr`.
#[macro_export]
macro_rules! named {
    ($type:ident: $($variant:ident $name:literal),+ $(,)?) => {
        impl $type {
            /// The names that `FromStr` takes.
            pub const NAMES: &[&str] = &[$($name),+];

            /// The name, as the command spells it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }
        }

        impl ::std::fmt::Display for $type {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl ::std::str::FromStr for $type {
            type Err = $crate::ParseError;

            fn from_str(name: &str) -> ::std::result::Result<Self, Self::Err> {
                match name {
                    $($name => Ok(Self::$variant),)+
                    _ => Err($crate::ParseError::new(name, &format!("one of {}", Self::NAMES.join(", ")))),
                }
            }
        }
    };
}
